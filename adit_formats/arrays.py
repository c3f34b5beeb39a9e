"""Arrays in and out of files, a block at a time, so that they may be larger than memory."""

import io
import math
from collections.abc import Callable, Iterator, Sequence
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from shared_codec import pictures

Array = NDArray[Any]


def array_at(stream: IO[bytes], start: int, shape: Sequence[int], dtype: np.dtype[Any]) -> Array:
    """Return the array that lies in a file from this byte on, and leave the file at its end."""
    size = math.prod(shape) * dtype.itemsize
    is_plain = isinstance(stream, io.BufferedReader | io.BytesIO)
    if is_plain and start + size > stream.seek(0, io.SEEK_END):
        raise _cut()
    if size > pictures.LARGEST_IN_MEMORY and isinstance(stream, io.BufferedReader):
        array = np.asarray(np.memmap(stream, dtype, "r", start, tuple(shape)))
        stream.seek(start + size)
        return array
    array = pictures.scratch(shape, dtype)
    stream.seek(start)
    for block in pictures.blocks(array) if size else ():
        if len(data := stream.read(array[block].nbytes)) < array[block].nbytes:
            raise _cut()
        pictures.copy(array[block], np.frombuffer(data, dtype).reshape(array[block].shape))
    return array


def _cut() -> ValueError:
    return ValueError("the file is cut: some of its pixels are missing")


def in_blocks(*arrays: Array) -> Iterator[list[Array]]:
    """Yield the same boxes of some arrays of one shape, in the order of the values."""
    for block in pictures.blocks(arrays[0]) if arrays[0].size else ():
        yield [pictures.taken(array, block) for array in arrays]


def converted(array: Array, convert: Callable[[Array], Array]) -> Array:
    """Return what a function of each value makes of an array."""
    result = pictures.scratch(array.shape, convert(array[(slice(0),) * array.ndim]).dtype)
    for block in pictures.blocks(array):
        pictures.copy(result[block], convert(pictures.taken(array, block)))
    return result


def bytes_of(array: Array, convert: Callable[[Array], Array] = np.asarray) -> Iterator[bytes]:
    """Yield an array's values in their order, as a function of each makes them."""
    return (convert(block).tobytes() for (block,) in in_blocks(np.ma.getdata(array)))
