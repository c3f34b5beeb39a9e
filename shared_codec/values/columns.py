"""Between a table's columns and the series of 64-bit integers that its coder takes."""

import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.errors import DamagedError

Integers = NDArray[np.int64]

#: Each power of ten up to this one is a binary64.
MAX_DECIMALS = 22
_POWERS = np.array([float(10**power) for power in range(MAX_DECIMALS + 1)])
_JUDGED_VALUES = 64
_EXACT_INTEGERS = 1 << 53
#: What it costs, besides its own bits, that a float is not quite its decimal.
_ADJUSTMENT_BITS = 6
#: No text in UTF-8 has this byte.
_END_OF_WORD = b"\xff"
_RAW_DEFLATE = -15


def is_text(dtype: np.dtype[Any]) -> bool:
    """Tell whether a column goes through a dictionary of words."""
    return dtype.kind in "USO"


def to_integers(values: NDArray[Any]) -> Integers:
    """Return integers as they are, and the bits of floats and times as signed integers."""
    return (values.view(f"i{values.itemsize}") if values.dtype.kind in "fMm" else values).astype(
        np.int64
    )


def from_integers(integers: Integers, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Undo `to_integers`, perhaps without a copy. Of other integers, the low bits count."""
    if dtype.kind in "fMm":
        return integers.astype(f"i{dtype.itemsize}", copy=False).view(dtype)
    return (integers & 1 if dtype.kind == "b" else integers).astype(dtype, copy=False)


def _nearest(counts: Integers, power: Any, dtype: np.dtype[Any]) -> Integers:
    with np.errstate(over="ignore"):
        return to_integers((counts / power).astype(dtype, copy=False))


def _counts(values: NDArray[Any], power: Any) -> Integers:
    with np.errstate(all="ignore"):
        counts = np.rint(values.astype(np.float64) * power)
        is_usable = abs(counts) < _EXACT_INTEGERS
    if not is_usable.all():  # With one count for all NaNs, they have one adjustment.
        counts[~is_usable] = counts[is_usable][:1].sum()
    return counts.astype(np.int64)


def best_decimals(values: NDArray[Any]) -> int | None:
    """Return with how many decimals floats cost least, or None if their bits do."""
    with np.errstate(all="ignore"):
        finite = values[np.isfinite(values) & (values != 0)]
        judged = finite[:: len(finite) // _JUDGED_VALUES + 1]
        powers = _POWERS[:, np.newaxis]
        misses = to_integers(judged) - _nearest(_counts(judged, powers), powers, values.dtype)
        fraction_bits = np.finfo(values.dtype).nmant + 1 - np.frexp(judged)[1]
    lengths = np.frexp(misses.astype(np.float64))[1] + _ADJUSTMENT_BITS * (misses != 0)
    costs = lengths.sum(axis=1) + len(judged) * np.log2(_POWERS)
    best = int(costs.argmin())
    return best if costs[best] <= np.maximum(fraction_bits, 0).sum() else None


def split_floats(values: NDArray[Any], decimals: int | None) -> tuple[Integers, Integers]:
    """Return floats as counts of their last decimal, and what their bits then lack."""
    if decimals is None:
        return to_integers(values), np.zeros(1, np.int64)
    counts = _counts(values, _POWERS[decimals])
    return counts, to_integers(values) - _nearest(counts, _POWERS[decimals], values.dtype)


def join_floats(
    counts: Integers, adjustments: Integers, decimals: int | None, dtype: np.dtype[Any]
) -> NDArray[Any]:
    """Undo `split_floats`."""
    bits = counts if decimals is None else _nearest(counts, _POWERS[decimals], dtype)
    return from_integers(bits + adjustments if adjustments.any() else bits, dtype)


def split_text(values: NDArray[Any]) -> tuple[Integers, bytes]:
    """Return the number of each row's word, and the deflated words as they first occur."""
    numbers: dict[Any, int] = {}
    integers = np.array([numbers.setdefault(word, len(numbers)) for word in values.tolist()])
    words = (word.decode("latin-1") if values.dtype.kind == "S" else word for word in numbers)
    try:
        data = b"".join(word.encode() + _END_OF_WORD for word in words)
    except UnicodeEncodeError as error:
        raise ValueError(f"the text {error.object!r:.60} is not valid Unicode; mend it") from None
    return integers.astype(np.int64), zlib.compress(data, wbits=_RAW_DEFLATE)


def join_text(integers: Integers, deflated: bytes, rows: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Undo `split_text`, for a cell of so many rows."""
    try:
        *pieces, rest = zlib.decompress(deflated, _RAW_DEFLATE).split(_END_OF_WORD, rows)
        words: list[Any] = [piece.decode() for piece in pieces]
        words = [word.encode("latin-1") for word in words] if dtype.kind == "S" else words
        dictionary = np.array(words, dtype)  # That would shorten a word that does not fit.
        if (
            not rest
            and dictionary.tolist() == words
            and integers.view(np.uint64).max() < len(words)
        ):
            return dictionary.take(integers)
    except (zlib.error, UnicodeError):
        pass
    raise DamagedError("the file is damaged: a column's words are not valid")
