"""Which coefficients a pass codes: the active blocks, and in them the candidates of each row.

Sets of columns are bit masks, 64 columns to a word.
"""

import numpy as np
from numpy import uint64 as unsigned

from shared_codec.coders.pyramid.model import (
    BLOCK_RATE,
    CLASS_OF,
    CODED,
    COUNTER_MASK,
    FAR_SHIFT,
    LIKELY,
    SIGNIFICANT,
    Frame,
    Model,
    both_counters,
)
from shared_codec.coders.pyramid.subbands import (
    BLOCK_BITS,
    BLOCK_SIDE,
    PROPAGATE,
    REFINE,
    WORD_COLUMNS,
    Band,
)
from shared_codec.entropy.logistic import code_weighted_bit
from shared_codec.entropy.range_coder import RangeCoder
from shared_codec.kernels.decorators import inline

#: Multiplying by this gathers the lowest bits of eight bytes in the highest byte.
_GATHER = np.uint64(0x0102040810204080)
_BLOCKS_PER_WORD = WORD_COLUMNS // BLOCK_SIDE


@inline
def code_block_flags(coder: RangeCoder, model: Model, frame: Frame, band: Band, top: int) -> None:
    """Code for each idle block of a block row whether it holds a significant coefficient."""
    first = band.block_origin + (top >> BLOCK_BITS) * band.block_stride
    height = min(BLOCK_SIDE, band.height - top)
    for left in range(0, band.width, BLOCK_SIDE):
        block = unsigned(first + (left >> BLOCK_BITS))
        if frame.active[block]:
            continue
        corner, far = band.origin + top * band.stride + left, 0
        for row in range(0, height, 2):
            for column in range(0, BLOCK_SIDE, 2):
                state = frame.states[unsigned(corner + row * band.stride + column)]
                far += state >> FAR_SHIFT & COUNTER_MASK if left + column < band.width else 0
        context = CLASS_OF[min(far, COUNTER_MASK)]
        found = int(frame.block_planes[block] > band.plane)
        frame.active[block] = code_weighted_bit(coder, model.block, context, BLOCK_RATE, found)


@inline
def mark_active_columns(frame: Frame, band: Band, top: int) -> int:
    """Mark the columns of a block row's active blocks; return how many words that takes."""
    active = frame.active[band.block_origin + (top >> BLOCK_BITS) * band.block_stride :]
    masks, words = frame.scratch.active_columns, 0
    for word in range(len(masks)):
        masks[word] = 0
    for left in range(0, band.width, BLOCK_SIDE):
        if active[unsigned(left >> BLOCK_BITS)]:
            words = left // WORD_COLUMNS + 1
            masks[words - 1] |= (1 << min(BLOCK_SIDE, band.width - left)) - 1 << left % WORD_COLUMNS
    return words


@inline
def mark_candidates(frame: Frame, start: int, kind: int, words: int) -> None:
    """Mark the columns of a row that a pass codes."""
    # A byte for each column first, as the compiler vectorises that.
    scratch, states = frame.scratch, frame.states[start:]
    wanted, least = SIGNIFICANT if kind == REFINE else 0, LIKELY if kind == PROPAGATE else 0
    for column in range(words * WORD_COLUMNS):
        state = states[column]
        is_due = np.int32(state & (SIGNIFICANT | CODED)) == np.int32(wanted)
        scratch.flags[column] = is_due & (np.int32(both_counters(state)) >= np.int32(least))
    for block in range(words * _BLOCKS_PER_WORD):
        scratch.candidate_bytes[block] = scratch.flag_words[block] * _GATHER >> unsigned(56)
    for word in range(words):
        scratch.candidates[word] &= scratch.active_columns[word]
