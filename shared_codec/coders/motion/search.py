"""The encoder's search for the vector of each block."""

import functools
from typing import NamedTuple

import numpy as np

from shared_codec.coders.motion.compensation import (
    BLOCK_SIDE,
    PITCH,
    QUARTER_BITS,
    Plane,
    Scratch,
    interpolate,
    new_scratch,
)
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.lanes import (
    LANE_NUMBERS,
    LANES,
    broadcast,
    first_lanes,
    lane_sum,
    load,
    minimum,
    permute,
)

#: No vector is longer, in quarters of a pixel.
MAX_VECTOR = 512
_SHRINK = 4
_COARSE_REACH = LANES
#: A coarse error is held above so many bits that number its place.
_PLACE_BITS = 8
_MOST_COARSE_BITS = 18
_MAX_MOVES = 12
_DIRECTIONS = np.array([[1, 0], [-1, 0], [0, 1], [0, -1]])
#: One bit of a vector is worth 2**-n of its block's error.
_BIT_PRICE_SHIFT = 7


class _Block(NamedTuple):
    top: int
    left: int
    down: int  # The vector that costs least to send.
    along: int


class Guide(NamedTuple):
    """One plane of a frame, as the search takes it."""

    plane: Plane  # Padded to whole blocks.
    shrunk: Plane  # With margins as wide as the coarse search reaches.


def guides(planes: Plane) -> list[Guide]:
    """Return the guide of each of some planes (frames, h, w)."""
    (_, height, width), reach = planes.shape, (_COARSE_REACH, _COARSE_REACH)
    planes = np.pad(planes, ((0, 0), (0, -height % BLOCK_SIDE), (0, -width % BLOCK_SIDE)), "edge")
    rows = functools.reduce(np.add, (planes[:, row::_SHRINK] for row in range(_SHRINK)))
    shrunk = functools.reduce(np.add, (rows[..., column::_SHRINK] for column in range(_SHRINK)))
    shrunk >>= max(int(shrunk.max()).bit_length() - _MOST_COARSE_BITS, 0)
    return list(map(Guide, planes, np.pad(shrunk, ((0, 0), reach, reach), "edge")))


def find_vectors(frame: Guide, reference: Guide) -> Plane:
    """Return (2, block rows, block columns): where in `reference` each block of `frame` is."""
    height, width = frame.plane.shape
    vectors = np.zeros((2, height // BLOCK_SIDE, width // BLOCK_SIDE), np.int32)
    _search_coarsely(frame.shrunk, reference.shrunk, vectors)
    _refine(frame.plane, reference.plane, vectors, new_scratch())
    return vectors


def find_halves(frame: Guide, references: tuple[Guide, ...], vectors: Plane) -> Plane:
    """Return for each block how many halves of it are best taken from the second reference."""
    halves = np.empty(vectors.shape[2:], np.int32)
    planes = tuple(each.plane for each in references)
    _choose_halves(frame.plane, planes, vectors, halves, (new_scratch(), new_scratch()))
    return halves


@kernel
def _search_coarsely(frame: Plane, reference: Plane, vectors: Plane) -> None:
    side, reach = BLOCK_SIDE // _SHRINK, _COARSE_REACH
    for block_row, block_column in np.ndindex(vectors.shape[1], vectors.shape[2]):
        top = block_row * side
        left = block_column * side
        best = broadcast((1 << 31) - 1)
        for down, half in np.ndindex(2 * reach, 2):
            along = load(LANE_NUMBERS, 0) + half * LANES
            error = abs(along - reach) + abs(down - reach)
            for row in range(top, top + side):
                own, other = frame[row + reach, left + reach :], reference[row + down]
                for column in range(side):
                    error += abs(load(other, left + half * LANES + column) - own[column])
            best = minimum(best, error << _PLACE_BITS | along + 2 * reach * down)
        for flip in (4, 2, 1):
            best = minimum(best, permute(best, load(LANE_NUMBERS, 0) ^ flip))
        down, column = divmod(lane_sum(best & first_lanes(1)) & (1 << _PLACE_BITS) - 1, 2 * reach)
        vectors[0, block_row, block_column] = (down - reach) * _SHRINK << QUARTER_BITS
        vectors[1, block_row, block_column] = (column - reach) * _SHRINK << QUARTER_BITS


@inline
def _move(reference: Plane, top: int, left: int, down: int, along: int, scratch: Scratch) -> None:
    corner = (top << QUARTER_BITS) + down, (left << QUARTER_BITS) + along
    interpolate(reference, corner[0], corner[1], int(np.int64(BLOCK_SIDE)), scratch)


@inline
def _error(frame: Plane, top: int, left: int, first: Plane, second: Plane) -> int:
    """Return the absolute error, over a block, of the mean of two patches."""
    error = broadcast(0)
    for row, half in np.ndindex(BLOCK_SIDE, BLOCK_SIDE // LANES):
        place = row * PITCH + half * LANES
        guess = load(first, place) + load(second, place)
        error += abs(2 * load(frame[top + row], left + half * LANES) - guess)
    return lane_sum(error) >> 1


@kernel
def _choose_halves(
    frame: Plane,
    references: tuple[Plane, ...],
    vectors: Plane,
    halves: Plane,
    scratches: tuple[Scratch, ...],
) -> None:
    first, second = scratches[0].patch, scratches[1].patch
    for row, column in np.ndindex(halves.shape):
        top, left = row * BLOCK_SIDE, column * BLOCK_SIDE
        for side in range(2):
            down, along = vectors[side, 0, row, column], vectors[side, 1, row, column]
            _move(references[side], top, left, down, along, scratches[side])
        both = _error(frame, top, left, first, second)
        both -= both >> 3  # Changing sides costs bits too.
        earlier = _error(frame, top, left, first, first)
        later = _error(frame, top, left, second, second)
        halves[row, column] = 1 if both <= min(earlier, later) else 2 * (later < earlier)


@kernel
def _cost(
    frame: Plane, reference: Plane, block: _Block, down: int, along: int, scratch: Scratch
) -> int:
    _move(reference, block.top, block.left, down, along, scratch)
    error = BLOCK_SIDE + _error(frame, block.top, block.left, scratch.patch, scratch.patch)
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
        block = _Block(row * BLOCK_SIDE, column * BLOCK_SIDE, down, along)
        least = 1 << 62
        coarse = _vector(vectors, row, column)
        for source in ((row, column - 1), (row - 1, column), (row, column), (-row - 1, column)):
            trial = _vector(vectors, source[0], source[1])
            if least < 1 << 62 and trial == (down, along):
                continue
            cost = _cost(frame, reference, block, trial[0], trial[1], scratch)
            if cost < least:
                down, along, least = trial[0], trial[1], cost
        # A neighbour's vector has been refined already.
        is_rough = (down, along) == coarse != (block.down, block.along)
        stride, last = 1 << QUARTER_BITS if is_rough else 1, (down, along)
        for _ in range(_MAX_MOVES):
            start = down, along
            for direction in _DIRECTIONS:
                trial = start[0] + stride * direction[0], start[1] + stride * direction[1]
                if trial != last and max(abs(trial[0]), abs(trial[1])) <= MAX_VECTOR:
                    cost = _cost(frame, reference, block, trial[0], trial[1], scratch)
                    if cost < least:
                        down, along, least = trial[0], trial[1], cost
            stride, last = stride >> ((down, along) == start), start
            if stride == 0:
                break
        vectors[0, row, column], vectors[1, row, column] = down, along
