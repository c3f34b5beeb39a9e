"""A sample's value from its neighbours: their weighted mean, with corrections that are learnt."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.sparse.measures import divide
from shared_codec.coders.sparse.neighbours import NEIGHBOURS, Neighbour
from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.structs import Structs

#: Predictions and errors are in Q4.
FRACTION_BITS = 4
#: What corrects the mean: the plane's tilt, the leader, and two earlier channels' misses.
CORRECTIONS = 4

_WEIGHT_BITS = 12
_LEVER_BITS = 12
_MAX_LEVER = 4 << _LEVER_BITS
_RIDGE = 1 << (_WEIGHT_BITS - 1)
_MAX_TILT = 1 << 24
_GAIN_BITS = 16
_MAX_GAIN = 4 << _GAIN_BITS
_RATE_BITS = 6
#: By a neighbour's difference from the leader, in sixteenths of the tolerance.
_LIKENESS = ((1 << 44) // (128 + np.arange(256) ** 2) ** 2).astype(np.uint32)


class NeighbourSums(NamedTuple):
    """What the neighbours say of one channel, all in Q4."""

    mean: int
    tilt: int  # How far their plane lies above the mean, at the sample.
    spread: int  # Their mean distance from the leader.
    error: int  # The mean of their own errors.


@inline
def weigh(found: Structs[Neighbour], leader: int, tolerance: int) -> None:
    """Weigh the neighbours by nearness and by likeness to the leader, to a sum of almost 1."""
    total, base, inverse = 0, found[leader].value, divide(1 << 36, tolerance)
    for place in range(NEIGHBOURS):
        neighbour = found[place]
        sixteenths = min(abs(neighbour.value - base) * inverse >> 32, len(_LIKENESS) - 1)
        neighbour.weight = _LIKENESS[np.uint64(sixteenths)] // np.uint32(neighbour.distance)
        total += neighbour.weight
    scale = divide(1 << 60, total)
    for place in range(NEIGHBOURS):
        found[place].weight = found[place].weight * scale >> (60 - _WEIGHT_BITS)


@inline
def fit_plane(found: Structs[Neighbour]) -> None:
    """Give the weighed neighbours their leans, by least squares with a ridge."""
    x = y = xx = xy = yy = 0
    for place in range(NEIGHBOURS):
        weight, dx, dy = found[place].weight, found[place].dx, found[place].dy
        x, y = x + weight * dx, y + weight * dy
        xx, xy, yy = xx + weight * dx * dx, xy + weight * dx * dy, yy + weight * dy * dy
    xx += _RIDGE - (x * x >> _WEIGHT_BITS)
    xy -= x * y >> _WEIGHT_BITS
    yy += _RIDGE - (y * y >> _WEIGHT_BITS)
    determinant = max((xx * yy - xy * xy) >> _LEVER_BITS, 1)
    lever_x = clamp(divide(xy * y - yy * x, determinant), -_MAX_LEVER, _MAX_LEVER)
    lever_y = clamp(divide(xy * x - xx * y, determinant), -_MAX_LEVER, _MAX_LEVER)
    for place in range(NEIGHBOURS):
        neighbour = found[place]
        dx, dy = (neighbour.dx << _WEIGHT_BITS) - x, (neighbour.dy << _WEIGHT_BITS) - y
        lever = lever_x * dx + lever_y * dy
        neighbour.lean = neighbour.weight * lever >> (_WEIGHT_BITS + _LEVER_BITS)


@inline
def sum_neighbours(
    found: Structs[Neighbour],
    codes: NDArray[np.int32],
    errors: NDArray[np.int32],
    channel: int,
    base: int,
) -> NeighbourSums:
    """Sum up the weighed neighbours in one channel, where the leader's value is `base`."""
    mean = tilt = spread = error = 0
    for place in range(NEIGHBOURS):
        neighbour = found[place]
        at = np.uint64(neighbour.sample), np.uint64(channel)
        difference = codes[at] - base
        mean += neighbour.weight * difference
        tilt += neighbour.lean * difference
        spread += neighbour.weight * abs(difference)
        error += neighbour.weight * errors[at]
    shift = _WEIGHT_BITS - FRACTION_BITS
    return NeighbourSums(
        (base << FRACTION_BITS) + round_shift(mean, shift),
        clamp(round_shift(tilt, shift), -_MAX_TILT, _MAX_TILT),
        spread >> shift,
        error >> _WEIGHT_BITS,
    )


@inline
def correct(gains: NDArray[np.int64], corrections: tuple[int, ...]) -> int:
    """Return the sum of the corrections, each times its gain."""
    total = 0
    for place in range(CORRECTIONS):
        total += gains[place] * corrections[place]
    return round_shift(total, _GAIN_BITS)


@inline
def learn(gains: NDArray[np.int64], corrections: tuple[int, ...], miss: int, scale: int) -> None:
    """Move the gains by normalised least mean squares; a miss counts up to twice `scale`."""
    energy = 2 * scale * scale
    for place in range(CORRECTIONS):
        energy += corrections[place] ** 2
    step = divide(clamp(miss, -2 * scale, 2 * scale) << 32, energy)
    for place in range(CORRECTIONS):
        change = round_shift(step * corrections[place], 32 - _GAIN_BITS + _RATE_BITS)
        gains[place] = clamp(gains[place] + change, -_MAX_GAIN, _MAX_GAIN)
