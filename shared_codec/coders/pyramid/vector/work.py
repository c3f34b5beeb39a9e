"""The memory in which a frame is coded."""

import functools
import os
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import STREAMS
from shared_codec.coders.pyramid.vector.layout import GROUP, MOST_GROUPS, ROLES, TAP_TERMS
from shared_codec.coders.pyramid.vector.schedule import KINDS, MOST_SETS
from shared_codec.entropy.rans.stream import LOWEST_STATE
from shared_codec.kernels.lanes import LANES
from shared_codec.kernels.structs import Struct, Structs

Sheet = NDArray[np.int16]

#: The terms after those of the taps: three more of the scale, and three of the probabilities.
PARENT, BIAS, BY_MEAN, LEAN, SLOW, QUICK, TERMS = range(TAP_TERMS, TAP_TERMS + 7)
#: The desk holds, each in all lanes, the weights and the sums of their gradients. Then it lists
#: the groups whose blocks are new and still empty, and has a slip for each active group of a row.
WEIGHTS, SUMS, WAITING = 0, GROUP * TERMS, 2 * GROUP * TERMS
SLIPS = WAITING + MOST_GROUPS + GROUP
#: A slip has these vectors, and last two numbers. `FIRST` and `SECOND` divide the slots of rANS.
MEAN, CALM, CHANCE, OTHER, FIRST, SECOND, SYMBOL, INSIDE, LEANING, COLUMN, SLIP = range(
    0, 11 * GROUP, GROUP
)
BONUS = COLUMN + 1
DESK = SLIPS + (MOST_GROUPS + 1) * SLIP
#: What each kind of pass learns goes into one of these memories.
MEMORY_OF_KIND = np.array([0, 1, 2, 2, 2, 3], np.int64)
#: Little-endian 16-bit weights in Q14, by role, kind and term; and again for stepped frames.
#: ``tools/training/vector.py`` makes them.
FILE = os.path.join(os.path.dirname(__file__), "defaults.bin")


class Cursor(Struct):
    """How far one stream has come."""

    position: int  # In the words that are read, or in the notes that are taken.
    end: int
    sets: int  # That are open.
    groups: int  # Since its states were opened.


class Weights(NamedTuple):
    """The model's weights."""

    starts: NDArray[np.int16]  # [role, kind, term]
    memory_of_kind: NDArray[np.int64]
    changes: NDArray[np.int32]  # [stream, role, memory, term]: what was learnt.
    ages: NDArray[np.int32]  # [stream, role, kind]: from how many groups.


class Work(NamedTuple):
    """All that the passes read and change."""

    sheets: Sheet
    size: int  # Of one sheet.
    desk: Sheet
    words: NDArray[np.uint16]  # The encoder notes here the start and frequency of each symbol.
    cursors: Structs[Cursor]
    states: NDArray[np.int32]  # [stream, lane]
    weights: Weights


@functools.cache
def _trained() -> NDArray[np.int16]:
    return np.fromfile(FILE, "<i2").astype(np.int16).reshape(-1, ROLES, KINDS, TERMS)


def new_weights(is_stepped: bool) -> Weights:
    """Return the weights that a frame starts with."""
    changes = np.zeros((STREAMS, ROLES, KINDS, TERMS), np.int32)
    return Weights(
        _trained()[int(is_stepped)],
        MEMORY_OF_KIND,
        changes,
        np.zeros((STREAMS, ROLES, KINDS), np.int32),
    )


def new_work(memory: Sheet, size: int, words: NDArray[np.uint16], weights: Weights) -> Work:
    """Return the work on a frame, in memory for the desk and the sheets that is all 0."""
    states = np.full((STREAMS, MOST_SETS * LANES), LOWEST_STATE, np.int32)
    return Work(memory[DESK:], size, memory[:DESK], words, Cursor.zeros(STREAMS), states, weights)
