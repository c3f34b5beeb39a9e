"""A batch of patches. The patch is the last axis of each array, so that loops become vectors."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Reals = NDArray[np.float32]
Indices = NDArray[np.int32]

LANES = 64
#: A patch is estimated from so many samples.
NEIGHBOURS = 16
QUADRANTS = 4
#: A candidate's slot fits in so many bits.
SLOT_BITS = 12


class Batch(NamedTuple):
    """The working memory for `LANES` patches of one row."""

    centres: Indices  # (lanes,): their columns.
    found: Indices  # (slots,): the candidates of the patch in hand.
    candidates: Indices  # (slots, lanes): samples.
    down: Reals  # (slots, lanes): from the centre to the candidate.
    across: Reals
    keys: Indices  # (slots, lanes): ordered as the distances, with the slot in the low bits.
    nearest: Indices  # (quadrants, lanes): keys.
    chosen: Indices  # (neighbours, lanes): keys.
    metric: Reals  # (3, lanes): the upper triangle of the matrix that maps offsets to `places`.
    nuggets: Reals  # (lanes,)
    places: Reals  # (neighbours + 1, 2, lanes): the last is that of the pixel in hand.
    system: Reals  # (neighbours, neighbours, lanes)
    weights: Reals  # (channels, neighbours, lanes): first the values, then the dual weights.
    estimates: Reals  # (2, channels, lanes): the constant term, and the pixel in hand.


def new_batch(channels: int) -> Batch:
    """Return a batch, for one thread."""
    slots = 1 << SLOT_BITS

    def indices(*shape: int) -> Indices:
        return np.zeros((*shape, LANES), np.int32)

    def reals(*shape: int) -> Reals:
        return np.zeros((*shape, LANES), np.float32)

    return Batch(
        centres=indices(),
        found=np.zeros(slots, np.int32),
        candidates=indices(slots),
        down=reals(slots),
        across=reals(slots),
        keys=indices(slots),
        nearest=indices(QUADRANTS),
        chosen=indices(NEIGHBOURS),
        metric=reals(3),
        nuggets=reals(),
        places=reals(NEIGHBOURS + 1, 2),
        system=reals(NEIGHBOURS, NEIGHBOURS),
        weights=reals(channels, NEIGHBOURS),
        estimates=reals(2, channels),
    )
