"""Rounding values to levels that are as far apart as a `Tolerance` allows.

The levels follow from the tolerance, and not from the data, so a value that has been rounded stays
where it is. An exact coder then holds the result, with a table of the levels in use. Floats get
levels of few digits, which keeps that table short.
"""

import functools
import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.pictures.holes import likely_markers
from shared_codec.pictures.tolerance import Tolerance
from shared_codec.values.lattices import probe
from shared_codec.values.mapping import MAX_STEP_COUNT, MAX_TABLE_ENTRIES
from shared_codec.values.ordinals import Values, bits_of, distances, ordinal_dtype

Reals = NDArray[np.float64]

#: Levels are laid out for a little less than the allowance, and checked against a little less.
_LAYOUT_MARGIN, _CHECK_MARGIN = 1 - 2.0**-16, 1 - 2.0**-20
#: A level of floats is a multiple of about this share of the gap before it.
_FINEST_SHARE = 1 / 32
#: Under this share, an octave has too many levels for a table. Dropping bits is nearly as good.
_LEAST_TABULATED_SHARE = 2.0**-11
#: Levels that are further apart than so many deviations would bias the mean of a region.
_WIDEST_GAP = 2
#: So do gaps that grow quickly, as among a few photons: by the gain times a sixth of the square of
#: the reach in deviations. That is held to a fortieth of a deviation, down to this reach.
_BIAS_OF_GROWTH, _SAFE_REACH = 40 / 6, 0.25


class _Grid(NamedTuple):
    """All that the levels depend on."""

    tolerance: Tolerance
    dtype: np.dtype[Any]
    unit: int  # Every level is a multiple of this, unless it is 0.


def round_within(
    values: Values, tolerance: Tolerance, markers: Iterable[Any] = (), *, is_fitted: bool = False
) -> Values:
    """Return values rounded to the levels of a tolerance.

    Parameters
    ----------
    values : ndarray
        Of any shape, and of a bool, integer or float dtype, which the result has too.
    tolerance : Tolerance
    markers : iterable of number, optional
        These values stay, and no other becomes one of them. Those that commonly mean "missing",
        such as -9999, are treated so in any case.
    is_fitted : bool, optional
        Keep to the range of these finite values, and to any whole step that they have. The levels
        then depend on the data, so a second rounding may add to the error.

    Returns
    -------
    ndarray
    """
    if values.dtype.kind == "b" or not values.size:
        return values
    true = values.astype(dtype := values.dtype.newbyteorder("="))
    unit = _common_factor(true) if is_fitted and tolerance.noise else 0
    grid = _Grid(tolerance, dtype, unit or int(dtype.kind != "f"))
    moved = _of_every_value(grid).take(bits_of(true)) if dtype.itemsize <= 2 else _moved(true, grid)
    if is_fitted:
        np.copyto(moved, true.min(), where=moved < true.min())
        np.copyto(moved, true.max(), where=moved > true.max())
    _keep_off(moved, true, {*filter(None, likely_markers(true)), *markers} - {None})
    return moved.astype(values.dtype, copy=False)


def _common_factor(values: Values) -> int:
    """Return the greatest whole number of which all values are multiples, or 0 if there is none."""
    factor = 0
    for some in probe(values), values:
        if some.dtype.kind == "f" and (np.rint(some) != some).any():
            return 0
        if factor != 1 and max(-float(some.min()), float(some.max())) < MAX_STEP_COUNT:
            factor = int(np.gcd.reduce(some.astype(np.int64), axis=None))
        elif factor != 1:
            return 0
    return factor


@np.errstate(all="ignore")
def _keep_off(moved: Values, true: Values, markers: set[Any]) -> None:
    """Put the markers back, and step from any new one towards the true value."""
    known = np.array(list(markers), true.dtype if true.dtype.kind == "f" else np.float64)
    is_marker = functools.reduce(np.logical_or, (true == each for each in known), np.False_)
    np.copyto(moved, true, where=is_marker)
    for marker in (*sorted(known), *sorted(known, reverse=True)):  # One may lie beside another.
        if (is_new := (moved == marker) & ~is_marker).any():
            wrong, wanted = moved[is_new], true[is_new]
            moved[is_new] = (
                np.nextafter(wrong, wanted)
                if true.dtype.kind == "f"
                else wrong + (wanted > wrong) - (wanted < wrong)
            )


@functools.lru_cache(maxsize=8)
def _of_every_value(grid: _Grid) -> Values:
    every = np.arange(1 << 8 * grid.dtype.itemsize, dtype=ordinal_dtype(grid.dtype))
    return _moved(every.view(grid.dtype), grid)


@np.errstate(all="ignore")
def _moved(values: Values, grid: _Grid) -> Values:
    """Return each value's level; or the value, where the dtype has no level close enough."""
    tolerance, dtype, unit = grid
    reals = values.astype(np.float64)
    if unit or tolerance.max_error or tolerance.noise:
        levels = _on_a_line(reals, grid)
    elif tolerance.max_relative_error >= _LEAST_TABULATED_SHARE:
        levels = _in_octaves(reals, grid)
    else:
        levels = _without_low_bits(reals, tolerance)
    allowed = tolerance.allowance(reals)
    if dtype.kind == "f":
        moved = levels.clip(np.finfo(dtype).min, np.finfo(dtype).max).astype(dtype)
        is_close = (distances(moved, reals) < allowed * _CHECK_MARGIN) & (reals != 0)
    else:
        highest = float(np.iinfo(dtype).max)
        highest = np.nextafter(highest, 0) if dtype.itemsize == 8 else highest
        moved = levels.clip(np.iinfo(dtype).min, highest).astype(dtype)
        errors = distances(moved, values)
        is_close = (errors <= allowed) & (
            (errors < MAX_STEP_COUNT) | (errors < allowed * _CHECK_MARGIN)
        )
    return np.where(is_close, moved, values)


def _in_octaves(reals: Reals, grid: _Grid) -> Reals:
    """Round to even steps in the logarithm. Each octave has the same ones, times a power of two."""
    levels = _walk(grid._replace(dtype=np.dtype(np.float64)), 0.5, 1.0)
    fractions, exponents = np.frexp(reals)
    nearest = _nearest(np.abs(fractions), np.append(levels[levels < 1], 1.0))
    return np.ldexp(np.copysign(nearest, reals), exponents)


def _on_a_line(reals: Reals, grid: _Grid) -> Reals:
    """Round to levels that spread from zero, or from where the noise starts to grow."""
    noise, start = grid.tolerance.noise, 0.0
    if noise:
        quantum = _quantum(grid, noise.offset, 2 * _reach(grid, noise.offset, True))
        start = noise.offset + -noise.offset % quantum
    is_finite = np.isfinite(reals)
    ends = reals.min(initial=start, where=is_finite), reals.max(initial=start, where=is_finite)
    # Parts of similar range share the walks.
    below, above = (
        start + np.ldexp(np.sign(end - start), np.frexp(end - start)[1]) for end in ends
    )
    levels = np.append(_walk(grid, start, below)[:0:-1], _walk(grid, start, above))
    nearest = _nearest(reals, levels)
    is_beyond = (reals < levels[0]) | (reals > levels[-1])
    nearest[is_beyond] = _without_low_bits(reals[is_beyond], grid.tolerance)
    return nearest


def _nearest(reals: Reals, levels: Reals) -> Reals:
    return levels.take(np.searchsorted(levels[:-1] / 2 + levels[1:] / 2, reals))


def _without_low_bits(reals: Reals, tolerance: Tolerance) -> Reals:
    """Round to the multiples of a power of two that is the same throughout an octave."""
    inner = np.ldexp(np.sign(reals), np.frexp(reals)[1] - 1)
    bounded = tolerance._replace(max_noise_error=min(tolerance.max_noise_error, _WIDEST_GAP / 2))
    allowed = np.minimum(bounded.allowance(inner), bounded.allowance(2 * inner)) * _LAYOUT_MARGIN
    steps = np.ldexp(1.0, np.frexp(allowed)[1])
    levels = np.rint(reals / steps) * steps + 0.0
    return np.where((allowed > 0) & np.isfinite(levels), levels, reals)


@functools.lru_cache(maxsize=32)
def _walk(grid: _Grid, start: float, end: float) -> Reals:
    """Return the levels from `start` to the first beyond `end`, or as many as a table holds."""
    levels, sign = [start], 1 if end > start else -1
    while (end - levels[-1]) * sign > 0 and len(levels) < MAX_TABLE_ENTRIES:
        level, unit = levels[-1], grid.unit
        reach = _reach(grid, level, sign > 0)
        if not 0 < (unit or reach) <= abs(level) + 2 * reach + unit < math.inf:
            break
        # With an odd number of units between levels, no value is halfway, and rounding has no bias.
        gap = (2 * (reach // unit) + 1) * unit if unit else 2 * reach
        quantum = _quantum(grid, level + sign * gap, gap)
        levels.append(level + sign * max(gap - (sign * level + gap) % quantum, quantum))
    return np.array(levels)


def _quantum(grid: _Grid, level: float, gap: float) -> float:
    """Return the number of which a level must be a multiple."""
    if grid.unit:
        return max(grid.unit, math.ulp(level))
    last_place = math.ldexp(math.ulp(level), 52 - np.finfo(grid.dtype).nmant)
    return max(math.ldexp(1, math.frexp(gap * _FINEST_SHARE)[1] - 1) * bool(gap), last_place)


def _reach(grid: _Grid, level: float, is_upward: bool) -> float:
    """Return how far from a level, away from the first, lies the last value that may have it."""
    absolute, share, deviations, noise = grid.tolerance
    absolute *= 1 if grid.dtype.kind != "f" else _LAYOUT_MARGIN
    if not noise:
        share *= _LAYOUT_MARGIN
        return max(absolute, abs(level) * share / (1 - share))

    growth = math.sqrt(noise.gain) * math.sqrt(max(level - noise.offset, 0)) * is_upward

    def within(count: float) -> float:
        """Solve ``reach = count * deviation(level + reach)``."""
        half = count * count * noise.gain / 2 * is_upward
        return half + math.hypot(half, count * growth, count * noise.read_noise)

    deviation = math.hypot(growth, noise.read_noise) if is_upward else math.inf
    bent = math.sqrt(deviation / noise.gain / _BIAS_OF_GROWTH) if noise.gain else math.inf
    unbiased = within(min(max(bent, _SAFE_REACH), _WIDEST_GAP / 2) * _LAYOUT_MARGIN) - grid.unit / 2
    return max(absolute, min(within(deviations * _LAYOUT_MARGIN), unbiased))
