"""The file: its header, records, checksums, metadata and limits.

`fields`, `header`, `records` and `metadata` are its syntax, within `limits`. `assembly` writes a
file and `contents` takes one apart, with parts in `chunks`. `info` describes it, and `arrays` maps
its header to the axes of an array.
"""
