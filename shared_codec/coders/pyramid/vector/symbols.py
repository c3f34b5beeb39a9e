"""A row's symbols through rANS. The encoder notes them first, and writes them later."""

import numpy as np

from shared_codec.coders.pyramid.vector.layout import GROUP, LOW_BITS, SIGNS
from shared_codec.coders.pyramid.vector.model import SHEET_BITS, column_of, slips
from shared_codec.coders.pyramid.vector.schedule import Pass
from shared_codec.coders.pyramid.vector.work import FIRST, SECOND, SLIP, SLIPS, SYMBOL, Work
from shared_codec.entropy.rans.stream import WORD_BITS, refill
from shared_codec.entropy.rans.tokens import FREQUENCY_BITS, TOTAL
from shared_codec.entropy.rans.writing import write_symbols
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import (
    LANES,
    Vector,
    broadcast,
    float_bits,
    lane_sum,
    load,
    load_shorts,
    shift_unsigned,
    store,
    where,
)
from shared_codec.kernels.structs import Structs

#: A group's note has the start and then the frequency of each symbol.
NOTE = 2 * GROUP
#: Costs count in such fractions of a bit.
COST_BITS = 8
_MANTISSA_BITS, _EXPONENT_BIAS = 23, 127
#: A logarithm bulges over the line between two powers of two by so many 256ths of a parabola.
_BULGE = 88


@inline
def _slots(
    first: Vector, second: Vector, is_minus: Vector, is_one: Vector
) -> tuple[Vector, Vector]:
    """Return the start and the frequency of each symbol."""
    start = where(is_one, first & (is_minus ^ -1), second)
    return start, where(is_minus, first, where(is_one, second, TOTAL)) - start


@inline
def open_sets(work: Work, current: Pass) -> bool:
    """Read the states that a pass needs in addition; tell whether the stream has them."""
    cursor = work.cursors[current.stream]
    for number in range(cursor.sets, current.sets):
        if cursor.position > cursor.end:
            return False
        high, low = load(work.words, cursor.position), load(work.words, cursor.position + LANES)
        store(work.states[current.stream], LANES * number, high << WORD_BITS | low)
        cursor.position += 2 * LANES
    return True


@inline
def read(work: Work, current: Pass, count: int, turn: int) -> int:
    """Read the symbols of a row, after `turn` groups of its pass; return how many groups it has."""
    desk = work.desk
    cursor = work.cursors[current.stream]
    states = work.states[current.stream]
    position, end, mask = cursor.position, cursor.end, LANES * current.sets - 1
    reached = 0
    for listed in range(count):
        for half in (0, LANES):
            reached += (half > 0) & (position <= end)  # A branch would cost more than reading on.
            slip, own = SLIPS + SLIP * listed + half, GROUP * (turn + listed) + half & mask
            first = load(desk, slip + FIRST)
            second = load(desk, slip + SECOND)
            state = load(states, own)
            slot = state & TOTAL - 1
            is_minus, is_one = slot < first, slot < second
            start, frequency = _slots(first, second, is_minus, is_one)
            state = frequency * shift_unsigned(state, FREQUENCY_BITS) + slot - start
            state, position = refill(state, work.words, position)
            store(states, own, state)
            store(desk, slip + SYMBOL, is_one + is_minus)
    cursor.position = position
    return reached


@inline
def note(work: Work, current: Pass, count: int, here: int) -> int:
    """Note the symbols of a row, and return how many groups it has."""
    desk, cursor, plane = work.desk, work.cursors[current.stream], current.plane
    position, bits = cursor.position, (LOW_BITS + plane // SHEET_BITS) * work.size
    for slip in slips(count):
        place = here + column_of(desk, slip)
        first, second = load_shorts(desk, slip + FIRST), load_shorts(desk, slip + SECOND)
        at_top = load_shorts(work.sheets, bits + place) << SHEET_BITS - 1 - plane % SHEET_BITS
        is_one = at_top >> SHEET_BITS - 1 & (second > 0)
        is_minus = is_one & load_shorts(work.sheets, SIGNS * work.size + place) & (first > 0)
        start, frequency = _slots(first, second, is_minus, is_one)
        store(work.words, position, start)
        store(work.words, position + GROUP, frequency)
        store(desk, slip + SYMBOL, is_one + is_minus)
        position += NOTE
    cursor.position = position
    return count


@inline
def cost(work: Work, current: Pass) -> int:
    """Return about what the noted symbols of a pass take, in `COST_BITS`."""
    total, unit = 0, 1 << COST_BITS
    for place in range(current.first_note + GROUP, current.last_note, NOTE):
        costs = broadcast(0)
        for half in (0, LANES):
            rough = float_bits(load(work.words, place + half)) >> _MANTISSA_BITS - 2 * COST_BITS
            fraction = rough >> COST_BITS & unit - 1
            bulge = fraction * (unit - fraction) * _BULGE >> COST_BITS
            costs += (_EXPONENT_BIAS + FREQUENCY_BITS << 2 * COST_BITS) - rough - bulge
        total += lane_sum(costs) >> COST_BITS
    return total


@kernel
def write(work: Work, passes: Structs[Pass], stream: int) -> int:
    """Turn a stream's notes of these passes into words, in place; return where those start.

    They end at the cursor's end, and each pass gets the place where it ends.
    """
    states, words, position = work.states[stream], work.words, work.cursors[stream].end
    for number in range(len(passes) - 1, -1, -1):
        current = passes[number]
        if current.stream != stream:
            continue
        current.end, first, mask = position, current.first_note, LANES * current.sets - 1
        for place in range(current.last_note - NOTE, first - NOTE, -NOTE):
            for half in (LANES, 0):
                own = (place - first >> 1) + half & mask
                start, frequency = load(words, place + half), load(words, place + half + GROUP)
                state, position = write_symbols(
                    load(states, own), start, frequency, words, position
                )
                store(states, own, state)
        for opened in range(current.sets - 1, current.opened - 1, -1):
            state, position = load(states, LANES * opened), position - 2 * LANES
            store(words, position, state >> WORD_BITS)
            store(words, position + LANES, state)
    return int(np.int64(position))
