"""Kernels between floats and the places of a real lattice, in the format's arithmetic."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.limits import MAX_CODE
from shared_codec.kernels.decorators import inline, kernel

Places = NDArray[np.int32]
Reals = NDArray[np.floating]


class Formula(NamedTuple):
    """The fields of a `RealLattice` that computes in float64, and the dtype's largest value."""

    first: float
    factor: float
    divisor: float
    offset: float
    largest: float


def values_at(formula: Formula, places: NDArray[np.integer], dtype: np.dtype[np.floating]) -> Reals:
    """Return the values at some places, as float32 or float64."""
    values = np.empty(places.shape, dtype)
    fill = _fill_singles if dtype.itemsize == 4 else _fill_doubles
    fill(formula, np.require(places, np.int32, ["C", "A", "W"]).reshape(-1), values.reshape(-1))
    return values


def nearest_places(formula: Formula, values: Reals) -> Places:
    """Return the place that is nearest to each value."""
    places = np.empty(values.shape, np.int32)
    find = _place_singles if values.itemsize <= 4 else _place_doubles
    real = np.float32 if values.itemsize <= 4 else np.float64
    find(formula, np.require(values, real, ["C", "A", "W"]).reshape(-1), places.reshape(-1))
    return places


@inline
def _fill(formula: Formula, places: Places, values: Reals) -> None:
    first, factor, divisor, offset, largest = formula
    for index in range(len(places)):
        value = (places[index] + first) * factor / divisor + offset
        value = value if value < largest else largest
        values[index] = value if value > -largest else -largest


@inline
def _place(formula: Formula, values: Reals, places: Places) -> None:
    step = formula.factor / formula.divisor
    for index in range(len(values)):
        place = np.rint((values[index] - formula.offset) / step) - formula.first
        place = place if place > 0.0 else 0.0
        places[index] = np.int32(place if place < MAX_CODE else float(MAX_CODE))


@kernel
def _fill_singles(formula: Formula, places: Places, values: NDArray[np.float32]) -> None:
    _fill(formula, places, values)


@kernel
def _place_singles(formula: Formula, values: NDArray[np.float32], places: Places) -> None:
    _place(formula, values, places)


@kernel
def _fill_doubles(formula: Formula, places: Places, values: NDArray[np.float64]) -> None:
    _fill(formula, places, values)


@kernel
def _place_doubles(formula: Formula, values: NDArray[np.float64], places: Places) -> None:
    _place(formula, values, places)
