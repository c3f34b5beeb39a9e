"""The mask coder's model: rows that repeat, quiet stretches, and single pixels in their context."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit, new_context_sum
from shared_codec.entropy.range_coder import RangeCoder, code_uniform, exhausted
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length

#: The model sees this many columns to the right of a pixel, in the rows above it.
_AHEAD = 8
_BEHIND = 24
#: A column is quiet if this many pixels above are equal.
_QUIET_ROWS = 8
_MAX_STRETCH = 1 << 12

_HASH_BITS = 15
_HASH_FACTOR = 0x2545F491
_LEAST_VARIANCE = 1 << 16
_PIXEL_TABLES = (
    Table(1 << 6, 1024),
    Table(1 << 12, 64),
    Table(1 << _HASH_BITS, 80),
    Table(1 << 13, 64),
    Table(1 << _HASH_BITS, 96),
    Table(1 << 14, 64),
    Table(1 << 12, 64),
    Table(1 << 13, 64),
)
_ONES = np.array([byte.bit_count() for byte in range(256)], np.uint8)
_REPEAT_TABLES = (Table(1, 512), Table(4, 1024))
_STRETCH_TABLES = (Table(2, 512), Table(2 * _MAX_STRETCH.bit_length() + 2, 256))


class Model(NamedTuple):
    """What the coder has learnt from the rows so far."""

    pixel: ContextSum
    repeat: ContextSum
    stretch: ContextSum
    #: For each column, with `_BEHIND` before and `_AHEAD` after: bit n is the pixel n + 1 rows up.
    columns: NDArray[np.uint16]
    #: Its one element has bit n set if the row n + 1 rows up was a repeat.
    repeats: NDArray[np.int64]


class _Window(NamedTuple):
    """The pixels around one pixel, a row in each integer, with the rightmost in bit 0.

    `here` ends just left of the pixel; the rows above end `_AHEAD` columns to its right.
    """

    here: int
    above1: int
    above2: int
    above3: int
    above4: int


def new_model(width: int) -> Model:
    """Return the model for the first row of a box."""
    return Model(
        new_context_sum(_PIXEL_TABLES, _LEAST_VARIANCE),
        new_context_sum(_REPEAT_TABLES, _LEAST_VARIANCE),
        new_context_sum(_STRETCH_TABLES, _LEAST_VARIANCE),
        np.zeros(_BEHIND + width + _AHEAD + 1, np.uint16),
        np.zeros(1, np.int64),
    )


@kernel
def code_rows(
    coder: RangeCoder, model: Model, pixels: NDArray[np.uint8], start: int, stop: int
) -> int:
    """Code rows `start` to `stop` of zeros and ones; return the first row that is not done."""
    above = model.columns[_BEHIND:]
    for y in range(start, stop):
        row = pixels[y]
        changes = 0
        if not coder.state.decoding:
            for x in range(len(row)):
                changes |= row[x] ^ above[x]
        repeat = code_summed_bit(coder, model.repeat, (0, model.repeats[0]), ~changes & 1)
        model.repeats[0] = (model.repeats[0] << 1 | repeat) & 3
        if repeat:
            for x in range(len(row)):
                row[x] = above[x] & 1
        else:
            _code_row(coder, model, row)
        if exhausted(coder):
            return y
        for x in range(len(row)):
            above[x] = above[x] << 1 | row[x]
    return stop


@inline
def _code_row(coder: RangeCoder, model: Model, row: NDArray[np.uint8]) -> None:
    window = _Window(0, 0, 0, 0, 0)
    for x in range(_AHEAD + 1):
        window = _advance(window, 0, model.columns[_BEHIND + x])
    x, run_start = 0, -_MAX_STRETCH
    while x < len(row):
        colour = window.here & 1
        # Stretches grow with the run, so that where a short run ends is cheap to say.
        length = _quiet_length(model, window, x, min(x - run_start, _MAX_STRETCH), len(row))
        if length:
            equal = _code_stretch(coder, model, row[x : x + length], colour)
            for passed in range(x + max(equal - _BEHIND - _AHEAD, 0), x + equal):
                window = _advance(window, colour, model.columns[_BEHIND + passed + _AHEAD + 1])
            x += equal
            if equal == length:
                continue
            bit = 1 - colour
        else:
            contexts = _pixel_contexts(window, model.columns[x:])
            bit = code_summed_bit(coder, model.pixel, contexts, row[x])
        row[x] = bit
        run_start = run_start if bit == colour else x
        x += 1
        window = _advance(window, bit, model.columns[_BEHIND + x + _AHEAD])


@inline
def _advance(window: _Window, bit: int, column: int) -> _Window:
    """Move a window one pixel right, past `bit`; `column` is the one that comes into view."""
    return _Window(
        window.here << 1 | bit,
        window.above1 << 1 | column & 1,
        window.above2 << 1 | column >> 1 & 1,
        window.above3 << 1 | column >> 2 & 1,
        window.above4 << 1 | column >> 3 & 1,
    )


@inline
def _low(bits: int, count: int) -> int:
    return bits & ((1 << count) - 1)


@inline
def _span(above: int, left: int, right: int) -> int:
    """Return a row above, from `left` columns left of the pixel to `right` columns right of it."""
    return _low(above >> (_AHEAD - right), left + 1 + right)


@inline
def _quiet_length(model: Model, window: _Window, x: int, most: int, width: int) -> int:
    """Return how many pixels from `x` on, up to `most`, have only one colour around them."""
    fill = -(window.here & 1)
    if _low(window.here ^ fill, 16) | _span(window.above1 ^ fill | window.above2 ^ fill, 8, _AHEAD):
        return 0
    end, limit = x, min(x + most + _AHEAD, width)
    while end < limit and not _low(model.columns[np.uint64(_BEHIND + end)] ^ fill, _QUIET_ROWS):
        end += 1
    return min(end - x, most) if end == width else max(end - x - _AHEAD, 0)


@inline
def _code_stretch(coder: RangeCoder, model: Model, stretch: NDArray[np.uint8], colour: int) -> int:
    """Code how many pixels at the start of a quiet stretch have its colour, and return that."""
    length, equal = len(stretch), 0
    if not coder.state.decoding:
        while equal < length and stretch[equal] == colour:
            equal += 1
    contexts = (colour, 2 * bit_length(length) + colour)
    broken = code_summed_bit(coder, model.stretch, contexts, int(equal < length))
    equal = code_uniform(coder, length, equal) if broken else length
    for x in range(equal):
        stretch[x] = colour
    return equal


@inline
def _hash(bits: int) -> int:
    return _low(bits * _HASH_FACTOR >> 32 - _HASH_BITS, _HASH_BITS)


@inline
def _pixel_contexts(window: _Window, columns: NDArray[np.uint16]) -> tuple[int, ...]:
    """Return the context in each of `_PIXEL_TABLES`; the pixel's column is ``columns[_BEHIND]``."""
    here, above1, above2, above3, above4 = window
    near = _low(here, 2) << 4 | _span(above1, 1, 1) << 1 | _span(above2, 0, 0)
    small = _low(here, 4) << 8 | _span(above1, 2, 2) << 3 | _span(above2, 1, 1)
    large = _low(here, 5) << 14 | _span(above1, 3, 3) << 7 | _span(above2, 3, 3)
    large = large << 8 | _span(above3, 2, 2) << 3 | _span(above4, 1, 1)
    # A scan line keeps its rhythm when it steps from one row to the next.
    line = here | above1 >> (_AHEAD + 1)
    profile = int(np.int64(columns[_BEHIND - 1] | columns[_BEHIND] | columns[_BEHIND + 1]))
    count = _count(_low(here, 15))
    counts_above = _count(_span(above1, 7, 7)) << 3 | _count(_span(above2, 7, 7)) >> 1
    return (
        near,
        small,
        _hash(large),
        _low(here, 12) << 1 | (_span(above1, 0, 2) > 0),
        _hash(_low(line, 22)),
        _low(line, 7) << 7 | _span(above1, 0, 4) << 2 | min(count, 3),
        _low(profile, 10) << 2 | min(count, 3),
        count << 9 | counts_above << 2 | _low(here, 2),
    )


@inline
def _count(bits: int) -> int:
    """Return how many bits of a 16-bit number are set."""
    return int(np.int64(_ONES[np.uint64(bits & 255)]) + np.int64(_ONES[np.uint64(bits >> 8)]))
