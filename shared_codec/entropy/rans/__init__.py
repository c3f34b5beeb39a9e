"""Interleaved static rANS: lists of numbers, each with a table that is known beforehand.

After Duda, "Asymmetric numeral systems", and Giesen, "Interleaved entropy coders". No table adapts,
so eight numbers are decoded at once.

A number is one of the `tokens`, and raw bits. `stream` codes lists of them in both directions, with
the frequencies of `tables`. `writing` turns the encoder's lists into bytes.
docs/format/rans.md is the specification.
"""

import contextlib
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shared_codec.entropy.rans import tables, writing
from shared_codec.entropy.rans.stream import (
    LOWEST_STATE,
    MOST_GROUPS,
    SPARE_WORDS,
    Stream,
    StreamState,
)
from shared_codec.entropy.rans.tables import TableSet, general_tables
from shared_codec.entropy.rans.tokens import ENTRIES, TOKENS, TOTAL
from shared_codec.errors import DamagedError
from shared_codec.kernels.lanes import LANES
from shared_codec.kernels.scratch import borrowed

__all__ = [
    "Stream",
    "TableSet",
    "check_end",
    "finish",
    "general_tables",
    "new_reader",
    "writer",
]

#: From these numbers of symbols on, twice and four times the states are worth their bytes.
_SYMBOLS_FOR_MORE_STATES = (1 << 13, 1 << 17)
_SYMBOLS_PER_TABLE = LANES + TOKENS + LANES
_MOST_WORDS_PER_SYMBOL = 3


@contextlib.contextmanager
def writer(table_set: TableSet, capacity: int) -> Iterator[Stream]:
    """Lend a stream with room for `capacity` numbers; each list takes a multiple of `LANES`."""
    capacity += _SYMBOLS_PER_TABLE * (table_set.size + 1)
    with borrowed(capacity + capacity // 2 + 1) as memory:
        yield _new_writer(table_set, memory[:capacity], memory[capacity:].view(np.uint16))


def _new_writer(
    table_set: TableSet, numbers: NDArray[np.int32], words: NDArray[np.uint16]
) -> Stream:
    return Stream(
        StreamState.new(False, 0, 0, 0, table_set.first_shifted),
        states=np.empty(0, np.int32),
        words=words,
        numbers=numbers,
        entries=np.empty(table_set.size * ENTRIES, np.int32),
        tokens=np.empty(0, np.uint8),
        parameters=np.empty(ENTRIES, np.int32),
        parameter_contexts=np.empty(ENTRIES, np.int32),
    )


def finish(stream: Stream, table_set: TableSet) -> bytes:
    """Return the bytes of all lists, with the tables that suit them better than the defaults."""
    body = int(stream.state["position"])
    tables.choose(stream, table_set, np.zeros(len(stream.entries), np.int32), _scratch())
    doublings = sum(body >= least for least in _SYMBOLS_FOR_MORE_STATES)
    states = np.full(LANES << doublings, LOWEST_STATE, np.int32)
    words = np.empty(_MOST_WORDS_PER_SYMBOL * stream.state["position"] + LANES, np.uint16)
    start = writing.write(stream._replace(states=states), body, words)
    little_endian = states.astype("<i4", copy=False), words[start:].astype("<u2", copy=False)
    return b"".join((bytes([doublings]), *(array.data for array in little_endian)))


def new_reader(table_set: TableSet, data: bytes | memoryview) -> Stream | None:
    """Return a stream that has read its tables; None if the data ends before they do."""
    count = LANES << data[0] if data else LANES
    if count > MOST_GROUPS * LANES:
        raise DamagedError("the file is damaged: a stream has too many states")
    start = 1 + 4 * count
    if len(data) < start:
        return None
    states = np.frombuffer(data, "<u4", count, 1)
    if min(states.tolist()) < LOWEST_STATE:
        raise DamagedError("the file is damaged: a stream starts in an impossible state")
    length = (len(data) - start) // 2
    words = np.empty(length + SPARE_WORDS, np.uint16)
    words[:length] = np.frombuffer(data, "<u2", length, start)
    stream = Stream(
        StreamState.new(True, 0, length, 0, table_set.first_shifted),
        states=states.astype(np.int32),
        words=words,
        numbers=np.empty(0, np.int32),
        entries=np.empty(table_set.size * ENTRIES, np.int32),
        tokens=np.empty(table_set.size * TOTAL + tables.SPARE_SLOTS, np.uint8),
        parameters=np.empty(ENTRIES, np.int32),
        parameter_contexts=np.empty(ENTRIES, np.int32),
    )
    is_sound = tables.read(stream, table_set, _scratch())
    if stream.state["position"] > length:
        return None
    if not is_sound:
        raise DamagedError("the file is damaged: a table of frequencies is impossible")
    return stream


def check_end(has_ended: bool, complete: bool, name: str) -> None:
    """Refuse a complete payload whose lists have not all been read."""
    if complete and not has_ended:
        raise DamagedError(
            f"the file is damaged: {name} ends too early, or holds impossible numbers"
        )


def _scratch() -> tables.Scratch:
    return tables.Scratch(*np.empty((3, ENTRIES), np.int32))
