"""Coarse measures of size, from which the sparse coder makes its contexts."""

from shared_codec.arithmetic import bit_length, clamp
from shared_codec.jit import inline

GRADES = 8


@inline
def grade(number: int) -> int:
    """Return the nearest number from 0 to ``GRADES - 1``."""
    return clamp(number, 0, GRADES - 1)


@inline
def half_octaves(size: int) -> int:
    """Return twice the binary logarithm of a size from 1 to ``2**31``, rounded down."""
    return bit_length(size * size) - 1
