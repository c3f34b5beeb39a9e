"""Finding the samples around a patch.

At each level the canvas is divided into cells of twice the side, and a cell names one sample in it.
A patch looks at a window of cells at each level until samples surround it. So it sees all that are
near and a few of those that are far, and a large hole costs little more than a small one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.kriging.batch import (
    LANES,
    NEIGHBOURS,
    QUADRANTS,
    SLOT_BITS,
    Batch,
    Indices,
    Reals,
)
from shared_codec.kernels.decorators import inline

EMPTY = -1
_WINDOW = 12  # In cells.
_LEAST_CANDIDATES = 32
_ALL_QUADRANTS, _UPPER, _LEFT = 0b1111, 0b0011, 0b0101
_SLOT_MASK = np.int32((1 << SLOT_BITS) - 1)
_FAR, _NO_KEY = np.float32(1e12), np.int32(0x7000_0000)


class Cells(NamedTuple):
    """Samples, by where they lie."""

    rows: Reals  # (samples,)
    columns: Reals
    samples: Indices  # Of all levels' cells, row by row, in empty margins.
    origins: NDArray[np.int64]  # (levels,): where the first cell of each is.
    strides: NDArray[np.int64]
    height: int
    width: int


def cells_of(rows: Reals, columns: Reals, finest: Indices) -> Cells:
    """Return the cells of all levels, given the sample in each pixel."""
    levels = [finest]
    while max(levels[-1].shape) > _WINDOW // 2 - 1:
        finer = np.pad(
            levels[-1], [(0, side % 2) for side in levels[-1].shape], constant_values=EMPTY
        )
        pairs = np.maximum(finer[::2], finer[1::2])
        levels.append(np.maximum(pairs[:, ::2], pairs[:, 1::2]))
    padded = [np.pad(level, _WINDOW, constant_values=EMPTY) for level in levels]
    strides, sizes = np.array([(level.shape[1], level.size) for level in padded], np.int64).T.copy()
    origins = np.cumsum(sizes) - sizes + _WINDOW * (strides + 1)
    return Cells(rows, columns, np.concatenate(padded, axis=None), origins, strides, *finest.shape)


@inline
def gather(cells: Cells, row: int, batch: Batch) -> int:
    """List the candidates of each patch, and return how many slots they take."""
    slots = 0
    for lane in range(LANES):
        count = _gather_one(cells, row, batch, lane)
        if count > slots:
            batch.down[slots:count, :lane] = _FAR
            slots = count
        for slot in range(count, slots):
            batch.down[slot, lane] = _FAR
    return slots


@inline
def _gather_one(cells: Cells, row: int, batch: Batch, lane: int) -> int:
    column, count, quadrants = batch.centres[lane], 0, 0
    inner_top = inner_left = -2 * _WINDOW
    for level in range(len(cells.origins)):
        # A window starts at an even cell, so that it is made of whole cells of the next level.
        top = (row >> level) - _WINDOW // 2 + 1 & ~1
        left = (column >> level) - _WINDOW // 2 + 1 & ~1
        start = count
        for down in range(_WINDOW):
            first = cells.origins[level] + (top + down) * cells.strides[level] + left
            is_seen_row = 0 <= top + down - inner_top < _WINDOW // 2
            unseen = ~(((1 << _WINDOW // 2) - 1 << inner_left - left) if is_seen_row else 0)
            for across in range(_WINDOW):
                sample = cells.samples[np.uint64(first + across)]
                batch.found[np.uint64(count)] = sample
                count += (sample != EMPTY) & unseen >> across
        for slot in range(np.uint64(start), np.uint64(count)):
            index = np.uint64(batch.found[slot])
            rise = cells.rows[index] - np.float32(row)
            run = cells.columns[index] - np.float32(column)
            batch.candidates[slot, lane] = index
            batch.down[slot, lane], batch.across[slot, lane] = rise, run
            quadrants |= 1 << int(_quadrant(rise, run))
        quadrants |= _UPPER * (top <= 0) | ~_UPPER * (top + _WINDOW << level >= cells.height)
        quadrants |= _LEFT * (left <= 0) | ~_LEFT * (left + _WINDOW << level >= cells.width)
        if count >= _LEAST_CANDIDATES and quadrants & _ALL_QUADRANTS == _ALL_QUADRANTS:
            break
        inner_top, inner_left = top >> 1, left >> 1
    return count


@inline
def _quadrant(down: np.float32, across: np.float32) -> np.int32:
    return np.int32(2 * (down > 0) + (across > 0))


@inline
def rank(batch: Batch, slots: int) -> None:
    """Find each candidate's key by the metric, and the least key of each quadrant."""
    metric, nearest = batch.metric, batch.nearest
    nearest[:] = _NO_KEY
    for slot in range(slots):
        downs, acrosses, keys = batch.down[slot], batch.across[slot], batch.keys[slot]
        for lane in range(LANES):
            first = metric[0, lane] * downs[lane] + metric[1, lane] * acrosses[lane]
            second = metric[2, lane] * acrosses[lane]
            bits = np.float32(first * first + second * second).view(np.int32)
            keys[lane] = np.int32(bits & ~_SLOT_MASK | slot) if downs[lane] < _FAR else _NO_KEY
        for quadrant in range(QUADRANTS):
            least = nearest[quadrant]
            for lane in range(LANES):
                is_in = _quadrant(downs[lane], acrosses[lane]) == np.int32(quadrant)
                least[lane] = min(least[lane], keys[lane] if is_in else _NO_KEY)


@inline
def spacing_at(batch: Batch, lane: int) -> float:
    """Return the mean distance to the nearest sample of each quadrant, after `rank`."""
    total, count = 0.0, 0
    for quadrant in range(QUADRANTS):
        key = batch.nearest[quadrant, lane]
        if key != _NO_KEY:
            total, count = total + np.sqrt(np.int32(key).view(np.float32)), count + 1
    return total / count


@inline
def choose(batch: Batch, slots: int) -> None:
    """Keep the nearest of each quadrant, which surround a patch, and the nearest of the rest."""
    chosen, nearest = batch.chosen, batch.nearest
    chosen[:] = _NO_KEY
    for lane in range(LANES):
        for quadrant in range(QUADRANTS):
            key = nearest[quadrant, lane]
            if key != _NO_KEY:
                batch.keys[key & _SLOT_MASK, lane] = key - _NO_KEY
    for slot in range(slots):
        keys = batch.keys[slot]
        for place in range(NEIGHBOURS):
            kept = chosen[place]
            for lane in range(LANES):
                kept[lane], keys[lane] = min(kept[lane], keys[lane]), max(kept[lane], keys[lane])


@inline
def slot_of(batch: Batch, neighbour: int, lane: int) -> np.uint64:
    """Return the slot of a chosen sample. If there are too few, the first stands in."""
    key = batch.chosen[neighbour, lane]
    return np.uint64((batch.chosen[0, lane] if key == _NO_KEY else key) & _SLOT_MASK)
