"""Tables of frequencies: the defaults, and those that a stream sends in their place."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.entropy.rans.stream import Numbers, Stream, code_parameters, is_exhausted
from shared_codec.entropy.rans.tokens import (
    ENTRIES,
    ENTRY_BITS,
    FIRST_FREE_TABLE,
    LAST_FIELD_SHIFT,
    PARAMETER,
    START_SHIFT,
    STARTS,
    TOKENS,
    TOTAL,
    raw_bits_of,
    shift_of,
)
from shared_codec.kernels.arithmetic import fold_number, unfold_number
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.lanes import LANES, WIDE_LANES, broadcast, lane_sum, store

#: Slots are filled by whole vectors.
SPARE_SLOTS = WIDE_LANES
LARGEST_NUMBER = (1 << 32) - 1
NO_SHIFTS = 1 << 20

_MAX_ROOT = 255
_LEAST_COUNT = 16
#: A table's roots are as for at most this many numbers, and as for a quarter of them if fewer.
_PRECISION = 8192
_COST_BITS = 10
_TABLE_HEADER_BITS = 10

#: Rows `NULL` and `PARAMETER` of every set. The second suits small numbers with a long tail.
GENERAL = np.zeros((2, TOKENS), np.uint16)
GENERAL[0, 0] = TOTAL
GENERAL[1, :16] = 900, 480, 480, 280, 280, 180, 180, 120, 120, 90, 90, 64, 64, 48, 48, 40
GENERAL[1, 16:] = 112, 80, 60, 48, 64, 48, 36, 28, 64, 32, 16, 8, 6, 4, 4, 2, 2, *[1] * 17
GENERAL[1, 0] += TOTAL - GENERAL[1].sum(dtype=int)
GENERAL.flags.writeable = False


class TableSet(NamedTuple):
    """The tables of one kind of stream."""

    size: int  # The number of tables.
    defaults: NDArray[np.uint16]  # Read-only, (rows, TOKENS). The last row serves all later tables.
    largest: int = LARGEST_NUMBER  # Of the numbers in free tables.
    first_shifted: int = NO_SHIFTS  # The first table whose lowest bit is raw.


class Scratch(NamedTuple):
    """One table at a time."""

    roots: Numbers  # The square roots of its weights.
    frequencies: Numbers
    defaults: Numbers


def general_tables(count: int, largest: int = LARGEST_NUMBER) -> TableSet:
    """Return a set whose free tables start as `PARAMETER` does."""
    return TableSet(count, GENERAL, largest)


@inline
def _shift(table_set: TableSet, table: int) -> int:
    return lane_sum(shift_of(broadcast(table), table_set.first_shifted)) // LANES


@inline
def _raw_bits(token: int) -> int:
    return lane_sum(raw_bits_of(broadcast(token))) // LANES


@inline
def _possible_tokens(table_set: TableSet, table: int) -> int:
    largest = table_set.largest if table >= FIRST_FREE_TABLE else LARGEST_NUMBER
    largest, count = largest >> _shift(table_set, table), 1
    while count < TOKENS and STARTS[count] <= largest:
        count += 1
    return count


@inline
def _load_default(table_set: TableSet, table: int, frequencies: Numbers) -> int:
    """Fill in a default table, whose impossible tokens give way to 0; return how many remain."""
    default = table_set.defaults[min(table, len(table_set.defaults) - 1)]
    count, rest = _possible_tokens(table_set, table), TOTAL
    for token in range(1, count):
        frequencies[token] = default[token]
        rest -= default[token]
    frequencies[0] = rest
    return count


@kernel
def _install(stream: Stream, table_set: TableSet, table: int, frequencies: Numbers) -> None:
    """Make a table ready. Tables go in rising order, since each spills into the next."""
    start, shift = 0, _shift(table_set, table)
    for token in range(len(frequencies)):
        frequency, last_field = frequencies[token], token
        if stream.state.decoding:
            for slot in range(table * TOTAL + start, table * TOTAL + start + frequency, WIDE_LANES):
                for part in range(0, WIDE_LANES, LANES):
                    store(stream.tokens, slot + part, broadcast(token))
        else:
            last_field = shift + _raw_bits(token)
        entry = frequency | start % TOTAL << START_SHIFT | last_field << LAST_FIELD_SHIFT
        stream.entries[(table << ENTRY_BITS) + token] = entry
        start += frequency


@inline
def _install_default(stream: Stream, table_set: TableSet, table: int, scratch: Scratch) -> None:
    count = _load_default(table_set, table, scratch.defaults)
    _install(stream, table_set, table, scratch.defaults[:count])


@inline
def _normalise(roots: Numbers, frequencies: Numbers) -> None:
    """Give each token a frequency as the square of its root. Some root must be positive."""
    total = largest = 0
    for token in range(len(roots)):
        total += roots[token] * roots[token]
        if roots[token] > roots[largest]:
            largest = token
    room = rest = TOTAL
    for root in roots:
        room -= 0 < root * root * TOTAL < total
    for token in range(len(roots)):
        share = (roots[token] * roots[token] * room + total // 2) // total
        frequencies[token] = max(share, 1) if roots[token] else 0
        rest -= frequencies[token]
    frequencies[largest] += rest


@inline
def _code_header(stream: Stream, gap: int, tokens: int) -> tuple[int, int]:
    """Code how far on the next sent table is, or 0 for none; and its number of tokens."""
    numbers = stream.parameters
    numbers[0], numbers[1] = gap, tokens
    code_parameters(stream, 2)
    return numbers[0], numbers[1]


@kernel
def read(stream: Stream, table_set: TableSet, scratch: Scratch) -> bool:
    """Install all tables; return whether the sent ones are sound."""
    for table in range(FIRST_FREE_TABLE):
        _install_default(stream, table_set, table, scratch)
    last = PARAMETER
    while True:
        gap, count = _code_header(stream, 0, 0)
        if is_exhausted(stream) or not 0 <= gap < table_set.size - last:
            return False
        sent = last + gap if gap else table_set.size
        for table in range(last + 1, sent):
            _install_default(stream, table_set, table, scratch)
        if gap == 0:
            stream.state.turn = 0
            return True
        if not 0 < count <= _possible_tokens(table_set, sent):
            return False
        if not _read_roots(stream, scratch.roots[:count]):
            return False
        _normalise(scratch.roots[:count], scratch.frequencies)
        _install(stream, table_set, sent, scratch.frequencies[:count])
        last = sent


@inline
def _read_roots(stream: Stream, roots: Numbers) -> bool:
    code_parameters(stream, len(roots))
    root = 0
    for token in range(len(roots)):
        root += unfold_number(stream.parameters[token])
        if not 0 <= root <= _MAX_ROOT:
            return False
        roots[token] = root
    return root > 0 and not is_exhausted(stream)


@kernel
def choose(stream: Stream, table_set: TableSet, counts: Numbers, scratch: Scratch) -> None:
    """Install all tables, and note after the lists those that pay for being sent."""
    for entry in stream.words[: stream.state.position]:
        counts[entry] += 1
    last = PARAMETER
    for table in range(table_set.size):
        seen = counts[table << ENTRY_BITS :][:ENTRIES]
        possible = _load_default(table_set, table, scratch.defaults)
        count = _find_roots(seen[:possible], scratch.roots) if table >= FIRST_FREE_TABLE else 0
        if count and _saves_bits(seen[:count], scratch):
            _code_header(stream, table - last, count)
            for token in range(count):
                stream.parameters[token] = _root_change(scratch.roots, token)
            code_parameters(stream, count)
            _install(stream, table_set, table, scratch.frequencies[:count])
            last = table
        elif seen.any() or table < FIRST_FREE_TABLE:
            _install(stream, table_set, table, scratch.defaults[:possible])
    _code_header(stream, 0, 0)


@inline
def _find_roots(seen: Numbers, roots: Numbers) -> int:
    """Return how many tokens a table for these counts has; 0 if they are too few for one."""
    total, count = seen.sum(), 0
    for token in range(len(seen) if total >= _LEAST_COUNT else 0):
        root = int(np.sqrt(seen[token] * min(0.25, _PRECISION / total)) + 0.5)
        roots[token] = max(root, 1) if seen[token] else 0
        count = token + 1 if seen[token] else count
    return count


@inline
def _root_change(roots: Numbers, token: int) -> int:
    return fold_number(roots[token] - (roots[token - 1] if token else 0))


@inline
def _saves_bits(seen: Numbers, scratch: Scratch) -> bool:
    _normalise(scratch.roots[: len(seen)], scratch.frequencies)
    saving = -_TABLE_HEADER_BITS << _COST_BITS
    for token in range(len(seen)):
        if seen[token]:
            gain = _logarithm(scratch.frequencies[token]) - _logarithm(scratch.defaults[token])
            saving += seen[token] * gain
        # About what `PARAMETER` takes for this number.
        saving -= 3 * bit_length(_root_change(scratch.roots, token)) + 4 << _COST_BITS - 1
    return saving > 0


@inline
def _logarithm(number: int) -> int:
    """Return the base-2 logarithm with `_COST_BITS` bits of fraction, alike on every processor."""
    result = bit_length(number) - 1
    fraction = number << 30 - result
    for _ in range(_COST_BITS):
        fraction = fraction * fraction >> 30
        result, fraction = 2 * result + (fraction >> 31), fraction >> (fraction >> 31)
    return result
