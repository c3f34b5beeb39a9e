"""Other people's files, read for the encoder and written from the decoder.

`table` lists the formats. `readers` and `writers` pick one, and exchange with it what `content` and
`decoded` define. `originals` keeps a source so that it comes back as it was, `privacy`
 strips metadata, and `libraries` tames the libraries that do the work.

Each format's module has ``read(data, request)`` and ``write(decoded, suffix, warn)``, and, if it
keeps a header, ``strip(header)``. A reader says where its pixels lie in the file. If it has left
compressed ones out, its module has ``refill(skeleton, file, notes)``.

Without an original, a reader accounts for all of its file: each thing is kept, or named in a
warning, or the file is refused.
 Pixels are never merely warned of.
"""
