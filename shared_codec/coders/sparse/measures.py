"""Arithmetic of the sparse coder: coarse measures of size for its contexts, and division."""

import numpy as np

from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import bit_length

GRADES = 8


@inline
def grade(number: int) -> int:
    """Return the nearest number from 0 to ``GRADES - 1``."""
    return clamp(number, 0, GRADES - 1)


@inline
def divide(numerator: int, denominator: int) -> int:
    """Divide by a positive number, rounding toward zero: ``//`` would branch on the sign."""
    quotient = int(np.int64(np.uint64(abs(numerator)) // np.uint64(denominator)))
    return -quotient if numerator < 0 else quotient


@inline
def half_octaves(size: int) -> int:
    """Return twice the binary logarithm of a size from 1 to ``2**31``, rounded down."""
    return bit_length(size * size) - 1
