"""The conformance files, which hold every decoder to the format.

`answers` checks this decoder against them. `make` adds files from `recipes`, `fast_recipes` and
`faulty`. `digests` tells whether the encoder's bytes have changed.
"""
