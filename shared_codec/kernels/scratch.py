"""Working memory that is kept from one call to the next.

The system clears each page that it hands out, which takes a fifth as long as the fast coder does.
"""

import contextlib
import mmap
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

_MOST_ELEMENTS = 12_000_000  # That are kept in all.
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
        memory = _mapped(size * memory.itemsize)
    yield memory[:size]
    if sum(map(len, [*_kept, memory])) <= _MOST_ELEMENTS:
        _kept.append(memory)


def _mapped(size: int) -> NDArray[np.int32]:
    """Return new memory. On the heap, large pieces that come and go would leave large holes."""
    pages = mmap.mmap(-1, size, access=mmap.ACCESS_COPY)
    with contextlib.suppress(AttributeError, OSError):  # Where there are any, these clear quicker.
        pages.madvise(mmap.MADV_HUGEPAGE)
    return np.frombuffer(pages, np.int32)
