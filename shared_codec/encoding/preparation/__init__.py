"""From an array to what the coders take.

`job` cuts the array into parts. `source` makes one ready: it sets the `holes` aside, and quantises
the other values to codes. `probe` measures what the choice of a coder goes by.
"""
