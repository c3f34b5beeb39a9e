"""The file: its header, records, checksums, metadata and limits.

`fields`, `header`, `records`, `metadata` and `attributes` are its syntax, within `limits`.
`assembly` makes a file and `contents` takes one apart, with parts in `chunks`. `info` describes it,
and `arrays` and `folding` map it to the axes of an array. `reader` reads no more than is asked for,
by the `index` of a file that is laid out in `rounds`.
"""
