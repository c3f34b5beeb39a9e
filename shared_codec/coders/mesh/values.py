"""The values of samples, predicted from their neighbours.

At an edge a sample resembles one side, not the mean. So its distribution has a bump on each
neighbour's value, besides one on their mean and one on their plane. Bins are centred on the mean
of that mixture.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.arithmetic import clamp, round_shift
from shared_codec.coders.mesh.logarithm import LOG_BITS, OCTAVE, exp2, log2
from shared_codec.coders.mesh.mixture import (
    FRACTION_BITS,
    Mixture,
    code_bin,
    combine,
    lay_bins,
    new_mixture,
    shape_bump,
)
from shared_codec.coders.mesh.neighbours import MAX_NEIGHBOURS, WEIGHT_BITS
from shared_codec.entropy.range_coder import RangeCoder, code_uniform, exhausted
from shared_codec.jit import inline, kernel

_MEAN, _PLANE, _JOINED, _BEYOND = range(4)
_KINDS = 4
_CLASSES = 16
_TABLES = 9
_TABLE_SIZE = _KINDS * _CLASSES
#: The number of weights for one channel.
SET_SIZE = _TABLES * _TABLE_SIZE
#: Channels from the last set on share it.
SETS = 4
LEARNING_RATE = 8

_SLOPE_BITS = 8
_RECENT_BITS = 4  # A running error forgets a sixteenth with each sample.
_TREND_BITS = 8
_PRODUCT_BITS = 8
_MAX_STEP_CHANGE = 2 * OCTAVE

_CHANNEL = np.dtype(
    [(name, np.int64) for name in ("step", "recent_error", "covariance", "variance")], align=True
)
_STATE = np.dtype(
    [
        (name, np.int64)
        for name in (
            "lowest",
            "highest",
            "log_step",  # Of a sample with the usual area; -1 if the channels have fixed steps.
            "usual_area",  # Of twice the triangles round a sample, after this layer.
            "usual_slope",
            "mean",  # The neighbours' mean for the value being coded, before any correction.
            "expected",  # The mixture's mean, rounded to a whole value.
            "step",
            "first",  # The centre of the first bin.
            "log_width",
            "last_departure",  # Of the channel before, from its neighbours' mean.
            "last_surprise",
        )
    ],
    align=True,
)


class ValueModel(NamedTuple):
    """All that is known of the values so far."""

    state: Any  # A record of dtype _STATE.
    values: NDArray[np.int32]  # (samples, channels), as the decoder has them.
    errors: NDArray[np.int32]  # Their distances from what was expected.
    channels: NDArray[Any]
    centres: NDArray[np.int64]  # For each neighbour, the value that it suggests.
    mismatches: NDArray[np.int64]  # For each neighbour, its distance in the channels before.
    mixture: Mixture


def new_value_model(
    size: tuple[int, int],
    limits: tuple[int, int],
    steps: NDArray[np.int64],
    log_step: int,
    usual_slope: int,
    weights: NDArray[Any],
    rate: int,
) -> ValueModel:
    """Return a model for `size` (samples, channels) values within `limits`."""
    state = np.zeros(1, _STATE)[0]
    state["lowest"], state["highest"] = limits
    state["log_step"], state["usual_slope"] = log_step, usual_slope << _SLOPE_BITS
    channels = np.zeros(size[1], _CHANNEL)
    channels["step"] = steps
    channels["recent_error"] = limits[1] - limits[0] << FRACTION_BITS >> 3
    values, errors = np.zeros((2, *size), np.int32)
    centres, mismatches = np.zeros((2, MAX_NEIGHBOURS), np.int64)
    mixture = new_mixture(_JOINED + MAX_NEIGHBOURS, _TABLES, weights, rate)
    return ValueModel(state, values, errors, channels, centres, mismatches, mixture)


@kernel
def code_values(
    coder: RangeCoder,
    model: ValueModel,
    exact: NDArray[np.int32],
    start: int,
    surroundings: NDArray[Any],
    neighbours: NDArray[Any],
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
            step = model.channels[channel].step
            first = model.values[sample, channel] - (step >> 1)
            low = max(first, model.state.lowest)
            count = min(first + step - 1, model.state.highest) - low + 1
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
def predict(model: ValueModel, sample: int, channel: int, around: Any, found: NDArray[Any]) -> None:
    """Set up the mixture and the bins for one value."""
    state = model.state
    step = model.channels[channel].step
    if state.log_step >= 0:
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
def _suggest(model: ValueModel, sample: int, channel: int, count: int, found: NDArray[Any]) -> None:
    """Take the neighbours' values, corrected by how the channel before differs from theirs."""
    state, trend, values = model.state, model.channels[channel], model.values
    slope = 0
    if channel:
        doubt = (trend.variance >> 4) + (1 << _PRODUCT_BITS)
        slope = (trend.covariance << _SLOPE_BITS) + state.usual_slope * doubt
        slope = clamp(slope // (trend.variance + doubt), -2 << _SLOPE_BITS, 2 << _SLOPE_BITS)
    mean = 0
    for place in range(count):
        other = np.uint64(found[place].sample)
        value = np.int64(values[other, np.uint64(channel)])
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


@inline
def _shape_bumps(model: ValueModel, channel: int, around: Any, found: NDArray[Any]) -> None:
    state, count, recent = model.state, around.count, model.channels[channel].recent_error
    mean = error = mismatch = joined = 0
    for place in range(count):
        neighbour = found[place]
        mean += neighbour.weight * model.centres[place]
        error += neighbour.weight * model.errors[np.uint64(neighbour.sample), np.uint64(channel)]
        mismatch += neighbour.weight * model.mismatches[place]
        joined += neighbour.joined
    mean = mean >> WEIGHT_BITS if count else state.lowest + state.highest + 1 >> 1 << FRACTION_BITS
    spread = tilt = 0
    for place in range(count):
        spread += found[place].weight * abs(model.centres[place] - mean)
        tilt += found[place].lean * (model.centres[place] - mean)
    spread, tilt = spread >> WEIGHT_BITS, tilt >> WEIGHT_BITS
    plane = clamp(mean + tilt, state.lowest << FRACTION_BITS, state.highest << FRACTION_BITS)

    grain = state.step << FRACTION_BITS >> 3
    error >>= WEIGHT_BITS - FRACTION_BITS
    log_width = state.log_width = log2((3 * error + recent >> 2) + grain)
    log_mismatch = log2((mismatch >> WEIGHT_BITS - FRACTION_BITS) + grain)
    by_spread = _class(log2(spread + grain) - log_width, 1, 8)
    by_recent = _class(log2(recent + grain) - log_width, 1, 10)
    by_grain = _class(log_width - log2(grain), 1, 0)
    by_area = _class(around.log_area - log2(state.usual_area), 1, 9)
    by_last = state.last_surprise if channel else _class(around.log_area, 0, 0)

    first = min(channel, SETS - 1) * SET_SIZE
    for place in range(_JOINED + count):
        if place < _JOINED:
            kind, centre = place, mean if place == _MEAN else plane
            by_rank, by_distance = 2 * joined + (count > joined), _class(around.log_leverage, 0, -6)
            by_offset = _class(log2(abs(plane - mean) + grain) - log_width, 1, 10)
            by_match = (
                _class(log_mismatch - log_width, 1, 6)
                if channel
                else _class(found[0].log_distance - around.log_area, 1, 12)
                if count
                else 0
            )
        else:
            neighbour, centre = found[place - _JOINED], model.centres[place - _JOINED]
            kind = _BEYOND - neighbour.joined
            by_rank = min(place - _JOINED, 3) * 4 + min(joined >> 1, 3)
            by_distance = _class(neighbour.log_distance - around.log_area, 1, 10)
            by_offset = _class(log2(abs(centre - mean) + grain) - log_width, 1, 8)
            if channel:
                own = model.mismatches[place - _JOINED] << FRACTION_BITS
                by_match = _class(log2(own + grain) - log_mismatch, 1, 10)
            else:
                by_match = _class(neighbour.log_distance, 0, 0)
        table = first + kind * _CLASSES
        entries = (
            table + by_spread,
            table + _TABLE_SIZE + by_recent,
            table + 2 * _TABLE_SIZE + by_grain,
            table + 3 * _TABLE_SIZE + by_area,
            table + 4 * _TABLE_SIZE + by_last,
            table + 5 * _TABLE_SIZE + by_rank,
            table + 6 * _TABLE_SIZE + by_distance,
            table + 7 * _TABLE_SIZE + by_offset,
            table + 8 * _TABLE_SIZE + by_match,
        )
        shape_bump(model.mixture, place, centre, log_width - OCTAVE, entries)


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
