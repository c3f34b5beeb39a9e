"""Entropy coding: the range coder with its adaptive context models, and rANS.

`range_coder` is the arithmetic coder. `logistic` and `context_sum` give it probabilities.
`rans` is several times as fast, with tables that do not adapt.
"""
