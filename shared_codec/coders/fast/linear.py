"""The linear mode, a row at a time: a weighted sum predicts each sample, and another its error."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.coders.fast.header import Settings
from shared_codec.coders.fast.layout import Flat, Workspace, top_of
from shared_codec.coders.fast.taps import BIAS, FIRST_ERROR, SKEW, SPREAD, WEIGHT_BITS
from shared_codec.entropy.rans.tokens import FIRST_FREE_TABLE, NULL, quarter_octaves
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.lanes import (
    LANES,
    WIDE_LANES,
    Lanes,
    clip,
    divide,
    equal,
    fold,
    load,
    load_wide,
    maximum,
    minimum,
    store,
    unfold,
    where,
)

#: Errors are in eighths of a quantisation step.
ERROR_BITS = 3
#: A scale is in 64ths of a step, plus this; its *rung* counts the quarter octaves above that.
_LEAST_SCALE, _LEAST_QUARTERS, _SCALE_BITS = 4, 8, 6
MOST_RUNGS = 88
#: Below this rung, exact coding has tables for predictions that are far from a whole number.
FINE_RUNGS = 24
#: The tables: for flat areas, for those predictions, and for all others by their rung.
FLAT = FIRST_FREE_TABLE
FIRST_BETWEEN = FLAT + 1
FIRST_RUNG = FIRST_BETWEEN + FINE_RUNGS
FIRST_SHIFTED = FIRST_RUNG + FINE_RUNGS
_HALF = 1 << WEIGHT_BITS - 1


class Row(NamedTuple):
    """Where a row of one band of one plane is."""

    channel: int
    width: int
    start: int  # The same row of the plane's first sheet, from which offsets count.
    values: int
    errors: int
    holes: int


def rung_count(top: int) -> int:
    """Return how many rungs codes of this span can need."""
    return min(4 * (top.bit_length() + _SCALE_BITS) - _LEAST_QUARTERS, MOST_RUNGS)


@inline
def nearest(
    sheets: Flat, offsets: NDArray[np.int64], place: int
) -> tuple[Lanes, Lanes, Lanes, Lanes]:
    """Return the four nearest neighbours: two opposite pairs."""
    first, second = load(sheets, place + offsets[0]), load(sheets, place + offsets[1])
    return first, second, load(sheets, place + offsets[2]), load(sheets, place + offsets[3])


@inline
def skew_and_spread(near: tuple[Lanes, Lanes, Lanes, Lanes]) -> tuple[Lanes, Lanes]:
    """Return four times the distance from the neighbours' mean to their median; and their range."""
    first, second, third, fourth = near
    lowest = minimum(minimum(first, second), minimum(third, fourth))
    highest = maximum(maximum(first, second), maximum(third, fourth))
    return first + second + third + fourth - 2 * (lowest + highest), highest - lowest


@inline
def steps_in(difference: Lanes, bound: int) -> Lanes:
    """Return the nearest number of quantisation steps."""
    if bound == 0:
        return difference
    steps = divide(abs(difference) + bound, 2 * bound + 1)
    return where(difference < 0, -steps, steps)


@inline
def _add_up(work: Workspace, row: Row, first: int, end: int, sums: Flat) -> None:
    offsets, weights = work.offsets[row.channel], work.weights[row.channel]
    while end > first and weights[end - 1] == 0:
        end -= 1
    for column in range(0, row.width, WIDE_LANES):
        place = row.start + column
        total = load_wide(work.sheets, place + offsets[first]) * weights[first]
        for tap in range(unsigned(first + 1), unsigned(end)):
            if weights[tap]:
                total += load_wide(work.sheets, place + offsets[tap]) * weights[tap]
        store(sums, column, total)


@inline
def predict(work: Workspace, row: Row) -> None:
    """Work out a row's predictions, in 256ths, and its contexts."""
    settings, rows = work.settings, work.rows
    _add_up(work, row, 0, SKEW, rows.predictions)
    _add_up(work, row, FIRST_ERROR, SPREAD, rows.scales)
    offsets, weights = work.offsets[row.channel], work.weights[row.channel]
    highest, step = top_of(settings, row.channel) << WEIGHT_BITS, 2 * settings.bound + 1
    spread_shift = bit_length(step) - 1  # The spread counts in steps too.
    skew_weight = weights[SKEW]
    spread_weight = (weights[SPREAD] << spread_shift) // step
    bias = weights[BIAS] << ERROR_BITS
    for column in range(0, row.width, LANES):
        skew, spread = skew_and_spread(nearest(work.sheets, offsets, row.start + column))
        prediction = clip(load(rows.predictions, column) + skew * skew_weight, 0, highest)
        activity = load(rows.scales, column) + (spread * spread_weight >> spread_shift)
        context = _context(settings, prediction, activity + bias)
        store(rows.predictions, column, prediction)
        store(rows.scales, column, activity)
        store(rows.contexts, column, where(equal(activity, 0), FLAT, context))


@inline
def _context(settings: Settings, prediction: Lanes, expected_error: Lanes) -> Lanes:
    limit = min(1 << bit_length(settings.top) + _SCALE_BITS, _LEAST_SCALE << MOST_RUNGS // 4)
    scale = (expected_error >> WEIGHT_BITS + ERROR_BITS - _SCALE_BITS) + _LEAST_SCALE
    rung = quarter_octaves(clip(scale, _LEAST_SCALE, limit - 1)) - _LEAST_QUARTERS
    is_between = (prediction + _HALF // 2 & _HALF > 0) & (
        rung < (0 if settings.bound else FINE_RUNGS)
    )
    return rung + where(is_between, FIRST_BETWEEN, FIRST_RUNG)


@inline
def _towards(prediction: Lanes, steps: Lanes) -> Lanes:
    """Turn steps round so that the likelier side is positive, or back again."""
    return where(prediction & _HALF > 0, -steps, steps)


@inline
def quantise(work: Workspace, row: Row) -> None:
    """Work out the numbers of a row."""
    for column in range(0, row.width, LANES):
        prediction = load(work.rows.predictions, column)
        residual = load(work.sheets, row.values + column) - (prediction + _HALF >> WEIGHT_BITS)
        steps = steps_in(residual, work.settings.bound)
        store(work.rows.numbers, column, fold(_towards(prediction, steps)))


@inline
def restore(work: Workspace, row: Row, is_rehearsal: bool) -> None:
    """Work out the values and the errors of a row from its numbers; in a rehearsal, the errors."""
    bound = work.settings.bound
    top = top_of(work.settings, row.channel)
    rows = work.rows
    for column in range(0, row.width, LANES):
        prediction = load(rows.predictions, column)
        steps = unfold(load(rows.numbers, column))
        change = _towards(prediction, steps) * (2 * bound + 1)
        value = clip((prediction + _HALF >> WEIGHT_BITS) + change, 0, top)
        if bound:
            error = abs(steps) << ERROR_BITS
        else:
            error = abs((value << WEIGHT_BITS) - prediction) >> WEIGHT_BITS - ERROR_BITS
        if work.has_holes:  # A hole's value is only a guess, as wrong as was expected.
            expected = load(rows.scales, column) * (not is_rehearsal) >> WEIGHT_BITS
            error = where(equal(load(rows.contexts, column), NULL), expected, error)
        if not is_rehearsal:
            store(work.sheets, row.values + column, value)
        store(work.sheets, row.errors + column, error)
