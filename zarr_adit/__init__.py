"""Codecs that store each chunk of a Zarr array as an ADIT file.

`AditCodec` is the serializer for Zarr 3, and `Adit` the numcodecs compressor for Zarr 2 stores.
Both are found by their entry points, so reading an array needs no import of this package.
"""

from importlib.util import find_spec

from zarr_adit.version2 import Adit

__all__ = ["Adit"]

if find_spec("zarr") and find_spec("zarr.abc"):  # Only Zarr 3 has that.
    from zarr_adit.version3 import AditCodec

    __all__ += ["AditCodec"]
