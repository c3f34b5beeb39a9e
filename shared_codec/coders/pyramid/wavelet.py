"""One level of the reversible wavelet: 13/7 lifting in 2-D, with one rounding a coefficient."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import DIAGONAL, LOW, ODD_COLUMN, ODD_ROW
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES, Lanes, broadcast, first_lanes, load, store, true_lanes
from shared_codec.kernels.structs import Struct, Structs

Flat = NDArray[np.int32]
#: An array, and where four rows start in it.
_Rows = tuple[Flat, int, int, int, int]


class Step(Struct):
    """Adds ``H(beside * B + across * V(A)) + above * V(C)``, rounded, to one band.

    B is the band of the same rows, C that of the same columns, and A the fourth. H and V are the
    taps (-1, 9, 9, -1) along a row and down a column.
    """

    band: int
    beside: int
    across: int
    above: int
    shift: int


class Area(NamedTuple):
    """Rows in a flat array. A band's array must go on for a vector past its last row."""

    values: Flat
    origin: int
    stride: int


class Level(NamedTuple):
    """The size of the picture that four bands make up, and +1 to split it or -1 to join it."""

    height: int
    width: int
    direction: int


SPLITTING = Step.table(
    [
        (DIAGONAL, -16, 1, -16, 8),
        (ODD_COLUMN, -2, 0, 1, 5),
        (ODD_ROW, 1, 0, -2, 5),
        (LOW, 32, -1, 32, 10),
    ]
)
JOINING = SPLITTING[::-1].copy()
#: The transpose of joining, but for the weight of the edges.
ADJOINT = Step.table(
    [
        (LOW, 16, 1, 16, 8),
        (ODD_COLUMN, -1, 0, 2, 5),
        (ODD_ROW, 2, 0, -1, 5),
        (DIAGONAL, -32, -1, -32, 10),
    ]
)
#: Those steps make the low band this many bits deeper.
ADJOINT_GROWTH_BITS = 2

#: With values of so many bits, all sums fit in a lane. Deeper ones are lifted in two parts, of
#: which the high one needs no rounding.
_NARROW_BITS, _LOW_PART_BITS = 16, 10
_REACH = 2


def new_line(width: int) -> Flat:
    """Return the room that `lift` needs for a picture of this width."""
    return np.zeros(width // 2 + 2 * (_REACH + LANES), np.int32)


@inline
def deal(picture: Area, bands: tuple[Area, ...], level: Level) -> None:
    """Copy each sample to its band, or back."""
    pairs, last = level.width >> 1, level.width - 1 >> 1
    for row in range(level.height):
        left, right = bands[2 * (row & 1)], bands[2 * (row & 1) + 1]
        even, odd = left.values[_start(left, row >> 1) :], right.values[_start(right, row >> 1) :]
        line = picture.values[_start(picture, row) :]
        if level.direction > 0:
            for column in range(pairs):
                even[column], odd[column] = line[2 * column], line[2 * column + 1]
            even[last] = line[2 * last]
        else:
            for column in range(pairs):
                line[2 * column], line[2 * column + 1] = even[column], odd[column]
            line[2 * last] = even[last]


@kernel
def lift(bands: tuple[Area, ...], steps: Structs[Step], level: Level, line: Flat) -> None:
    """Take some steps on the four bands of a level."""
    is_wide = _is_wide(bands, level)
    for step in steps:
        if is_wide:
            _take_step(bands, step, level, line, 0, (1 << _LOW_PART_BITS) - 1)
            _take_step(bands, step, level, line, _LOW_PART_BITS, -1)
        else:
            _take_step(bands, step, level, line, 0, -1)


@inline
def _start(area: Area, row: int) -> int:
    return area.origin + row * area.stride


@inline
def _size(level: Level, band: int) -> tuple[int, int]:
    return level.height + 1 - (band >> 1) >> 1, level.width + 1 - (band & 1) >> 1


@inline
def _is_wide(bands: tuple[Area, ...], level: Level) -> bool:
    merged = broadcast(0)
    for number, band in enumerate(bands):
        height, width = _size(level, number)
        last = (width - 1) // LANES * LANES
        for row in range(height):
            values = band.values[_start(band, row) :]
            for column in range(0, last, LANES):
                merged |= abs(load(values, column))
            merged |= abs(load(values, last)) & first_lanes(width - last)
    return true_lanes(merged | (merged >> _NARROW_BITS > 0)) != 0


@inline
def _mirror(position: int, length: int) -> int:
    """Return the place in its band of the picture's row or column `position`, mirrored inside."""
    position = abs(position)
    return min(position, 2 * (length - 1) - position) >> 1


@inline
def _four_rows(band: Area, row: int, height: int) -> _Rows:
    """Return the rows of a band that are nearest to the picture's `row`."""
    return (
        band.values,
        _start(band, _mirror(row - 3, height)),
        _start(band, _mirror(row - 1, height)),
        _start(band, _mirror(row + 1, height)),
        _start(band, _mirror(row + 3, height)),
    )


@inline
def _taps_down(rows: _Rows, column: int, shift: int, mask: int) -> Lanes:
    values, top, above, below, bottom = rows
    near = (load(values, above + column) >> shift & mask) + (
        load(values, below + column) >> shift & mask
    )
    far = (load(values, top + column) >> shift & mask) + (
        load(values, bottom + column) >> shift & mask
    )
    return 9 * near - far


@inline
def _take_step(
    bands: tuple[Area, ...], step: Step, level: Level, line: Flat, shift: int, mask: int
) -> None:
    """Add to one band what some bits of the others give: those left by `shift` and `mask`."""
    odd_row, odd_column = step.band >> 1, step.band & 1
    (height, width), (_, other_width) = _size(level, step.band), _size(level, step.band ^ 1)
    own, other = bands[step.band], bands[step.band ^ 1]
    beside, across, above, bits = step.beside, step.across, step.above, step.shift
    for row in range(height):
        rows = _four_rows(bands[step.band ^ 3], 2 * row + odd_row, level.height)
        source = other.values[_start(other, row) :]
        for column in range(0, other_width, LANES):
            total = beside * (load(source, column) >> shift & mask)
            total = total + across * _taps_down(rows, column, shift, mask) if across else total
            store(line, _REACH + column, total)
        for column in (-2, -1, other_width, other_width + 1):
            line[_REACH + column] = line[_REACH + _mirror(2 * column + 1 - odd_column, level.width)]
        rows = _four_rows(bands[step.band ^ 2], 2 * row + odd_row, level.height)
        window, result = line[odd_column:], own.values[_start(own, row) :]
        for column in range(0, width, LANES):
            near = load(window, column + 1) + load(window, column + 2)
            total = 9 * near - load(window, column) - load(window, column + 3)
            total += above * _taps_down(rows, column, shift, mask)
            change = total << shift - bits if shift else total + (1 << bits - 1) >> bits
            change = level.direction * change & first_lanes(width - column)
            store(result, column, load(result, column) + change)
