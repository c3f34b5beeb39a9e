"""The chance of each cell of an interval: Student's t around the prediction."""

import math
from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.coders.planes import FRACTION_BITS
from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline

#: Errors and scales are in Q8.
SCALE_BITS = 8
RECIPROCAL_BITS = 40
MASS_BITS = 24

_STEPS_PER_SCALE = 16
_HALF_TABLE = 512
# Fewer bits than this starve the cells of 16-bit noise.
_POSITION_BITS = 20
_POSITION_SHIFT = 12
_QUANTILE_SHIFT = 12


def _cumulative_table() -> NDArray[np.int32]:
    """Tabulate Student's t with 6 degrees of freedom, its mean deviation scaled to 1."""
    one, upper = 1 << 64, []
    for step in range(_HALF_TABLE + 1):
        t = step * 918559 * one // (_STEPS_PER_SCALE * 10**6)
        numerator = t * (2 * t**4 + 30 * t**2 * one**2 + 135 * one**4)
        spread = t**2 + 6 * one**2
        upper.append((numerator << MASS_BITS) // (4 * spread**2 * math.isqrt(spread)))
    rising = [-mass for mass in upper[:0:-1]] + upper + upper[-1:]
    return np.array(rising, np.int32) + (1 << MASS_BITS - 1)


CUMULATIVE = _cumulative_table()
_MASSES = np.arange(1 << _QUANTILE_SHIFT - 1, 1 << MASS_BITS, 1 << _QUANTILE_SHIFT)
_QUANTILES = np.searchsorted(CUMULATIVE, _MASSES).astype(np.int32) - _HALF_TABLE


class Prediction(NamedTuple):
    """Where a sample is expected, and how far from there."""

    centre: int  # Q4.
    scale: int  # Q8.
    reciprocal: int  # 2**RECIPROCAL_BITS // scale.


class Cells(NamedTuple):
    """The interval from `lower` to `upper`, cut at ``origin + number * width``."""

    lower: int
    upper: int
    origin: int
    width: int
    total_cells: int
    lower_mass: int  # The mass below the interval.
    upper_mass: int  # The mass below its end.
    floor: int  # The counts that every cell has besides its mass.


@inline
def mass_below(prediction: Prediction, code: int) -> int:
    """Return the mass of all codes below this one."""
    distance = (code << FRACTION_BITS) - (1 << FRACTION_BITS - 1) - prediction.centre
    position = (distance * prediction.reciprocal >> _POSITION_SHIFT) + (
        _HALF_TABLE << _POSITION_BITS
    )
    position = clamp(position, 0, 2 * _HALF_TABLE << _POSITION_BITS)
    entry, between = position >> _POSITION_BITS, position & (1 << _POSITION_BITS) - 1
    start, end = CUMULATIVE[unsigned(entry)], CUMULATIVE[unsigned(entry + 1)]
    return start + ((end - start) * between >> _POSITION_BITS)


@inline
def cell_of(cells: Cells, code: int) -> int:
    """Return the number of the cell that holds a code of the interval."""
    offset = code - cells.origin
    return offset if cells.width == 1 else offset // cells.width


@inline
def counts_before(cells: Cells, prediction: Prediction, cell: int) -> int:
    """Return the counts of all cells before this one."""
    mass = mass_below(prediction, cells.origin + cell * cells.width)
    if cell == 0:
        mass = cells.lower_mass
    elif cell == cells.total_cells:
        mass = cells.upper_mass
    return mass - cells.lower_mass + cell * cells.floor


@inline
def find_cell(cells: Cells, prediction: Prediction, count: int) -> int:
    """Return the cell that holds a count: start from a guess, and gallop to it."""
    mass = min(count + cells.lower_mass, (1 << MASS_BITS) - 1)
    offset = (2 * _QUANTILES[unsigned(mass >> _QUANTILE_SHIFT)] - 1) * prediction.scale
    guess = round_shift(prediction.centre + (offset >> SCALE_BITS + 1), FRACTION_BITS)
    probe, stride = cell_of(cells, clamp(guess, cells.lower, cells.upper)), 1
    first, end = 0, cells.total_cells
    while end - first > 1:
        if not first < probe < end:
            probe = first + 1 if stride == 1 else (first + end) >> 1
        if counts_before(cells, prediction, probe) <= count:
            first, probe = probe, probe + stride
        else:
            end, probe = probe, probe - stride
        stride = min(2 * stride, cells.total_cells)
    return first


@inline
def _depth(width: int, scale: int) -> int:
    """Return how far into a stretch of this width, from its likelier end, the mean lies."""
    return width * scale // (max(2 * scale, width) + (3 * min(2 * scale, width) >> 3))


@inline
def expected_error(prediction: Prediction, lower: int, upper: int) -> tuple[int, int]:
    """Return the mean error (Q4) and its mean size (Q8) for a code from `lower` to `upper`."""
    to_scale, half = SCALE_BITS - FRACTION_BITS, 1 << SCALE_BITS - 1
    if lower == upper:
        error = (lower << FRACTION_BITS) - prediction.centre
        return error, abs(error) << to_scale
    below = (prediction.centre << to_scale) - (lower << SCALE_BITS) + half
    above = (upper << SCALE_BITS) + half - (prediction.centre << to_scale)
    if below <= 0 or above <= 0:
        size = _depth(below + above, prediction.scale) - min(below, above)
        return size >> to_scale if below <= 0 else -(size >> to_scale), size
    down, up = _depth(below, prediction.scale), _depth(above, prediction.scale)
    return round_shift(up - down, to_scale), (down * down + up * up) // (down + up + 1)
