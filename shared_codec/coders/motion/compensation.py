"""Moving the blocks of a frame, by quarters of a pixel, with windows that overlap."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES, Lanes, broadcast, load, store, true_lanes

Plane = NDArray[np.int32]

BLOCK_BITS = 4
BLOCK_SIDE = 1 << BLOCK_BITS
QUARTER_BITS = 2
#: The windows of all blocks sum to this, as a power of two, at every pixel.
WINDOW_BITS = 2 * (BLOCK_BITS + 1)

_WINDOW_SIDE = 2 * BLOCK_SIDE
_TAPS = 4
_TAP_BITS = 6
#: Values of more bits than this are filtered in two parts, so that all sums fit in a lane.
_NARROW_BITS = 17
PITCH = _WINDOW_SIDE + LANES
_FILTERS = np.array([[0, 64, 0, 0], [-5, 55, 16, -2], [-5, 37, 37, -5], [-2, 16, 55, -5]], np.int64)
_WINDOW = np.minimum(
    np.arange(1, 2 * _WINDOW_SIDE, 2), np.arange(2 * _WINDOW_SIDE - 1, 0, -2)
).astype(np.int32)


class Scratch(NamedTuple):
    """Room to interpolate one window in. Each array is flat, and has rows of `PITCH`."""

    source: Plane
    rows: Plane
    patch: Plane


def new_scratch() -> Scratch:
    """Return room for `interpolate`."""
    return Scratch(*np.zeros((len(Scratch._fields), (_WINDOW_SIDE + _TAPS) * PITCH), np.int32))


@kernel
def interpolate(plane: Plane, top: int, left: int, side: int, scratch: Scratch) -> None:
    """Put into ``scratch.patch`` the square whose corner is given in quarters; edges repeat."""
    is_wide = _fetch(plane, (top >> QUARTER_BITS) - 1, (left >> QUARTER_BITS) - 1, side, scratch)
    down, along, bits = _FILTERS[top & 3], _FILTERS[left & 3], 2 * _TAP_BITS
    for part in range(1 + is_wide):
        shift, mask = bits * part, (1 << bits) - 1 if is_wide and not part else -1
        for row in range(side + _TAPS - 1):
            for place in range(row * PITCH, row * PITCH + side, LANES):
                store(scratch.rows, place, _filter(along, scratch.source, place, 1, shift, mask))
        for row in range(side):
            for place in range(row * PITCH, row * PITCH + side, LANES):
                total = _filter(down, scratch.rows, place, PITCH, 0, -1)
                total = (
                    total + load(scratch.patch, place) if part else total + (1 << bits - 1) >> bits
                )
                store(scratch.patch, place, total)


@inline
def _fetch(plane: Plane, top: int, left: int, side: int, scratch: Scratch) -> bool:
    """Copy the samples that a square's filters read; tell whether any has over `_NARROW_BITS`."""
    (height, width), merged = plane.shape, broadcast(0)
    is_inside = 0 <= left <= width - side - LANES
    for row in range(side + _TAPS - 1):
        source, start = plane[clamp(top + row, 0, height - 1)], row * PITCH
        for column in range(0 if is_inside else side + LANES):
            scratch.source[np.uint64(start + column)] = source[
                np.uint64(clamp(left + column, 0, width - 1))
            ]
        for column in range(0, side + LANES, LANES):
            values = (
                load(source, left + column) if is_inside else load(scratch.source, start + column)
            )
            store(scratch.source, start + column, values)
            merged |= abs(values)
    return true_lanes(merged >> _NARROW_BITS > 0) != 0


@inline
def _filter(
    weights: NDArray[np.int64], values: Plane, place: int, step: int, shift: int, mask: int
) -> Lanes:
    total = broadcast(0)
    for tap in range(_TAPS):
        total += (load(values, place + tap * step) >> shift & mask) * weights[tap]
    return total


@kernel
def accumulate(
    total: NDArray[np.int64], plane: Plane, vectors: Plane, weights: Plane, scratch: Scratch
) -> None:
    """Add to `total` each block of `plane`, moved by its vector, windowed and weighted.

    `vectors` is (2, block rows, block columns), rows first. Blocks outside repeat the edge's.
    """
    height, width = plane.shape
    side = int(np.int64(_WINDOW_SIDE))  # For a literal, `interpolate` would be compiled again.
    for block_row in range(-1, len(weights) + 1):
        for block_column in range(-1, weights.shape[1] + 1):
            block = (
                clamp(block_row, 0, len(weights) - 1),
                clamp(block_column, 0, weights.shape[1] - 1),
            )
            if weights[block] == 0:
                continue
            top = block_row * BLOCK_SIDE - BLOCK_SIDE // 2
            left = block_column * BLOCK_SIDE - BLOCK_SIDE // 2
            corner = (
                (top << QUARTER_BITS) + vectors[0][block],
                (left << QUARTER_BITS) + vectors[1][block],
            )
            interpolate(plane, corner[0], corner[1], side, scratch)
            first = max(0, -left)
            count = min(_WINDOW_SIDE, width - left) - first
            for row in range(max(0, -top), min(_WINDOW_SIDE, height - top)):
                weight = weights[block] * _WINDOW[row]
                target = total[top + row, left + first :]
                window, patch = _WINDOW[first:], scratch.patch[row * PITCH + first :]
                for column in range(count):
                    target[column] += np.int32(weight * window[column]) * patch[column]
