"""Integer arithmetic that kernels share. Qn means n fraction bits."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from shared_codec.jit import inline


@inline
def round_shift(value: int, bits: int) -> int:
    """Divide by ``2**bits`` (at least 2), rounding halves up."""
    return (value + (1 << (bits - 1))) >> bits


@inline
def clamp(value: int, lowest: int, highest: int) -> int:
    """Return the nearest number to `value` from `lowest` to `highest`."""
    raised = value if value > lowest else lowest
    return raised if raised < highest else highest


@intrinsic
def _select(_: Any, condition: Any, if_true: Any, if_false: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return types.int64(types.boolean, types.int64, types.int64), generate


@inline
def select(condition: bool, if_true: int, if_false: int) -> int:
    """Choose without a branch: the processor cannot predict a well-modelled bit."""
    return _select(condition, if_true, if_false)  # type: ignore[call-arg]


@intrinsic
def _leading_zeros(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ctlz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@inline
def bit_length(value: int) -> int:
    """Return the number of binary digits of a non-negative integer."""
    return 64 - _leading_zeros(value)  # type: ignore[call-arg]


@intrinsic
def _trailing_zeros(_: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], context.get_constant(types.boolean, False))

    return types.int64(types.int64), generate


@inline
def lowest_set_bit(value: int) -> int:
    """Return the place of the lowest 1 of a 64-bit integer."""
    return _trailing_zeros(value)  # type: ignore[call-arg]
