"""Arrays that are larger than memory: those that map a file, and others that can be sliced."""

import math
import mmap
import tempfile
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.array_utils import byte_bounds
from numpy.typing import DTypeLike, NDArray

from shared_codec.pictures.holes import fill_value_of

#: A larger result lies in a temporary file.
LARGEST_IN_MEMORY = 32 << 20
#: A copy has so much of a mapped file in memory at once. The system maps pages in runs.
_STRETCH_BYTES, _RUN_BYTES = 4 << 20, 2 << 20


def scratch(shape: Sequence[int], dtype: DTypeLike) -> NDArray[Any]:
    """Return an array of zeros, which maps a temporary file if it is large."""
    size = math.prod(map(int, shape)) * np.dtype(dtype).itemsize
    if size <= LARGEST_IN_MEMORY:
        return np.zeros(shape, dtype)
    with tempfile.TemporaryFile() as file:
        # A full disk is an error now. In the map of a sparse file it would be a crash later.
        file.writelines(
            bytes(min(_STRETCH_BYTES, size - at)) for at in range(0, size, _STRETCH_BYTES)
        )
        file.flush()
        return np.asarray(np.memmap(file, dtype, "r+", shape=tuple(shape)))


def sliceable(data: Any) -> Any:
    """Return an array that can be sliced, as those of Zarr, Dask and h5py can, or else numpy's."""
    shape = getattr(data, "shape", None)
    is_known = isinstance(shape, tuple) and all(isinstance(side, int) for side in shape)
    is_typed = isinstance(getattr(data, "dtype", None), np.dtype)
    is_foreign = (
        is_known
        and is_typed
        and hasattr(data, "__getitem__")
        and not isinstance(data, np.ndarray | np.generic)
    )
    return data if is_foreign or isinstance(data, np.ma.MaskedArray) else np.asarray(data)


def taken(array: Any, box: Any) -> NDArray[Any]:
    """Return a box of anything that can be sliced, in memory. It may be a view, or masked."""
    part = array[box]
    if hasattr(part, "__dask_graph__"):  # Its mask shows only now.
        part = part.compute()
    if _map_of(part) is None:
        return part if isinstance(part, np.ma.MaskedArray) else np.asarray(part)
    copy(values := np.empty(part.shape, part.dtype), np.ma.getdata(part))
    return (
        np.ma.MaskedArray(values, part.mask, fill_value=fill_value_of(part))
        if isinstance(part, np.ma.MaskedArray)
        else values
    )


def copy(target: NDArray[Any], source: NDArray[Any]) -> None:
    """Copy between arrays of one shape, and leave no page of a mapped file in this process."""
    maps = [(array, found) for array in (target, source) if (found := _map_of(array)) is not None]
    for array, _ in maps:
        reach = np.abs(array.strides) * (np.array(array.shape) > 1)
        if np.ptp(byte_bounds(array)) > _STRETCH_BYTES:
            axis = int(reach.argmax())
            for halves in zip(
                *(np.array_split(each, 2, axis) for each in (target, source)), strict=True
            ):
                copy(*halves)
            return
    np.copyto(target, source, "unsafe")
    for array, found in maps:
        base = np.frombuffer(found, np.uint8).ctypes.data
        start, end = (address - base for address in byte_bounds(array))
        start = max(start - _RUN_BYTES, 0) // mmap.PAGESIZE * mmap.PAGESIZE
        found.madvise(mmap.MADV_DONTNEED, start, end + _RUN_BYTES - start)


def _map_of(array: Any) -> mmap.mmap | None:
    """Return the map under an array, if the system can drop its pages and lose nothing."""
    is_shared = False
    while isinstance(array, np.ndarray) and array.size:
        is_shared, array = getattr(array, "mode", None) in ("r", "r+", "w+"), array.base
    return (
        array
        if is_shared and isinstance(array, mmap.mmap) and hasattr(mmap, "MADV_DONTNEED")
        else None
    )
