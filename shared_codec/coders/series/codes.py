"""The encoder's way from integers to codes: multiples of a unit, or ranks in a dictionary."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.series.loops import Integers
from shared_codec.kernels.decorators import kernel
from shared_codec.kernels.intrinsics import bit_length

_MOST_RANKS = 1 << 13
_JUDGED_CODES = 255
#: The levels span twice the range of the judged codes.
_LEVEL_BITS = 5
_HASH_FACTOR = 0x2545F4914F6CDD1D


class Codes(NamedTuple):
    """An integer is `origin` plus its code times `unit`, or plus the code's entry."""

    codes: Integers
    origin: int
    unit: int
    dictionary: Integers | None
    centre: int
    shift: int


def steps_of(integers: Integers) -> Integers:
    """Return each integer less the one before, and 0 for the first."""
    steps = np.empty_like(integers)
    steps[0] = 0
    np.subtract(integers[1:], integers[:-1], out=steps[1:])
    return steps


def to_codes(integers: Integers, is_differenced: bool, is_ranked: bool) -> Codes:
    """Return the codes of a series. With too many different numbers, they are not ranked."""
    codes = steps_of(integers) if is_differenced else integers - integers[0]
    unit, dictionary = 1, None
    if is_ranked and (found := numbered(codes, _MOST_RANKS)):
        order = found[0].argsort(kind="stable")
        dictionary, codes = found[0][order], order.argsort(kind="stable").take(found[1])
    elif (unit := _common_factor(codes)) > 1:
        codes //= unit
    judged = np.sort(codes[:: len(codes) // _JUDGED_CODES + 1])
    spread = 0 if is_differenced else int(judged[-1]) - int(judged[0])
    shift = max(spread.bit_length() - _LEVEL_BITS, 0)
    return Codes(codes, int(integers[0]), unit, dictionary, int(judged[len(judged) // 2]), shift)


def numbered(integers: Integers, most: int) -> tuple[Integers, Integers] | None:
    """Return the different integers as they first occur, and the place of each among them."""
    most = min(most, len(integers))
    slots = np.zeros(2 << most.bit_length(), np.int32)
    distinct, places = np.empty(most, np.int64), np.empty_like(integers)
    count = _number(integers, slots, distinct, places)
    return (distinct[:count], places) if count else None


@kernel
def _number(
    integers: Integers, slots: NDArray[np.int32], distinct: Integers, places: Integers
) -> int:
    """Return how many integers differ, or 0 if they do not fit. A slot holds a place plus 1."""
    count, shift, mask = 0, 65 - bit_length(len(slots)), len(slots) - 1
    for row in range(len(integers)):
        slot = integers[row] * _HASH_FACTOR >> shift & mask
        held = int(np.int64(slots[np.uint64(slot)]))
        while held and distinct[np.uint64(held - 1)] != integers[row]:
            slot = slot + 1 & mask
            held = int(np.int64(slots[np.uint64(slot)]))
        if not held:
            if count == len(distinct):
                return 0
            distinct[count] = integers[row]
            count += 1
            slots[slot] = held = count
        places[row] = held - 1
    return count


@kernel
def _common_factor(integers: Integers) -> int:
    factor = 0
    for integer in integers:
        other = abs(integer)
        if other < 0 or factor == 1:  # The least integer has no magnitude.
            return 1
        while factor:
            factor, other = other % factor, factor
        factor = other
    return max(factor, 1)
