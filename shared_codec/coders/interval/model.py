"""What the interval coder looks at, and what it learns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.structs import Struct, Structs

Flat = NDArray[np.int32]

#: Working planes have this margin on all sides, and are flat.
MARGIN = 3
WEIGHT_BITS = 20
SCALE_FEATURES = 10
SCALE_SETS = 4
#: Textures differ in these: strength, row against column, and one diagonal against the other.
STRENGTHS, LEANS, SLANTS = 3, 5, 3
#: One code's worth of error, in Q8.
START_ERROR = 256
#: The long-run mean error has this many more fraction bits.
MEAN_ERROR_BITS = 12
HASH_BITS = 19
HASH_ORDERS = 5
REPEAT_CONTEXTS = 1 << 10

#: Places as (row, column), nearest first.
CAUSAL = (
    *((0, -1), (-1, 0), (-1, -1), (-1, 1), (0, -2), (-2, 0), (-1, -2), (-1, 2), (-2, -1), (-2, 1)),
    *((-2, -2), (-2, 2), (0, -3), (-3, 0), (-1, -3), (-1, 3), (-3, -1), (-3, 1), (-2, -3), (-2, 3)),
    *((-3, -2), (-3, 2)),
)
AROUND = (
    *((0, 0), (0, -1), (-1, 0), (0, 1), (1, 0), (-1, -1), (-1, 1), (1, -1), (1, 1)),
    *((0, -2), (-2, 0), (0, 2), (2, 0)),
)

#: Taps are measured from: nothing, the mean of west and north, or the centre.
FROM_ZERO, FROM_CAUSAL, FROM_CENTRE = range(3)
UNLIMITED = 1 << 30


class GuideRules(Struct):
    """Which features come from a guide, and how they are scaled."""

    end: int
    reference: int
    limit: int
    shift: int


class PlaneState(Struct):
    """The running sums over one plane."""

    samples: int
    mean_error: int
    entry_error: int
    miss_error: int


class Guide(NamedTuple):
    """A plane from which the prediction takes features, and how."""

    plane: NDArray[np.int32]
    taps: Sequence[tuple[int, int]]
    reference: int = FROM_ZERO
    limit: int = UNLIMITED  # As a multiple of the limit that follows the mean error.
    shift: int = 0
    start: Sequence[float] = ()  # The first weights.


class Rules(NamedTuple):
    """The fixed facts of the plane being coded."""

    width: int
    stride: int
    lowest: int
    highest: int
    bound: int
    bare: int  # There is no earlier picture.
    nested: int  # The cells divide the intervals of an earlier layer.
    hashed: int  # Look for repeats of the neighbourhood.
    wide: int  # Add weights that depend on the place in a 2 x 2 square.


class Learner(NamedTuple):
    """What is learnt about one channel, kept from frame to frame."""

    state: PlaneState
    weights: Flat  # Q20, one for each feature.
    texture_weights: Flat  # [texture, feature]: added to those.
    phase_weights: Flat  # [2 * (row is odd) + (column is odd), feature]: for upsampled colour.
    scale_weights: Flat  # Q16: [set, feature].
    repeat_chances: Flat  # Q16: how much likelier, or rarer, a repeat is than the prediction says.
    table: NDArray[np.uint32]  # Hash slots: [slot, (hash, code and run)].


class Workspace(NamedTuple):
    """The flat working planes, with margins, of the channel being coded."""

    guides: NDArray[np.int32]  # Plane 0 is this layer's change to the estimate, in Q4.
    groups: Structs[GuideRules]
    taps: NDArray[np.int64]  # Offsets, for all guides in turn.
    prior: Flat  # Q4, less green where that comes first.
    green: Flat  # Green's new estimate in Q4, or zeros.
    green_codes: Flat
    estimates: Flat  # Q4.
    codes: Flat  # The result, less `green_codes`.
    earlier_codes: Flat  # A digest of the results of the last two channels.
    errors: Flat  # Q8.
    earlier_errors: Flat  # Those of the last channel.
    old_errors: Flat  # Those of the last layer or frame.
    outcomes: NDArray[np.uint8]  # Whether a repeat was right; the last channel's until overwritten.
    column_errors: Flat
    hashes: NDArray[np.uint32]  # Of ever larger neighbourhoods of the sample being coded.
    features: Flat
    scale_features: Flat


class Intervals(NamedTuple):
    """All that is known of each sample, in arrays of one shape."""

    estimate: NDArray[np.int32]  # Q4.
    lower: NDArray[np.int32]
    upper: NDArray[np.int32]
    bound: NDArray[np.int32]  # No code from `lower` to `upper` is further from the result.
    error: NDArray[np.int32]  # Q8: how wrong its prediction was.


def new_learner(guides: Sequence[Guide], hashed: bool) -> Learner:
    """Return the state in which a channel starts."""
    weights = np.zeros(sum(len(guide.taps) for guide in guides), np.int32)
    first = 0
    for guide in guides:
        weights[first : first + len(guide.start)] = [
            round(weight * (1 << WEIGHT_BITS)) for weight in guide.start
        ]
        first += len(guide.taps)
    scale_weights = np.zeros((SCALE_SETS, SCALE_FEATURES), np.int32)
    scale_weights[:, :6] = 12000, 12000, 16000, 12000, 2000, 4000
    state = (0, START_ERROR << MEAN_ERROR_BITS, START_ERROR, START_ERROR)
    return Learner(
        state=PlaneState.new(*state),
        weights=weights,
        texture_weights=np.zeros((STRENGTHS * LEANS * SLANTS, len(weights)), np.int32),
        phase_weights=np.zeros((4, len(weights)), np.int32),
        scale_weights=scale_weights,
        repeat_chances=np.zeros(REPEAT_CONTEXTS, np.int32),
        table=np.zeros((hashed << HASH_BITS, 2), np.uint32),
    )
