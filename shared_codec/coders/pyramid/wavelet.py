"""The reversible transforms: colour, and 13/7 lifting in 2-D with one rounding a coefficient."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import DIAGONAL, LOW, MARGIN, ODD_COLUMN, ODD_ROW
from shared_codec.kernels.arithmetic import round_shift
from shared_codec.kernels.decorators import inline, kernel

Plane = NDArray[np.int32]
#: `split` or `correlate`.
Split = Callable[[Plane, int, Sequence[Plane]], None]


class _Step(NamedTuple):
    """Adds ``H(beside * B + across * V(A)) + above * V(C)``, rounded, to one band.

    B is the band of the same rows, C that of the same columns, and A the fourth. H and V are the
    taps (-1, 9, 9, -1) along a row and down a column.
    """

    band: int
    beside: int
    across: int
    above: int
    shift: int


class _Level(NamedTuple):
    """The size of the picture that four bands make up, and +1 to split it or -1 to join it."""

    height: int
    width: int
    direction: int


_STEPS = (
    _Step(DIAGONAL, beside=-16, across=1, above=-16, shift=8),
    _Step(ODD_COLUMN, beside=-2, across=0, above=1, shift=5),
    _Step(ODD_ROW, beside=1, across=0, above=-2, shift=5),
    _Step(LOW, beside=32, across=-1, above=32, shift=10),
)
#: The transpose of `join`, but for the weight of the edges.
_ADJOINT_STEPS = (
    _Step(LOW, beside=16, across=1, above=16, shift=8),
    _Step(ODD_COLUMN, beside=-1, across=0, above=2, shift=5),
    _Step(ODD_ROW, beside=2, across=0, above=-1, shift=5),
    _Step(DIAGONAL, beside=-32, across=-1, above=-32, shift=10),
)
#: Those steps make the low band this many bits deeper.
ADJOINT_GROWTH_BITS = 2


def with_margins(height: int, width: int) -> Plane:
    """Return room for a band of this size, as `split` and `join` take it."""
    return np.empty((height, width + 2 * MARGIN), np.int32)


def interior(band: Plane, width: int) -> Plane:
    """Return a band without its margins."""
    return band[:, MARGIN : MARGIN + width]


def split(picture: Plane, width: int, bands: Sequence[Plane]) -> None:
    """Transform a picture into four bands, which have margins at their sides; the picture may."""
    _deal(picture, tuple(bands), _Level(len(picture), width, 1))
    _apply(_STEPS, bands, _Level(len(picture), width, 1))


def correlate(picture: Plane, width: int, bands: Sequence[Plane]) -> None:
    """Fill bands with the products of a picture and the functions that `join` makes of them.

    The low band is shifted down by `ADJOINT_GROWTH_BITS`, so that the next level cannot overflow.
    """
    _deal(picture, tuple(bands), _Level(len(picture), width, 1))
    _apply(_ADJOINT_STEPS, bands, _Level(len(picture), width, 1))
    np.right_shift(bands[LOW], ADJOINT_GROWTH_BITS, out=bands[LOW])


def join(bands: Sequence[Plane], picture: Plane, width: int) -> None:
    """Undo `split`. This overwrites the bands."""
    _apply(_STEPS[::-1], bands, _Level(len(picture), width, -1))
    _deal(picture, tuple(bands), _Level(len(picture), width, -1))


@kernel
def _deal(picture: Plane, bands: tuple[Plane, ...], level: _Level) -> None:
    """Copy each sample to its band, or back. The picture's margins may be missing."""
    margin, pairs = (picture.shape[1] != level.width) * MARGIN, level.width >> 1
    for row in range(level.height):
        line = picture[row, margin:]
        even = bands[2 * (row & 1)][row >> 1, MARGIN:]
        odd = bands[2 * (row & 1) + 1][row >> 1, MARGIN:]
        if level.direction > 0:
            for column in range(pairs):
                even[column], odd[column] = line[2 * column], line[2 * column + 1]
            even[level.width - 1 >> 1] = line[level.width - 1 & ~1]
        else:
            for column in range(pairs):
                line[2 * column], line[2 * column + 1] = even[column], odd[column]
            line[level.width - 1 & ~1] = even[level.width - 1 >> 1]


def _apply(steps: Sequence[_Step], bands: Sequence[Plane], level: _Level) -> None:
    line = np.empty(level.width // 2 + 1 + 2 * MARGIN, np.int64)
    for step in steps:
        beside, above, across = (bands[step.band ^ flip] for flip in (1, 2, 3))
        _lift(bands[step.band], beside, above, across, step, level, line)


@inline
def _mirror(position: int, length: int) -> int:
    """Return the place in its band of the picture's row or column `position`, mirrored inside."""
    position = abs(position)
    return min(position, 2 * (length - 1) - position) >> 1


@inline
def _four_rows(band: Plane, row: int, height: int) -> tuple[Plane, Plane, Plane, Plane]:
    """Return the rows of a band that are nearest to the picture's `row`, without left margins."""
    return (
        band[_mirror(row - 3, height), MARGIN:],
        band[_mirror(row - 1, height), MARGIN:],
        band[_mirror(row + 1, height), MARGIN:],
        band[_mirror(row + 3, height), MARGIN:],
    )


@inline
def _taps_down(rows: tuple[Plane, Plane, Plane, Plane], column: int) -> int:
    return 9 * (rows[1][column] + rows[2][column]) - rows[0][column] - rows[3][column]


@kernel
def _lift(
    target: Plane,
    beside: Plane,
    above: Plane,
    across: Plane,
    step: _Step,
    level: _Level,
    line: NDArray[np.int64],
) -> None:
    odd_row, odd_column = step.band >> 1, step.band & 1
    width, other_width = (level.width + 1 - odd_column) >> 1, (level.width + odd_column) >> 1
    inner, window = line[MARGIN:], line[odd_column:]
    for row in range(len(target)):
        rows, source = _four_rows(across, 2 * row + odd_row, level.height), beside[row, MARGIN:]
        for column in range(other_width):
            inner[column] = step.beside * source[column] + step.across * _taps_down(rows, column)
        for column in (-2, -1, other_width, other_width + 1):
            line[MARGIN + column] = inner[_mirror(2 * column + 1 - odd_column, level.width)]
        rows, result = _four_rows(above, 2 * row + odd_row, level.height), target[row, MARGIN:]
        for column in range(width):
            near, far = window[column + 1] + window[column + 2], window[column] + window[column + 3]
            total = 9 * near - far + step.above * _taps_down(rows, column)
            result[column] += level.direction * round_shift(total, step.shift)


def to_luma_chroma(planes: Plane) -> None:
    """Turn the first three of these planes from red, green, blue into Y, R - G, B - G."""
    _convert_colour(planes[0].ravel(), planes[1].ravel(), planes[2].ravel(), True)


def to_red_green_blue(planes: Plane) -> None:
    """Undo `to_luma_chroma`."""
    _convert_colour(planes[0].ravel(), planes[1].ravel(), planes[2].ravel(), False)


@inline
def _third(total: int) -> int:
    """Return ``(total + 1) // 3`` for 31-bit totals, in a form that the compiler vectorises."""
    offset = 1 << 29
    shifted = np.uint64(np.uint32(total + 1 + 3 * offset))
    return int(np.int64(shifted * np.uint64(0xAAAAAAAB) >> np.uint64(33))) - offset


@kernel
def _convert_colour(first: Plane, second: Plane, third: Plane, forward: bool) -> None:
    if forward:
        for place in range(len(first)):
            green = second[place]
            red, blue = first[place] - green, third[place] - green
            first[place], second[place], third[place] = green + _third(red + blue), red, blue
    else:
        for place in range(len(first)):
            red, blue = second[place], third[place]
            green = first[place] - _third(red + blue)
            first[place], second[place], third[place] = red + green, green, blue + green
