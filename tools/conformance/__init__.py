"""The conformance files, which hold every decoder to the format.

`answers` checks this decoder against them. `make` adds files from the `recipes` and the `faulty`
ones. `digests` tells whether the encoder's bytes have changed.
"""
