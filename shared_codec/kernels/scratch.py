"""Working memory that is kept from one call to the next.

The system clears each page that it hands out, which takes a fifth as long as the fast coder does.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_MOST_ELEMENTS = 12_000_000  # That are kept in all.
_CACHE_LINE = 16  # Elements.
#: `pop` and `append` are atomic, so threads need no lock, and a fork can leave none held.
_kept: list[NDArray[np.int32]] = []


@contextlib.contextmanager
def borrowed(size: int) -> Iterator[NDArray[np.int32]]:
    """Lend at least `size` elements of any content, which start on a cache line."""
    try:
        memory = _kept.pop()
    except IndexError:
        memory = np.empty(0, np.int32)
    if len(memory) < size:
        memory = np.empty(size + _CACHE_LINE, np.int32)
        memory = memory[-memory.__array_interface__["data"][0] // memory.itemsize % _CACHE_LINE :]
    yield memory[:size]
    if sum(map(len, [*_kept, memory])) <= _MOST_ELEMENTS:
        _kept.append(memory)
