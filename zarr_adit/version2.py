"""The codec for numcodecs, and so for Zarr 2 stores."""

import dataclasses
import math
from typing import Any

import numpy as np
from numcodecs.abc import Codec
from numcodecs.compat import ensure_bytes, ensure_ndarray, ndarray_copy

import shared_codec as adit
from zarr_adit import chunks

#: Follows the file: numcodecs does not say how many values a chunk has, and rows may be filled up.
_PADDING_BYTES = 4
#: Only a chunk itself says how large it is, so it cannot be allowed any size.
_MOST_VALUES = 1 << 32


class Adit(Codec):
    """A compressor that takes the options of `zarr_adit.AditCodec`.

    A chunk of other values than booleans, integers and floats is stored as its bytes, without loss.
    So is a chunk of one dimension, which cannot be told from the output of a filter.
    """

    codec_id = "adit"

    def __init__(self, **options: Any) -> None:
        self._settings = chunks.Settings(**chunks.check_names(options))

    def get_config(self) -> dict[str, Any]:
        """Return the codec's entry in an array's metadata."""
        return {"id": self.codec_id, **self._settings.configuration()}

    def encode(self, buf: Any) -> bytes:
        """Return the bytes for an array, or for other bytes."""
        chunk, settings = ensure_ndarray(buf), self._settings
        # Zarr takes what `decode` returns for the chunk's memory, so that order must be kept.
        chunk = chunk.T if chunk.flags.f_contiguous and not chunk.flags.c_contiguous else chunk
        if chunk.dtype.kind not in "biuf" or chunk.itemsize > 8 or not isinstance(buf, np.ndarray):
            chunk = np.frombuffer(chunk.tobytes(), np.uint8)
            settings = chunks.Settings()
        # A filter leaves a chunk flat, and its numbers are no longer the array's values.
        if chunk.ndim == 1:
            settings = dataclasses.replace(
                settings, max_error=None, max_relative_error=None, max_noise_error=None, noise=None
            )
        if chunk.size == 0:
            return b""
        blob = chunks.encode(chunk, settings)
        padding = math.prod(_described(blob).shape) - chunk.size
        return blob + padding.to_bytes(_PADDING_BYTES, "little")

    def decode(self, buf: Any, out: Any = None) -> Any:
        """Return the flat values, or put them into `out`."""
        data = ensure_bytes(buf)
        if not data:
            return ndarray_copy(np.empty(0, np.uint8), out)
        blob = data[:-_PADDING_BYTES]
        padding = int.from_bytes(data[-_PADDING_BYTES:], "little")
        found = _described(blob)
        return ndarray_copy(chunks.decode(blob, math.prod(found.shape) - padding, found.dtype), out)

    def __repr__(self) -> str:
        options = (f"{name}={value!r}" for name, value in self._settings.configuration().items())
        return f"Adit({', '.join(options)})"


def _described(blob: bytes) -> adit.Description:
    """Describe a chunk's file. One that is too large to read is not written either."""
    found = adit.describe(blob)
    if chunks.pixels_in(found) > _MOST_VALUES:
        raise adit.TooLargeError(f"a chunk of shape {found.shape} is too large; use smaller chunks")
    return found
