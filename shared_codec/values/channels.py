"""Floats whose channels lie on different steps, as heights in centimetres beside counts do."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.values.lattices import distinct, natural_real_lattice, probe
from shared_codec.values.mapping import RealLattice, ValueMap
from shared_codec.values.ordinals import Values
from shared_codec.values.quantisation import Quantised, on_lattice

#: Smaller channels would not pay for their maps.
_LEAST_SAMPLES = 64
#: A channel of two values, as most alpha is, costs the same on any step.
_LEAST_LEVELS = 3


def by_channel(
    values: Values, shared: Quantised, present: NDArray[np.bool_] | None = None
) -> Quantised | None:
    """Return exact codes with a map for each channel of axis 1, if those beat the shared ones."""
    channels = values.shape[1]
    if values.dtype.kind != "f" or channels == 1 or values.size < _LEAST_SAMPLES * channels:
        return None
    chosen = [np.s_[...] if present is None else present[:, each] for each in range(channels)]
    lattice, table = shared.value_map.lattice, shared.value_map.table
    if shared.is_exact and isinstance(lattice, RealLattice):
        codes = (probe(shared.codes[:, each][own]) for each, own in enumerate(chosen))
        if not any(_is_coarser(own if table is None else table[own]) for own in codes):
            return None
    maps, planes = [], np.zeros(values.shape, np.int32)
    for channel, own in enumerate(chosen):
        samples = np.ascontiguousarray(values[:, channel][own])
        natural = (
            natural_real_lattice(samples) if samples.size and np.isfinite(samples).all() else None
        )
        if not (natural and (quantised := on_lattice(samples, natural)).is_exact):
            return None
        maps.append(quantised.value_map)
        planes[:, channel][own] = quantised.codes
    return Quantised(
        ValueMap(values.dtype, max(each.top for each in maps), channels=tuple(maps)), planes
    )


def _is_coarser(places: Values) -> bool:
    """Tell whether a channel uses only every second place of a lattice, or fewer."""
    levels = distinct(places)
    return len(levels) >= _LEAST_LEVELS and np.gcd.reduce(np.diff(levels)) > 1
