"""Orders of positions that keep successive ones close together, and picks that break ties."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.decorators import kernel
from shared_codec.kernels.intrinsics import bit_length

_CURVE_BITS = 42
_LEVEL_RATIO_BITS = 3  # Each level has eight times the points of the one before.
_HASH_MULTIPLIER = 0x9E3779B97F4A7C15
_HASH_BITS = 32
_SALT_BYTES = 7
_KEYS_PER_CALL = 1 << 20


def cheapest(costs: NDArray[np.floating], count: int) -> NDArray[np.intp]:
    """Return the indices of the `count` lowest costs, in rising order of index.

    Of equal costs the first are taken. `numpy.argpartition` leaves that to the processor.
    """
    if count == 0:
        return np.zeros(0, np.intp)
    limit = np.partition(costs, count - 1)[count - 1]
    is_taken = costs < limit
    is_taken[np.flatnonzero(costs == limit)[: count - np.count_nonzero(is_taken)]] = True
    return np.flatnonzero(is_taken)


def curve_order(x: NDArray[np.int32], y: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return the indices that sort positions along a Hilbert curve."""
    return _ranked(_sort_keys(x, y, 0) & ((1 << _CURVE_BITS) - 1))


def insertion_order(x: NDArray[np.int32], y: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return an order in which triangulating takes near-linear time.

    It has pseudo-random levels of growing size, each along a Hilbert curve (Amenta, Choi and Rote,
    "Incremental Constructions con BRIO"). The levels depend on all positions, so that nobody can
    pick positions by their level, which could make the time quadratic.
    """
    digest = hashlib.sha256(x.astype("<i4").tobytes() + y.astype("<i4").tobytes()).digest()
    return _ranked(_sort_keys(x, y, int.from_bytes(digest[:_SALT_BYTES])))


def _ranked(keys: NDArray[np.int64]) -> NDArray[np.int32]:
    """Return the indices that sort keys, those of equal positions in their own order."""
    order = np.argsort(keys)  # Several times as fast as the stable sort.
    if (np.diff(keys[order]) == 0).any():
        order = np.argsort(keys, kind="stable")
    return order.astype(np.int32)


def spread_out(ring: NDArray[np.integer]) -> NDArray[np.integer]:
    """Reorder the entries of a ring so that each prefix is spread round it."""
    places = np.arange(len(ring)) | 1 << len(ring).bit_length()
    lowest_bits = places & -places
    return ring[np.argsort(-lowest_bits, kind="stable")]


def _sort_keys(x: NDArray[np.int32], y: NDArray[np.int32], salt: int) -> NDArray[np.int64]:
    x, y = (np.require(axis, np.int32, ["C", "W"]) for axis in (x, y))
    keys = np.empty(len(x), np.int64)
    bits = int(max(x.max(initial=0), y.max(initial=0))).bit_length()
    for start in range(0, len(x), _KEYS_PER_CALL):
        part = slice(start, start + _KEYS_PER_CALL)
        _fill_keys(x[part], y[part], bits, salt, keys[part])
    return keys


@kernel
def _fill_keys(
    x: NDArray[np.int32], y: NDArray[np.int32], bits: int, salt: int, keys: NDArray[np.int64]
) -> None:
    """Give each position its level, above its distance along the curve."""
    for index in range(len(keys)):
        column, row, distance = int(np.int64(x[index])), int(np.int64(y[index])), 0
        for bit in range(bits - 1, -1, -1):
            right, lower = column >> bit & 1, row >> bit & 1
            distance = distance << 2 | (3 * right) ^ lower
            # Turn the quadrant, with masks because branches would be unpredictable.
            mirror, swap = -right & (lower - 1), (column ^ row) & (lower - 1)
            column, row = column ^ swap ^ mirror, row ^ swap ^ mirror
        mixed = np.uint64(distance + salt) * np.uint64(_HASH_MULTIPLIER)
        mixed = (mixed ^ mixed >> np.uint64(_HASH_BITS)) * np.uint64(_HASH_MULTIPLIER)
        rarity = _HASH_BITS - bit_length(int(np.int64(mixed >> np.uint64(_HASH_BITS))))
        keys[index] = (_HASH_BITS - rarity // _LEVEL_RATIO_BITS) << _CURVE_BITS | distance
