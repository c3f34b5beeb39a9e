"""Between the values that a FITS file stores and the physical ones."""

import functools
import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from adit_formats.arrays import converted, in_blocks
from adit_formats.content import Content

_MARGIN = 0.01  # Of a step, for the rounding of floats.


def scaling_of(header: Any) -> tuple[Any, ...]:
    """Return BITPIX, BSCALE, BZERO and BLANK."""
    return header["BITPIX"], header.get("BSCALE", 1), header.get("BZERO", 0), header.get("BLANK")


def as_physical(stored: NDArray[Any], header: Any) -> tuple[NDArray[Any] | None, dict[str, Any]]:
    """Return the values that are meant, or None if they would not lead back; and their options."""
    _, scale, zero, blank = scaling_of(header)
    has_blank = stored.dtype.kind in "iu" and isinstance(blank, int)
    has_blank = has_blank and np.iinfo(stored.dtype).min <= blank <= np.iinfo(stored.dtype).max
    if scale == 1 and zero in (0, _sign_offset(stored.dtype)):
        values = converted(stored, _with_other_sign) if zero else stored
        return values, {"nodata": blank + int(zero)} if has_blank else {}

    def scaled(some: NDArray[Any], dtype: type) -> NDArray[Any]:
        values: NDArray[Any] = some.astype(dtype)
        values *= scale
        values += zero
        if has_blank:
            values[some == blank] = np.nan
        return values

    for dtype in (np.float32, np.float64)[stored.itemsize > 2 and stored.dtype != np.float32 :]:
        if scale and all(
            as_stored(scaled(some, dtype), header).tobytes()
            == some.astype(stored_type(header)).tobytes()
            for (some,) in in_blocks(stored)
        ):
            return converted(stored, functools.partial(scaled, dtype=dtype)), {}
    return None, {"nodata": blank} if has_blank else {}


def _sign_offset(dtype: np.dtype[Any]) -> int:
    """Return the BZERO with which FITS stores the integers of the other signedness."""
    return 0 if dtype.kind == "f" else -128 if dtype.itemsize == 1 else 1 << 8 * dtype.itemsize - 1


def _with_other_sign(values: NDArray[Any]) -> NDArray[Any]:
    flipped = values.view(f"u{values.itemsize}") ^ (1 << 8 * values.itemsize - 1)
    return flipped.view(f"{'i' if values.dtype.kind == 'u' else 'u'}{values.itemsize}")


def stored_type(header: Any) -> np.dtype[Any]:
    """Return the dtype that BITPIX means."""
    bits = header["BITPIX"]
    return np.dtype(f">{'f' if bits < 0 else 'u' if bits == 8 else 'i'}{abs(bits) // 8}")


def as_stored(values: NDArray[Any], header: Any) -> NDArray[Any]:
    """Undo `as_physical`."""
    (_, scale, zero, blank), dtype = scaling_of(header), stored_type(header)
    if values.dtype.kind != "f" or (scale, zero) == (1, 0):
        return (
            _with_other_sign(values.astype(values.dtype.newbyteorder("="))) if zero else values
        ).astype(dtype)
    steps = (values.astype(np.float64) - zero) / scale
    if dtype.kind != "f":
        limits = np.iinfo(dtype)
        nearest = np.rint(steps).clip(limits.min, limits.max)
        if isinstance(blank, int):  # Loss must not make a pixel blank.
            is_above = (blank == limits.min) | ((steps > blank) & (blank < limits.max))
            nearest += (nearest == blank) * np.where(is_above, 1, -1)
        steps = np.where(np.isnan(steps), blank or 0, nearest)
    with np.errstate(invalid="ignore"):
        return steps.astype(dtype)


def bounded_in_steps(content: Content, header: Any) -> Content:
    """Tighten the bound, so that it holds once the values are rounded to the stored integers."""
    if (ladder := content.options.get("max_error")) is None:
        return content
    *earlier, bound = np.ravel(ladder).tolist()
    step = abs(header.get("BSCALE", 1))
    margin = -_MARGIN if "BLANK" in header else 0.5 - _MARGIN
    # A value that rounds to BLANK moves to the step beside that, so there a half is too much.
    steps = max(math.floor(bound / step) + margin, 0.5 - _MARGIN)
    return content._replace(
        options=content.options | {"max_error": (*earlier, min(bound, steps * step))}
    )
