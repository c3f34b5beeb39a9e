"""Coding lists of numbers. The decoder reads them at once; the encoder notes them for `writing`."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.entropy.rans.tokens import (
    ENTRY_BITS,
    FIRST_QUARTER,
    FREQUENCY_BITS,
    LAST_FIELD_SHIFT,
    NULL,
    PARAMETER,
    START_SHIFT,
    TOTAL,
    leading_bits_of,
    raw_bits_of,
    shift_of,
    token_of,
)
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import (
    LANES,
    Lanes,
    broadcast,
    count_true,
    equal,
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
from shared_codec.kernels.structs import Struct

Numbers = NDArray[np.int32]

WORD_BITS = 16
LOWEST_STATE = 1 << WORD_BITS
#: Successive groups of `LANES` numbers take turns among at most this many groups of states.
MOST_GROUPS = 4
#: One turn of all states may read this far past the end of the words.
SPARE_WORDS = (3 * MOST_GROUPS + 1) * LANES

#: For each set of lanes that need a word, which of the next words each one takes.
_DEALING = np.array(
    [(lanes & (1 << lane) - 1).bit_count() for lanes in range(1 << LANES) for lane in range(LANES)],
    np.uint8,
)


class StreamState(Struct):
    """How far a stream has come."""

    decoding: int
    position: int  # Words that were read, or numbers that were noted.
    limit: int  # The words that there are.
    turn: int  # Numbers that were read, with the padding of their lists.
    first_shifted: int


class Stream(NamedTuple):
    """A reader or a writer of lists."""

    state: StreamState
    states: Numbers
    words: NDArray[np.uint16]  # The encoder notes here the entry of each number.
    numbers: Numbers  # The encoder's.
    entries: Numbers
    tokens: NDArray[np.uint8]  # The decoder's: the token at each slot of each table.
    parameters: Numbers  # What `code_parameters` codes.
    parameter_contexts: Numbers


@inline
def is_exhausted(stream: Stream) -> bool:
    """Tell whether the last list needed more words than there are, which makes it worthless."""
    return stream.state.decoding != 0 and stream.state.position > stream.state.limit


@kernel
def code_list(stream: Stream, contexts: Numbers, numbers: Numbers, count: int) -> None:
    """Code `count` numbers, each by the table that its context names.

    Both arrays need room up to a multiple of `LANES`. Numbers of the table `NULL` become 0.
    """
    for place in range(count, count + LANES - 1 & -LANES):
        contexts[unsigned(place)] = NULL
    if stream.state.decoding:
        _read_list(stream, contexts, numbers, count)
    else:
        _note_list(stream, contexts, numbers, count)


@inline
def code_uniformly(
    stream: Stream, table: int, contexts: Numbers, numbers: Numbers, count: int
) -> None:
    """Code numbers that all have one table; `contexts` is scratch."""
    contexts[:count] = table
    code_list(stream, contexts, numbers, count)


@inline
def code_parameters(stream: Stream, count: int) -> None:
    """Code a short list of side information."""
    code_uniformly(stream, PARAMETER, stream.parameter_contexts, stream.parameters, count)


@inline
def _note_list(stream: Stream, contexts: Numbers, numbers: Numbers, count: int) -> None:
    position, first_shifted = stream.state.position, stream.state.first_shifted
    for place in range(0, count, LANES):
        table = load(contexts, place)
        number = where(equal(table, NULL), 0, load(numbers, place))
        token = token_of(shift_unsigned(number, shift_of(table, first_shifted)))
        store(numbers, place, number)
        store(stream.numbers, position, number)
        store(stream.words, position, table << ENTRY_BITS | token)
        position += LANES
    stream.state.position = position


@inline
def _read_list(stream: Stream, contexts: Numbers, numbers: Numbers, count: int) -> None:
    position = stream.state.position
    turn = stream.state.turn
    states = len(stream.states)
    # Tokens first, for all states: the processor then works on several groups at once.
    for first in range(0, count, states):
        if position > stream.state.limit:
            break
        places, needs = range(first, min(first + states, count), LANES), broadcast(0)
        for place in places:
            needs |= _read_tokens(stream, contexts, numbers, place, turn + place & states - 1)
        has_raw_bits = true_lanes(needs)
        for place in places:
            group = turn + place & states - 1
            state, position = refill(load(stream.states, group), stream.words, position)
            if has_raw_bits:
                state, position = _add_raw_bits(stream, contexts, numbers, place, state, position)
            store(stream.states, group, state)
    stream.state.position = position
    stream.state.turn = turn + (count + LANES - 1 & -LANES)


@inline
def _read_tokens(
    stream: Stream, contexts: Numbers, numbers: Numbers, place: int, group: int
) -> Lanes:
    """Take a group's tokens out of its states and into `numbers`; return which have raw bits."""
    table, state = load(contexts, place), load(stream.states, group)
    if not true_lanes(table > NULL):
        store(numbers, place, table)
        return table
    slot = state & TOTAL - 1
    entry = _look_up(stream, contexts, numbers, place, table << FREQUENCY_BITS | slot)
    frequency, start = entry & (1 << START_SHIFT) - 1, entry >> START_SHIFT & TOTAL - 1
    store(stream.states, group, frequency * shift_unsigned(state, FREQUENCY_BITS) + slot - start)
    token = entry >> LAST_FIELD_SHIFT
    store(numbers, place, token)
    return (token >= FIRST_QUARTER) | (table >= stream.state.first_shifted)


@inline
def _add_raw_bits(
    stream: Stream, contexts: Numbers, numbers: Numbers, place: int, state: Lanes, position: int
) -> tuple[Lanes, int]:
    """Turn a group's tokens into numbers."""
    token = load(numbers, place)
    bits = shift_of(load(contexts, place), stream.state.first_shifted) + raw_bits_of(token)
    low, state, position = _read_raw(stream, state, minimum(bits, WORD_BITS), position)
    number = leading_bits_of(token) << bits | low
    if true_lanes(bits > WORD_BITS):
        high, state, position = _read_raw(stream, state, maximum(bits - WORD_BITS, 0), position)
        number |= high << WORD_BITS
    store(numbers, place, number)
    return state, position


@inline
def _look_up(
    stream: Stream, contexts: Numbers, scratch: Numbers, place: int, slots: Lanes
) -> Lanes:
    """Return the entries at some slots. Through memory, that is faster than AVX2's gathers."""
    store(scratch, place, slots)
    entry = slots
    for lane in range(LANES):
        token = stream.tokens[np.uint32(scratch[unsigned(place + lane)])]
        table = np.uint32(contexts[unsigned(place + lane)])
        entry = with_lane(entry, lane, stream.entries[unsigned((table << ENTRY_BITS) + token)])
    return entry


@inline
def refill(state: Lanes, words: NDArray[np.uint16], position: int) -> tuple[Lanes, int]:
    """Give a word to each state that has run low."""
    is_short = equal(shift_unsigned(state, WORD_BITS), 0)
    dealt = permute(load(words, position), load(_DEALING, LANES * true_lanes(is_short)))
    return where(is_short, state << WORD_BITS | dealt, state), position + count_true(is_short)


@inline
def _read_raw(stream: Stream, state: Lanes, bits: Lanes, position: int) -> tuple[Lanes, Lanes, int]:
    rest = shift_unsigned(state, bits)
    refilled, position = refill(rest, stream.words, position)
    return state - (rest << bits), refilled, position
