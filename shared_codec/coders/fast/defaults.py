"""The weights and the tables that a stream starts with. ``tools/training/fast.py`` makes them."""

import functools
import os
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.fast import linear, matching
from shared_codec.coders.fast.header import Settings
from shared_codec.coders.fast.taps import BANDS, NEAREST_TAPS, WEIGHTS
from shared_codec.coders.fast.weights import Defaults
from shared_codec.entropy.rans import TableSet, general_tables
from shared_codec.entropy.rans.tokens import TOKENS

#: Little-endian 16-bit integers: the weights and then the tables for exact coding, and the same for
#: coding within a bound.
FILE = os.path.join(os.path.dirname(__file__), "defaults.bin")
WEIGHTS_SHAPE = 2, 3, BANDS - 1, WEIGHTS
TABLES_SHAPE = linear.FIRST_RUNG + linear.MOST_RUNGS, TOKENS


class Trained(NamedTuple):
    """The defaults of the linear mode."""

    weights: Defaults
    tables: NDArray[np.uint16]


@functools.cache
def trained(is_bounded: bool) -> Trained:
    """Return read-only defaults."""
    numbers = np.fromfile(FILE, "<i2").astype(np.int16).reshape(2, -1)[int(is_bounded)]
    numbers.flags.writeable = False
    weights, tables = np.split(numbers, [np.prod(WEIGHTS_SHAPE)])
    return Trained(weights.reshape(WEIGHTS_SHAPE), tables.view(np.uint16).reshape(TABLES_SHAPE))


def table_set(settings: Settings) -> TableSet:
    """Return the tables of a stream."""
    top = settings.top << settings.has_colour
    largest = 2 * ((top + settings.bound) // (2 * settings.bound + 1))
    if settings.is_matching:
        return general_tables(matching.TABLES, largest + NEAREST_TAPS)
    count = linear.FIRST_RUNG + linear.rung_count(settings.top)
    return TableSet(count, trained(settings.bound > 0).tables, largest, linear.FIRST_SHIFTED)
