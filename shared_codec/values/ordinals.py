"""Ordinals: every dtype's values as unsigned integers of the same width, in the same order."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]
Ordinals = NDArray[np.unsignedinteger]

_STRETCH = 1 << 15


@functools.cache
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
        return _flipped(bits, bits)
    return bits ^ sign if values.dtype.kind == "i" else bits


def from_ordinals(ordinals: NDArray[np.integer], dtype: np.dtype[Any]) -> Values:
    """Undo `to_ordinals`; `dtype` is in native byte order."""
    if dtype.kind == "b":
        return ordinals != 0
    bits = ordinals.astype(ordinal_dtype(dtype), copy=False)
    sign = bits.dtype.type(1 << 8 * dtype.itemsize - 1)
    if dtype.kind == "f":
        bits = _flipped(bits, ~bits)
    elif dtype.kind == "i":
        bits = bits ^ sign
    return bits.view(dtype)


def _flipped(bits: Ordinals, signs: Ordinals) -> Ordinals:
    """Flip the highest bit, and all others too where the highest bit of `signs` is set."""
    highest = 8 * bits.itemsize - 1
    flips = np.asarray(signs.view(f"i{bits.itemsize}") >> highest).view(bits.dtype)
    flips |= bits.dtype.type(1 << highest)
    flips ^= bits
    return flips


def bits_of(values: Values) -> Ordinals:
    """Return a view of the values' bits."""
    return values.view(ordinal_dtype(values.dtype))


def has_bits(values: Values, value: np.generic) -> NDArray[np.bool_]:
    """Return where values are this one, telling apart zeros and NaNs by their bits."""
    if values.dtype.kind != "f":
        return values == value
    return bits_of(values) == bits_of(np.asarray(value, values.dtype))


def distances(first: Values, second: Values) -> Values:
    """Return absolute differences: exact ones for integers, and float64 for floats."""
    if first.dtype.kind == "f":
        with np.errstate(all="ignore"):
            return np.abs(first.astype(np.float64) - second)
    first, second = to_ordinals(first), to_ordinals(second)
    return np.maximum(first, second) - np.minimum(first, second)


def largest_distance(first: Values, second: Values) -> float:
    """Return the largest of the `distances`, in stretches that stay in the processor's cache."""
    first, second = first.reshape(-1), second.reshape(-1)
    stretches = (slice(start, start + _STRETCH) for start in range(0, len(first), _STRETCH))
    return np.max([distances(first[each], second[each]).max() for each in stretches]).item()


def resolution(values: Values) -> float:
    """Return the largest step from one value of the dtype to the next, up to these magnitudes."""
    if values.dtype.kind != "f":
        return 1
    largest = max(values.max(initial=0), -values.min(initial=0))
    if not np.isfinite(largest):
        largest = np.abs(values).max(initial=0, where=np.isfinite(values))
    return 2 * float(largest - np.nextafter(largest, -1))
