"""What a magnitude costs: its own bits, and those that it saves or adds around it.

This follows the context `model` at its starting odds, over the last two bit planes of each band.
Magnitudes are in steps of the last plane, and only their bit length, the *size*, matters to others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.model import (
    CHILD_INFLUENCE,
    COLUMN_NEIGHBOUR,
    CORNER_NEIGHBOUR,
    COUNTER_MASK,
    FAR_WEIGHT,
    KEY_THRESHOLDS,
    NEAR_WEIGHT,
    RELATIVE_INFLUENCE,
    ROW_NEIGHBOUR,
    starting_odds,
)
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE, NO_BAND, PROPAGATE_LEAD, Band
from shared_codec.kernels.structs import Structs

PRICED_PLANES = 2
#: A larger size adds no more to a crowd, whose odds have levelled off by then.
MAX_SIZE = 5
#: A coefficient feeds the crowds of four children, four relatives and eight neighbours.
CHILDREN, FOLLOWERS = 4, 16
#: Crowds are looked up without their lowest bits.
CROWD_SHIFT, CROWD_LEVELS = 3, 1024
BIT = 256

#: For magnitudes from 0 to 3: the sign and the refinement bit.
PLAIN_RATES = np.rint(BIT * np.array([0, 0.95, 1.85, 2.05])).astype(np.int64)


def _significance_rates() -> NDArray[np.int16]:
    yes, no = np.array([starting_odds(level << CROWD_SHIFT) for level in range(CROWD_LEVELS)]).T
    rates = np.zeros((MAX_SIZE + 1, PRICED_PLANES, CROWD_LEVELS))
    for plane in range(PRICED_PLANES):
        rates[: plane + 1, plane] = np.log2((yes + no) / no)
        rates[plane + 1, plane] = np.log2((yes + no) / yes)
    return np.rint(BIT * rates).astype(np.int16)


#: By size, plane and crowd, in parts of a `BIT`. A coefficient that is significant already pays 0.
SIGNIFICANCE_RATES = _significance_rates()
#: By size and plane, how often a coefficient counts in crowds: each plane doubles the counters.
_PRESENCES = np.array([[0, 0], [1, 0], [2, 1], [4, 2], [8, 4], [8, 8]])


class Followers(NamedTuple):
    """The coefficients in whose crowds one counts. The children come first."""

    offsets: NDArray[np.int64]  # From the coefficient; for children, from twice its row and column.
    shares: NDArray[np.int32]  # [follower, the coefficient's size, plane]
    child_stride: int


def last_plane(band: Band, last_key: int) -> int:
    """Return the lowest bit plane of a band that ends at `last_key` or above; it may be below 0."""
    return -((int(band["gain"]) - PROPAGATE_LEAD - last_key) // KEYS_PER_OCTAVE)


def followers(bands: Structs[Band], number: int, last_key: int) -> Followers:
    """Return the followers of each coefficient of a band."""
    band, found = bands[number], []
    own_turn = _turn(bands, number, last_key)
    for rank, other in enumerate(band["dependants"].tolist()):
        if other == NO_BAND:
            found += [(0, 0, False)] * (1 if rank else CHILDREN)
            continue
        turn, stride = _turn(bands, other, last_key), bands[other]["stride"]
        ratio = KEY_THRESHOLDS[-own_turn[0]] / KEY_THRESHOLDS[-turn[0]]
        weight = FAR_WEIGHT * round(ratio * (RELATIVE_INFLUENCE if rank else CHILD_INFLUENCE))
        shift = bands[other]["origin"] - band["origin"]
        offsets = [0] if rank else [0, 1, stride, stride + 1]
        found += [(shift + offset, weight, turn > own_turn) for offset in offsets]
    in_row, in_column = (
        weights[band["orientation"]] & COUNTER_MASK for weights in (ROW_NEIGHBOUR, COLUMN_NEIGHBOUR)
    )
    down = band["stride"]
    corners = dict.fromkeys((down - 1, down + 1), CORNER_NEIGHBOUR)
    for offset, weight in {1: in_row, down: in_column, **corners}.items():
        found += [(offset, NEAR_WEIGHT * weight, True), (-offset, NEAR_WEIGHT * weight, False)]
    offsets, weights, is_later = np.array(found, np.int64).T
    # In the plane in which a coefficient becomes significant, only what is coded later knows.
    is_known = (_PRESENCES > 1) | is_later.astype(bool)[:, np.newaxis, np.newaxis]
    shares = weights[:, np.newaxis, np.newaxis] * _PRESENCES * is_known
    child = band["dependants"][0]
    child_stride = 0 if child == NO_BAND else int(bands[child]["stride"])
    return Followers(np.ascontiguousarray(offsets), shares.astype(np.int32), child_stride)


def _turn(bands: Structs[Band], number: int, last_key: int) -> tuple[int, int]:
    """Return what orders the last passes: by how many keys this one is early, negated; the band."""
    return -((int(bands[number]["gain"]) - PROPAGATE_LEAD - last_key) % KEYS_PER_OCTAVE), number
