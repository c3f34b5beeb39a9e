"""What the pyramid's passes know of each coefficient, and the weights that they learn."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.layout import ODD_COLUMN, ODD_ROW, Bands

# One 32-bit word holds a coefficient's state. From the lowest bit:
COUNTER_BITS = 10
COUNTER_MASK = (1 << COUNTER_BITS) - 1
NEAR_SHIFT = 0  # How large its eight neighbours are, against the current threshold.
FAR_SHIFT = 10  # How large its parent, its siblings and the earlier channels are.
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

SIGNIFICANCE_RATE = 6
SIGN_RATE = 6
BLOCK_RATE = 3
REFINEMENT_RATE = 8
SIGN_FEATURES = 8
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


_JOINT_START = np.array(
    [
        min(40000, _logarithm(23 * (near + far) + 10, 1800))
        for near in _CLASS_STARTS
        for far in _CLASS_STARTS
    ],
    np.int32,
)
_BLOCK_START = np.array(
    [min(65536, _logarithm(23 * far + 20, 400)) for far in _CLASS_STARTS], np.int32
)


class Model(NamedTuple):
    """The learnt weights of one stream. "Later" is 0 for the first channel and 1 for the rest."""

    joint: NDArray[np.int32]  # [near class * CLASSES + far class]
    near: NDArray[np.int32]  # [later, near class]
    far: NDArray[np.int32]  # [later, far class]
    pattern: NDArray[np.int32]  # [orientation, pattern]
    block: NDArray[np.int32]  # [class of the block's far counters]
    sign: NDArray[np.int32]  # [min(channel, 2), orientation, feature]
    refinement: NDArray[np.int32]  # [later, age, class of both counters]: probabilities.


class Frame(NamedTuple):
    """The coefficients of one frame and all that is known of them, in flat arrays."""

    bands: Any  # An array of dtype BAND.
    coefficients: NDArray[np.int32]  # While coding: twice the magnitude, plus 1 if negative.
    states: NDArray[np.int32]
    active: NDArray[np.uint8]  # For each block, whether the passes scan it.
    runs: NDArray[np.int32]  # Scratch: where the active stretches of a block row start and end.
    columns: NDArray[np.uint32]  # Scratch: the coefficients of a row that are being coded.


def new_model() -> Model:
    """Return the weights that every stream starts with."""
    sign = np.zeros((CHANNEL_KINDS, 4, SIGN_FEATURES), np.int32)
    sign[:, ODD_COLUMN, :2] = -16000, 16000
    sign[:, ODD_ROW, :2] = 16000, -16000
    refinement = np.empty((2, REFINEMENT_AGES, CLASSES), np.int32)
    refinement[:] = [[24576], [28672], [32768]]
    return Model(
        joint=_JOINT_START.copy(),
        near=np.zeros((2, CLASSES), np.int32),
        far=np.zeros((2, CLASSES), np.int32),
        pattern=np.zeros((4, PATTERN_MASK + 1), np.int32),
        block=_BLOCK_START.copy(),
        sign=sign,
        refinement=refinement,
    )


def new_frame(bands: Bands) -> Frame:
    """Return a frame of which nothing is known."""
    widest = int(bands.table["stride"].max())
    return Frame(
        bands=bands.table,
        coefficients=np.zeros(bands.coefficient_count, np.int32),
        states=np.zeros(bands.coefficient_count, np.int32),
        active=np.zeros(bands.block_count, np.uint8),
        runs=np.zeros((widest, 2), np.int32),
        columns=np.zeros(widest, np.uint32),
    )
