"""Moving samples into the sheets, from level to level, and out again."""

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.coders.fast.layout import (
    ERRORS,
    HOLES,
    ROWS_BELOW,
    VALUES,
    Flat,
    Level,
    Workspace,
    band_shape,
    is_difference,
    row_at,
)
from shared_codec.coders.fast.taps import BELOW, BESIDE, CENTRE, COARSE
from shared_codec.coders.planes import Planes
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES, clip, load, store


@inline
def _source_channel(work: Workspace, channel: int) -> int:
    """Return which channel of the codes a plane comes from: in colour, green goes first."""
    return 1 - channel if work.settings.has_colour and channel < 2 else channel


@inline
def _halves(level: Level, plane: int, kind: int, row: int) -> tuple[int, int]:
    """Return where the even and the odd columns of a level's row are."""
    even, odd = (BELOW, CENTRE) if row & 1 else (COARSE, BESIDE)
    return row_at(level, plane, kind + even, row >> 1), row_at(level, plane, kind + odd, row >> 1)


@kernel
def _split_row(
    work: Workspace, level: Level, plane: int, kind: int, row: int, source: Flat
) -> None:
    starts = _halves(level, plane, kind, row)
    even, odd = work.sheets[starts[0] :], work.sheets[starts[1] :]
    for column in range(level.width + LANES * 2 - 1 >> 1 & -LANES):
        even[column], odd[column] = source[2 * column], source[2 * column + 1]


@kernel
def _join_row(work: Workspace, level: Level, plane: int, kind: int, row: int, target: Flat) -> None:
    starts = _halves(level, plane, kind, row)
    even, odd = work.sheets[starts[0] :], work.sheets[starts[1] :]
    for column in range(level.width + 7 >> 1 & -4):
        target[2 * column], target[2 * column + 1] = even[column], odd[column]


@inline
def _split_coarser_levels(work: Workspace, plane: int, kind: int) -> None:
    for number in range(1, len(work.levels)):
        finer, level = work.levels[number - 1], work.levels[number]
        for row in range(level.height):
            source = work.sheets[row_at(finer, plane, kind + COARSE, row) :]
            _split_row(work, level, plane, kind, row, source)


@kernel
def load_codes(work: Workspace, codes: Planes) -> None:
    """Fill the values of all levels."""
    level, settings, values = work.levels[0], work.settings, work.rows.numbers
    for plane in range(work.frames * work.channels):
        frame, channel = divmod(plane, work.channels)
        for row in range(level.height):
            source = codes[frame, _source_channel(work, channel), row]
            if is_difference(settings, channel):
                green, top = codes[frame, 1, row], np.int32(settings.top)
                for column in range(len(source)):
                    values[column] = source[column] - green[column] + top
            else:
                for column in range(len(source)):
                    values[column] = source[column] - np.int32(settings.lowest)
            _split_row(work, level, plane, VALUES, row, values)
        _split_coarser_levels(work, plane, VALUES)


@kernel
def load_holes(work: Workspace, skip: NDArray[np.bool_]) -> None:
    """Mark the holes of all levels with -1."""
    level, marks = work.levels[0], work.rows.numbers
    for frame, channel in np.ndindex(work.hole_planes):
        plane = frame * work.channels + channel
        holes = skip[frame, _source_channel(work, channel) % skip.shape[1]]
        for row in range(level.height):
            source = holes[row]
            for column in range(len(source)):
                marks[column] = -np.int32(source[column])
            _split_row(work, level, plane, HOLES, row, marks)
        _split_coarser_levels(work, plane, HOLES)


@kernel
def store_codes(work: Workspace, finest: int, codes: Planes) -> None:
    """Write the codes of a level."""
    level, settings, rows = work.levels[finest], work.settings, work.rows
    for frame in range(work.frames):
        for row in range(level.height):
            for channel in range(work.channels):
                values = rows.numbers if channel else rows.green
                _join_row(work, level, frame * work.channels + channel, VALUES, row, values)
                for column in range(
                    0, level.width if is_difference(settings, channel) else 0, LANES
                ):
                    colour = load(values, column) + load(rows.green, column) - settings.top
                    store(values, column, clip(colour, 0, settings.top))
                target = codes[frame, _source_channel(work, channel), row]
                for column in range(len(target)):
                    target[column] = values[column] + np.int32(settings.lowest)


@inline
def pad_row(sheets: Flat, start: int, width: int) -> None:
    """Repeat the ends of a row."""
    sheets[unsigned(start - 1)] = sheets[unsigned(start)]
    end = start + width
    sheets[unsigned(end)] = sheets[unsigned(end + 1)] = sheets[unsigned(end - 1)]


@inline
def _copy_row(sheets: Flat, level: Level, source: int, target: int) -> None:
    for column in range(-1, level.stride - 1, LANES):
        store(sheets, target + column, load(sheets, source + column))


@kernel
def start_band(work: Workspace, level: Level, plane: int, band: int) -> None:
    """Fill the rows above a band, from the first of the coarse band."""
    for kind in (VALUES, ERRORS):
        first = row_at(level, plane, kind + COARSE, 0)
        _copy_row(work.sheets, level, first, row_at(level, plane, kind + band, -1))


@kernel
def end_band(work: Workspace, level: Level, plane: int, band: int) -> None:
    """Fill the rows below a band."""
    for kind in (VALUES, ERRORS):
        last = row_at(level, plane, kind + band, band_shape(level, band)[0] - 1)
        for below in range(1, ROWS_BELOW + 1):
            _copy_row(work.sheets, level, last, last + below * level.stride)


@kernel
def start_level(work: Workspace, number: int) -> None:
    """Make the coarse band of a level from the next level, if there is one."""
    level = work.levels[number]
    height, width = band_shape(level, COARSE)
    for plane in range(work.frames * work.channels):
        for kind in (VALUES, ERRORS):
            for row in range(height):
                start = row_at(level, plane, kind + COARSE, row)
                if number + 1 < len(work.levels):
                    _join_row(work, work.levels[number + 1], plane, kind, row, work.sheets[start:])
                pad_row(work.sheets, start, width)
        start_band(work, level, plane, COARSE)
        end_band(work, level, plane, COARSE)
