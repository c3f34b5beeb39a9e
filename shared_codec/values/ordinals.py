"""Ordinals: every dtype's values as unsigned integers of the same width, in the same order."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]
Ordinals = NDArray[np.unsignedinteger]


def ordinal_dtype(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return the unsigned dtype of the same width."""
    return np.dtype(f"u{dtype.itemsize}")


def highest_ordinal(dtype: np.dtype[Any]) -> int:
    """Return the ordinal of the last value of a dtype."""
    return 1 if dtype.kind == "b" else (1 << 8 * dtype.itemsize) - 1


def to_ordinals(values: Values) -> Ordinals:
    """Return the ordinals of values in native byte order. Unsigned ones are not copied."""
    dtype = ordinal_dtype(values.dtype)
    if values.dtype.kind == "b":
        return (values.view(dtype) != 0).view(dtype)  # Pillow's true is the byte 255.
    bits, sign = values.view(dtype), dtype.type(1 << 8 * dtype.itemsize - 1)
    if values.dtype.kind == "f":
        return np.where(bits & sign, ~bits, bits | sign)
    return bits ^ sign if values.dtype.kind == "i" else bits


def from_ordinals(ordinals: NDArray[np.integer], dtype: np.dtype[Any]) -> Values:
    """Undo `to_ordinals`; `dtype` is in native byte order."""
    if dtype.kind == "b":
        return ordinals != 0
    bits = ordinals.astype(ordinal_dtype(dtype), copy=False)
    sign = bits.dtype.type(1 << 8 * dtype.itemsize - 1)
    if dtype.kind == "f":
        bits = np.where(bits & sign, bits ^ sign, ~bits)
    elif dtype.kind == "i":
        bits = bits ^ sign
    return bits.view(dtype)


def distances(first: Values, second: Values) -> Values:
    """Return absolute differences: exact ones for integers, and float64 for floats."""
    if first.dtype.kind == "f":
        with np.errstate(all="ignore"):
            return np.abs(first.astype(np.float64) - second)
    first, second = to_ordinals(first), to_ordinals(second)
    return np.maximum(first, second) - np.minimum(first, second)


def resolution(values: Values) -> float:
    """Return the largest step from one value of the dtype to the next, up to these magnitudes."""
    if values.dtype.kind != "f":
        return 1
    largest = np.abs(values).max(initial=0, where=np.isfinite(values))
    return 2 * float(largest - np.nextafter(largest, -1))
