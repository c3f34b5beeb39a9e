"""Choosing the value map for some data, and turning the data into codes."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from shared_codec.container.limits import MAX_CODE
from shared_codec.values import lattices
from shared_codec.values.lattices import distinct, places_on, probe
from shared_codec.values.mapping import (
    MAX_PALETTE_COLOURS,
    MAX_TABLE_ENTRIES,
    Codes,
    OrdinalLattice,
    RealLattice,
    ValueMap,
    default_map,
    write_map,
)
from shared_codec.values.ordinals import (
    Values,
    bits_of,
    distances,
    largest_distance,
    resolution,
    to_ordinals,
)

#: Floats on no lattice keep this many steps in a small difference of neighbours; the rest is noise.
_STEPS_IN_NOISE = 8
_MIN_LEVELS = 1 << 12
#: The least gain in bits a sample: for a table over exact codes, and any map over inexact ones.
_MIN_TABLE_GAIN = 0.03
_MIN_GAIN_OVER_LINEAR = 0.5
_MIN_SAMPLES_FOR_STEP = 256
#: Signs are noise if this share of the negative values follow a positive one.
_LEAST_NOISY_SHARE, _SIGN_BITS = 0.4, 0.25


class Quantised(NamedTuple):
    """Codes, their map, and how nearly they give the values back."""

    value_map: ValueMap
    codes: Codes
    is_exact: bool = True
    tolerance: float = 0  # The largest error of a code's value.

    @property
    def step(self) -> float:
        """The mean distance between the values of neighbouring codes."""
        top = self.value_map.top
        ends = self.value_map.values(np.array([[0], [top]], np.int32))
        step = float(distances(ends[:1], ends[1:]).max()) / max(top, 1)
        return step if 0 < step < math.inf else 1.0

    def code_bound(self, max_error: float) -> int | None:
        """Return how far a code may be off within `max_error`; None if exact codes miss that."""
        if max_error == 0 or self.tolerance > max_error:
            return 0 if self.is_exact else None
        lattice, dtype = self.value_map.lattice, self.value_map.dtype
        is_uneven = isinstance(lattice, OrdinalLattice) and dtype.kind == "f"
        if is_uneven or self.value_map.palette is not None:
            return 0
        slack = Fraction(max_error) - Fraction(self.tolerance) - Fraction(self._unevenness())
        return max(0, min(math.floor(slack / Fraction(lattice.step)), MAX_CODE))

    def _unevenness(self) -> float:
        """Return by how much rounding can stretch the distance between two places."""
        lattice, dtype = self.value_map.lattice, self.value_map.dtype
        if isinstance(lattice, OrdinalLattice):
            return 0
        ends = lattice.values(np.array([0, self.value_map.top]), dtype)
        rounding = resolution(np.append(ends, dtype.type(lattice.offset)))
        if lattice.in_float32:
            rounding = max(rounding, resolution(np.append(ends, lattice.offset).astype(np.float32)))
        step = Fraction(lattice.step)
        is_dyadic = (lattice.offset == 0 and step.numerator == 1) or step.denominator == 1
        is_even = is_dyadic and lattice.offset == 0 and rounding <= min(lattice.step, 1)
        return 0 if is_even else 4 * rounding


def on_lattice(values: Values, lattice: OrdinalLattice | RealLattice) -> Quantised:
    """Return the nearest codes on a lattice that spans the values."""
    codes = np.ascontiguousarray(places_on(lattice, values), np.int32)
    if isinstance(lattice, OrdinalLattice) and values.dtype.kind == "f":
        # Past the last value, the ordinals of floats are infinity and NaN.
        np.minimum(
            codes, (int(to_ordinals(values).max()) - lattice.origin) // lattice.step, out=codes
        )
    value_map = ValueMap(values.dtype, int(codes.max()), lattice)
    if isinstance(lattice, OrdinalLattice) and lattice.step == 1:
        return Quantised(value_map, codes)
    restored = value_map.values(codes)
    if np.array_equal(bits_of(restored), bits_of(values)):
        return Quantised(value_map, codes)
    return Quantised(value_map, codes, False, largest_distance(restored, values))


def linear(values: Values, finest_step: float | None = None, tight: bool = False) -> Quantised:
    """Quantise values so that a code's error is in proportion to the value's.

    Parameters
    ----------
    values : ndarray
        In native byte order.
    finest_step : float, optional
        For floats that lie on no lattice: the step that the wanted loss calls for. Without one,
        the step suits an exact correction.
    tight : bool
        Map codes to the range of the values alone, even if that takes a record.
    """
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        # Only their ordinals can hold these.
        quantised = on_lattice(values, lattices.covering_ordinal_lattice(values))
        return quantised._replace(tolerance=0 if quantised.is_exact else math.inf)
    if values.dtype.kind == "f":
        lattice = lattices.natural_real_lattice(values)
        natural = lattice and on_lattice(values, lattice)
        if natural and (finest_step is None or natural.tolerance <= finest_step / 2):
            return natural
        step = finest_step or _step_above_noise(values)
        return on_lattice(values, lattices.covering_real_lattice(values, step, finest_step is None))
    default = default_map(values.dtype)
    is_small = values.dtype.itemsize <= 2 or to_ordinals(values).max() <= MAX_CODE
    if is_small and not tight:
        return Quantised(default, to_ordinals(values).astype(np.int32, order="C"))
    return on_lattice(values, lattices.covering_ordinal_lattice(values))


def compact(values: Values, may_defer_signs: bool = True) -> Quantised:
    """Quantise values for the smallest exact file: codes need only keep their order."""
    is_real = values.dtype.kind == "f"
    lattice = None if is_real or values.size < _MIN_SAMPLES_FOR_STEP else _stepped_lattice(values)
    quantised = on_lattice(values, lattice) if lattice else linear(values)
    if quantised.is_exact:
        return _without_gaps(quantised) or quantised
    rivals = [_tabulated(to_ordinals(values), OrdinalLattice(), values.dtype)]
    if is_real:  # The ordinals of floats are a logarithmic scale.
        rivals.append(on_lattice(values, lattices.covering_ordinal_lattice(values)))
    bits = _bits(quantised, values) - _MIN_GAIN_OVER_LINEAR
    for rival in filter(None, rivals):
        if (rival_bits := _bits(rival, values)) < bits:
            quantised, bits = rival, rival_bits
    return (is_real and may_defer_signs and rivals[0] and _without_signs(values, bits)) or quantised


def _without_signs(values: Values, bits_to_beat: float) -> Quantised | None:
    """Return the codes of the magnitudes if the signs are noise, which a correction then adds.

    In a logarithmic table, the two halves of noise about zero lie far apart.
    """
    signs = np.signbit(probe(values))
    if np.count_nonzero(signs[1:] & ~signs[:-1]) <= _LEAST_NOISY_SHARE * np.count_nonzero(signs):
        return None
    magnitudes = np.abs(values)
    found = _tabulated(to_ordinals(magnitudes), OrdinalLattice(), values.dtype)
    if found is None or _bits(found, magnitudes) + _SIGN_BITS > bits_to_beat:
        return None
    return found._replace(is_exact=False, tolerance=math.inf)


def with_palette(values: Values) -> Quantised | None:
    """Return one code a pixel for (frames, channels, h, w), if there are few colours."""
    frames, channels, height, width = values.shape
    if channels == 1 or channels * values.dtype.itemsize > 8:
        return None

    def colour_numbers(some: Values) -> Values:
        numbers = np.zeros(some[:, 0].shape, np.uint64)
        for channel in range(channels):
            numbers = numbers << np.uint64(8 * some.itemsize) | to_ordinals(some[:, channel])
        return numbers.ravel()

    if len(distinct(colour_numbers(values[:1, :, :: max(1, height // 8)]))) > MAX_PALETTE_COLOURS:
        return None
    colours, firsts, numbers = np.unique(colour_numbers(values), True, True)
    if len(colours) > MAX_PALETTE_COLOURS:
        return None
    frame, row, column = np.unravel_index(firsts, (frames, height, width))
    palette = values[frame, :, row, column]
    # In order of brightness, neighbouring pixels tend to have neighbouring codes.
    order = np.argsort(palette.astype(np.float64).sum(axis=1), kind="stable")
    codes = np.argsort(order).astype(np.int32)[numbers].reshape(frames, 1, height, width)
    return Quantised(ValueMap(values.dtype, len(order) - 1, palette=palette[order]), codes)


def _stepped_lattice(values: Values) -> OrdinalLattice | None:
    """Return the lattice of integers that all differ by multiples of a step, if codes span it."""
    lattice = lattices.exact_ordinal_lattice(values)
    if lattice.step == 1:
        return None
    top = (int(to_ordinals(values).max()) - lattice.origin) // lattice.step
    return lattice if top <= MAX_CODE else None


def _step_above_noise(values: Values) -> float:
    sample = probe(values)
    gaps = distances(sample[1:], sample[:-1])
    gaps = gaps[(gaps > 0) & np.isfinite(gaps)]
    small_gap = float(np.quantile(gaps, 0.1)) if len(gaps) else 0.0
    span = float(values.max()) / _MIN_LEVELS - float(values.min()) / _MIN_LEVELS
    return min(small_gap / _STEPS_IN_NOISE, span)


def _bits(quantised: Quantised, values: Values) -> float:
    """Estimate the bits a sample that the codes, their map and an exact correction take."""
    codes = probe(quantised.codes)
    errors = distances(to_ordinals(quantised.value_map.values(codes)), to_ordinals(probe(values)))
    common = int(np.bitwise_or.reduce(errors))
    changes = np.abs(np.diff(codes, prepend=codes[0]))
    bits = np.log2(1 + 2.0 * changes) + np.log2(1 + 2.0 * errors / (common & -common or 1))
    return float(bits.mean()) + _bits_of_map(quantised)


def _bits_of_map(quantised: Quantised) -> float:
    return 8 * len(write_map(quantised.value_map)) / quantised.codes.size


def _without_gaps(quantised: Quantised) -> Quantised | None:
    """Return codes that number only those in use, if that gains more than the table costs."""
    sample = probe(quantised.codes)
    levels, counts = np.unique(
        sample[np.append(True, sample[1:] != sample[:-1])], return_counts=True
    )
    counts[np.searchsorted(levels, sample[0])] -= 1  # Only a change of value costs bits.
    shares = counts / len(sample)
    if _bits_in_gaps(levels, levels, shares) < _MIN_TABLE_GAIN:
        return None
    packed = _tabulated(quantised.codes, quantised.value_map.lattice, quantised.value_map.dtype)
    if packed is None or packed.value_map.table is None:
        return None
    gain = _bits_in_gaps(packed.value_map.table.astype(np.int64), levels, shares)
    # A table also bends the slopes that prediction follows, so it must clearly pay.
    return packed if gain > _MIN_TABLE_GAIN + 2 * _bits_of_map(packed) else None


def _tabulated(
    places: Values, lattice: OrdinalLattice | RealLattice, dtype: np.dtype
) -> Quantised | None:
    """Return codes that number the places in use, unless those are too many for a table."""
    if places.max() <= MAX_CODE:
        indices = places.astype(np.intp)
        is_used = np.bincount(indices.ravel()) > 0
        used = np.flatnonzero(is_used)
        codes = (np.cumsum(is_used, dtype=np.int32) - 1).take(indices)
    elif len(used := _places_in_use(places)) <= MAX_TABLE_ENTRIES:
        codes = np.searchsorted(used, places).astype(np.int32)
    if len(used) > MAX_TABLE_ENTRIES:
        return None
    value_map = ValueMap(dtype, len(used) - 1, lattice, used.astype(np.uint64))
    return Quantised(value_map, np.ascontiguousarray(codes, np.int32))


def _places_in_use(places: Values) -> Values:
    """Return the places in use, or only some if those are already too many for a table."""
    step = max(1, places.size // (2 * MAX_TABLE_ENTRIES))
    used = distinct(places.reshape(-1)[::step])
    return used if step == 1 or len(used) > MAX_TABLE_ENTRIES else distinct(places)


def _bits_in_gaps(used: Values, levels: Values, shares: Values) -> float:
    """Estimate the bits a sample that go to unused places, if these levels have these shares."""
    if len(used) < 2:
        return 0.0
    gaps = np.diff(used).astype(np.float64)
    below, above = np.append(gaps[0], gaps), np.append(gaps, gaps[-1])
    room = np.minimum((below + above) / 2, 2 * np.minimum(below, above))
    return float((np.log2(room)[np.searchsorted(used, levels)] * shares).sum())
