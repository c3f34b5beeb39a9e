"""Interpolation in time: a frame inherits the mean corrections of its two key frames.

Where it inherits on all levels and adds nothing, the volume is trilinear between the keys. Where
things move, the keys' detail is of no use, so each block of a level says how much of it to take.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.grid.lattice import Field
from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit, new_context_sum
from shared_codec.entropy.range_coder import RangeCoder, exhausted
from shared_codec.kernels.decorators import kernel

#: For each plane and block, how many halves of the keys' mean it leaves out: 0, 1 or 2.
Cuts = NDArray[np.uint8]

BLOCK = 8  # Vertices a side.
CUTS = 3
_QUESTIONS = CUTS - 1
_TABLES = (Table(_QUESTIONS * CUTS**2, 256), Table(_QUESTIONS * CUTS**2, 128))
_LEAST_VARIANCE = 1 << 16


class Blend(NamedTuple):
    """The cuts of one level."""

    cuts: Cuts  # (planes, block rows, block columns)
    coarse_cuts: Cuts
    guides: NDArray[np.int64]


def block_shape(rows: int, columns: int) -> tuple[int, int]:
    """Return the rows and columns of blocks on a level of so many vertices."""
    return -(-rows // BLOCK), -(-columns // BLOCK)


def inherited(key_sum: Field, cuts: Cuts) -> Field:
    """Return what planes take of the sum of their two keys' corrections."""
    _, rows, columns = key_sum.shape
    halves = (CUTS - 1 - cuts).repeat(BLOCK, axis=2)[:, :, :columns].repeat(BLOCK, axis=1)[:, :rows]
    return (key_sum * halves + 2) >> 2


def new_cut_model() -> ContextSum:
    """Return the model that all levels share."""
    return new_context_sum(_TABLES, _LEAST_VARIANCE)


@kernel
def code_cuts(coder: RangeCoder, model: ContextSum, blend: Blend, start: int, stop: int) -> None:
    """Code the cuts of a range of planes, or up to the coder's exhaustion."""
    cuts = blend.cuts
    for plane in range(start, stop):
        for row in range(cuts.shape[1]):
            for column in range(cuts.shape[2]):
                left = cuts[plane, row, column - 1] if column else 0
                above = cuts[plane, row - 1, column] if row else 0
                parent = blend.coarse_cuts[plane, row >> 1, column >> 1]
                near = CUTS * left + above
                far = CUTS * parent + cuts[blend.guides[plane], row, column]
                cut = 0
                while cut < _QUESTIONS:
                    contexts = _QUESTIONS * near + cut, _QUESTIONS * far + cut
                    more = int(cuts[plane, row, column] > cut)
                    if not code_summed_bit(coder, model, contexts, more):
                        break
                    cut += 1
                if exhausted(coder):
                    return
                cuts[plane, row, column] = cut
