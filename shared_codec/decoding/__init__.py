"""From the records of a file to pixels or samples. It makes no choice.

`request` checks what is asked for. `pictures` makes an array and `scattered` makes samples, both on
a `canvas` of parts. `part` reads the `streams` of one into its `state`. `reduction` makes smaller
pictures, and `surfaces` draws points.
"""
