"""Which pixels of each row a triangle covers, exactly and without a division for each row."""

from typing import NamedTuple

from shared_codec.geometry.predicates import Position, cross
from shared_codec.kernels.decorators import inline

# Over 2**20 rows a slope is off by less than 2**-20, the least by which an edge can miss a pixel.
_SLOPE_BITS = 41
_ALMOST_ONE = (1 << _SLOPE_BITS) - 1
_SLACK = 1 << 20


class Side(NamedTuple):
    """A line that runs down from a lattice position."""

    column: int
    row: int
    slope: int  # Columns for each row in Q41, rounded down.


class Outline(NamedTuple):
    """A triangle as its side from top to bottom and the two sides opposite."""

    long: Side
    upper: Side
    lower: Side
    bottom: int  # The last row.
    long_is_first: bool  # Whether the long side bounds the low columns.


@inline
def side_between(top: Position, bottom: Position) -> Side:
    """Return the line from `top` to `bottom`; if they are level, it stands for `top` alone."""
    slope = ((bottom[0] - top[0]) << _SLOPE_BITS) // max(bottom[1] - top[1], 1)
    return Side(top[0], top[1], slope)


@inline
def column_from(side: Side, row: int) -> int:
    """Return the first column that is on or after a side."""
    return side.column + ((side.slope * (row - side.row) + _ALMOST_ONE) >> _SLOPE_BITS)


@inline
def column_after(side: Side, row: int) -> int:
    """Return the first column that is strictly after a side."""
    return side.column + ((side.slope * (row - side.row) + _SLACK) >> _SLOPE_BITS) + 1


@inline
def outline_of(a: Position, b: Position, c: Position) -> Outline:
    """Return the outline of a triangle that has area."""
    if b[1] < a[1]:
        a, b = b, a
    if c[1] < b[1]:
        b, c = c, b
    if b[1] < a[1]:
        a, b = b, a
    return Outline(
        side_between(a, c), side_between(a, b), side_between(b, c), c[1], cross(a, b, c) > 0
    )


@inline
def span(outline: Outline, row: int) -> tuple[int, int]:
    """Return the start and stop of the columns that a triangle covers, its edges included."""
    short = outline.upper if row < outline.lower.row else outline.lower
    first, last = (outline.long, short) if outline.long_is_first else (short, outline.long)
    return column_from(first, row), column_after(last, row)
