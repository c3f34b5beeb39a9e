"""Quantisation: between the values of any dtype and the small integer codes that coders take.

`ordinals` puts all dtypes in one order. A value map (`mapping`) says what each code stands for;
`quantisation` chooses one, with the help of `lattices`. `rounding` goes before all that, for a
bound that depends on the value. `reals` and `lookup` have the kernels.
"""
