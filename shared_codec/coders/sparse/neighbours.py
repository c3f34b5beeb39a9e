"""The nearest known samples, found in constant time whatever the pattern.

The canvas is cut into vertical strips, and each remembers its latest few samples.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.structs import Struct, Structs

NEIGHBOURS = 6
#: Offsets count in quarters of a strip's width.
_OFFSET_BITS = 2
_MAX_OFFSET = 127

_REACH = 3  # Strips on each side.
_DEPTH = 2  # Samples that a strip remembers.
#: The slots that a sample looks at: each strip's latest, and the middle three strips' older one.
_CANDIDATES = (0, 2, 4, 5, 6, 7, 8, 9, 10, 12)
_SLOT_BITS = 4
_LEAST_DISTANCE = 4  # Added to each squared distance, so that no neighbour has all the weight.
_FAR_ABOVE = -(1 << 27)
_NO_KEYS = (1 << 62,) * NEIGHBOURS


class Neighbour(Struct):
    """A known sample near the one being coded."""

    sample: int
    dx: int  # To the right.
    dy: int  # Upwards.
    distance: int  # Squared.
    value: int  # In the first channel.
    weight: int  # Its part in the neighbours' mean.
    lean: int  # What it has beyond that in their plane.


class Strips(NamedTuple):
    """The samples that the strips remember: `_DEPTH` slots for each strip, the latest first."""

    samples: NDArray[np.int32]  # -1 in an empty slot.
    x: NDArray[np.int32]
    y: NDArray[np.int32]
    strip_bits: int
    row_bits: int


def new_strips(width: int, strip_bits: int, row_bits: int) -> Strips:
    """Return empty strips ``2**strip_bits`` wide; a squared row counts ``2**row_bits`` times."""
    slots = ((width >> strip_bits) + 1 + 2 * _REACH) * _DEPTH
    samples, x, y = np.full((3, slots), -1, np.int32)
    y[:] = _FAR_ABOVE
    return Strips(samples, x, y, strip_bits, row_bits)


def new_neighbours() -> Structs[Neighbour]:
    """Return room for what `find_neighbours` finds."""
    return Neighbour.zeros(NEIGHBOURS)


@inline
def remember(strips: Strips, sample: int, x: int, y: int) -> None:
    """Add a sample to its strip, which forgets its oldest."""
    first = ((x >> strips.strip_bits) + _REACH) * _DEPTH
    for slot in range(first + _DEPTH - 1, first, -1):
        strips.samples[slot] = strips.samples[slot - 1]
        strips.x[slot], strips.y[slot] = strips.x[slot - 1], strips.y[slot - 1]
    strips.samples[first], strips.x[first], strips.y[first] = sample, x, y


@inline
def find_neighbours(strips: Strips, sample: int, x: int, y: int, found: Structs[Neighbour]) -> None:
    """Fill in the nearest candidates, nearest first. An empty slot gives the sample before."""
    first = (x >> strips.strip_bits) * _DEPTH
    keys: tuple[int, ...] = _NO_KEYS
    for candidate in _CANDIDATES:
        dx, dy = _offsets(strips, first + candidate, x, y)
        keys = _insert(keys, (dx * dx + (dy * dy << strips.row_bits)) << _SLOT_BITS | candidate)
    for place, key in enumerate(keys):
        slot, neighbour = first + (key & ((1 << _SLOT_BITS) - 1)), found[place]
        other = strips.samples[np.uint64(slot)]
        neighbour.sample = other if other >= 0 else max(sample - 1, 0)
        neighbour.dx, neighbour.dy = _offsets(strips, slot, x, y)
        neighbour.distance = (key >> _SLOT_BITS) + _LEAST_DISTANCE


@inline
def _insert(keys: tuple[int, ...], key: int) -> tuple[int, ...]:
    """Add a key to the `NEIGHBOURS` smallest, in order, with no branch to mispredict."""
    return (
        min(key, keys[0]),
        clamp(key, keys[0], keys[1]),
        clamp(key, keys[1], keys[2]),
        clamp(key, keys[2], keys[3]),
        clamp(key, keys[3], keys[4]),
        clamp(key, keys[4], keys[5]),
    )


@inline
def _offsets(strips: Strips, slot: int, x: int, y: int) -> tuple[int, int]:
    dx = (strips.x[np.uint64(slot)] - x) << _OFFSET_BITS >> strips.strip_bits
    dy = (y - strips.y[np.uint64(slot)]) << _OFFSET_BITS >> strips.strip_bits
    return max(dx, -_MAX_OFFSET), min(dy, _MAX_OFFSET)
