"""From the numbers that the encoder has noted to words. rANS goes from the last to the first."""

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.entropy.rans.stream import WORD_BITS, Stream
from shared_codec.entropy.rans.tokens import FREQUENCY_BITS, LAST_FIELD_SHIFT, START_SHIFT, TOTAL
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import (
    LANES,
    Lanes,
    broadcast,
    count_true,
    divide,
    load,
    maximum,
    minimum,
    permute,
    shift_unsigned,
    store,
    true_lanes,
    where,
    with_lane,
)

Words = NDArray[np.uint16]

#: For each set of lanes that give up a word, the order that puts them last.
_ORDERS = np.argsort(np.arange(1 << LANES)[:, None] >> np.arange(LANES) & 1, kind="stable")
_PACKING = _ORDERS.astype(np.uint8).ravel()


@kernel
def write(stream: Stream, body: int, words: Words) -> int:
    """Fill `words` from their end, and return where they start.

    The first `body` numbers are the lists, and the others the tables, which are read before them.
    """
    position = len(words)
    edges = (0, body, stream.state.position)
    for section in range(2):
        start, stop = edges[section], edges[section + 1]
        for place in range(stop - LANES, start - LANES, -LANES):
            group = place - start & len(stream.states) - 1
            state, position = _write_group(
                stream, place, load(stream.states, group), words, position
            )
            store(stream.states, group, state)
    return position


@inline
def _write_group(
    stream: Stream, place: int, state: Lanes, words: Words, position: int
) -> tuple[Lanes, int]:
    entry = broadcast(0)
    for lane in range(LANES):
        entry = with_lane(entry, lane, stream.entries[stream.words[unsigned(place + lane)]])
    number, bits = load(stream.numbers, place), entry >> LAST_FIELD_SHIFT
    if true_lanes(bits > WORD_BITS):
        high_bits = maximum(bits - WORD_BITS, 0)
        state, position = _write_raw(state, number >> WORD_BITS, high_bits, words, position)
    state, position = _write_raw(state, number, minimum(bits, WORD_BITS), words, position)
    frequency, start = entry & (1 << START_SHIFT) - 1, entry >> START_SHIFT & TOTAL - 1
    return write_symbols(state, start, frequency, words, position)


@inline
def write_symbols(
    state: Lanes, start: Lanes, frequency: Lanes, words: Words, position: int
) -> tuple[Lanes, int]:
    """Put a symbol in each state, and the words that make room before `position`."""
    is_full = shift_unsigned(state, 32 - FREQUENCY_BITS) >= frequency
    state, position = _drain(state, is_full, words, position)
    return state + divide(state, frequency) * (TOTAL - frequency) + start, position


@inline
def _write_raw(
    state: Lanes, number: Lanes, bits: Lanes, words: Words, position: int
) -> tuple[Lanes, int]:
    is_full = shift_unsigned(state, WORD_BITS) >> WORD_BITS - bits > 0
    state, position = _drain(state, is_full, words, position)
    return state << bits | number & (1 << bits) - 1, position


@inline
def _drain(state: Lanes, is_full: Lanes, words: Words, position: int) -> tuple[Lanes, int]:
    store(words, position - LANES, permute(state, load(_PACKING, LANES * true_lanes(is_full))))
    return where(is_full, shift_unsigned(state, WORD_BITS), state), position - count_true(is_full)
