"""The kernels of a stepped frame's quantiser.

A small coefficient is dropped unless its neighbours are large too, which keeps texture and edges
and saves the lonely bits. The wavelet is not orthogonal, so the errors of fine bands leak into
coarser scales, where they show; `spill` passes them on to be made up for there.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.planes import FRACTION_BITS
from shared_codec.coders.pyramid.chroma_from_luma import FACTOR_BITS
from shared_codec.coders.pyramid.steps import BIAS, Steps, edge_bits, step_of
from shared_codec.coders.pyramid.subbands import Band
from shared_codec.coders.pyramid.wavelet import Area, Flat
from shared_codec.kernels.arithmetic import round_shift
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Structs

Reals = NDArray[np.float32]

#: In steps: a coefficient is dropped below the first, and a lonely one below the sum of both.
_DEAD_ZONE, _LONELY_ZONE = np.float32(0.45), np.float32(0.5)
#: A neighbour counts up to this size, and the crowd of all eight has this weight.
_MOST_NEIGHBOUR, _CROWD_WEIGHT = np.float32(1.3), np.float32(1.3)
_ROUNDING, _BIAS = np.float32(0.565), np.float32(BIAS / (1 << FRACTION_BITS))
_ZERO, _ONE = np.float32(0), np.float32(1)
#: What an error gives to the coefficients 1, 3 and 5 samples away, in 128ths.
_SPILL_TAPS, _SPILL_BITS = (7, -11, 4), 7
_SPILL_REACH = len(_SPILL_TAPS)


class Choices(NamedTuple):
    """For each coefficient of a frame, in flat arrays."""

    targets: Flat
    multiples: Flat
    values: Flat  # What the multiples stand for, before chroma is predicted from luma.
    errors: Flat  # The targets, less what the decoder will have.
    wishes: Reals  # What would meet the target, in steps.
    crowding: Reals  # What it counts as a neighbour. The margins stay 0.


def new_choices(targets: Flat) -> Choices:
    """Return the choices for these targets, none of which has been made."""
    whole, real = np.zeros((3, len(targets)), np.int32), np.zeros((2, len(targets)), np.float32)
    return Choices(targets, whole[0], whole[1], whole[2], real[0], real[1])


class Rule(NamedTuple):
    """How one band of each channel is quantised."""

    factors: tuple[int, int, int]  # Of chroma from luma.
    steps: Steps
    unit: float  # That of the steps, in that of the targets.
    has_fine_edges: bool
    lines: Reals  # (2, width): room for the step of each column, in any row and in the last.


@kernel
def choose(choices: Choices, bands: Structs[Band], rule: Rule) -> None:
    """Quantise one band of each channel."""
    factors, lines = rule.factors, rule.lines
    for band in bands:
        first = factors[0] if band.channel == 1 else factors[1] if band.channel == 2 else 0
        second = factors[2] if band.channel == 2 else 0
        earlier = bands[0].origin - band.origin, band.earlier[0]
        step = step_of(rule.steps, band) * rule.unit
        row_bits, column_bits = edge_bits(band, rule.has_fine_edges)
        lines[0], lines[1] = step, step / (1 << row_bits)
        for line in lines:
            line[band.width - 1] /= 1 << column_bits
        for row in range(band.height):
            steps = lines[int(row == band.height - 1)]
            _wish(
                choices,
                band.origin + row * band.stride,
                band.width,
                earlier,
                (first, second),
                steps,
            )
        for row in range(band.height):
            steps = lines[int(row == band.height - 1)]
            _decide(choices, band.origin + row * band.stride, band.width, band.stride, steps)


@inline
def _wish(
    choices: Choices,
    start: int,
    width: int,
    earlier: tuple[int, int],
    factors: tuple[int, int],
    steps: Reals,
) -> None:
    targets, errors = choices.targets[start:], choices.errors[start:]
    lumas, reds = choices.values[start + earlier[0] :], choices.values[start + earlier[1] :]
    by_luma = np.float32(factors[0] / (1 << FACTOR_BITS))
    by_red = np.float32(factors[1] / (1 << FACTOR_BITS))
    for column in range(width):
        guess = by_luma * np.float32(lumas[column]) + by_red * np.float32(reds[column])
        errors[column] = targets[column] - np.int32(np.rint(guess))
    wishes, crowding = choices.wishes[start:], choices.crowding[start:]
    for column in range(width):
        wishes[column] = np.float32(errors[column]) / steps[column]
        size = abs(wishes[column])
        size = size if size < _MOST_NEIGHBOUR else _MOST_NEIGHBOUR
        crowding[column] = size * size


@inline
def _decide(choices: Choices, start: int, width: int, stride: int, steps: Reals) -> None:
    above, beside = choices.crowding[start - stride - 1 :], choices.crowding[start - 1 :]
    below, wishes = choices.crowding[start + stride - 1 :], choices.wishes[start:]
    multiples = choices.multiples[start:]
    for column in range(width):
        crowd = above[column] + above[column + 1] + above[column + 2] + beside[column]
        crowd += below[column] + below[column + 1] + below[column + 2] + beside[column + 2]
        size = abs(wishes[column])
        is_kept = (size - _DEAD_ZONE) * (_ONE + _CROWD_WEIGHT * crowd) > _LONELY_ZONE
        magnitude = max(np.int32(size + _ROUNDING), np.int32(1)) * is_kept
        multiples[column] = -magnitude if wishes[column] < _ZERO else magnitude
    values, errors = choices.values[start:], choices.errors[start:]
    for column in range(width):
        multiple = np.float32(multiples[column])
        bias = _BIAS if multiple > _ZERO else -_BIAS if multiple < _ZERO else _ZERO
        values[column] = np.int32(np.rint((multiple - bias) * steps[column]))
        errors[column] -= values[column]


@inline
def _mirror(index: int, last: int) -> int:
    """Return which odd sample stands at an index of those, in a line whose last place is `last`."""
    place = abs(2 * index + 1)
    return abs(min(place, 2 * last - place)) >> 1


@kernel
def spill_down(errors: Flat, band: Band, target: Area, height: int, sign: int) -> None:
    """Add the errors of a band of odd rows to the `height` even rows of the same columns."""
    last = height + band.height - 1
    for row in range(height):
        result = target.values[target.origin + row * target.stride :]
        for tap, weight in enumerate(_SPILL_TAPS):
            above = errors[band.origin + _mirror(row - 1 - tap, last) * band.stride :]
            below = errors[band.origin + _mirror(row + tap, last) * band.stride :]
            for column in range(band.width):
                change = round_shift(weight * (above[column] + below[column]), _SPILL_BITS)
                result[column] += sign * change


@kernel
def spill_along(errors: Flat, band: Band, target: Area, width: int, line: Flat) -> None:
    """Add the errors of a band of odd columns to the `width` even columns of the same rows."""
    last, inner = width + band.width - 1, line[_SPILL_REACH:]
    for row in range(band.height):
        own = errors[band.origin + row * band.stride :]
        result = target.values[target.origin + row * target.stride :]
        for column in range(band.width):
            inner[column] = own[column]
        for beyond in range(_SPILL_REACH):
            line[_SPILL_REACH - 1 - beyond] = own[_mirror(-1 - beyond, last)]
            inner[band.width + beyond] = own[_mirror(band.width + beyond, last)]
        for column in range(width):
            total = _SPILL_TAPS[0] * (line[column + 2] + line[column + 3])
            total += _SPILL_TAPS[1] * (line[column + 1] + line[column + 4])
            total += _SPILL_TAPS[2] * (line[column] + line[column + 5])
            result[column] += round_shift(total, _SPILL_BITS)
