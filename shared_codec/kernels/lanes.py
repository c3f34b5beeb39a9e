"""SIMD vectors for kernels. `llvm.vectors` generates their code.

numba widens integers to 64 bits, so its own vectorised loops do half the work a step, or less.
"""

from types import ModuleType
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.decorators import inline, intrinsics_from

LANES = 8
WIDE_LANES = 32
SHORT_LANES = 16
LANE_NUMBERS = np.arange(SHORT_LANES, dtype=np.int16)


def _generators() -> ModuleType:
    from shared_codec.kernels.llvm import vectors

    return vectors


_intrinsic = intrinsics_from(_generators)


class Lanes:
    """Signed 32-bit integers, side by side.

    Arithmetic wraps, and an integer stands for itself in each lane. A comparison gives -1 where it
    holds, and else 0. A shift must be by 0 to 31.
    """

    def _operate(self, other: Self | int) -> Self: ...

    __add__ = __radd__ = __sub__ = __rsub__ = __mul__ = __rmul__ = _operate
    __and__ = __rand__ = __or__ = __xor__ = __lshift__ = __rlshift__ = __rshift__ = _operate
    __lt__ = __le__ = __gt__ = __ge__ = _operate

    def __neg__(self) -> Self: ...

    def __abs__(self) -> Self: ...


class Shorts(Lanes):
    """`SHORT_LANES` signed 16-bit integers, with the same operators. A shift is by 0 to 15."""


Vector = TypeVar("Vector", bound=Lanes)


@_intrinsic
def load_shorts(array: NDArray[Any], place: int) -> Shorts:
    """Read `SHORT_LANES` elements of a flat array of int16."""


@_intrinsic
def broadcast_short(value: int) -> Shorts:
    """Return `SHORT_LANES` copies of a value."""


@_intrinsic
def as_shorts(lanes: Lanes) -> Shorts:
    """Return the low and the high half of each lane."""


@_intrinsic
def as_lanes(shorts: Shorts) -> Lanes:
    """Undo `as_shorts`."""


@_intrinsic
def times(first: Shorts, second: Shorts | int) -> Shorts:
    """Return ``round_shift(first * second, 15)``. The factors must not both be -32768."""


@_intrinsic
def broadcast(value: int) -> Lanes:
    """Return `LANES` copies of a value."""


@_intrinsic
def load(array: NDArray[Any], place: int) -> Lanes:
    """Read `LANES` elements of a flat array of integers of up to 32 bits."""


@_intrinsic
def load_wide(array: NDArray[Any], place: int) -> Lanes:
    """Read `WIDE_LANES` elements, to keep several registers busy."""


@_intrinsic
def store(array: NDArray[Any], place: int, lanes: Lanes) -> None:
    """Write each lane, or as many of its low bits as the array's elements hold."""


@_intrinsic
def with_lane(lanes: Lanes, lane: int, value: int) -> Lanes:
    """Return lanes of which one is replaced."""


@_intrinsic
def equal(first: Vector, second: Vector | int) -> Vector:
    """Compare for equality."""


@_intrinsic
def where(condition: Vector, if_true: Vector | int, if_false: Vector | int) -> Vector:
    """Choose in each lane by the result of a comparison."""


@_intrinsic
def minimum(first: Vector, second: Vector | int) -> Vector:
    """Return the lower in each lane."""


@_intrinsic
def maximum(first: Vector, second: Vector | int) -> Vector:
    """Return the higher in each lane."""


@_intrinsic
def shift_unsigned(lanes: Lanes, count: Lanes | int) -> Lanes:
    """Shift to the right, filling with zeros."""


@_intrinsic
def divide(dividend: Lanes, divisor: Lanes | int) -> Lanes:
    """Divide unsigned lanes by positive ones, rounding down. The quotient must be below 2**31."""


@_intrinsic
def float_bits(lanes: Lanes) -> Lanes:
    """Return the lanes' bits as float32: from 1 to 2**24, an exact logarithm and its fraction."""


@_intrinsic
def permute(lanes: Lanes, order: Lanes) -> Lanes:
    """Return ``lanes[order[n]]`` in lane n."""


@_intrinsic
def true_lanes(condition: Lanes) -> int:
    """Return a number whose bit n says if a comparison holds in lane n."""


@_intrinsic
def count_true(condition: Lanes) -> int:
    """Return in how many lanes a comparison holds."""


@_intrinsic
def lane_sum(lanes: Lanes) -> int:
    """Add the lanes up, in 32 bits."""


@inline
def first_lanes(count: int) -> Lanes:
    """Return a comparison that holds in the first `count` lanes."""
    return load(LANE_NUMBERS, 0) < count


@inline
def clip(lanes: Vector, lowest: int, highest: int) -> Vector:
    """Return the lanes, moved into a range."""
    return minimum(maximum(lanes, lowest), highest)


@inline
def fold(lanes: Lanes) -> Lanes:
    """Turn 0, 1, -1, 2, -2 ... into 0, 1, 2, 3, 4 ..."""
    negated = -lanes
    return negated << 1 ^ negated >> 31


@inline
def unfold(lanes: Lanes) -> Lanes:
    """Undo `fold`."""
    return -(shift_unsigned(lanes, 1) ^ -(lanes & 1))
