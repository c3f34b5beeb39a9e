"""A number of up to 32 bits as a token, which has a frequency, and raw bits."""

import numpy as np

from shared_codec.kernels.decorators import inline
from shared_codec.kernels.lanes import Lanes, float_bits, maximum, minimum, shift_unsigned, where

#: The frequencies of a table add up to `TOTAL`.
FREQUENCY_BITS = 12
TOTAL = 1 << FREQUENCY_BITS
#: The least number of each token: 16 single ones, two octaves in quarters, and then whole octaves.
STARTS = np.array([*range(16), 16, 20, 24, 28, 32, 40, 48, 56, *(1 << n for n in range(6, 32))])
TOKENS = len(STARTS)
FIRST_QUARTER, _FIRST_OCTAVE = 16, 24
_TOKEN_LESS_OCTAVE = 18

#: A table has room for this many entries. An entry has, from its lowest bit, a token's frequency,
#: its first slot, and a last field: the token for the decoder, its raw bits for the encoder.
ENTRY_BITS = 6
ENTRIES = 1 << ENTRY_BITS
START_SHIFT, LAST_FIELD_SHIFT = 13, 25

#: Tables of every set: the first codes only 0, for free, and the second is never replaced.
NULL, PARAMETER, FIRST_FREE_TABLE = range(3)

_ONE_AS_FLOAT, _MANTISSA_BITS, _EXACT_BITS = 127 << 23, 23, 24


@inline
def quarter_octaves(number: Lanes) -> Lanes:
    """Return four times the logarithm of 1 to 2**24, by straight lines between powers of two."""
    return float_bits(number) - _ONE_AS_FLOAT >> _MANTISSA_BITS - 2


@inline
def token_of(number: Lanes) -> Lanes:
    """Return the tokens of unsigned numbers."""
    dropped = where(shift_unsigned(number, _EXACT_BITS) > 0, 32 - _EXACT_BITS, 0)
    number = shift_unsigned(number, dropped)
    quarters = quarter_octaves(number)
    octaves = maximum((quarters >> 2) + _TOKEN_LESS_OCTAVE, _FIRST_OCTAVE - 1)
    return where(number < FIRST_QUARTER, number, minimum(quarters, octaves) + dropped)


@inline
def raw_bits_of(token: Lanes) -> Lanes:
    """Return how many raw bits follow a token, in a table without a shift."""
    in_octaves = token - _TOKEN_LESS_OCTAVE
    return where(
        token < FIRST_QUARTER, 0, where(token < _FIRST_OCTAVE, (token >> 2) - 2, in_octaves)
    )


@inline
def leading_bits_of(token: Lanes) -> Lanes:
    """Return the bits of a token's numbers that are not raw."""
    return where(token < FIRST_QUARTER, token, where(token < _FIRST_OCTAVE, (token & 3) + 4, 1))


@inline
def shift_of(table: Lanes, first_shifted: int) -> Lanes:
    """Return how many low bits are raw in all numbers of a table: one more every fourth table."""
    return maximum(table + (4 - first_shifted) >> 2, 0)
