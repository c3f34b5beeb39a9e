"""Single instructions and hints that numba has no words for. `llvm.scalars` generates them."""

from types import ModuleType
from typing import Any

from numpy.typing import NDArray

from shared_codec.kernels.decorators import intrinsics_from


def _generators() -> ModuleType:
    from shared_codec.kernels.llvm import scalars

    return scalars


_intrinsic = intrinsics_from(_generators)


@_intrinsic
def select(condition: bool, if_true: int, if_false: int) -> int:
    """Choose without a branch: the processor cannot predict a well-modelled bit."""


@_intrinsic
def bit_length(value: int) -> int:
    """Return the number of binary digits of a non-negative integer."""


@_intrinsic
def lowest_set_bit(value: int) -> int:
    """Return the place of the lowest 1 of a 64-bit integer."""


@_intrinsic
def short_loop() -> None:
    """Keep a loop of a few turns from being vectorised, which is slower to run and to compile."""


@_intrinsic
def prefetch(array: NDArray[Any], place: int) -> None:
    """Start to fetch an element of a flat array. Any place is harmless."""
