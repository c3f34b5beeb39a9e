"""The coder's working memory, in which every tap of a row is a load of successive elements.

Each level of each plane has a *sheet* for the values of each band, one for its errors, and perhaps
one for its holes. Sheets have margins that repeat their edges.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.fast.header import Settings
from shared_codec.coders.fast.taps import BANDS, COLUMN_OF, ROW_OF, WEIGHTS
from shared_codec.coders.planes import Shape
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES, WIDE_LANES
from shared_codec.kernels.structs import Struct, Structs

Flat = NDArray[np.int32]

#: The first sheet of each kind; the band is added.
VALUES, ERRORS, HOLES = 0, BANDS, 2 * BANDS
ROWS_ABOVE, ROWS_BELOW = 1, 2


class Level(Struct):
    """The size of a level, and where its sheets are."""

    height: int
    width: int
    stride: int
    sheet: int  # From one sheet to the next.
    plane: int  # From one plane's sheets to the next's.
    origin: int


class Position(Struct):
    """The row that is being coded."""

    level: int
    band: int
    frame: int
    row: int


class Rows(NamedTuple):
    """The steps of one row."""

    predictions: Flat
    scales: Flat
    contexts: Flat
    numbers: Flat
    green: Flat


class Workspace(NamedTuple):
    """All that the coding of a part works on."""

    settings: Settings
    frames: int
    channels: int
    has_holes: bool
    hole_planes: tuple[int, int]  # The frames and channels of the mask: all, or one for all.
    levels: Structs[Level]  # The finest first.
    position: Position
    sheets: Flat
    rows: Rows
    offsets: NDArray[np.int64]  # (channels, WEIGHTS): from a plane's row to what each weighs.
    weights: NDArray[np.int32]  # (channels, WEIGHTS)


def level_count(height: int, width: int) -> int:
    """Return how many halvings leave a single row or column."""
    return (min(height, width) - 1).bit_length()


def plan_levels(shape: Shape, has_holes: bool) -> tuple[Structs[Level], int]:
    """Return the levels, and the size of their sheets."""
    frames, channels, height, width = shape
    levels, sheets = Level.zeros(level_count(height, width)), HOLES + BANDS * has_holes
    return levels, _lay_out(levels, (height, width), frames * channels, sheets)


def new_workspace(
    settings: Settings,
    shape: Shape,
    hole_planes: tuple[int, int],
    levels: Structs[Level],
    sheets: Flat,
) -> Workspace:
    """Return the memory for a part, given that for its sheets. Without holes, no plane has any."""
    frames, channels, _, width = shape
    rows = Rows(*np.empty((len(Rows._fields), width + 2 * WIDE_LANES & -WIDE_LANES), np.int32))
    offsets = np.empty((channels, WEIGHTS), np.int64)
    weights = np.empty((channels, WEIGHTS), np.int32)
    sizes = frames, channels, all(hole_planes), hole_planes
    return Workspace(settings, *sizes, levels, Position.new(), sheets, rows, offsets, weights)


@kernel
def _lay_out(levels: Structs[Level], sides: tuple[int, int], planes: int, sheets: int) -> int:
    """Fill in the levels, and return the number of elements that they take."""
    (height, width), size = sides, LANES
    for number in range(len(levels)):
        level = levels[number]
        level.height, level.width = height, width
        height, width = height + 1 >> 1, width + 1 >> 1
        level.stride = (width + LANES - 1 & -LANES) + LANES
        level.sheet = (ROWS_ABOVE + height + ROWS_BELOW) * level.stride
        level.plane, level.origin = sheets * level.sheet, size + ROWS_ABOVE * level.stride
        size += planes * level.plane
    return size + 2 * WIDE_LANES


@inline
def band_shape(level: Level, band: int) -> tuple[int, int]:
    """Return the rows and columns of a band."""
    return level.height + 1 - ROW_OF[band] >> 1, level.width + 1 - COLUMN_OF[band] >> 1


@inline
def row_at(level: Level, plane: int, sheet: int, row: int) -> int:
    """Return the place of a row's first sample."""
    return level.origin + plane * level.plane + sheet * level.sheet + row * level.stride


@inline
def holes_at(work: Workspace, level: Level, frame: int, channel: int, band: int, row: int) -> int:
    """Return the place of a row's holes. Planes with the same holes share their sheets."""
    frames, channels = work.hole_planes
    plane = (frame if frames > 1 else 0) * work.channels + (channel if channels > 1 else 0)
    return row_at(level, plane, HOLES + band, row)


@inline
def is_difference(settings: Settings, channel: int) -> bool:
    """Tell whether a channel is red or blue less green, which is then channel 0."""
    return settings.has_colour and 0 < channel < 3


@inline
def top_of(settings: Settings, channel: int) -> int:
    """Return the highest value of a channel."""
    return 2 * settings.top if is_difference(settings, channel) else settings.top
