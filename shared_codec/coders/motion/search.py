"""The encoder's search for the vector of each block."""

from typing import NamedTuple

import numpy as np

from shared_codec.coders.motion.compensation import (
    BLOCK_SIDE,
    QUARTER_BITS,
    Plane,
    Scratch,
    interpolate,
    new_scratch,
)
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length

#: No vector is longer, in quarters of a pixel.
MAX_VECTOR = 512
_SHRINK = 4
_COARSE_REACH = 8
_MAX_MOVES = 12
_DIRECTIONS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
#: One bit of a vector is worth 2**-n of its block's error.
_BIT_PRICE_SHIFT = 7


class _Block(NamedTuple):
    top: int
    left: int
    down: int  # The vector that costs least to send.
    along: int


def find_vectors(frame: Plane, reference: Plane) -> Plane:
    """Return (2, block rows, block columns): where in `reference` each block of `frame` is."""
    height, width = frame.shape
    vectors = np.zeros((2, -(-height // BLOCK_SIDE), -(-width // BLOCK_SIDE)), np.int32)
    frame, reference = (
        np.pad(plane, ((0, -height % BLOCK_SIDE), (0, -width % BLOCK_SIDE)), mode="edge")
        for plane in (frame, reference)
    )
    _search_coarsely(
        _shrunk(frame), np.pad(_shrunk(reference), _COARSE_REACH, mode="edge"), vectors
    )
    _refine(frame, reference, vectors, new_scratch())
    return vectors


def _shrunk(plane: Plane) -> Plane:
    rows = plane.reshape(-1, _SHRINK, plane.shape[1]).sum(axis=1, dtype=np.int32)
    return rows.reshape(len(rows), -1, _SHRINK).sum(axis=2, dtype=np.int32)


@kernel
def _search_coarsely(frame: Plane, padded_reference: Plane, vectors: Plane) -> None:
    side, reach = BLOCK_SIDE // _SHRINK, _COARSE_REACH
    for block_row, block_column in np.ndindex(vectors.shape[1], vectors.shape[2]):
        top, left, best = block_row * side, block_column * side, 1 << 62
        for down, along in np.ndindex(2 * reach + 1, 2 * reach + 1):
            error = abs(down - reach) + abs(along - reach)
            for row in range(top, top + side):
                for column in range(left, left + side):
                    error += abs(frame[row, column] - padded_reference[row + down, column + along])
            if error < best:
                best = error
                vectors[0, block_row, block_column] = (down - reach) * _SHRINK << QUARTER_BITS
                vectors[1, block_row, block_column] = (along - reach) * _SHRINK << QUARTER_BITS


@kernel
def _cost(
    frame: Plane, reference: Plane, block: _Block, down: int, along: int, scratch: Scratch
) -> int:
    top, left = (block.top << QUARTER_BITS) + down, (block.left << QUARTER_BITS) + along
    interpolate(reference, top, left, int(np.int64(BLOCK_SIDE)), scratch)
    error = BLOCK_SIDE
    for row in range(BLOCK_SIDE):
        pixels = frame[block.top + row, block.left :]
        for column in range(BLOCK_SIDE):
            error += abs(pixels[column] - scratch.patch[row, column])
    bits = 2 * (bit_length(abs(down - block.down)) + bit_length(abs(along - block.along)))
    return error + (error * bits >> _BIT_PRICE_SHIFT)


@inline
def _vector(vectors: Plane, row: int, column: int) -> tuple[int, int]:
    """Return a block's vector, or no motion for a block outside."""
    inside = np.int64(row >= 0 and column >= 0)
    return inside * vectors[0, row, column], inside * vectors[1, row, column]


@kernel
def _refine(frame: Plane, reference: Plane, vectors: Plane, scratch: Scratch) -> None:
    """Take the best of each block's own vector, its neighbours' and none; then walk downhill."""
    for row, column in np.ndindex(vectors.shape[1], vectors.shape[2]):
        down, along = _vector(vectors, row if column else row - 1, max(column - 1, 0))
        block, least = _Block(row * BLOCK_SIDE, column * BLOCK_SIDE, down, along), 1 << 62
        for source in ((row, column - 1), (row - 1, column), (row, column), (-row - 1, column)):
            trial = _vector(vectors, source[0], source[1])
            cost = _cost(frame, reference, block, trial[0], trial[1], scratch)
            if cost < least:
                down, along, least = trial[0], trial[1], cost
        stride = 1 << QUARTER_BITS
        for _ in range(_MAX_MOVES):
            start = down, along
            for direction in _DIRECTIONS:
                trial = start[0] + stride * direction[0], start[1] + stride * direction[1]
                cost = _cost(frame, reference, block, trial[0], trial[1], scratch)
                if cost < least and max(abs(trial[0]), abs(trial[1])) <= MAX_VECTOR:
                    down, along, least = trial[0], trial[1], cost
            stride >>= down == start[0] and along == start[1]
            if stride == 0:
                break
        vectors[0, row, column], vectors[1, row, column] = down, along
