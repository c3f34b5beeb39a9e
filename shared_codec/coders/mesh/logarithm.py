"""Base-2 logarithms and powers in integers: exact at powers of two, straight lines between."""

from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import bit_length

LOG_BITS = 8
OCTAVE = 1 << LOG_BITS


@inline
def log2(value: int) -> int:
    """Return the logarithm, in Q8, of an integer from 1 to ``2**54``."""
    whole = bit_length(value) - 1
    return (whole - 1) * OCTAVE + (value << LOG_BITS >> whole)


@inline
def exp2(logarithm: int) -> int:
    """Return the power, rounded down, of a Q8 logarithm from 0 to 54."""
    return (OCTAVE + (logarithm & (OCTAVE - 1))) << (logarithm >> LOG_BITS) >> LOG_BITS
