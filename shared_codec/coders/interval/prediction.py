"""Predict a sample and the size of its error; then learn from the outcome."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned

from shared_codec.coders.interval.distribution import RECIPROCAL_BITS, Prediction
from shared_codec.coders.interval.model import (
    FROM_CAUSAL,
    FROM_CENTRE,
    LEANS,
    MARGIN,
    MEAN_ERROR_BITS,
    SCALE_FEATURES,
    SLANTS,
    WEIGHT_BITS,
    Flat,
    Learner,
    Rules,
    Workspace,
)
from shared_codec.coders.planes import FRACTION_BITS
from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline

_MIN_SCALE = 16
#: Added to the changes in each direction, so that noise shows none.
_LEAST_CHANGE = 24
_MAX_SCALE = 1 << 27
_MAX_WEIGHT = 1 << 24
_MAX_CLIPPED_ERROR = 1 << 24
#: The prior's activity picks the set of scale weights.
_ACTIVITY_STEPS = (24, 72, 216)
#: The learning rate starts five times as high as it ends, and the excess halves each 1024 samples.
_LATE_RATE, _EARLY_RATE, _RATE_HALVING_BITS = 128, 512, 10


class Trace(NamedTuple):
    """What `learn` needs to know of how a prediction was made."""

    energy: int
    scale_set: int
    texture: int
    phase: int


@inline
def at(plane: Flat, place: int) -> int:
    """Read a working plane, at a place that its margins keep from being negative."""
    return plane[unsigned(place)]


@inline
def causal_mean(plane: Flat, place: int, stride: int) -> int:
    """Return the mean of the west and north neighbours."""
    return at(plane, place - 1) + at(plane, place - stride) >> 1


@inline
def predict(
    rules: Rules, learner: Learner, work: Workspace, place: int, row: int, column: int
) -> tuple[Prediction, Trace]:
    """Return the prediction for the sample at `place`, which is in this row and column."""
    _gather_features(rules, learner, work, place)
    texture, phase = _texture(rules, learner, work, place), 2 * (row & 1) + (column & 1)
    by_texture, by_phase = learner.texture_weights[texture], learner.phase_weights[phase]
    total = energy = 0
    for feature in range(len(work.features)):
        weight = learner.weights[feature] + by_texture[feature] + by_phase[feature]
        total += np.int32(weight) * work.features[feature]
        energy += work.features[feature] * work.features[feature]
    linear = round_shift(total, WEIGHT_BITS)
    centre = at(work.green, place) + at(work.prior, place) + linear
    if rules.bare:
        centre += causal_mean(work.guides[0], place, rules.stride)
    centre = clamp(centre, rules.lowest << FRACTION_BITS, rules.highest << FRACTION_BITS)

    scale_set = _gather_scale_features(rules, learner, work, place, column + MARGIN, linear)
    weights, total = learner.scale_weights[scale_set], 0
    for feature in range(SCALE_FEATURES):
        total += weights[feature] * work.scale_features[feature]
    scale = min((total >> 16) + _MIN_SCALE, _MAX_SCALE)
    prediction = Prediction(centre, scale, (1 << RECIPROCAL_BITS) // scale)
    return prediction, Trace(energy, scale_set, texture, phase)


@inline
def _texture(rules: Rules, learner: Learner, work: Workspace, place: int) -> int:
    """Return the class of the known neighbours, by the direction and strength of their edges."""
    plane, down = work.estimates, rules.stride
    west, north = place - 1, place - down
    along = _changes(plane, (west, north, north + 1), -1)
    across = _changes(plane, (west, north, north + 1), -down)
    rising = _changes(plane, (west, north, west - 1), 1 - down)
    falling = _changes(plane, (west, north, north + 1), -1 - down)
    lean = (2 * along > 5 * across) + (2 * along > 3 * across)
    lean += (3 * along > 2 * across) + (5 * along > 2 * across)
    slant = (2 * rising > 3 * falling) + (3 * rising > 2 * falling)
    usual = learner.state.mean_error >> MEAN_ERROR_BITS
    strength = (3 * (along + across) > usual) + (along + across > usual)
    return (strength * LEANS + lean) * SLANTS + slant


@inline
def _changes(plane: Flat, places: tuple[int, int, int], step: int) -> int:
    total = _LEAST_CHANGE
    for place in places:
        total += abs(at(plane, place) - at(plane, place + step))
    return total


@inline
def _gather_features(rules: Rules, learner: Learner, work: Workspace, place: int) -> None:
    unit_limit, first = 64 + (learner.state.mean_error >> 15), 0
    for number in range(len(work.groups)):
        group, plane, reference = work.groups[number], work.guides[number], 0
        if group.reference == FROM_CAUSAL:
            reference = causal_mean(plane, place, rules.stride)
        elif group.reference == FROM_CENTRE:
            reference = at(plane, place)
        limit, shift = group.limit * unit_limit, group.shift
        for tap in range(unsigned(first), unsigned(group.end)):
            difference = at(plane, place + work.taps[tap]) - reference
            work.features[tap] = clamp(difference, -limit, limit) >> shift
        first = group.end


@inline
def _activity(rules: Rules, work: Workspace, place: int) -> int:
    """Return how rough the picture is around a sample, in Q4."""
    down = rules.stride
    if rules.bare:
        plane = work.guides[0]
        west, north = at(plane, place - 1), at(plane, place - down)
        corner = at(plane, place - down - 1)
        return abs(west - corner) + abs(north - corner) + abs(north - at(plane, place - down + 1))
    west, east = at(work.prior, place - 1), at(work.prior, place + 1)
    north, south = at(work.prior, place - down), at(work.prior, place + down)
    twice = 2 * at(work.prior, place)
    curvature = abs(twice - west - east) + abs(twice - north - south)
    return curvature + (abs(west - east) + abs(north - south) >> 1)


@inline
def _sum_at(plane: Flat, place: int, offsets: tuple[int, int, int, int]) -> int:
    first, second, third, fourth = offsets
    pair = at(plane, place + first) + at(plane, place + second)
    return pair + at(plane, place + third) + at(plane, place + fourth)


@inline
def _gather_scale_features(
    rules: Rules, learner: Learner, work: Workspace, place: int, column: int, linear: int
) -> int:
    """Fill in the features that predict the size of the error; return which weights apply."""
    down, mean, features = rules.stride, learner.state.mean_error, work.scale_features
    activity, columns = _activity(rules, work, place), work.column_errors
    features[0] = causal_mean(work.errors, place, down)
    features[1] = _sum_at(work.errors, place, (-down - 1, -down + 1, -2, -2 * down)) >> 2
    features[2] = _sum_at(columns, column + 1, (-2, -1, 1, 2)) >> 2
    features[3] = 13 * (at(columns, column + 1) + _sum_at(columns, column + 1, (-4, -3, 3, 4))) >> 6
    features[4] = 4 * activity if rules.bare else min(4 * activity, mean >> MEAN_ERROR_BITS - 2)
    features[5] = mean >> MEAN_ERROR_BITS + 1
    features[6] = at(work.earlier_errors, place)
    features[7] = _sum_at(work.earlier_errors, place, (-down, -1, 1, down)) >> 2
    features[8] = min(16 * abs(linear), _MAX_SCALE)
    features[9] = _sum_at(work.old_errors, place, (1, down - 1, down, down + 1)) >> 2
    low, middle, high = _ACTIVITY_STEPS
    return (activity > low) + (activity > middle) + (activity > high)


@inline
def _move_weights(weights: Flat, features: Flat, step: int, shift: int) -> None:
    for feature in range(len(features)):
        weight = weights[feature] + round_shift(step * features[feature], shift)
        weights[feature] = clamp(weight, -_MAX_WEIGHT, _MAX_WEIGHT)


@inline
def learn(
    rules: Rules,
    learner: Learner,
    work: Workspace,
    prediction: Prediction,
    trace: Trace,
    error: int,
    excess: int,
) -> None:
    """Adapt to a sample that lay `error` (Q4) off, with a size `excess` (Q8) over the expected."""
    scale = prediction.scale
    clipped_error = min(abs(error), scale >> 2, _MAX_CLIPPED_ERROR)
    rate = _LATE_RATE + (_EARLY_RATE >> min(learner.state.samples >> _RATE_HALVING_BITS, 16))
    step = (clipped_error * rate << 28) // (trace.energy + 1024 + (scale * scale >> 3))
    step = -step if error < 0 else step
    _move_weights(learner.weights, work.features, step, WEIGHT_BITS)
    _move_weights(learner.texture_weights[trace.texture], work.features, step, WEIGHT_BITS + 1)
    if rules.wide:
        _move_weights(learner.phase_weights[trace.phase], work.features, step, WEIGHT_BITS + 2)

    relative = clamp(excess, -3 * scale, 3 * scale) * prediction.reciprocal >> 28
    step = relative * prediction.reciprocal >> 12
    weights = learner.scale_weights[trace.scale_set]
    for feature in range(SCALE_FEATURES):
        change = round_shift(step * min(work.scale_features[feature], 4 * scale), 34)
        weights[feature] = clamp(weights[feature] + change, 0, _MAX_WEIGHT)
    learner.state.samples += 1
