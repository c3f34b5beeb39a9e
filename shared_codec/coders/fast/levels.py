"""The order of the stream, for both directions: by level, band, frame, row and channel."""

from typing import NamedTuple

from shared_codec.coders.fast import linear, matching
from shared_codec.coders.fast.layout import (
    ERRORS,
    VALUES,
    Level,
    Workspace,
    band_shape,
    holes_at,
    is_difference,
    row_at,
    top_of,
)
from shared_codec.coders.fast.linear import ERROR_BITS, Row
from shared_codec.coders.fast.regression import (
    Problem,
    Regression,
    fit,
    rehearsed_row,
    rehearsed_rows,
)
from shared_codec.coders.fast.sheets import end_band, pad_row, start_band, start_level
from shared_codec.coders.fast.taps import BANDS, COARSE
from shared_codec.coders.fast.weights import (
    PREDICTOR,
    SCALE,
    Defaults,
    code_changes,
    list_free,
    load_defaults,
    place_taps,
)
from shared_codec.entropy.rans.stream import Stream, code_list, code_uniformly, is_exhausted
from shared_codec.entropy.rans.tokens import NULL, PARAMETER
from shared_codec.kernels.arithmetic import clamp, fold_number, unfold_number
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES, load, store, where

#: Smaller bands keep the default weights.
LEAST_ADAPTED = 256
#: After the first few, the encoder fits one in so many frames.
_FRAMES_PER_FIT = 8
_FIRST_ERROR = 8 << ERROR_BITS


class Coder(NamedTuple):
    """The stream, and where the weights come from."""

    stream: Stream
    defaults: Defaults
    regression: Regression


@kernel
def code_levels(coder: Coder, work: Workspace) -> bool:
    """Code all levels; return False, with the position, if the stream runs out."""
    position = work.position
    position.level = len(work.levels) - 1
    if not _code_coarsest(coder.stream, work, work.levels[position.level]):
        return False
    for number in range(len(work.levels) - 1, -1, -1):
        start_level(work, number)
        for band in range(COARSE + 1, BANDS):
            load_defaults(work, coder.defaults, number, band)
            for frame in range(work.frames):
                position.level, position.band, position.frame = number, band, frame
                if not _code_band(coder, work, work.levels[number], band, frame):
                    return False
    return True


@inline
def _code_coarsest(stream: Stream, work: Workspace, level: Level) -> bool:
    """Code the single row or column that is left, as differences."""
    (height, width), numbers = band_shape(level, COARSE), work.rows.numbers
    for plane in range(work.frames * work.channels):
        top = top_of(work.settings, plane % work.channels)
        last = top // 2
        for row in range(height):
            values = work.sheets[row_at(level, plane, VALUES, row) :]
            for column in range(width):
                numbers[column] = fold_number(
                    values[column] - (values[column - 1] if column else last)
                )
            code_uniformly(stream, PARAMETER, work.rows.contexts, numbers, width)
            for column in range(width):
                last = values[column] = clamp(last + unfold_number(numbers[column]), 0, top)
            work.sheets[row_at(level, plane, ERRORS, row) :][:width] = _FIRST_ERROR
    return not is_exhausted(stream)


@inline
def _code_band(coder: Coder, work: Workspace, level: Level, band: int, frame: int) -> bool:
    height, width = band_shape(level, band)
    planes = range(frame * work.channels, (frame + 1) * work.channels)
    for plane in planes:
        start_band(work, level, plane, band)
        place_taps(work, level, band, frame, plane - planes.start)
    if height * width >= LEAST_ADAPTED and not work.settings.is_matching:
        for which in (PREDICTOR, SCALE):
            _adapt(coder, work, level, band, frame, which)
    if not _code_rows(coder.stream, work, level, band, frame):
        return False
    for plane in planes:
        end_band(work, level, plane, band)
    return True


@inline
def _adapt(coder: Coder, work: Workspace, level: Level, band: int, frame: int, which: int) -> None:
    """Code the changes to one sum's weights, which stay for the frames to come."""
    regression, (height, width) = coder.regression, band_shape(level, band)
    uses = min(work.frames - frame, _FRAMES_PER_FIT)
    is_due = frame < 3 or frame % _FRAMES_PER_FIT == 1
    is_fitted = (
        regression.effort.most_samples[which] > 0 and is_due and min(height, width) >= LANES + 2
    )
    is_fitted = is_fitted and height * width * uses >= regression.effort.least_area
    if is_fitted and which == SCALE:
        _rehearse(work, level, band, frame)
    for channel in range(work.channels):
        count = list_free(work.offsets[channel], which, regression.free)
        problem = Problem(frame, channel, band, which, count)
        pays = is_fitted and fit(work, regression, level, problem, uses)
        free = regression.free[:count]
        code_changes(coder.stream, work.weights[channel], which, free, regression.changes, pays)


@inline
def _row(work: Workspace, level: Level, band: int, frame: int, channel: int, number: int) -> Row:
    start = row_at(level, frame * work.channels + channel, 0, number)
    values, errors = start + (VALUES + band) * level.sheet, start + (ERRORS + band) * level.sheet
    holes = holes_at(work, level, frame, channel, band, number)
    return Row(channel, band_shape(level, band)[1], start, values, errors, holes)


@inline
def _rehearse(work: Workspace, level: Level, band: int, frame: int) -> None:
    """Work out the errors of the rows that the scale is fitted to."""
    height = band_shape(level, band)[0]
    for turn in range(2 * rehearsed_rows(height)):
        number = rehearsed_row(height, turn // 2) - 1 + turn % 2
        for channel in range(work.channels):
            row = _row(work, level, band, frame, channel, number)
            if number:
                pad_row(work.sheets, row.values - level.stride, row.width)
            _predict(work, row, band)
            linear.quantise(work, row)
            linear.restore(work, row, True)
            pad_row(work.sheets, row.errors, row.width)


@inline
def _code_rows(stream: Stream, work: Workspace, level: Level, band: int, frame: int) -> bool:
    for number in range(band_shape(level, band)[0]):
        work.position.row = number
        for channel in range(work.channels):
            row = _row(work, level, band, frame, channel, number)
            _predict(work, row, band)
            if not stream.state.decoding:
                _quantise(work, row, level)
            code_list(stream, work.rows.contexts, work.rows.numbers, row.width)
            if is_exhausted(stream):
                return False
            _restore(work, row)
    return True


@inline
def _predict(work: Workspace, row: Row, band: int) -> None:
    if work.settings.is_matching:
        matching.predict(work, row, band)
    else:
        linear.predict(work, row)
    for column in range(0, row.width if work.has_holes else 0, LANES):
        is_hole = load(work.sheets, row.holes + column)
        store(work.rows.contexts, column, where(is_hole, NULL, load(work.rows.contexts, column)))


@inline
def _quantise(work: Workspace, row: Row, level: Level) -> None:
    if work.settings.has_colour and (work.settings.bound or work.has_holes):
        _follow_green(work, row, level)
    if work.settings.is_matching:
        matching.quantise(work, row)
    else:
        linear.quantise(work, row)


@inline
def _follow_green(work: Workspace, row: Row, level: Level) -> None:
    """Take red and blue as differences from green as it is decoded, not as it was."""
    sheets, green = work.sheets, work.rows.green
    for column in range(0, row.width, LANES):
        value = load(sheets, row.values + column)
        if row.channel == 0:
            store(green, column, value)
        elif is_difference(work.settings, row.channel):
            decoded = load(sheets, row.values - row.channel * level.plane + column)
            store(sheets, row.values + column, value + load(green, column) - decoded)


@inline
def _restore(work: Workspace, row: Row) -> None:
    if work.settings.is_matching:
        matching.restore(work, row)
    else:
        linear.restore(work, row, False)
    pad_row(work.sheets, row.values, row.width)
    pad_row(work.sheets, row.errors, row.width)
