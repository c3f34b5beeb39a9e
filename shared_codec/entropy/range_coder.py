"""The range coder. Every ``code_`` function serves both directions.

An encoder writes the value that it is given and returns it. A decoder ignores that argument and
returns what it reads. So a model is written once.

A decoder never reads outside its data and always returns a value in the stated range. Once it is
`exhausted`, though, values mean nothing: a coder checks after each unit of its work, drops the
unit during which that happened, and stops.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import bit_length, select
from shared_codec.kernels.structs import Struct

PROBABILITY_BITS = 16
CERTAIN = 1 << PROBABILITY_BITS
MAX_TOTAL = 1 << 26

WORD_BITS = 16
WORD_BYTES = 2
#: The decoder reads this many words ahead of the encoder.
WINDOW_WORDS = 3
_WINDOW_BITS = WINDOW_WORDS * WORD_BITS
_LOWER_BITS = _WINDOW_BITS - WORD_BITS
_MIN_RANGE = 1 << _LOWER_BITS
_WORD_MASK = (1 << WORD_BITS) - 1


class CoderState(Struct):
    """The registers of the range coder."""

    low: int  # Encoder: the start of the range. Decoder: the data's offset in it.
    range: int
    position: int  # Words that have left the window.
    limit: int  # The last position at which the coder is not exhausted.
    decoding: int


class RangeCoder(NamedTuple):
    """One stream, being written or read."""

    state: CoderState
    words: NDArray[np.uint16]


class Window(NamedTuple):
    """The fields of a coder's state that every bit needs."""

    low: int
    range: int
    decoding: int


def new_encoder(capacity: int) -> RangeCoder:
    """Return an encoder that is `exhausted` once it has written more than `capacity` bytes."""
    limit = capacity // WORD_BYTES
    return RangeCoder(_new_state(0, limit, False), np.zeros(limit + 1, np.uint16))


def new_decoder(payload: bytes, complete: bool) -> RangeCoder:
    """Return a decoder of what `finish` returned or, if not `complete`, of a prefix of that."""
    count = -(-len(payload) // WORD_BYTES)
    padded = payload.ljust((count + WINDOW_WORDS) * WORD_BYTES, b"\0")
    limit = count if complete else len(payload) // WORD_BYTES - WINDOW_WORDS
    window = int.from_bytes(padded[: WINDOW_WORDS * WORD_BYTES], "big")
    words = np.frombuffer(padded, ">u2")[WINDOW_WORDS:].astype(np.uint16)
    return RangeCoder(_new_state(window, limit, True), words)


def _new_state(low: int, limit: int, decoding: bool) -> Any:
    return CoderState.new(low, 1 << _WINDOW_BITS, 0, limit, decoding)


def finish(encoder: RangeCoder) -> bytes:
    """Return the stream so far, with the shortest ending; the encoder is left as it is.

    What an exhausted encoder returns is of no use.
    """
    low, span, position = (int(encoder.state[name]) for name in ("low", "range", "position"))
    written = encoder.words[:position].astype(">u2").tobytes()
    for count in range(WORD_BYTES + 1):
        shift = _WINDOW_BITS - 8 * count
        ending = -(-low >> shift)
        if ending << shift < low + span:
            break
    carry, ending = divmod(ending, 1 << 8 * count)
    if carry and position <= len(encoder.words):
        written = (int.from_bytes(written, "big") + carry).to_bytes(len(written), "big")
    return written + ending.to_bytes(count, "big")


def is_exhausted(coder: RangeCoder) -> bool:
    """`exhausted`, for callers in Python."""
    return bool(coder.state["position"] > coder.state["limit"])


@inline
def exhausted(coder: RangeCoder) -> bool:
    """Tell whether a decoder has run out of data, or an encoder out of room."""
    return coder.state.position > coder.state.limit


@inline
def bits_spent(coder: RangeCoder) -> int:
    """Return the length of the stream so far in whole bits, the same in both directions."""
    return coder.state.position * WORD_BITS + _WINDOW_BITS + 1 - bit_length(coder.state.range)


@inline
def code_bit(coder: RangeCoder, probability: int, bit: int) -> int:
    """Code 0 or 1, where `probability` of a 1 is from 1 to ``CERTAIN - 1``."""
    window, bit = code_bit_in(coder, take_window(coder), probability, bit)
    put_window(coder, window)
    return bit


@inline
def take_window(coder: RangeCoder) -> Window:
    """Start a run of `code_bit_in`, which `put_window` must end."""
    return Window(coder.state.low, coder.state.range, coder.state.decoding)


@inline
def put_window(coder: RangeCoder, window: Window) -> None:
    """End a run of `code_bit_in`."""
    coder.state.low, coder.state.range = window.low, window.range


@inline
def code_bit_in(
    coder: RangeCoder, window: Window, probability: int, bit: int
) -> tuple[Window, int]:
    """`code_bit` for hot loops, which keep the window in registers."""
    low, split = window.low, (window.range >> PROBABILITY_BITS) * probability
    if window.decoding:
        is_one = low < split
        low = select(is_one, low, low - split)
    else:
        is_one = bit != 0
        low = select(is_one, low, low + split)
    span = select(is_one, split, window.range - split)
    if span < _MIN_RANGE:
        low, span = _shift_word(coder, low), span << WORD_BITS
    return Window(low, span, window.decoding), int(is_one)


@inline
def peek(decoder: RangeCoder, total: int) -> int:
    """Return a count that lies in the next symbol's share of `total`; `code_share` must follow."""
    return peek_in(take_window(decoder), total)


@inline
def peek_in(window: Window, total: int) -> int:
    """`peek` for hot loops."""
    unit = np.uint64(window.range) // np.uint64(total)
    return clamp(int(np.int64(np.uint64(window.low) // unit)), 0, total - 1)


@inline
def code_share(coder: RangeCoder, start: int, size: int, total: int) -> None:
    """Code the symbol that has `size` counts from `start`, of a `total` up to `MAX_TOTAL`."""
    put_window(coder, code_share_in(coder, take_window(coder), start, size, total))


@inline
def code_share_in(coder: RangeCoder, window: Window, start: int, size: int, total: int) -> Window:
    """`code_share` for hot loops."""
    unit = int(np.int64(np.uint64(window.range) // np.uint64(total)))
    low = window.low + (-unit * start if window.decoding else unit * start)
    span = unit * size if start + size < total else window.range - unit * start
    for _ in range(1 if total <= CERTAIN else WINDOW_WORDS - 1):
        if span < _MIN_RANGE:
            low, span = _shift_word(coder, low), span << WORD_BITS
    return Window(low, span, window.decoding)


@inline
def code_uniform(coder: RangeCoder, count: int, value: int) -> int:
    """Code one of `count` equally likely values from 0; `count` is from 1 to `MAX_TOTAL`."""
    if coder.state.decoding:
        value = peek(coder, count)
    code_share(coder, value, 1, count)
    return value


@inline
def _shift_word(coder: RangeCoder, low: int) -> int:
    """Move the window on by one word, and return its new `low`."""
    state, words, place = coder.state, coder.words, coder.state.position
    state.position, inside = place + 1, place < len(words)
    if state.decoding:
        return low << WORD_BITS | (int(np.int64(words[np.uint64(place)])) if inside else 0)
    carry = low >> _LOWER_BITS if inside else 0
    while carry and place >= 0:
        carry += words[place]
        words[place] = carry & _WORD_MASK
        place, carry = place - 1, carry >> WORD_BITS
    return (low & (_MIN_RANGE - 1)) << WORD_BITS
