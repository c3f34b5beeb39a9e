"""The interval coder's loop over the samples of one plane, for encoder and decoder alike."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.interval.distribution import (
    MASS_BITS,
    Cells,
    Prediction,
    cell_of,
    counts_before,
    expected_error,
    find_cell,
    mass_below,
)
from shared_codec.coders.interval.model import (
    MARGIN,
    MEAN_ERROR_BITS,
    Flat,
    Intervals,
    Learner,
    Rules,
    Workspace,
)
from shared_codec.coders.interval.prediction import Trace, at, causal_mean, learn, predict
from shared_codec.coders.interval.repeats import NO_REPEAT, Repeat, remember, suggest
from shared_codec.coders.planes import FRACTION_BITS
from shared_codec.entropy.logistic import surprise
from shared_codec.entropy.range_coder import (
    CERTAIN,
    PROBABILITY_BITS,
    RangeCoder,
    code_bit,
    code_share,
    exhausted,
    peek,
)
from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline, kernel

_MIN_CHANCE = 8
_REPEAT_RATE = 6
#: The cells of an interval share 2**-n of the mass evenly, against outliers: without and with hash.
_FLOOR_SHIFT, _HASHED_FLOOR_SHIFT = 12, 5


class Originals(NamedTuple):
    """A plane's codes, which a decoder does not read, and which of them are left out."""

    truth: NDArray[np.int32]
    skip: NDArray[np.bool_]


class _Sample(NamedTuple):
    row: int
    column: int
    place: int  # In the working planes.
    truth: int
    entering: bool  # Whether its west or north neighbour is skipped.


@kernel
def code_rows(
    coder: RangeCoder,
    rules: Rules,
    learner: Learner,
    work: Workspace,
    known: Intervals,
    samples: Originals,
    rows: tuple[int, int],
) -> bool:
    """Narrow the samples of a range of rows of one plane; return False if the coder runs out."""
    truth, skip = samples
    for row in range(*rows):
        start = (row + MARGIN) * rules.stride + MARGIN
        _extend(work, start - 1, -1, start - rules.stride)
        for column in range(rules.width):
            if row == 0:
                for above in range(1, MARGIN + 1):
                    _extend(work, start + column - above * rules.stride, 1, start + column - 1)
            west, north = skip[row, max(column - 1, 0)], skip[max(row - 1, 0), column]
            place, skipped = start + column, skip[row, column]
            if skipped and west and north:  # Deep in a hole, a prediction would run wild.
                change = causal_mean(work.guides[0], place, rules.stride)
                estimate = at(work.green, place) + at(work.prior, place) + change
            else:
                prediction, trace = predict(rules, learner, work, place, row, column)
                estimate = prediction.centre
                if not skipped:
                    sample = _Sample(row, column, place, truth[row, column], west or north)
                    _code_sample(coder, rules, learner, work, known, sample, prediction, trace)
            if skipped:
                _pass_over(rules, learner, work, known.estimate[row], column, place, estimate)
            if exhausted(coder):
                return False
        _extend(work, start + rules.width, 1, start + rules.width - 1)
    return True


@inline
def _extend(work: Workspace, place: int, step: int, source: int) -> None:
    """Copy the sample at `source` into a margin."""
    for plane in (work.guides[0], work.estimates, work.errors, work.codes):
        for offset in range(MARGIN):
            plane[np.uint64(place + step * offset)] = at(plane, source)


@inline
def _pass_over(
    rules: Rules,
    learner: Learner,
    work: Workspace,
    estimates: Flat,
    column: int,
    place: int,
    estimate: int,
) -> None:
    """Let an estimate stand in for a skipped sample, so that it misleads no later one."""
    estimate = clamp(estimate, rules.lowest << FRACTION_BITS, rules.highest << FRACTION_BITS)
    work.guides[0, place] = estimate - at(work.green, place) - at(work.prior, place)
    work.estimates[place] = estimate
    work.codes[place] = work.codes[place - 1]
    work.errors[place] = learner.state.entry_error
    if rules.bare:  # What follows a bare layer must not depend on the picture that it ignored.
        estimates[column] = estimate


@inline
def _code_sample(
    coder: RangeCoder,
    rules: Rules,
    learner: Learner,
    work: Workspace,
    known: Intervals,
    sample: _Sample,
    prediction: Prediction,
    trace: Trace,
) -> None:
    row, column, place, truth, entering = sample
    lower, upper, old_error, old_size = rules.lowest, rules.highest, 0, prediction.scale
    if rules.nested:
        lower = clamp(known.lower[row, column], lower, upper)
        upper = clamp(known.upper[row, column], lower, upper)
        # Learn only what this layer adds, or the old interval would count twice.
        old_error, old_size = expected_error(prediction, lower, upper)
    repeat = suggest(rules, learner, work, place)
    if upper - lower > 2 * rules.bound:
        cells = _cut(rules, prediction, lower, upper)
        cell = _code_cell(coder, learner, cells, prediction, repeat, truth)
        if exhausted(coder):
            return
        start = cells.origin + cells.width * cell
        lower, upper = max(lower, start), min(upper, start + cells.width - 1)

    error, size = expected_error(prediction, lower, upper)
    estimate = clamp(prediction.centre + error, lower << FRACTION_BITS, upper << FRACTION_BITS)
    code = clamp(round_shift(estimate, FRACTION_BITS), upper - rules.bound, lower + rules.bound)
    known.estimate[row, column], known.error[row, column] = estimate, size
    known.lower[row, column], known.upper[row, column] = lower, upper
    known.bound[row, column] = rules.bound
    work.guides[0, place] = estimate - at(work.green, place) - at(work.prior, place)
    work.estimates[place] = estimate
    work.codes[place] = code - at(work.green_codes, place)
    work.outcomes[place] = repeated = repeat.context != NO_REPEAT and code == repeat.code
    if rules.hashed:
        remember(learner, work, code)
    if rules.hashed and repeated:
        # The prediction is for the samples that no repeat explains.
        size = size + learner.state.miss_error >> 1
    else:
        learner.state.miss_error += size - learner.state.miss_error >> 4
        learn(rules, learner, work, prediction, trace, error - old_error, size - old_size)
    _note_error(learner, work.errors, work.column_errors, place, column, size, entering)


@inline
def _note_error(
    learner: Learner,
    errors: Flat,
    columns: Flat,
    place: int,
    column: int,
    size: int,
    entering: bool,
) -> None:
    state, slot = learner.state, np.uint64(column + MARGIN + 1)
    errors[np.uint64(place)] = size
    columns[slot] += size - columns[slot] >> 2
    state.mean_error += (size << MEAN_ERROR_BITS) - state.mean_error >> 10
    if entering:
        state.entry_error += size - state.entry_error >> 4


@inline
def _cut(rules: Rules, prediction: Prediction, lower: int, upper: int) -> Cells:
    """Divide an interval into cells, one of them centred on the prediction."""
    width, origin, total = 2 * rules.bound + 1, lower, upper - lower + 1
    if rules.bound:
        # A cell that hangs over an inner end of the interval would waste its width.
        first = lower + rules.bound if lower > rules.lowest else lower
        last = upper - rules.bound if upper < rules.highest else upper
        centre = clamp(round_shift(prediction.centre, FRACTION_BITS), first, last)
        origin = lower - (lower - centre + rules.bound) % width
        total = (upper - origin) // width + 1
    lower_mass = mass_below(prediction, lower) if lower > rules.lowest else 0
    upper_mass = mass_below(prediction, upper + 1) if upper < rules.highest else 1 << MASS_BITS
    spare = upper_mass - lower_mass >> (_HASHED_FLOOR_SHIFT if rules.hashed else _FLOOR_SHIFT)
    floor = 1 + int(np.int64(np.uint32(spare) // np.uint32(total)))
    return Cells(lower, upper, origin, width, total, lower_mass, upper_mass, floor)


@inline
def _code_cell(
    coder: RangeCoder,
    learner: Learner,
    cells: Cells,
    prediction: Prediction,
    repeat: Repeat,
    truth: int,
) -> int:
    """Code which cell holds the sample: first whether it is the repeat's, if there is one."""
    total = cells.upper_mass - cells.lower_mass + cells.total_cells * cells.floor
    cell, gap_start, gap = cell_of(cells, truth), total, 0
    if repeat.context != NO_REPEAT and cells.lower <= repeat.code <= cells.upper:
        repeated = cell_of(cells, repeat.code)
        gap_start = counts_before(cells, prediction, repeated)
        gap = counts_before(cells, prediction, repeated + 1) - gap_start
        share = (gap << PROBABILITY_BITS) // total
        if _code_repeat(coder, learner.repeat_chances, repeat.context, share, cell == repeated):
            return repeated
    if coder.state.decoding:
        count = peek(coder, total - gap)
        cell = find_cell(cells, prediction, count + (gap if count >= gap_start else 0))
    start, end = counts_before(cells, prediction, cell), counts_before(cells, prediction, cell + 1)
    code_share(coder, start - (gap if start > gap_start else 0), end - start, total - gap)
    return cell


@inline
def _code_repeat(coder: RangeCoder, chances: Flat, context: int, share: int, repeats: bool) -> int:
    room = CERTAIN - share if chances[context] > 0 else share
    chance = share + (room * chances[context] >> PROBABILITY_BITS)
    chance = clamp(chance, _MIN_CHANCE, CERTAIN - _MIN_CHANCE)
    bit = code_bit(coder, chance, int(repeats))
    change = surprise(chance, bit)
    # Rounding away from zero lets a chance climb all the way.
    change = (change >> _REPEAT_RATE) + (change > 0)
    chances[context] = clamp(chances[context] + change, -CERTAIN // 2, CERTAIN - 1)
    return bit
