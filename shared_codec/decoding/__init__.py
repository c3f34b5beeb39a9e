"""From the records of a file to pixels or samples. It makes no choice.

`request` checks what is asked for, `selection` which bytes that needs, and `previews` that a prefix
is fair. `pictures` makes an array and `scattered` makes samples, both on a `canvas` of parts.
`part` reads the `streams` of one into its `state`, if its `memory` allows. `shortcuts` reduce it
without decoding all. `surfaces` draws points, and `filling` holes.
"""
