"""Orders of positions that keep successive ones close together."""

import hashlib

import numpy as np
from numpy.typing import NDArray

from shared_codec.arithmetic import bit_length
from shared_codec.jit import kernel

_CURVE_BITS = 42
_LEVEL_RATIO_BITS = 3  # Each level has eight times the points of the one before.
_HASH_MULTIPLIER = 0x9E3779B97F4A7C15
_HASH_BITS = 32
_SALT_BYTES = 7
_KEYS_PER_CALL = 1 << 20


def curve_order(x: NDArray[np.int32], y: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return the indices that sort positions along a Hilbert curve."""
    return np.argsort(_sort_keys(x, y) & ((1 << _CURVE_BITS) - 1)).astype(np.int32)


def insertion_order(x: NDArray[np.int32], y: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return an order in which triangulating takes near-linear time.

    It has pseudo-random levels of growing size, each along a Hilbert curve (Amenta, Choi and Rote,
    "Incremental Constructions con BRIO").
    """
    return np.argsort(_sort_keys(x, y)).astype(np.int32)


def untrusted_order(x: NDArray[np.int32], y: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return an `insertion_order` for positions from a file.

    Its levels depend on all positions, so that none can be picked by their level, which could make
    triangulating take quadratic time.
    """
    digest = hashlib.sha256(x.tobytes() + y.tobytes()).digest()
    return np.argsort(_sort_keys(x, y, int.from_bytes(digest[:_SALT_BYTES]))).astype(np.int32)


def spread_out(ring: NDArray[np.integer]) -> NDArray[np.integer]:
    """Reorder the entries of a ring so that each prefix is spread round it."""
    places = np.arange(len(ring)) | 1 << len(ring).bit_length()
    lowest_bits = places & -places
    return ring[np.argsort(-lowest_bits, kind="stable")]


def _sort_keys(x: NDArray[np.int32], y: NDArray[np.int32], salt: int = 1) -> NDArray[np.int64]:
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
