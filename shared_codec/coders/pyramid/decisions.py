"""One sweep over a band: each coefficient takes the magnitude of least distortion and rate."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.coders.pyramid.rates import (
    BIT,
    CHILDREN,
    CROWD_LEVELS,
    CROWD_SHIFT,
    FOLLOWERS,
    MAX_SIZE,
    PLAIN_RATES,
    PRICED_PLANES,
    SIGNIFICANCE_RATES,
    Followers,
)
from shared_codec.coders.pyramid.subbands import Band
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length

#: In steps: a target below the first is always 0, and one above the second never.
_SURELY_ZERO, _NEVER_ZERO = 0.6, 1.7
#: Where bits have no price yet, the dead zone ends here.
_DEAD_ZONE = 0.9
#: From this magnitude on, the next one takes about `_GROWTH` bits more, over the magnitude.
_LARGE, _GROWTH = 3, 0.6


class Coefficients(NamedTuple):
    """A frame's coefficients while they are chosen, laid out as its own."""

    targets: NDArray[np.float32]  # What each would best be.
    values: NDArray[np.int32]  # What the decoder makes of each.
    multiples: NDArray[np.int32]  # The signed magnitudes.
    sizes: NDArray[np.uint8]
    crowds: NDArray[np.int16]  # [place, plane]


class Rule(NamedTuple):
    """How one band is quantised."""

    step: float
    first_guess: float  # In steps: what the decoder adds to a magnitude of 1, and to larger ones.
    later_guess: float
    price: float  # Of a bit, in squared steps.
    followers: Followers


class Feedback(NamedTuple):
    """How the picture's error moves the targets of one band."""

    damping: float
    correlations: NDArray[np.int32]  # Of the error with each coefficient's function.
    own_correlation: float  # What a change of 1 in a coefficient takes from its own.
    offsets: tuple[int, int, int]  # To this band in the channels whose errors count for it.
    gains: tuple[float, float, float]


class _Spot(NamedTuple):
    """Where a coefficient is, and where its children are counted from."""

    place: int
    corner: int


@kernel
def sweep(coefficients: Coefficients, band: Band, rule: Rule, feedback: Feedback) -> None:
    """Move the targets of a band by the feedback, and choose its coefficients anew."""
    least = np.float32(rule.step * (_SURELY_ZERO if rule.price else _DEAD_ZONE))
    for row in range(band.height):
        start = band.origin + row * band.stride
        children = band.origin + 2 * row * rule.followers.child_stride
        _move_targets(coefficients, feedback, start, band.width)
        targets, multiples = coefficients.targets[start:], coefficients.multiples[start:]
        for column in range(band.width):
            is_candidate = abs(targets[column]) >= least
            if is_candidate | (multiples[column] != 0):
                spot = _Spot(start + column, children + 2 * column)
                target = abs(targets[column]) / rule.step
                magnitude = _best_magnitude(coefficients, rule, spot, target) if is_candidate else 0
                _assign(coefficients, rule, feedback, spot, magnitude)


@inline
def _move_targets(coefficients: Coefficients, feedback: Feedback, start: int, width: int) -> None:
    """Go part of the way to the best value of each alone; all the way would overshoot together."""
    targets, values = coefficients.targets[start:], coefficients.values[start:]
    first = feedback.correlations[start + feedback.offsets[0] :]
    second = feedback.correlations[start + feedback.offsets[1] :]
    third = feedback.correlations[start + feedback.offsets[2] :]
    gains = feedback.gains
    for column in range(width):
        change = gains[0] * first[column] + gains[1] * second[column] + gains[2] * third[column]
        targets[column] += feedback.damping * (values[column] + change - targets[column])


@inline
def _decoded(rule: Rule, magnitude: int) -> float:
    """Return what the decoder makes of a magnitude, in steps."""
    guess = rule.first_guess if magnitude == 1 else rule.later_guess
    return magnitude + guess if magnitude else 0.0


@inline
def _size(magnitude: int) -> int:
    return min(bit_length(magnitude), MAX_SIZE)


@inline
def _best_magnitude(coefficients: Coefficients, rule: Rule, spot: _Spot, target: float) -> int:
    """Return the better of the magnitudes around a target, which is in steps; or else 0."""
    if not rule.price:
        return max(int(target), 1)
    below = max(int(target - rule.later_guess), 0)
    if below >= _LARGE:
        return below + int(target - _decoded(rule, below) > 0.5 + _GROWTH * rule.price / below)
    best, least_cost = 0, np.inf
    for magnitude in range(0 if target < _NEVER_ZERO else below, below + 2):
        error = target - _decoded(rule, magnitude)
        rate = PLAIN_RATES[magnitude] + _rate_of_size(coefficients, rule, spot, _size(magnitude))
        cost = error * error + rule.price / BIT * rate
        if cost < least_cost:
            best, least_cost = magnitude, cost
    return best


@inline
def _significance_rate(size: int, plane: int, crowd: int) -> int:
    level = min(crowd >> CROWD_SHIFT, CROWD_LEVELS - 1)
    return SIGNIFICANCE_RATES[unsigned(size), plane, unsigned(level)]


@inline
def _follower(rule: Rule, spot: _Spot, number: int) -> np.uint64:
    base = spot.corner if number < CHILDREN else spot.place
    return unsigned(base + rule.followers.offsets[number])


@inline
def _rate_of_size(coefficients: Coefficients, rule: Rule, spot: _Spot, size: int) -> int:
    """Return the significance bits of a coefficient and its followers, if it had this size."""
    sizes, crowds, own = coefficients.sizes, coefficients.crowds, unsigned(spot.place)
    rate, old, new, shares = 0, sizes[own], unsigned(size), rule.followers.shares
    for plane in range(PRICED_PLANES):
        rate += _significance_rate(size, plane, crowds[own, plane])
    for number in range(FOLLOWERS):
        place = _follower(rule, spot, number)
        for plane in range(PRICED_PLANES):
            change = shares[number, new, plane] - shares[number, old, plane]
            rate += _significance_rate(sizes[place], plane, crowds[place, plane] + change)
    return rate


@inline
def _assign(
    coefficients: Coefficients, rule: Rule, feedback: Feedback, spot: _Spot, magnitude: int
) -> None:
    """Give a coefficient a magnitude, and tell its followers and the later channels."""
    own = unsigned(spot.place)
    sign = -1 if coefficients.targets[own] < 0 else 1
    value = sign * int(_decoded(rule, magnitude) * rule.step + 0.5)
    feedback.correlations[own] -= int((value - coefficients.values[own]) * feedback.own_correlation)
    coefficients.values[own], coefficients.multiples[own] = value, sign * magnitude
    old, new = coefficients.sizes[own], unsigned(_size(magnitude))
    if new != old:
        coefficients.sizes[own], shares = new, rule.followers.shares
        for number in range(FOLLOWERS):
            place = _follower(rule, spot, number)
            for plane in range(PRICED_PLANES):
                change = shares[number, new, plane] - shares[number, old, plane]
                coefficients.crowds[place, plane] += change
