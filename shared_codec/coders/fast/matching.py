"""The matching mode, for depth maps and labels: a sample is most often one of its neighbours.

Its number says which of the nearest four it equals, or else how far it is from their median. In
place of errors, the sheets keep a hint of each number for the next channel.
"""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.fast.layout import Workspace, top_of
from shared_codec.coders.fast.linear import FLAT, Row, nearest, skew_and_spread, steps_in
from shared_codec.coders.fast.taps import ERROR_TAPS, FIRST_ERROR, NEAREST_TAPS, TAP_ABOVE
from shared_codec.coders.planes import Planes
from shared_codec.entropy.rans.tokens import quarter_octaves
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import (
    LANES,
    Lanes,
    clip,
    equal,
    fold,
    load,
    maximum,
    minimum,
    store,
    unfold,
    where,
)

_HINT_BITS, _PATTERN_BITS = 3, 6
_FIRST_PATTERN = FLAT + 1
TABLES = _FIRST_PATTERN + (1 << _PATTERN_BITS + _HINT_BITS)
#: Numbers from these on have the next hint.
_HINT_STEPS = (12, 40, 120)
_FIFTH_TAP = 5
_PROBE_ROWS, _PROBE_COLUMNS = 24, 160


@inline
def predict(work: Workspace, row: Row, band: int) -> None:
    """Work out a row's medians and its contexts."""
    offsets, sheets = work.offsets[row.channel], work.sheets
    for column in range(0, row.width, LANES):
        place = row.start + column
        near = first, second, third, fourth = nearest(sheets, offsets, place)
        lower = maximum(minimum(first, second), minimum(third, fourth))
        upper = minimum(maximum(first, second), maximum(third, fourth))
        spread = skew_and_spread(near)[1]
        if row.channel:
            hint = load(sheets, place + offsets[FIRST_ERROR + ERROR_TAPS]) & (1 << _HINT_BITS) - 1
        else:
            hint = clip((3 * (quarter_octaves(spread) >> 2) >> 2) + 1, 0, (1 << _HINT_BITS) - 1)
        pattern = equal(first, second) & 1 | equal(third, fourth) & 2
        pattern |= equal(first, third) & 4 | equal(second, fourth) & 8
        pattern |= equal(load(sheets, place + offsets[TAP_ABOVE[band]]), first) & 16
        pattern |= equal(load(sheets, place + offsets[_FIFTH_TAP]), third) & 32
        context = _FIRST_PATTERN + (pattern << _HINT_BITS | hint)
        store(work.rows.predictions, column, lower + upper + 1 >> 1)
        store(work.rows.contexts, column, where(equal(spread | hint, 0), FLAT, context))


@inline
def quantise(work: Workspace, row: Row) -> None:
    """Work out the numbers of a row."""
    offsets, bound = work.offsets[row.channel], work.settings.bound
    for column in range(0, row.width, LANES):
        value = load(work.sheets, row.values + column)
        number = NEAREST_TAPS + fold(steps_in(value - load(work.rows.predictions, column), bound))
        for tap in range(NEAREST_TAPS - 1, -1, -1):
            neighbour = load(work.sheets, row.start + column + offsets[tap])
            number = where(abs(value - neighbour) <= bound, tap, number)
        store(work.rows.numbers, column, number)


@inline
def restore(work: Workspace, row: Row) -> None:
    """Work out the values and the hints of a row from its numbers."""
    offsets, step = work.offsets[row.channel], 2 * work.settings.bound + 1
    top = top_of(work.settings, row.channel)
    for column in range(0, row.width, LANES):
        number = load(work.rows.numbers, column)
        change = unfold(number - NEAREST_TAPS) * step
        value = clip(load(work.rows.predictions, column) + change, 0, top)
        for tap in range(NEAREST_TAPS):
            neighbour = load(work.sheets, row.start + column + offsets[tap])
            value = where(equal(number, tap), neighbour, value)
        store(work.sheets, row.values + column, value)
        store(work.sheets, row.errors + column, _hint_of(number))


@inline
def _hint_of(number: Lanes) -> Lanes:
    hint = minimum(number, NEAREST_TAPS)
    for step in _HINT_STEPS:
        hint -= number >= step
    return hint


@kernel
def likelihood(codes: Planes, skip: NDArray[np.bool_]) -> float:
    """Return how much more often samples equal a neighbour than they would if they were one off.

    `skip` is the mask of the middle frame's first channel, or empty.
    """
    plane, (height, width) = codes[len(codes) // 2, 0], codes.shape[2:]
    count = excess = 0
    for row in range(1, height - 1, max(height // _PROBE_ROWS, 1) | 1):
        for column in range(1, width - 1, max(width // _PROBE_COLUMNS, 1) | 1):
            above, below, value = plane[row - 1], plane[row + 1], plane[row, column]
            near = above[column - 1], above[column + 1], below[column - 1], below[column + 1]
            if min(near) < max(near) and not (len(skip) and skip[row, column]):
                count += 2
                excess += 2 * (value in near) - (value + 1 in near) - (value - 1 in near)
    return excess / count if count else 1.0
