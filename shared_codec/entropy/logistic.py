"""Probabilities from sums of learnt weights.

A logit is ``ln(p / (1 - p))`` in Q16. A model adds up the weights of its contexts, codes a bit with
`squash` of the sum, and moves each weight by a fraction of the error.
"""

import numpy as np
from numpy.typing import NDArray

from shared_codec.entropy.range_coder import CERTAIN, PROBABILITY_BITS, RangeCoder, code_bit
from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline

#: Learnt weights stay within this, so no data can overflow them.
MAX_WEIGHT = 1 << 22

_STEP_BITS = 10  # The table has 64 entries for each unit of logit.
_HALF_TABLE = 768
_EXP_HALF_STEP = 18591423680622123788  # exp(1 / 128) in Q64.


def _squash_table() -> NDArray[np.int32]:
    """Tabulate the logistic function in integers alone, so that it is the same everywhere."""
    one, odds, upper = 1 << 64, _EXP_HALF_STEP, []
    for _ in range(_HALF_TABLE):
        upper.append(min((2 * CERTAIN * odds // (odds + one) + 1) // 2, CERTAIN - 1))
        odds = odds * _EXP_HALF_STEP**2 >> 128
    return np.array([CERTAIN - entry for entry in reversed(upper)] + upper, np.int32)


SQUASH = _squash_table()


@inline
def squash(logit: int) -> int:
    """Return the probability of a 1, as `code_bit` takes it."""
    entry = clamp((logit >> _STEP_BITS) + _HALF_TABLE, 0, 2 * _HALF_TABLE - 1)
    return int(np.int64(SQUASH[np.uint64(entry)]))


@inline
def surprise(probability: int, bit: int) -> int:
    """Return by how much the bit exceeded its probability, in Q16."""
    return (bit << PROBABILITY_BITS) - probability


@inline
def nudge(weight: int, change: int) -> int:
    """Return a changed weight, held within `MAX_WEIGHT`."""
    return clamp(weight + change, -MAX_WEIGHT, MAX_WEIGHT)


@inline
def code_weighted_bit(
    coder: RangeCoder, weights: NDArray[np.int32], context: int, rate: int, bit: int
) -> int:
    """Code a bit whose logit is ``weights[context]``, which learns ``2**-rate`` of the error."""
    probability = squash(weights[context])
    bit = code_bit(coder, probability, bit)
    weights[context] = nudge(weights[context], round_shift(surprise(probability, bit), rate))
    return bit
