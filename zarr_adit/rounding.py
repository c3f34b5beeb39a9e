"""A bound that holds however often a chunk is written, and that leaves "missing" missing.

To write part of a chunk, Zarr decodes it and encodes it again. The errors of the encoder's own
``max_error`` would add up then, whereas a value that is on a fixed grid stays where it is.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from shared_codec import pictures


def rounded(values: NDArray[Any], bound: float, declared: list[Any]) -> NDArray[Any]:
    """Return the values on the grid, but for markers and those that would become one."""
    moved = _on_grid(values, bound).astype(values.dtype, copy=False)  # With their byte order.
    # xarray keeps its marker where a codec cannot see it.
    for marker in {*pictures.likely_markers(values), *declared} - {None}:
        with np.errstate(all="ignore"):
            np.copyto(moved, values, where=(values == marker) | (moved == marker))
    return moved


def within(values: NDArray[Any], tolerance: adit.Tolerance, declared: list[Any]) -> NDArray[Any]:
    """Return the values on the levels of a tolerance, unless they would not stay there."""
    moved = adit.round_within(values, tolerance, declared)
    np.copyto(
        moved := moved.copy(), values, where=adit.round_within(moved, tolerance, declared) != moved
    )
    return moved


def _on_grid(values: NDArray[Any], bound: float) -> NDArray[Any]:
    if values.dtype.kind == "f":
        step = 2.0 ** math.floor(math.log2(2 * bound))  # Its multiples are exact in any float.
        with np.errstate(all="ignore"):
            moved = (np.rint(values.astype(np.float64) / step) * step + 0.0).astype(values.dtype)
        return np.where(np.isfinite(moved), moved, values)
    limits = np.iinfo(values.dtype)
    reach = min(int(bound), (limits.max - 1) // 2)
    above = values % (2 * reach + 1)
    down, up = values - above, values + (2 * reach + 1 - above)
    down[down > values], up[up < values] = limits.min, limits.max  # These wrapped around.
    return np.where(above > reach, up, down)
