"""The values of samples, predicted from their neighbours.

At an edge a sample resembles one side, not the mean. So its distribution has a bump on each
neighbour's value, besides one on their mean and one on their plane. Bins are centred on the mean
of that mixture.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh.logarithm import LOG_BITS, OCTAVE, exp2, log2
from shared_codec.coders.mesh.mixture import (
    FRACTION_BITS,
    BumpWeights,
    Mixture,
    code_bin,
    combine,
    lay_bins,
    new_mixture,
    shape_bump,
)
from shared_codec.coders.mesh.neighbours import MAX_NEIGHBOURS, WEIGHT_BITS, Neighbour, Surroundings
from shared_codec.entropy.range_coder import RangeCoder, code_uniform, exhausted
from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Struct, Structs

_MEAN, _PLANE, _JOINED, _BEYOND = range(4)
_KINDS = 4
_CLASSES = 16
_TABLES = 9
_TABLE_SIZE = _KINDS * _CLASSES
#: The number of weights for one channel.
SET_SIZE = _TABLES * _TABLE_SIZE
#: Channels from the last set on share it.
SETS = 4
LEARNING_RATE = 6

_SLOPE_BITS = 8
_RECENT_BITS = 4  # A running error forgets a sixteenth with each sample.
_TREND_BITS = 8
_MAX_SLOPE = 2 << _SLOPE_BITS
_MAX_STEP_CHANGE = 2 * OCTAVE


class Channel(Struct):
    """The caller sets the first three fields. A step of 0 is chosen for each sample by its area."""

    lowest: int
    highest: int
    step: int
    recent_error: int
    covariance: int  # Running sums, for the slope against the channel before.
    variance: int


class _ValueState(Struct):
    """The quantisation of this layer, and the prediction of the value being coded."""

    log_step: int  # Of a sample with the usual area.
    usual_area: int  # Of twice the triangles round a sample, after this layer.
    # Of the value being coded:
    lowest: int
    highest: int
    step: int
    first: int  # The centre of the first bin.
    mean: int  # Of the neighbours, before any correction.
    expected: int  # The mean of the mixture.
    log_width: int
    # Of the value before:
    last_departure: int  # From its neighbours' mean.
    last_surprise: int


class ValueModel(NamedTuple):
    """All that is known of the values so far."""

    state: _ValueState
    values: NDArray[np.int32]  # (samples, channels), as the decoder has them.
    errors: NDArray[np.int32]  # Their distances from what was expected.
    channels: Structs[Channel]
    centres: NDArray[np.int64]  # For each neighbour, the value that it suggests.
    mismatches: NDArray[np.int64]  # For each neighbour, its distance in the channels before.
    mixture: Mixture


def new_value_model(
    samples: int,
    channels: Structs[Channel],
    log_step: int,
    correlated: bool,
    weights: Structs[BumpWeights],
    rate: int,
) -> ValueModel:
    """Return a model for `channels`, presumed `correlated` or not at first."""
    state = _ValueState.new()
    state["log_step"] = log_step
    spans = channels["highest"] - channels["lowest"]
    channels["recent_error"] = spans << FRACTION_BITS >> 3
    channels["variance"] = (spans >> 2) ** 2 + 1
    channels["covariance"] = correlated * channels["variance"]
    values, errors = np.zeros((2, samples, len(channels)), np.int32)
    centres, mismatches = np.zeros((2, MAX_NEIGHBOURS), np.int64)
    mixture = new_mixture(_JOINED + MAX_NEIGHBOURS, _TABLES, weights, rate)
    return ValueModel(state, values, errors, channels, centres, mismatches, mixture)


@kernel
def code_values(
    coder: RangeCoder,
    model: ValueModel,
    exact: NDArray[np.int32],
    start: int,
    surroundings: Structs[Surroundings],
    neighbours: Structs[Neighbour],
) -> int:
    """Code the bins that hold the `exact` values of samples from `start` on.

    A decoder ignores `exact`. Returns the number of samples that are then known.
    """
    for row in range(len(surroundings)):
        sample = start + row
        for channel in range(model.values.shape[1]):
            predict(model, sample, channel, surroundings[row], neighbours[row])
            bin_ = 0 if coder.state.decoding else bin_of(model, exact[sample, channel])
            code_value(coder, model, sample, channel, bin_)
        if exhausted(coder):
            return sample
    return start + len(surroundings)


@kernel
def code_remainders(
    coder: RangeCoder, model: ValueModel, exact: NDArray[np.int32], start: int, stop: int
) -> int:
    """Code where in its bin each value lies; return the number of samples that are then exact."""
    for sample in range(start, stop):
        for channel in range(model.values.shape[1]):
            own = model.channels[channel]
            first = model.values[sample, channel] - (own.step >> 1)
            low = max(first, own.lowest)
            count = min(first + own.step - 1, own.highest) - low + 1
            remainder = 0 if coder.state.decoding else exact[sample, channel] - low
            remainder = code_uniform(coder, count, remainder)
            if exhausted(coder):
                return sample
            model.values[sample, channel] = low + remainder
    return stop


@inline
def bin_of(model: ValueModel, value: int) -> int:
    """Return the bin that holds a value, after `predict`."""
    return (value - model.state.first + (model.state.step >> 1)) // model.state.step


@inline
def value_of(model: ValueModel, bin_: int) -> int:
    """Return the value that stands for a bin, after `predict`."""
    state = model.state
    return clamp(state.first + bin_ * state.step, state.lowest, state.highest)


@kernel
def predict(
    model: ValueModel, sample: int, channel: int, around: Surroundings, found: Structs[Neighbour]
) -> None:
    """Set up the mixture and the bins for one value."""
    state, own = model.state, model.channels[channel]
    state.lowest, state.highest, step = own.lowest, own.highest, own.step
    if step == 0:
        # An error costs by the area that it spreads over.
        change = log2(state.usual_area) - around.log_area >> 1
        change = clamp(change, -_MAX_STEP_CHANGE, _MAX_STEP_CHANGE)
        step = exp2(max(state.log_step + change, 0))
    state.step = step
    _suggest(model, sample, channel, around.count, found)
    _shape_bumps(model, channel, around, found)
    expected = round_shift(combine(model.mixture, _JOINED + around.count), FRACTION_BITS)
    below = (expected - state.lowest + step - 1) // step
    above = (state.highest - expected + step - 1) // step
    state.expected, state.first = expected, expected - below * step
    lay_bins(model.mixture, state.first, step, below + 1 + above)


@inline
def _suggest(
    model: ValueModel, sample: int, channel: int, count: int, found: Structs[Neighbour]
) -> None:
    """Take the neighbours' values, corrected by how the channel before differs from theirs."""
    state, trend, values = model.state, model.channels[channel], model.values
    slope = 0
    if channel:
        slope = clamp((trend.covariance << _SLOPE_BITS) // trend.variance, -_MAX_SLOPE, _MAX_SLOPE)
    mean = 0
    for place in range(count):
        other = np.uint64(found[place].sample)
        value = int(np.int64(values[other, np.uint64(channel)]))
        mean += found[place].weight * value
        if channel:
            difference = values[sample, channel - 1] - values[other, channel - 1]
            model.mismatches[place] += abs(difference) - (model.mismatches[place] >> 2)
            value += round_shift(slope * difference, _SLOPE_BITS)
        else:
            model.mismatches[place] = 0
        model.centres[place] = clamp(value, state.lowest, state.highest) << FRACTION_BITS
    state.mean = mean >> WEIGHT_BITS


@inline
def _class(log_ratio: int, bits: int, even: int) -> int:
    """Grade a Q8 logarithm in classes of ``2**-bits`` octaves, where 0 gets the class `even`."""
    return clamp((log_ratio >> LOG_BITS - bits) + even, 0, _CLASSES - 1)


class _Summary(NamedTuple):
    """What the neighbours say together. Values are in Q4."""

    mean: int
    plane: int
    joined: int  # How many are joined to the sample by an edge.
    grain: int  # Added to a distance before taking its logarithm.
    log_spread: int
    log_mismatch: int


@inline
def _summarise(model: ValueModel, channel: int, count: int, found: Structs[Neighbour]) -> _Summary:
    """Also set the first guess at the width of the bumps."""
    state = model.state
    lowest, highest = state.lowest << FRACTION_BITS, state.highest << FRACTION_BITS
    mean = error = mismatch = joined = spread = tilt = 0
    for place in range(count):
        neighbour = found[place]
        mean += neighbour.weight * model.centres[place]
        error += neighbour.weight * model.errors[np.uint64(neighbour.sample), np.uint64(channel)]
        mismatch += neighbour.weight * model.mismatches[place]
        joined += neighbour.joined
    mean = mean >> WEIGHT_BITS if count else lowest + highest >> 1
    for place in range(count):
        spread += found[place].weight * abs(model.centres[place] - mean)
        tilt += found[place].lean * (model.centres[place] - mean)
    grain = state.step << FRACTION_BITS >> 3
    recent = model.channels[channel].recent_error
    state.log_width = log2((3 * (error >> WEIGHT_BITS - FRACTION_BITS) + recent >> 2) + grain)
    return _Summary(
        mean,
        clamp(mean + (tilt >> WEIGHT_BITS), lowest, highest),
        joined,
        grain,
        log2((spread >> WEIGHT_BITS) + grain),
        log2((mismatch >> WEIGHT_BITS - FRACTION_BITS) + grain),
    )


@inline
def _shape_bumps(
    model: ValueModel, channel: int, around: Surroundings, found: Structs[Neighbour]
) -> None:
    state, summary = model.state, _summarise(model, channel, around.count, found)
    recent = model.channels[channel].recent_error
    shared = (
        _class(summary.log_spread - state.log_width, 1, 8),
        _class(log2(recent + summary.grain) - state.log_width, 1, 10),
        _class(state.log_width - log2(summary.grain), 1, 0),
        _class(around.log_area - log2(state.usual_area), 1, 9),
        state.last_surprise if channel else _class(around.log_area, 0, 0),
    )
    of_blends = _blend_classes(model, channel, around, found, summary)
    first = min(channel, SETS - 1) * SET_SIZE
    for place in range(_JOINED + around.count):
        if place < _JOINED:
            kind = place
            centre = summary.plane if place == _PLANE else summary.mean
            own = of_blends
        else:
            rank = place - _JOINED
            kind, centre = _BEYOND - found[rank].joined, model.centres[rank]
            own = _neighbour_classes(model, channel, around, found[rank], rank, summary)
        log_width, start = state.log_width - OCTAVE, first + kind * _CLASSES
        shape_bump(model.mixture, place, centre, log_width, shared + own, start, _TABLE_SIZE)


@inline
def _blend_classes(
    model: ValueModel,
    channel: int,
    around: Surroundings,
    found: Structs[Neighbour],
    summary: _Summary,
) -> tuple[int, int, int, int]:
    """Return the classes of the bumps on the mean and on the plane."""
    log_width, match = model.state.log_width, 0
    if channel:
        match = _class(summary.log_mismatch - log_width, 1, 6)
    elif around.count:
        match = _class(found[0].log_distance - around.log_area, 1, 12)
    return (
        2 * summary.joined + (around.count > summary.joined),
        _class(around.log_leverage, 0, -17),
        _class(log2(abs(summary.plane - summary.mean) + summary.grain) - log_width, 1, 10),
        match,
    )


@inline
def _neighbour_classes(
    model: ValueModel,
    channel: int,
    around: Surroundings,
    neighbour: Neighbour,
    rank: int,
    summary: _Summary,
) -> tuple[int, int, int, int]:
    match = _class(neighbour.log_distance, 0, 0)
    if channel:
        mismatch = (model.mismatches[rank] << FRACTION_BITS) + summary.grain
        match = _class(log2(mismatch) - summary.log_mismatch, 1, 10)
    offset = abs(model.centres[rank] - summary.mean) + summary.grain
    return (
        rank * MAX_NEIGHBOURS + max(summary.joined - 1, 0),
        _class(neighbour.log_distance - around.log_area, 1, 10),
        _class(log2(offset) - model.state.log_width, 1, 8),
        match,
    )


@kernel
def code_value(coder: RangeCoder, model: ValueModel, sample: int, channel: int, bin_: int) -> None:
    """Code a bin after `predict`, and remember its value."""
    state, trend = model.state, model.channels[channel]
    value = value_of(model, code_bin(coder, model.mixture, bin_))
    error = abs(value - state.expected)
    model.values[sample, channel], model.errors[sample, channel] = value, error
    trend.recent_error += (error << FRACTION_BITS) - trend.recent_error >> _RECENT_BITS
    state.last_surprise = _class(log2((error << FRACTION_BITS) + 1) - state.log_width, 1, 9)
    departure = value - state.mean if sample else 0
    if channel:
        trend.covariance += departure * state.last_departure - (trend.covariance >> _TREND_BITS)
        trend.variance += state.last_departure**2 - (trend.variance >> _TREND_BITS)
    state.last_departure = departure
