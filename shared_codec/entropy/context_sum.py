"""A bit model that adds one learnt logit from each of several tables, and learns fast.

Each weight carries its own variance, and a bit moves the weights as a Kalman filter would: those
seen least often move most. So rich contexts can stand beside plain ones with no training.
"""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from shared_codec.entropy.logistic import nudge, squash, surprise
from shared_codec.entropy.range_coder import CERTAIN, PROBABILITY_BITS, RangeCoder, code_bit
from shared_codec.kernels.arithmetic import round_shift
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.structs import Int32, Struct, Structs

VARIANCE_BITS = 24
#: `Table.variance` counts in units of ``2**-PRIOR_BITS``.
PRIOR_BITS = 8


class _Weight(Struct):
    """What one context has learnt."""

    logit: Int32
    variance: Int32


class Table(NamedTuple):
    """How many contexts a table has, and the variance with which its weights start."""

    size: int
    variance: int


class ContextSum(NamedTuple):
    """The weights of all tables, one table after the other."""

    weights: Structs[_Weight]
    starts: NDArray[np.int64]
    least_variance: int  # In Q24. Weights never settle further, so they can follow a change.


def new_context_sum(tables: Sequence[Table], least_variance: int) -> ContextSum:
    """Return a model that knows nothing yet."""
    sizes, variances = np.array(tables, np.int64).T
    fresh = _Weight.zeros(len(tables))
    fresh["variance"] = variances << (VARIANCE_BITS - PRIOR_BITS)
    weights = np.repeat(fresh.view(np.int64), sizes).view(_Weight.dtype)
    return ContextSum(cast("Structs[_Weight]", weights), np.cumsum(sizes) - sizes, least_variance)


@inline
def code_summed_bit(
    coder: RangeCoder, model: ContextSum, contexts: tuple[int, ...], bit: int
) -> int:
    """Code a bit, given one context for each table, and learn from it."""
    logit = variance = 0
    for table in range(len(contexts)):
        weight = model.weights[np.uint64(model.starts[table] + contexts[table])]
        logit += weight.logit
        variance += weight.variance
    probability = squash(logit)
    bit = code_bit(coder, probability, bit)

    curvature = probability * (CERTAIN - probability) >> PROBABILITY_BITS
    damping = CERTAIN + (curvature * variance >> VARIANCE_BITS)
    gain = int(np.int64(np.uint64(CERTAIN * CERTAIN) // np.uint64(damping)))
    step = round_shift(surprise(probability, bit) * gain, PROBABILITY_BITS)
    evidence = curvature * gain >> PROBABILITY_BITS
    for table in range(len(contexts)):
        weight = model.weights[np.uint64(model.starts[table] + contexts[table])]
        variance = int(np.int64(weight.variance))
        weight.logit = nudge(weight.logit, round_shift(variance * step, VARIANCE_BITS))
        variance -= (variance * evidence >> PROBABILITY_BITS) * variance >> VARIANCE_BITS
        weight.variance = max(variance, model.least_variance)
    return bit
