"""The stored coder: values as they are, for noise."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.planes import Shape
from shared_codec.errors import DamagedError
from shared_codec.values.ordinals import Values


def size_of(shape: Shape, dtype: np.dtype[Any]) -> int:
    """Return the size of the payload for values of this shape."""
    count = math.prod(shape)
    return -(-count // 8) if dtype.kind == "b" else count * dtype.itemsize


def encode(values: Values) -> bytes:
    """Return values (frames, channels, h, w) pixel by pixel, little-endian; bools as bits."""
    pixels = np.moveaxis(values, 1, -1)
    if values.dtype.kind == "b":
        return np.packbits(pixels).tobytes()
    return pixels.astype(values.dtype.newbyteorder("<"), copy=False).tobytes()


def unreached(length: int, shape: Shape, dtype: np.dtype[Any]) -> NDArray[np.bool_]:
    """Return the samples that a payload of this length lacks."""
    frames, channels, height, width = shape
    lacking = np.ones((frames, height, width, channels), bool)
    lacking.reshape(-1)[: 8 * length if dtype.kind == "b" else length // dtype.itemsize] = False
    return np.moveaxis(lacking, -1, 1)


def decode(payload: bytes, complete: bool, shape: Shape, dtype: np.dtype[Any]) -> Values:
    """Undo `encode`; what a cut payload lacks is zero."""
    size = size_of(shape, dtype)
    if len(payload) > size or (complete and len(payload) < size):
        raise DamagedError("the file is damaged: a stored layer has the wrong length")
    data = payload[: len(payload) - len(payload) % dtype.itemsize].ljust(size, b"\0")
    if dtype.kind == "b":
        flat = np.unpackbits(np.frombuffer(data, np.uint8), count=math.prod(shape))
    else:
        flat = np.frombuffer(data, dtype.newbyteorder("<"))
    frames, channels, height, width = shape
    return np.moveaxis(flat.astype(dtype).reshape(frames, height, width, channels), -1, 1)
