"""Least-squares sums over the pixels of a triangle, at a cost of its rows instead of its area.

Each row of the picture has running sums. An edge adds them up where it crosses the rows, and a
triangle is the signed sum of its three edges. Edges recur, so their sums are remembered. A pixel on
an edge counts for the triangle on its right or below it, except at the far sides of the hull.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.predicates import Position, cross
from shared_codec.geometry.scanline import column_after, column_from, side_between
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import short_loop
from shared_codec.kernels.progress import checkpoint

# Columns of `Target.edges`: a key, sums over the valid pixels, then three sums for each channel.
_KEY, _COUNT, _X, _Y, _XX, _XY, _YY, _CODES = range(8)
_SUMS_PER_CHANNEL = 3
_SCALE = 6  # Sums of positions are kept times this, which spares a division in the sum of squares.
_MEMO_BITS = 11
_SPARE_SLOT = 1 << _MEMO_BITS
_HASH_MULTIPLIER = 0x9E3779B97F4A7C15
_VALUES_PER_CALL = 1 << 23


class Target(NamedTuple):
    """A picture, prepared for fitting triangles to it."""

    picture: NDArray[np.int32]  # (h, w, channels)
    valid: NDArray[np.bool_]  # (h, w)
    code_sums: NDArray[np.int64]  # (h, w + 1, channels, 2): code and x * code, before each column.
    valid_sums: NDArray[np.int64]  # (h, w + 1, 3): 1, x and x * x likewise; empty if all are valid.
    hull_ends: NDArray[np.int32]  # For each row, the column exactly on the hull's far side, or -1.
    last_side: tuple[int, int]  # The top and bottom row of the lowest side on the far side.
    edges: NDArray[np.int64]  # The remembered sums.
    loads: NDArray[np.float64]  # (channels, 3): the second result of `triangle_system`.


class Gram(NamedTuple):
    """Sums over a triangle's pixels of the products of the weights of its corners a, b and c."""

    aa: float
    ab: float
    ac: float
    bb: float
    bc: float
    cc: float


def new_target(
    picture: NDArray[np.int32],
    valid: NDArray[np.bool_],
    hull_x: NDArray[np.int32],
    hull_y: NDArray[np.int32],
) -> Target:
    """Prepare a picture for meshes whose hull has these corners, as `hull_corners` orders them."""
    picture = np.require(picture, np.int32, ["C", "W"])
    valid = np.require(valid, np.bool_, ["C", "W"])
    height, width, channels = picture.shape
    code_sums = np.empty((height, width + 1, channels, 2), np.int64)
    valid_sums = np.empty((0 if valid.all() else height, width + 1, 3), np.int64)
    band = max(1, _VALUES_PER_CALL // (width * channels))
    for top in range(0, height, band):
        checkpoint()
        rows = slice(top, top + band)
        _sum_rows(picture[rows], valid[rows], code_sums[rows], valid_sums[rows])
    hull_ends = np.full(height, -1, np.int32)
    corners = list(zip(hull_x.tolist(), hull_y.tolist(), strict=True))
    sides = zip(corners[1:] + corners[:1], corners, strict=True)
    far_sides = [(top, bottom) for top, bottom in sides if top[1] < bottom[1]]
    for (top_x, top), (bottom_x, bottom) in far_sides:
        count = math.gcd(bottom_x - top_x, bottom - top)
        steps = np.arange(count + 1)
        hull_ends[top + steps * (bottom - top) // count] = (
            top_x + steps * (bottom_x - top_x) // count
        )
    edges = np.full((_SPARE_SLOT + 3, _CODES + _SUMS_PER_CHANNEL * channels), -1, np.int64)
    loads = np.empty((channels, 3))
    last_side = max((top, bottom) for (_, top), (_, bottom) in far_sides)
    return Target(picture, valid, code_sums, valid_sums, hull_ends, last_side, edges, loads)


@kernel
def _sum_rows(
    picture: NDArray[np.int32],
    valid: NDArray[np.bool_],
    code_sums: NDArray[np.int64],
    valid_sums: NDArray[np.int64],
) -> None:
    height, width, channels = picture.shape
    for y in range(height):
        for channel in range(channels):
            codes = moment = 0
            for x in range(width + 1):
                code_sums[y, x, channel, 0], code_sums[y, x, channel, 1] = codes, moment
                if x < width and valid[y, x]:
                    codes += picture[y, x, channel]
                    moment += x * picture[y, x, channel]
    for y in range(len(valid_sums)):
        count = first = second = 0
        for x in range(width + 1):
            valid_sums[y, x, 0], valid_sums[y, x, 1], valid_sums[y, x, 2] = count, first, second
            if x < width and valid[y, x]:
                count, first, second = count + _SCALE, first + _SCALE * x, second + _SCALE * x * x


@inline
def _valid_before(target: Target, x: int, y: int) -> tuple[int, int, int]:
    """Return the scaled sums of 1, x and x * x over the valid pixels before a column of a row."""
    if len(target.valid_sums):
        sums, row, column = target.valid_sums, np.uint64(y), np.uint64(x)
        return sums[row, column, 0], sums[row, column, 1], sums[row, column, 2]
    pairs = x * (x - 1)
    return _SCALE * x, _SCALE // 2 * pairs, pairs * (2 * x - 1)


@inline
def _sum_edge(target: Target, top: Position, bottom: Position, slot: np.uint64) -> None:
    """Add up the running sums along an edge, without its last row."""
    side, edges = side_between(top, bottom), target.edges
    on_hull = target.hull_ends[top[1]] == top[0] and target.hull_ends[bottom[1]] == bottom[0]
    count = sum_x = sum_y = sum_xx = sum_xy = sum_yy = 0
    for channel in range(len(target.loads)):
        short_loop()
        codes = codes_x = codes_y = 0
        for y in range(top[1], bottom[1]):
            short_loop()
            x = column_after(side, y) if on_hull else column_from(side, y)
            row_codes = target.code_sums[np.uint64(y), np.uint64(x), channel, 0]
            codes_x += target.code_sums[np.uint64(y), np.uint64(x), channel, 1]
            codes, codes_y = codes + row_codes, codes_y + y * row_codes
            if channel == 0:
                pixels, first, second = _valid_before(target, x, y)
                count, sum_x, sum_xx = count + pixels, sum_x + first, sum_xx + second
                sum_y, sum_xy = sum_y + y * pixels, sum_xy + y * first
                sum_yy += y * y * pixels
        place = _CODES + _SUMS_PER_CHANNEL * channel
        edges[slot, place], edges[slot, place + 1], edges[slot, place + 2] = codes, codes_x, codes_y
    edges[slot, _COUNT], edges[slot, _X], edges[slot, _Y] = count, sum_x, sum_y
    edges[slot, _XX], edges[slot, _XY], edges[slot, _YY] = sum_xx, sum_xy, sum_yy
    if bottom[1] == target.last_side[1]:
        _add_last_row(target, top, bottom, on_hull, slot)


@inline
def _add_last_row(
    target: Target, top: Position, bottom: Position, on_hull: bool, slot: np.uint64
) -> None:
    """Give the pixels of the hull's last row, which have no triangle below, to the hull's edges."""
    level = top[1] == bottom[1]
    if level or (on_hull and top[1] >= target.last_side[0]):
        for sign in (-1, 1):
            stop = top[0] if level else bottom[0] + 1
            _add_row(target, stop if sign > 0 else bottom[0], bottom[1], sign, slot)


@inline
def _add_row(target: Target, x: int, y: int, sign: int, slot: np.uint64) -> None:
    edges = target.edges
    pixels, first, second = _valid_before(target, x, y)
    edges[slot, _COUNT] += sign * pixels
    edges[slot, _X] += sign * first
    edges[slot, _Y] += sign * y * pixels
    edges[slot, _XX] += sign * second
    edges[slot, _XY] += sign * y * first
    edges[slot, _YY] += sign * y * y * pixels
    for channel in range(len(target.loads)):
        short_loop()
        place = _CODES + _SUMS_PER_CHANNEL * channel
        edges[slot, place] += sign * target.code_sums[y, x, channel, 0]
        edges[slot, place + 1] += sign * target.code_sums[y, x, channel, 1]
        edges[slot, place + 2] += sign * y * target.code_sums[y, x, channel, 0]


class _Edge(NamedTuple):
    slot: np.uint64
    sign: int


@inline
def _edge(target: Target, start: Position, end: Position, spare: int, busy: tuple) -> _Edge:
    """Return where the sums of an edge are, computing them if need be, but not in a `busy` slot."""
    width = target.picture.shape[1]
    start_rank, end_rank = start[1] * width - start[0] + width, end[1] * width - end[0] + width
    key = min(start_rank, end_rank) << 32 | max(start_rank, end_rank)
    slot = np.uint64(key) * np.uint64(_HASH_MULTIPLIER) >> np.uint64(64 - _MEMO_BITS)
    if target.edges[slot, _KEY] != key:
        if slot == busy[0] or slot == busy[1]:
            slot = np.uint64(_SPARE_SLOT + spare)
        top, bottom = (start, end) if start_rank < end_rank else (end, start)
        _sum_edge(target, top, bottom, slot)
        target.edges[slot, _KEY] = key
    return _Edge(slot, 1 if start_rank < end_rank else -1)


@inline
def _total(target: Target, sides: tuple[_Edge, _Edge, _Edge], place: int) -> int:
    edges, column = target.edges, np.uint64(place)
    return (
        sides[0].sign * edges[sides[0].slot, column]
        + sides[1].sign * edges[sides[1].slot, column]
        + sides[2].sign * edges[sides[2].slot, column]
    )


@inline
def triangle_system(target: Target, a: Position, b: Position, c: Position) -> Gram:
    """Return the normal equations of a triangle with area: their matrix, and `target.loads`.

    The loads are, for each channel and corner, the sum of the codes times the corner's weight.
    """
    first = second = third = _Edge(np.uint64(_SPARE_SLOT), 0)
    for spare in range(3):  # A loop, so that `_edge` is compiled once.
        first, second, third = second, third, _edge(target, a, b, spare, (second.slot, third.slot))
        a, b, c = b, c, a
    sides = first, second, third

    # Move the origin to a while the sums are still exact; overflows on the way cancel.
    count = _total(target, sides, _COUNT)
    far_x = _total(target, sides, _X)
    far_y = _total(target, sides, _Y)
    sum_x, sum_y = far_x - a[0] * count, far_y - a[1] * count
    sum_xx = float(_total(target, sides, _XX) - a[0] * (far_x + sum_x))
    sum_xy = float(_total(target, sides, _XY) - a[0] * far_y - a[1] * sum_x)
    sum_yy = float(_total(target, sides, _YY) - a[1] * (far_y + sum_y))

    # The weights of b and c, times the area, rise by these for each column and row.
    b_x = float(c[1] - a[1])
    b_y = float(a[0] - c[0])
    c_x = float(a[1] - b[1])
    c_y = float(b[0] - a[0])
    per_area = 1.0 / cross(a, b, c)
    for channel in range(len(target.loads)):
        short_loop()
        place = _CODES + _SUMS_PER_CHANNEL * channel
        codes = _total(target, sides, place)
        codes_x = _total(target, sides, place + 1) - a[0] * codes
        codes_y = _total(target, sides, place + 2) - a[1] * codes
        load_b = (b_x * codes_x + b_y * codes_y) * per_area
        load_c = (c_x * codes_x + c_y * codes_y) * per_area
        target.loads[channel, 0] = codes - load_b - load_c
        target.loads[channel, 1], target.loads[channel, 2] = load_b, load_c

    linear = per_area * (1 / _SCALE)
    sum_b, sum_c = (b_x * sum_x + b_y * sum_y) * linear, (c_x * sum_x + c_y * sum_y) * linear
    b_times_x, b_times_y = b_x * sum_xx + b_y * sum_xy, b_x * sum_xy + b_y * sum_yy
    c_times_x, c_times_y = c_x * sum_xx + c_y * sum_xy, c_x * sum_xy + c_y * sum_yy
    bb = (b_x * b_times_x + b_y * b_times_y) * (linear * per_area)
    bc = (c_x * b_times_x + c_y * b_times_y) * (linear * per_area)
    cc = (c_x * c_times_x + c_y * c_times_y) * (linear * per_area)
    ab, ac = sum_b - bb - bc, sum_c - bc - cc
    return Gram(count * (1 / _SCALE) - sum_b - sum_c - ab - ac, ab, ac, bb, bc, cc)
