"""Finding the lattice that values lie on, or laying one over values that lie on none."""

import math
from collections.abc import Iterator
from itertools import chain

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.limits import MAX_CODE
from shared_codec.values.mapping import MAX_STEP_COUNT, OrdinalLattice, RealLattice
from shared_codec.values.ordinals import Values, resolution, to_ordinals
from shared_codec.values.reals import nearest_places

_PROBE_SIZE = 1 << 14
#: A lattice is worth having if this share of the values is exactly on it.
_MIN_EXACT_SHARE = 0.7
_MIN_GAIN = 1e-6  # In bits a sample; among equals, the simplest form wins.
_SIGNIFICANT_DIGITS = 5
#: Gaps do not show a step that none of them has, so decimal and binary ones are tried too.
_ROUND_STEPS = [
    *(RealLattice(0, 1.0, 10.0**digits) for digits in range(1, 10)),
    *(RealLattice(0, 1.0, 2.0**bits) for bits in (2, 4, 8)),
    *(
        RealLattice(0, 10.0**-digits, in_float32=flag)
        for digits in range(1, 5)
        for flag in (False, True)
    ),
]
#: Any float is on a lattice whose step is about its unit in the last place.
_MIN_STEP_IN_UNITS = 4
#: Most lattices are ruled out by one in so many values.
_GLANCE = 31


def probe(values: Values) -> Values:
    """Return some stretches of these values, evenly spread, for statistics."""
    flat = values.reshape(-1)
    if len(flat) <= _PROBE_SIZE:
        return flat
    run = 64
    starts = np.linspace(0, len(flat) - run, _PROBE_SIZE // run).astype(np.intp)
    return np.lib.stride_tricks.sliding_window_view(flat, run)[starts].ravel()


def distinct(values: Values) -> Values:
    """Return the different values in order. `numpy.unique` hashes, which is many times slower."""
    ordered = np.sort(values, axis=None)
    return ordered[np.append(True, ordered[1:] != ordered[:-1])[: len(ordered)]]


def places_on(lattice: OrdinalLattice | RealLattice, values: Values) -> NDArray[np.integer]:
    """Return the place nearest to each value, none of which is far below the first."""
    if isinstance(lattice, RealLattice):
        return nearest_places(lattice.formula(values.dtype), values)
    ordinals = to_ordinals(values)
    unit = ordinals.dtype.type
    offsets = ordinals - unit(lattice.origin) if lattice.origin else ordinals
    if lattice.step == 1:
        return offsets
    places, remainders = np.divmod(offsets, unit(lattice.step))
    return places + (remainders > lattice.step // 2)


def exact_ordinal_lattice(values: Values) -> OrdinalLattice:
    """Return the coarsest lattice of ordinals that holds all values."""
    ordinals = to_ordinals(values)
    origin = ordinals.min()
    step = int(np.gcd.reduce(probe(ordinals) - origin))
    if step != 1:
        step = int(np.gcd.reduce((ordinals - origin).reshape(-1)))
    return OrdinalLattice(int(origin), max(step, 1))


def covering_ordinal_lattice(values: Values, finest_step: int = 1) -> OrdinalLattice:
    """Return a lattice of ordinals whose codes span the values."""
    ordinals = to_ordinals(values)
    origin, span = int(ordinals.min()), int(ordinals.max()) - int(ordinals.min())
    step = 1 << (span // MAX_CODE).bit_length() if span > MAX_CODE else 1
    return OrdinalLattice(origin, max(step, min(finest_step, span)))


def covering_real_lattice(values: Values, finest_step: float, dyadic: bool) -> RealLattice:
    """Return a lattice whose codes span these finite floats, with a step of at least `finest_step`.

    A `dyadic` step is a power of two, which leaves remainders that are plain binary digits.
    """
    lowest, highest = float(values.min()), float(values.max())
    step = max(
        finest_step, highest / (MAX_CODE - 2) - lowest / (MAX_CODE - 2), resolution(values) / 2
    )
    step = min(max(step, 2.0**-1000), 2.0**1010)
    if dyadic:
        step = 2.0 ** math.ceil(math.log2(step))
    return RealLattice(int(np.clip(round(lowest / step), -MAX_STEP_COUNT, MAX_STEP_COUNT)), step)


def natural_real_lattice(values: Values) -> RealLattice | None:
    """Return the lattice on which most of these finite floats were made, if there is one."""
    sample = probe(values)
    lowest, highest = float(values.min()), float(values.max())
    best, least_bits = None, math.inf
    # One common value, such as a background, is on any lattice and proves nothing.
    changed = sample[np.append(True, sample[1:] != sample[:-1])]
    finest = _MIN_STEP_IN_UNITS * resolution(np.array([lowest, highest], values.dtype))
    round_steps = (lattice for lattice in _ROUND_STEPS if lattice.step >= finest)
    for candidate in chain(_candidates(distinct(sample).astype(np.float64), lowest), round_steps):
        if -math.log2(candidate.step) >= least_bits:
            continue
        first = (lowest - candidate.offset) / candidate.step
        if not (abs(first) < MAX_STEP_COUNT and highest - lowest < (MAX_CODE - 1) * candidate.step):
            continue
        lattice = candidate._replace(first=round(first))
        share = _share_on(lattice, changed[::_GLANCE])
        if share >= _MIN_EXACT_SHARE / 4 or len(changed) < _GLANCE**2:
            share = _share_on(lattice, changed)
        # A finer lattice catches more values, but every value pays for it.
        bits = (1 - share) * 8 * values.itemsize - math.log2(lattice.step)
        if share >= _MIN_EXACT_SHARE and bits < least_bits - _MIN_GAIN:
            best, least_bits = lattice, bits
    return best


def _share_on(lattice: RealLattice, values: Values) -> float:
    return np.count_nonzero(
        lattice.values(places_on(lattice, values), values.dtype) == values
    ) / len(values)


def _candidates(levels: NDArray[np.float64], lowest: float) -> Iterator[RealLattice]:
    """Yield the ways in which programs usually scale integers to a step like that of `levels`."""
    step = _common_step(levels)
    if step is not None:
        forms = [(float(f"{step:.{_SIGNIFICANT_DIGITS}g}"), 1.0)]
        if step < 1:
            forms = [(1.0, float(round(1 / step))), (1 / round(1 / step), 1.0), *forms]
        for offset in dict.fromkeys((0.0, lowest, float(math.floor(lowest)))):
            for factor, divisor in forms:
                yield RealLattice(0, factor, divisor, offset)
                if abs(offset) < 1e30 and 1e-30 < step < 1e30:
                    yield RealLattice(0, factor, divisor, offset, in_float32=True)
    yield RealLattice(0, 1.0)


def _common_step(levels: NDArray[np.float64]) -> float | None:
    """Estimate the step of which all gaps between sorted values are multiples."""
    if len(levels) < 2 or max(-levels[0], levels[-1]) > 1e100:
        return None
    gaps = np.diff(levels)
    step = float(gaps.min())
    if step < 1e-100:
        return None
    # Short gaps give the step roughly, and that tells how many steps the longer ones hold.
    for most_steps in (1.5, 16, math.inf):
        short = gaps[gaps < most_steps * step]
        step = float(short.sum() / np.rint(short / step).sum()) if len(short) else step
    return step
