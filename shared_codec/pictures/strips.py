"""Pieces of a picture that are small enough to work on in wide numbers."""

import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

#: A strip has about so many samples.
STRIP_SAMPLES = 1 << 19
#: A block of tiles is larger, so that threads can share it.
_BLOCK_SAMPLES, _TILES_AT_ONCE = 1 << 20, 8


def strips(
    shape: Sequence[int], channels: int, unit: int = 1, samples: int = STRIP_SAMPLES
) -> Iterator[tuple[slice, slice]]:
    """Yield the rows and columns of each strip, in whole squares of `unit` pixels a side.

    Those are the last two axes of `shape`.
    """
    height, width = shape[-2:]
    squares = max(samples // (channels * min(unit, height) * unit), 1)
    columns = min(squares, -(-width // unit)) * unit
    rows = squares * unit // columns * unit
    for top in range(0, height, rows):
        for left in range(0, width, columns):
            yield slice(top, min(top + rows, height)), slice(left, min(left + columns, width))


def reduced_area(area: Sequence[slice | range], factor: int) -> tuple[slice, slice]:
    """Return where a strip lies once the picture is reduced."""
    rows, columns = (slice(span.start // factor, -(-span.stop // factor)) for span in area)
    return rows, columns


def blocks(array: Any) -> Iterator[tuple[slice, ...]]:
    """Yield boxes of some megabytes that cover an array: in order, or in any ``chunks`` it has."""
    shape, chunks = array.shape, getattr(array, "chunks", None)
    units = chunks or [1] * array.ndim
    most = _BLOCK_SAMPLES * (_TILES_AT_ONCE if chunks else 1)
    sides = list(shape)
    for axis, unit in enumerate(units):
        others = math.prod(sides) // sides[axis]
        sides[axis] = min(max(most // (others * unit), 1) * unit, sides[axis])
    starts = (range(0, length, side) for length, side in zip(shape, sides, strict=True))
    for corner in itertools.product(*starts):
        yield tuple(
            slice(start, min(start + side, length))
            for start, side, length in zip(corner, sides, shape, strict=True)
        )
