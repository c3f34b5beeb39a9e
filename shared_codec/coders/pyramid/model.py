"""What the pyramid's passes know of each coefficient, and the weights that they learn."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import WORD_COLUMNS, Band, Bands
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.structs import Structs

# One 32-bit word holds a coefficient's state. From the lowest bit:
COUNTER_BITS = 10
COUNTER_MASK = (1 << COUNTER_BITS) - 1
# The near counter: how large its eight neighbours are, against the current threshold.
FAR_SHIFT = 10  # The far one: how large its parent, its siblings and the earlier channels are.
PATTERN_SHIFT = 20  # Two bits each: significant neighbours in the row, and in the column.
PATTERN_MASK = 15
CODED = 1 << 24  # It was coded in the current plane.
SIGN_SHIFT = 30  # Two bits: +1 or -1 once it is significant.
SIGNIFICANT = 1 << SIGN_SHIFT

#: What a significant coefficient adds to the state of a neighbour, by orientation.
ROW_NEIGHBOUR = np.array([10, 7, 14, 10], np.int32) + (1 << PATTERN_SHIFT)
COLUMN_NEIGHBOUR = np.array([10, 14, 7, 10], np.int32) + (4 << PATTERN_SHIFT)
CORNER_NEIGHBOUR = 4
#: What it adds to the far counters of others, if their thresholds are equal; and at most.
CHILD_INFLUENCE = 6
RELATIVE_INFLUENCE = 5
MAX_INFLUENCE = 100
#: Before each plane a counter is capped at this, then doubled.
COUNTER_CAP = 255
#: The propagation pass takes coefficients whose counters sum to this or more.
LIKELY = 16

#: ``round(64 * 2 ** (key / 8))`` for the keys of one octave.
KEY_THRESHOLDS = np.array([64, 70, 76, 83, 91, 99, 108, 117], np.int64)

_CLASS_STARTS = (0, 1, 2, 4, 6, 9, 13, 18, 26, 36, 52, 74, 104, 160, 256, 400)
CLASSES = len(_CLASS_STARTS)
#: The class of a counter, or of a sum of two.
CLASS_OF = (np.searchsorted(_CLASS_STARTS, np.arange(2 << COUNTER_BITS), "right") - 1).astype("u1")

#: Significance learns 2**-4 of each error, and half as much after each of these many words.
FIRST_RATE = 4
RATE_STEPS = (2048, 6144)
#: A grown stream trades a little size for speed: plain chances, which do not wait for the bit to
#: the west, and fewer updates from signs.
GROWN_RATE = FIRST_RATE + len(RATE_STEPS)
SIGNS_PER_UPDATE = 4
BLOCK_RATE = 3
#: A chance is a probability with this many more bits, and learns that part of each error.
CHANCE_RATE = 7
SIGN_FEATURES = 6
CHANNEL_KINDS = 3
REFINEMENT_AGES = 3


def _logarithm(numerator: int, denominator: int) -> int:
    """Return the natural logarithm of a fraction in Q16, by integer arithmetic alone."""
    point, ln_two = 40, 45426
    value, bits = (numerator << 2 * point) // denominator, 0
    whole = value.bit_length() - 1
    value >>= whole - point
    for _ in range(16):
        value = value * value >> point
        carry = value >> point + 1
        bits, value = 2 * bits + carry, value >> carry
    return (((whole - 2 * point) << 16) + bits) * ln_two >> 16


def starting_odds(crowd: int) -> tuple[int, int]:
    """Return the odds for and against a coefficient's significance, before any are learnt."""
    return 20 * crowd + 200, 11 * crowd + 11000


#: A coefficient's crowd is the sum of its counters, with these weights.
NEAR_WEIGHT, FAR_WEIGHT = 13, 10
_CROWDS = [NEAR_WEIGHT * near + FAR_WEIGHT * far for near in _CLASS_STARTS for far in _CLASS_STARTS]
_ODDS = [starting_odds(crowd) for crowd in _CROWDS]
_JOINT_START = np.array([_logarithm(yes, no) for yes, no in _ODDS], np.int32)
_CHANCE_START = np.array([(yes << 16) // (yes + no) for yes, no in _ODDS], np.int32)
#: In 64ths, by orientation: for the signs beside, above, two beside, two above, and other channels.
_SIGN_START = np.array(
    [[38, 32, 19, 19, 0, 0], [-26, 6, 0, 22, 0, 0], [6, -26, 22, 0, 0, 0], [6, 6, -6, -6, 0, 0]],
    np.int32,
)
#: The lower half of an interval is likelier: more so for a young and lonely coefficient.
_REFINEMENT_START = np.array(
    [32768 - lean * 1024 // (40 + crowd) for lean in (1150, 575, 170) for crowd in _CLASS_STARTS],
    np.int32,
)
_BLOCK_START = np.array(
    [min(65536, _logarithm(23 * far + 20, 400)) for far in _CLASS_STARTS], np.int32
)


class Model(NamedTuple):
    """The learnt weights of one stream. "Later" is 0 for the first channel and 1 for the rest."""

    joint: NDArray[np.int32]  # [later, near class * CLASSES + far class]
    chances: NDArray[np.int32]  # [later, as `joint`], once the stream is grown.
    pattern: NDArray[np.int32]  # [min(channel, 2), orientation, pattern]
    block: NDArray[np.int32]  # [class of the block's far counters]
    sign: NDArray[np.int32]  # [min(channel, 2), orientation, feature]
    refinement: NDArray[np.int32]  # [later, age * CLASSES + class of both counters]: chances.


class Scratch(NamedTuple):
    """Room for the work on one row. Sets of columns are bit masks."""

    active_columns: NDArray[np.int64]
    flags: NDArray[np.uint8]  # For each column, whether it is a candidate.
    flag_words: NDArray[np.uint64]  # The same memory, a block at a time.
    candidates: NDArray[np.int64]
    candidate_bytes: NDArray[np.uint8]  # The same memory, a block at a time.
    found: NDArray[np.uint32]  # The columns that have just become significant.


class Frame(NamedTuple):
    """The coefficients of one frame and all that is known of them, in flat arrays."""

    bands: Structs[Band]
    coefficients: NDArray[np.int32]  # While coding: twice the magnitude, plus 1 if negative.
    states: NDArray[np.int32]
    active: NDArray[np.uint8]  # For each block, whether the passes scan it.
    block_planes: NDArray[np.uint8]  # For each block, its bit planes; only the encoder knows.
    scratch: Scratch


@inline
def both_counters(state: int) -> int:
    """Return the sum of a state's near and far counters."""
    return (state & COUNTER_MASK) + (state >> FAR_SHIFT & COUNTER_MASK)


def new_model() -> Model:
    """Return the weights that every stream starts with."""
    return Model(
        joint=np.tile(_JOINT_START, (2, 1)),
        chances=np.tile(_CHANCE_START << CHANCE_RATE, (2, 1)),
        pattern=np.zeros((CHANNEL_KINDS, 4, PATTERN_MASK + 1), np.int32),
        block=_BLOCK_START.copy(),
        sign=np.tile(_SIGN_START << 10, (CHANNEL_KINDS, 1, 1)),
        refinement=np.tile(_REFINEMENT_START << CHANCE_RATE, (2, 1)),
    )


def new_frame(bands: Bands, coefficients: NDArray[np.int32]) -> Frame:
    """Return a frame of which nothing has been coded."""
    words = int(bands.table["width"].max()) // WORD_COLUMNS + 1
    flags, candidates = np.zeros(words * WORD_COLUMNS, np.uint8), np.zeros(words, "<i8")
    scratch = Scratch(
        active_columns=np.zeros(words, np.int64),
        flags=flags,
        flag_words=flags.view("<u8"),
        candidates=candidates,
        candidate_bytes=candidates.view(np.uint8),
        found=np.zeros(words * WORD_COLUMNS, np.uint32),
    )
    states = np.zeros(bands.coefficient_count, np.int32)
    active, block_planes = np.zeros((2, bands.block_count), np.uint8)
    return Frame(bands.table, coefficients, states, active, block_planes, scratch)
