"""From a picture's codes to its values in one pass, by a table of all values."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.decorators import inline, kernel
from shared_codec.values.mapping import Codes, ValueMap, default_map
from shared_codec.values.ordinals import Values, bits_of, ordinal_dtype

_LARGEST_BYTE = 255


def picture_of(value_map: ValueMap, codes: Codes) -> Values:
    """Return the values of codes (frames, channels, h, w); in memory, channels may come last."""
    is_default = value_map.is_default and value_map.dtype.itemsize <= 2
    if (
        value_map.palette is not None
        or value_map.channels
        or not (is_default or 2 * value_map.top < codes.size)
    ):
        return value_map.values(codes)
    (frames, channels, height, width), dtype = codes.shape, value_map.dtype
    pixels = np.empty((frames, height, width, channels), ordinal_dtype(dtype))
    if is_default and dtype == np.uint8 and channels in (1, 3):
        _narrow(np.ascontiguousarray(codes), pixels.reshape(frames * height, -1))
    else:
        table = _default_table(dtype) if is_default else _table(value_map)
        _LOOK_UPS[dtype.itemsize](np.ascontiguousarray(codes), table, pixels)
    return pixels.view(dtype).transpose(0, 3, 1, 2)


def _table(value_map: ValueMap) -> NDArray[np.unsignedinteger]:
    return bits_of(value_map.values(np.arange(value_map.top + 1, dtype=np.int32)))


@functools.cache
def _default_table(dtype: np.dtype[Any]) -> NDArray[np.unsignedinteger]:
    return _table(default_map(dtype))


@kernel
def _narrow(codes: Codes, rows: NDArray[np.uint8]) -> None:
    """Write grey or RGB bytes, which are their own codes. Constant strides let this use vectors."""
    for number in range(len(rows)):
        (frame, row), target = divmod(number, codes.shape[2]), rows[number]
        first = codes[frame, 0, row]
        if codes.shape[1] == 1:
            for column in range(len(first)):
                target[column] = _byte(first[column])
            continue
        second, third = codes[frame, 1, row], codes[frame, 2, row]
        for column in range(len(first)):
            target[3 * column] = _byte(first[column])
            target[3 * column + 1] = _byte(second[column])
            target[3 * column + 2] = _byte(third[column])


@inline
def _byte(code: np.int32) -> np.int32:
    return min(max(code, np.int32(0)), np.int32(_LARGEST_BYTE))


@inline
def _look_up(codes: Codes, table: Values, pixels: Values) -> None:
    frames, channels, height, width = codes.shape
    top = np.uint32(len(table) - 1)
    for frame, row in np.ndindex(frames, height):
        for channel in range(channels):
            source, target = codes[frame, channel, row], pixels[frame, row, :, channel]
            for column in range(width):
                place = np.uint32(source[column])
                if place > top:  # Rare, so a branch is cheaper than a clamp.
                    place = top if source[column] > 0 else np.uint32(0)
                target[column] = table[place]


@kernel
def _look_up_8(codes: Codes, table: NDArray[np.uint8], pixels: NDArray[np.uint8]) -> None:
    _look_up(codes, table, pixels)


@kernel
def _look_up_16(codes: Codes, table: NDArray[np.uint16], pixels: NDArray[np.uint16]) -> None:
    _look_up(codes, table, pixels)


@kernel
def _look_up_32(codes: Codes, table: NDArray[np.uint32], pixels: NDArray[np.uint32]) -> None:
    _look_up(codes, table, pixels)


@kernel
def _look_up_64(codes: Codes, table: NDArray[np.uint64], pixels: NDArray[np.uint64]) -> None:
    _look_up(codes, table, pixels)


_LOOK_UPS: dict[int, Any] = {1: _look_up_8, 2: _look_up_16, 4: _look_up_32, 8: _look_up_64}
