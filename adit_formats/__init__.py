"""Other people's files, read for the encoder and written from the decoder.

`readers` and `writers` pick the format. `png`, `tiff` and `npy` each handle one, `pillow` all that
Pillow knows, and `points` the text files of scattered samples. `content` is what they exchange.
"""
