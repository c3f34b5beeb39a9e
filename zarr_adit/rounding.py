"""A bound that holds however often a chunk is written, and that leaves "missing" missing.

To write part of a chunk, Zarr decodes it and encodes it again. The errors of the encoder's own
``max_error`` would add up then, whereas a value that is on a fixed grid stays where it is.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

#: Numbers that usually mean "missing" if they lie at an end of the data; the last three, anywhere.
_AT_AN_END, _ANYWHERE = (0, -1, -9, -99, 99, 255, 999, 9999, 65535), (-999, -9999, -99999)
#: So does an extreme that lies this share of the others' range away from them.
_APART = 1 / 8


def rounded(values: NDArray[Any], bound: float, declared: list[Any]) -> NDArray[Any]:
    """Return the values on the grid, but for markers and those that would become one."""
    moved = _on_grid(values, bound)
    for marker in {*_likely_markers(values), *(each for each in declared if each is not None)}:
        with np.errstate(all="ignore"):
            np.copyto(moved, values, where=(values == marker) | (moved == marker))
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


def _likely_markers(values: NDArray[Any]) -> list[Any]:
    """Return what may stand for "missing": xarray keeps that where a codec cannot see it."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return []
    lowest, highest = finite.min().item(), finite.max().item()
    usual: tuple[int, ...] = _AT_AN_END
    if values.dtype.kind != "f":
        limits = np.iinfo(values.dtype)
        usual += limits.min, limits.min + 1 if limits.min else 0, limits.max  # netCDF's too.
    markers = [*_ANYWHERE, *(number for number in usual if not lowest < number < highest)]
    inner = finite[(finite > lowest) & (finite < highest)]
    if not inner.size:
        return [*markers, lowest, highest]
    low, high = inner.min().item(), inner.max().item()
    gaps = {lowest: low - lowest, highest: highest - high}
    return markers + [end for end, gap in gaps.items() if gap > _APART * (high - low)]
