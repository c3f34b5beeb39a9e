"""Other people's files, read for the encoder and written from the decoder.

`table` lists the formats. `readers` and `writers` pick one, and exchange with it what `content` and
`decoded` define. `privacy` strips metadata, and `libraries` tames the libraries that do the work.

Each format's module has ``read(data, request)`` and ``write(decoded, suffix, warn)``, and, if it
keeps a header, ``strip(header)``. A reader accounts for all of its file: each thing is kept,
or named in a warning, or the file is refused. Pixels are never merely warned of.
"""
