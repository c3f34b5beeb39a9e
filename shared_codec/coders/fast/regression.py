"""The encoder's fit of a band's weights: one step of reweighted least squares, on a sample.

Each sample is divided by the size of its error, and scaled to 12 bits, so that the sums are exact.
The rest is IEEE arithmetic in a fixed order: the result is the same on every processor.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.fast.layout import (
    ERRORS,
    VALUES,
    Flat,
    Level,
    Workspace,
    band_shape,
    holes_at,
    row_at,
)
from shared_codec.coders.fast.linear import ERROR_BITS, nearest, skew_and_spread, steps_in
from shared_codec.coders.fast.taps import ANCHORS, BIAS, FIRST_ERROR, SKEW, SPREAD, WEIGHT_BITS
from shared_codec.coders.fast.weights import PREDICTOR, SCALE
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import (
    LANES,
    Lanes,
    broadcast,
    clip,
    divide,
    lane_sum,
    load,
    maximum,
    minimum,
    store,
    where,
)

#: So many products of 12 bits fit in 32.
_CHUNK, _LARGEST = 512, 2047
_MOST_TERMS = FIRST_ERROR + 1
#: A fit looks at this share of a band, within its limits.
_SHARE = 8
_ROWS_PER_REHEARSAL, _FEWEST_ROWS, _MOST_ROWS = 16, 8, 32
#: Sizes of errors are in sixteenths. A sample of its typical size is scaled to 64, or 128.
_SIZE_BITS, _GAIN_BITS = 4, 14
_UNIT_GAIN = 1 << 6 + _SIZE_BITS + _GAIN_BITS
_RIDGE = 16
_MAX_CHANGE = 2000
#: A change pays if the share of the energy that it removes, over all samples, is this per weight.
_PRICE = 10
_GOLDEN_RATIO = 40503  # In 65536ths, to spread the runs.


class Effort(NamedTuple):
    """How much is fitted."""

    least_area: int  # Of a band, in all the frames that its weights will serve.
    most_samples: tuple[int, int]  # For the predictor and for the scale; 0 for no fit.


NO_FITS = Effort(0, (0, 0))
EFFORTS = {
    1: Effort(2048, (1024, 1024)),
    2: Effort(256, (4096, 2048)),
    3: Effort(256, (8192, 4096)),
}


class Regression(NamedTuple):
    """The limits of the fits, and their memory."""

    effort: Effort
    free: Flat  # The weights that may change.
    changes: Flat
    run: Flat  # The features of `LANES` samples.
    terms: NDArray[np.int16]  # (feature or target, sample)
    gram: NDArray[np.float64]


class Problem(NamedTuple):
    """One sum of one band of one plane."""

    frame: int
    channel: int
    band: int
    which: int
    free_count: int


def new_regression(effort: Effort) -> Regression:
    """Return the memory for fits."""
    terms = _MOST_TERMS if any(effort.most_samples) else 0
    free, changes = np.zeros(_MOST_TERMS, np.int32), np.zeros(_MOST_TERMS, np.int32)
    scaled = np.empty((terms, _CHUNK + 4 * LANES), np.int16)  # Its rows share no sets of the cache.
    run, gram = np.empty(terms * LANES, np.int32), np.empty((terms, terms))
    return Regression(effort, free, changes, run, scaled, gram)


@inline
def rehearsed_rows(height: int) -> int:
    """Return from how many rows of a band the scale is fitted."""
    return clamp(height // _ROWS_PER_REHEARSAL, min(height // 2, _FEWEST_ROWS), _MOST_ROWS)


@inline
def rehearsed_row(height: int, number: int) -> int:
    """Return one of those rows. It and the row above need their errors before the fit."""
    return 1 + (2 * number + 1) * (height - 1) // (2 * rehearsed_rows(height))


@kernel
def fit(work: Workspace, regression: Regression, level: Level, problem: Problem, uses: int) -> bool:
    """Find the changes of a sum's weights; return whether they pay, for `uses` such bands."""
    height, width = band_shape(level, problem.band)
    wanted = max(height * width // _SHARE, _CHUNK)
    chunks = min(regression.effort.most_samples[problem.which], wanted) // _CHUNK
    runs = chunks * _CHUNK // LANES
    regression.gram[:] = 0
    for run in range(runs):
        row = 1 + run * (height - 1) // runs
        if problem.which == SCALE:
            row = rehearsed_row(height, run * rehearsed_rows(height) // runs)
        # The margins of the band itself are not filled yet.
        column = 1 + ((run * _GOLDEN_RATIO & 0xFFFF) * (width - LANES - 1) >> 16)
        _add_run(work, regression, level, problem, row, column, run * LANES % _CHUNK)
        if (run + 1) * LANES % _CHUNK == 0:
            _add_products(regression, problem.free_count + 1)
    samples, area = chunks * _CHUNK, height * width * uses
    share = _solve(regression, work.weights[problem.channel], problem, samples)
    luck = problem.free_count / samples * (1 - samples / (2 * area))
    return (share - luck) * area > _PRICE * problem.free_count


@inline
def _add_run(
    work: Workspace,
    regression: Regression,
    level: Level,
    problem: Problem,
    row: int,
    column: int,
    sample: int,
) -> None:
    """Scale the features of `LANES` samples, and what the weights leave of their targets."""
    place = row_at(level, problem.frame * work.channels + problem.channel, 0, row) + column
    own = place + problem.band * level.sheet
    if problem.which == PREDICTOR:
        left, size = _predictor_run(work, regression, problem, place, own + VALUES * level.sheet)
    else:
        left, size = _scale_run(work, regression, problem, place, own + ERRORS * level.sheet)
    gain = divide(broadcast(_UNIT_GAIN << problem.which), maximum(size, 1))
    if work.has_holes:
        holes = holes_at(work, level, problem.frame, problem.channel, problem.band, row)
        gain = where(load(work.sheets, holes + column), 0, gain)
    for term in range(problem.free_count):
        scaled = load(regression.run, term * LANES) * gain >> _GAIN_BITS
        store(regression.terms[term], sample, clip(scaled, -_LARGEST, _LARGEST))
    scaled = left * gain >> _GAIN_BITS + _SIZE_BITS
    store(regression.terms[problem.free_count], sample, clip(scaled, -_LARGEST, _LARGEST))


@inline
def _predictor_run(
    work: Workspace, regression: Regression, problem: Problem, place: int, target: int
) -> tuple[Lanes, Lanes]:
    """Gather the features; return the residuals, and the size to divide by."""
    channel, sheets = problem.channel, work.sheets
    offsets, weights = work.offsets[channel], work.weights[channel]
    left = load(sheets, target) - load(sheets, place + offsets[0]) << WEIGHT_BITS
    largest = broadcast(0)
    for term in range(problem.free_count):
        index = regression.free[term]
        if index == SKEW:
            feature = skew_and_spread(nearest(sheets, offsets, place))[0]
        else:
            anchor = load(sheets, place + offsets[ANCHORS[index]])
            feature = load(sheets, place + offsets[index]) - anchor
        store(regression.run, term * LANES, feature)
        left, largest = left - feature * weights[index], maximum(largest, abs(feature))
    left >>= WEIGHT_BITS - _SIZE_BITS
    half_step = 2 * work.settings.bound + 1 << _SIZE_BITS - 1
    typical = (abs(left) >> 2) + (lane_sum(abs(left)) // LANES + half_step)
    return left, maximum(typical, largest + 1 >> 1)


@inline
def _scale_run(
    work: Workspace, regression: Regression, problem: Problem, place: int, target: int
) -> tuple[Lanes, Lanes]:
    """Do as `_predictor_run`, for the errors of rehearsed rows."""
    channel, sheets = problem.channel, work.sheets
    offsets, weights = work.offsets[channel], work.weights[channel]
    expected = largest = broadcast(0)
    for term in range(problem.free_count):
        index = regression.free[term]
        if index == SPREAD:
            feature = steps_in(
                skew_and_spread(nearest(sheets, offsets, place))[1], work.settings.bound
            )
        elif index == BIAS:
            feature = broadcast(1 << ERROR_BITS)
        else:
            feature = load(sheets, place + offsets[index])
        store(regression.run, term * LANES, feature)
        expected += feature * weights[index]
        largest = maximum(largest, feature if index < SPREAD else feature >> ERROR_BITS)
    expected = maximum(expected >> WEIGHT_BITS - _SIZE_BITS, 0)
    size = maximum(expected + (3 << _SIZE_BITS - 1), largest)
    left = minimum((load(sheets, target) << _SIZE_BITS) - expected, 4 * size)
    # Flat areas have a table of their own, and say nothing of the weights.
    return left, where(largest > 1, size, 1 << 30)


@inline
def _add_products(regression: Regression, terms: int) -> None:
    for first in range(terms):
        for second in range(first + 1):
            left = regression.terms[first]
            right = regression.terms[second]
            total = np.int32(0)
            for sample in range(_CHUNK):
                total = np.int32(total + np.int32(left[sample] * right[sample]))
            regression.gram[first, second] += total


@inline
def _factorise(gram: NDArray[np.float64], terms: int, ridge: float) -> None:
    """Replace the lower triangle by its Cholesky factor."""
    for row in range(terms):
        for column in range(row + 1):
            rest = gram[row, column] + (ridge if row == column else 0.0)
            for earlier in range(column):
                rest -= gram[row, earlier] * gram[column, earlier]
            gram[row, column] = (
                np.sqrt(max(rest, 1.0)) if row == column else rest / gram[column, column]
            )


@inline
def _solve(regression: Regression, weights: Flat, problem: Problem, samples: int) -> float:
    """Find the changes, rounding each so that the next make up for it; return the share removed."""
    gram, changes, count = regression.gram, regression.changes, problem.free_count
    energy, unit = gram[count, count] + 1.0, (1 << problem.which) / (1 << WEIGHT_BITS)
    _factorise(gram, count + 1, _RIDGE * energy / samples + 1.0)
    removed = 0.0
    for term in range(count - 1, -1, -1):
        rest = gram[count, term]
        for later in range(term + 1, count):
            rest -= gram[later, term] * changes[later] * unit
        lowest = -(weights[regression.free[term]] >> 1) if problem.which == SCALE else -_MAX_CHANGE
        changes[term] = np.floor(clamp(rest / gram[term, term] / unit, lowest, _MAX_CHANGE) + 0.5)
        rest -= gram[term, term] * changes[term] * unit
        removed += gram[count, term] * gram[count, term] - rest * rest
    return removed / energy
