"""The model of detail coefficients, which are sent one bit plane of one branch at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.tree.cells import HEIGHTS
from shared_codec.coders.tree.transform import CHILD_COUNT, DETAILS, VERTICAL, has_detail
from shared_codec.container.limits import MAX_CODE_BITS
from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit
from shared_codec.entropy.range_coder import CERTAIN, RangeCoder, code_bit
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Int8, Int32, Struct, Structs


class Branch(Struct):
    """A node with several children. They count from 1, breadth first; 0 stands for none."""

    ancestor: Int32  # The nearest branch above it.
    next: Int32  # In the queue.
    height: Int8
    configuration: Int8
    planes_left: Int8
    magnitude_bits: Int8  # Of its largest detail, as far as that is known.


_SIZES = 6  # How a branch's details compare with a bit plane.
_ECHOES = 8  # How the previous channel's detail compares with this one.
_SIGNS = 3
#: From this many units of the bit plane above, a lone detail's next bit is all but random.
_RANDOM_FROM = 4

SIGNIFICANCE_TABLES = (
    Table(MAX_CODE_BITS * _ECHOES, 256),
    Table(HEIGHTS * MAX_CODE_BITS, 64),
    Table(_SIZES * _SIZES * _SIZES * 2, 64),
)
REFINEMENT_TABLES = (Table(MAX_CODE_BITS * _RANDOM_FROM * _ECHOES, 128),)
SIGN_TABLES = (Table(DETAILS * _SIGNS * _SIGNS, 128),)


class DetailModel(NamedTuple):
    """What has been learnt about the three kinds of bit."""

    significance: ContextSum
    refinement: ContextSum
    sign: ContextSum


@inline
def code_plane(
    coder: RangeCoder,
    model: DetailModel,
    branches: Structs[Branch],
    details: NDArray[np.int32],
    number: int,
) -> None:
    """Code the next magnitude bit of each detail of a branch, and the sign after a first 1."""
    branch, values = branches[number], details[number - 1]
    plane = branch.planes_left - 1
    around = _size(branches[branch.ancestor], plane) * _SIZES + _size(branches[number - 1], plane)
    for detail in range(DETAILS):
        if not has_detail(branch.configuration, detail):
            continue
        previous = 0  # The channel before, in units of this plane.
        for channel in range(values.shape[1]):
            value = np.int64(values[detail, channel])
            known = abs(value) >> (plane + 1)
            bit = abs(value) >> plane & 1
            negative = int(value < 0)
            echo = clamp(abs(previous) - 2 * known, -3, 3) + 4 if channel else 0
            if known:
                bit = _code_refinement(coder, model, plane, known, echo, bit)
            else:
                contexts = _significance_contexts(branch, detail, around, echo)
                bit = code_summed_bit(coder, model.significance, contexts, bit)
                if bit:
                    branch.magnitude_bits = max(branch.magnitude_bits, plane + 1)
                    sibling = values[detail - 1, channel] if detail else 0
                    context = (detail * _SIGNS + _sign(previous, 0)) * _SIGNS + _sign(
                        sibling, plane
                    )
                    negative = code_summed_bit(coder, model.sign, (context,), negative)
            previous = (2 * known + bit) * (1 - 2 * negative)
            if coder.state.decoding:
                values[detail, channel] = previous << plane


@inline
def _significance_contexts(branch: Branch, detail: int, around: int, echo: int) -> tuple[int, ...]:
    """Return the context in each of `SIGNIFICANCE_TABLES`."""
    plane = branch.planes_left - 1
    own = _size(branch, plane)
    is_averaged = detail == VERTICAL and CHILD_COUNT[branch.configuration] > 2
    return (
        plane * _ECHOES + echo,
        branch.height * MAX_CODE_BITS + plane,
        (around * _SIZES + own) * 2 + is_averaged,
    )


@inline
def _code_refinement(
    coder: RangeCoder, model: DetailModel, plane: int, known: int, echo: int, bit: int
) -> int:
    if known >= _RANDOM_FROM and not echo:
        return code_bit(coder, CERTAIN // 2, bit)
    context = (plane * _RANDOM_FROM + min(known, _RANDOM_FROM) - 1) * _ECHOES + echo
    return code_summed_bit(coder, model.refinement, (context,), bit)


@inline
def _size(branch: Branch, plane: int) -> int:
    """Return 0 if a branch has no bit set yet, else how high its highest is against `plane`."""
    return clamp(branch.magnitude_bits - plane + 2, 1, _SIZES - 1) * (branch.magnitude_bits > 0)


@inline
def _sign(value: int, plane: int) -> int:
    """Return 0, 1 or 2 for a value that is negative, zero or positive from `plane` up."""
    return 1 + int(value >= 1 << plane) - int(-value >= 1 << plane)


@kernel
def estimate_details(branches: Structs[Branch], details: NDArray[np.int32]) -> None:
    """Move each partly known detail 7/16 into its interval: small ones are the more likely."""
    for place in range(len(details)):
        unknown = branches[place + 1].planes_left
        for detail in range(DETAILS):
            for channel in range(details.shape[2]):
                value = np.int64(details[place, detail, channel])
                magnitude = abs(value) >> unknown << unknown
                if magnitude:
                    magnitude += (7 << unknown) >> 4
                details[place, detail, channel] = -magnitude if value < 0 else magnitude
