"""Moving the blocks of a frame, by quarters of a pixel, with windows that overlap."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline, kernel

Plane = NDArray[np.int32]

BLOCK_BITS = 4
BLOCK_SIDE = 1 << BLOCK_BITS
QUARTER_BITS = 2
#: The windows of all blocks sum to this, as a power of two, at every pixel.
WINDOW_BITS = 2 * (BLOCK_BITS + 1)

_WINDOW_SIDE = 2 * BLOCK_SIDE
_TAPS = 4
_TAP_BITS = 6
_FILTERS = np.array([[0, 64, 0, 0], [-5, 55, 16, -2], [-5, 37, 37, -5], [-2, 16, 55, -5]], np.int64)
_WINDOW = np.minimum(np.arange(1, 2 * _WINDOW_SIDE, 2), np.arange(2 * _WINDOW_SIDE - 1, 0, -2))


class Scratch(NamedTuple):
    """Room to interpolate one window in."""

    line: NDArray[np.int64]
    rows: NDArray[np.int64]
    patch: NDArray[np.int64]


def new_scratch() -> Scratch:
    """Return room for `interpolate`."""
    tall = _WINDOW_SIDE + _TAPS
    return Scratch(np.zeros(tall, np.int64), *np.zeros((2, tall, _WINDOW_SIDE), np.int64))


@kernel
def interpolate(plane: Plane, top: int, left: int, side: int, scratch: Scratch) -> None:
    """Put into ``scratch.patch`` the square whose corner is given in quarters; edges repeat."""
    height, width = plane.shape
    down, along = _FILTERS[top & 3], _FILTERS[left & 3]
    top, left = (top >> QUARTER_BITS) - 1, (left >> QUARTER_BITS) - 1
    line, rows = scratch.line, scratch.rows
    for row in range(side + _TAPS - 1):
        source = plane[clamp(top + row, 0, height - 1)]
        for column in range(side + _TAPS - 1):
            line[column] = source[np.uint64(clamp(left + column, 0, width - 1))]
        for column in range(side):
            taps = line[column], line[column + 1], line[column + 2], line[column + 3]
            rows[row, column] = _filter(along, taps)
    for row in range(side):
        for column in range(side):
            taps = (
                rows[row, column],
                rows[row + 1, column],
                rows[row + 2, column],
                rows[row + 3, column],
            )
            scratch.patch[row, column] = round_shift(_filter(down, taps), 2 * _TAP_BITS)


@inline
def _filter(weights: NDArray[np.int64], taps: tuple[int, int, int, int]) -> int:
    return weights[0] * taps[0] + weights[1] * taps[1] + weights[2] * taps[2] + weights[3] * taps[3]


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
            for row in range(max(0, -top), min(_WINDOW_SIDE, height - top)):
                weight, target = weights[block] * _WINDOW[row], total[top + row]
                for column in range(max(0, -left), min(_WINDOW_SIDE, width - left)):
                    share = weight * _WINDOW[column] * scratch.patch[row, column]
                    target[np.uint64(left + column)] += share
