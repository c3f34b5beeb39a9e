"""Moves a table's coordinates, within a bound, to a lattice on which they cost less."""

import math
from decimal import ROUND_DOWN, Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

_FARTHEST = Fraction(10) ** 300
_STEP = Context(prec=2, rounding=ROUND_DOWN)


def rounded(values: NDArray[Any], scale: float, bound: float) -> NDArray[Any]:
    """Return stored values whose real ones are no further off than `bound`."""
    reach = Fraction(repr(bound)) / abs(Fraction(repr(scale)))
    if values.dtype.kind == "f":
        return _rounded_floats(values, float(min(reach, _FARTHEST)))
    limits = np.iinfo(values.dtype)
    half = min(math.floor(reach), limits.max // 4)
    step = 2 * half + 1
    rest = values % step
    with np.errstate(over="ignore"):
        moved = values - rest + (rest > half) * values.dtype.type(step)
    has_wrapped = (moved > values) != (rest > half)
    return np.where(has_wrapped, values, moved)


def _rounded_floats(values: NDArray[Any], reach: float) -> NDArray[Any]:
    step = _STEP.create_decimal(Decimal(repr(2 * reach))).normalize()
    unit = Decimal(1).scaleb(min(int(step.as_tuple().exponent), 0))
    with np.errstate(all="ignore"):
        exact = values.astype(np.float64)
        counts = np.rint(exact / float(step)) * float(step / unit) + 0.0
        moved = (counts / float(1 / unit)).astype(values.dtype)
        return np.where(abs(moved - exact) <= reach, moved, values)
