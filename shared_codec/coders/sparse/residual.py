"""The difference between a value and its prediction: bit length, second bit, sign and the rest."""

from typing import NamedTuple

from shared_codec.container.limits import MAX_CODE_BITS
from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit, new_context_sum
from shared_codec.entropy.range_coder import RangeCoder, code_uniform
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import bit_length

#: Each of a residual's three hints is below this.
HINTS = 64

_STEPS = 8  # Bit lengths further than this from the expected one share their contexts.
_QUESTIONS = 2 * _STEPS + 1
_LENGTH_TABLES = (
    Table(_QUESTIONS * HINTS, 256),
    Table(_QUESTIONS * HINTS, 32),
    Table(_QUESTIONS * HINTS, 64),
)
_SECOND_BIT_TABLES = (Table(_QUESTIONS * 4, 64),)


class ResidualModel(NamedTuple):
    """What has been learnt about residuals."""

    length: ContextSum
    second_bit: ContextSum


def new_residual_model(least_variance: int) -> ResidualModel:
    """Return a model that knows nothing yet."""
    return ResidualModel(
        new_context_sum(_LENGTH_TABLES, least_variance),
        new_context_sum(_SECOND_BIT_TABLES, least_variance),
    )


@inline
def code_residual(
    coder: RangeCoder, model: ResidualModel, expected: int, hints: tuple[int, ...], residual: int
) -> int:
    """Code a residual below ``2**MAX_CODE_BITS`` whose bit length is likely to be `expected`."""
    magnitude = abs(residual)
    length = _code_length(coder, model, expected, hints, bit_length(magnitude))
    if not length:
        return 0
    top, raw_bits = 1, max(length - 2, 0)
    if length > 1:
        context = (clamp(length - expected, -_STEPS, _STEPS) + _STEPS) * 4 + min(length - 2, 3)
        top = 2 + code_summed_bit(coder, model.second_bit, (context,), magnitude >> raw_bits & 1)
    raw = 2 * (magnitude & ((1 << raw_bits) - 1)) + (residual < 0)
    raw = code_uniform(coder, 2 << raw_bits, raw)
    return (top << raw_bits | raw >> 1) * (1 - 2 * (raw & 1))


@inline
def _code_length(
    coder: RangeCoder, model: ResidualModel, expected: int, hints: tuple[int, ...], length: int
) -> int:
    """Ask whether the length is at least `expected`, then step up or down until it is found."""
    lowest, highest, asked = 0, MAX_CODE_BITS, expected
    while lowest < highest:
        row = (clamp(asked - expected, -_STEPS, _STEPS) + _STEPS) * HINTS
        contexts = (row + hints[0], row + hints[1], row + hints[2])
        if code_summed_bit(coder, model.length, contexts, int(length >= asked)):
            lowest, asked = asked, asked + 1
        else:
            highest = asked = asked - 1
    return lowest
