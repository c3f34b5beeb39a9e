"""Integer arithmetic that kernels share. Qn means n fraction bits."""

from shared_codec.kernels.decorators import inline


@inline
def round_shift(value: int, bits: int) -> int:
    """Divide by ``2**bits`` (at least 2), rounding halves up."""
    return (value + (1 << (bits - 1))) >> bits


@inline
def clamp(value: int, lowest: int, highest: int) -> int:
    """Return the nearest number to `value` from `lowest` to `highest`."""
    raised = value if value > lowest else lowest
    return raised if raised < highest else highest


@inline
def fold_number(value: int) -> int:
    """Turn 0, 1, -1, 2, -2 ... into 0, 1, 2, 3, 4 ..."""
    return max(2 * value - 1, -2 * value)


@inline
def unfold_number(number: int) -> int:
    """Undo `fold_number`."""
    return number + 1 >> 1 if number & 1 else -(number >> 1)
