"""The low-bits coder: the digits of floats and wide integers that their codes leave out, by rANS.

It does the correction coder's job many times as fast. A number is the difference between the bits
of the wanted value and those of the present one. docs/format/values.md is the specification.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.entropy import rans
from shared_codec.entropy.rans.stream import Numbers, Stream, code_list, is_exhausted
from shared_codec.entropy.rans.tokens import FIRST_FREE_TABLE, NULL
from shared_codec.errors import DamagedError
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES
from shared_codec.values.ordinals import Values, distances, resolution

Skip = NDArray[np.bool_] | None

_LIST = 1024
#: A float's exponent tells how many of its values one step of the codes spans.
_EXPONENTS = 64
#: Tables: by exponent and by whether the value repeats; the same for the low word of a number whose
#: high word is 0; and one for other low words.
_FIRST_LOW = FIRST_FREE_TABLE + 2 * _EXPONENTS
_NOISE = _FIRST_LOW + 2 * _EXPONENTS
_WORD_BITS = 32
_WORD_MASK = (1 << _WORD_BITS) - 1


class _Settings(NamedTuple):
    shift: int  # All differences are multiples of ``2**shift``.
    has_high_words: bool
    mantissa_bits: int  # 0 for integers.


class _Lists(NamedTuple):
    contexts: Numbers
    low_contexts: Numbers
    low: Numbers
    high: Numbers


def encode(values: Values, current: Values, skip: Skip, max_error: float) -> bytes:
    """Return a payload that takes `current` within `max_error` of `values`, and do that in place.

    All three arrays have one shape, and `current` is contiguous.
    """
    present = _words(current)
    differences = (_words(values) - present).view(f"i{present.itemsize}")
    if skip is not None:
        differences[skip.ravel()] = 0
    if max_error:
        differences = _coarsest(differences, values, current, skip, max_error)
    common = int(np.bitwise_or.reduce(differences))
    shift = max((common & -common).bit_length() - 1, 0)
    largest = max(int(differences.max()), -int(differences.min())) >> shift
    settings = _settings(
        shift, present.itemsize > 4 and largest >= 1 << _WORD_BITS - 1, values.dtype
    )
    with rans.writer(_tables(settings), len(present) + LANES << settings.has_high_words) as stream:
        _run(stream, settings, current, differences, skip)
        return varint(2 * shift + settings.has_high_words) + rans.finish(stream, _tables(settings))


def decode(payload: bytes | memoryview, complete: bool, current: Values, skip: Skip) -> None:
    """Correct contiguous values in place, as far as the payload goes."""
    if current.dtype == bool:
        raise DamagedError("the file is damaged: bools have no low bits")
    reader, bits = FieldReader(payload), max(8 * current.itemsize, _WORD_BITS)
    try:
        shift, has_high_words = divmod(reader.varint("the low bits' shift", 2 * bits - 1), 2)
    except OutOfBytesError:
        if complete:
            raise
        return
    settings = _settings(shift, bool(has_high_words), current.dtype)
    stream = rans.new_reader(_tables(settings), memoryview(payload)[reader.position :])
    nothing = np.empty(0, f"i{bits // 8}")
    has_ended = stream is not None and _run(stream, settings, current, nothing, skip)
    rans.check_end(has_ended, complete, "a layer of low bits")


def _settings(shift: int, has_high_words: bool, dtype: np.dtype[Any]) -> _Settings:
    return _Settings(shift, has_high_words, np.finfo(dtype).nmant if dtype.kind == "f" else 0)


def _tables(settings: _Settings) -> rans.TableSet:
    return rans.general_tables(_NOISE + 1 if settings.has_high_words else _FIRST_LOW)


def _words(values: Values) -> NDArray[np.unsignedinteger]:
    """Return the bits of values, flat, in at least 32; a view if that is possible."""
    bits = values.reshape(-1).view(f"u{values.itemsize}")
    return bits.astype(np.uint32) if values.itemsize < 4 else bits


def _coarsest(
    differences: Values, values: Values, current: Values, skip: Skip, max_error: float
) -> Values:
    """Return the differences, rounded to the largest power of two that keeps the bound."""
    counted = ... if skip is None else ~skip
    unit = max(resolution(values[counted]), resolution(current[counted]))
    most = math.floor(math.log2(min(max(2 * max_error / unit, 1), 1 << 8 * values.itemsize - 2)))
    for shift in range(most, max(most - 2, 0), -1):
        rounded = differences + (1 << shift - 1) >> shift << shift
        words = _words(current) + rounded.view(f"u{rounded.itemsize}")
        result = words.astype(f"u{values.itemsize}").view(values.dtype).reshape(values.shape)
        if (distances(result[counted], values[counted]) <= max_error).all():
            return rounded
    return differences


def _run(
    stream: Stream, settings: _Settings, current: Values, differences: Values, skip: Skip
) -> bool:
    words, lists = _words(current), _Lists(*np.zeros((4, _LIST + LANES), np.int32))
    flags = np.empty(0, bool) if skip is None else np.require(skip, bool, ["C", "W"]).ravel()
    code = _code_narrow if words.itemsize == 4 else _code_wide
    has_ended = code(stream, settings, lists, words, differences, flags)
    if current.itemsize < words.itemsize:
        current.reshape(-1).view(f"u{current.itemsize}")[:] = words
    return has_ended


@kernel
def _code_narrow(
    stream: Stream,
    settings: _Settings,
    lists: _Lists,
    words: NDArray[np.uint32],
    differences: NDArray[np.int32],
    skip: NDArray[np.bool_],
) -> bool:
    return _code(stream, settings, lists, words, differences, skip)


@kernel
def _code_wide(
    stream: Stream,
    settings: _Settings,
    lists: _Lists,
    words: NDArray[np.uint64],
    differences: NDArray[np.int64],
    skip: NDArray[np.bool_],
) -> bool:
    return _code(stream, settings, lists, words, differences, skip)


@inline
def _code(
    stream: Stream,
    settings: _Settings,
    lists: _Lists,
    words: Values,
    differences: Values,
    skip: NDArray[np.bool_],
) -> bool:
    for start in range(0, len(words), _LIST):
        own, end = words[start : start + _LIST], start + _LIST
        _find_contexts(settings, own, skip[start:end], lists.contexts)
        if not stream.state.decoding:
            _describe(settings, lists, differences[start:end])
        _code_numbers(stream, settings, lists, len(own))
        if is_exhausted(stream):
            return False
        _correct(settings, lists, own)
    return True


@inline
def _find_contexts(
    settings: _Settings, words: Values, skip: NDArray[np.bool_], contexts: Numbers
) -> None:
    """Choose the tables. An odd one is for a value that repeats the one before."""
    exponent_mask = np.uint32(_EXPONENTS - 1 if settings.mantissa_bits else 0)
    for place in range(len(words)):
        exponent = np.uint32(words[place] >> np.uint32(settings.mantissa_bits)) & exponent_mask
        contexts[place] = FIRST_FREE_TABLE + 2 * exponent
    later, later_contexts = words[1:], contexts[1:]
    for place in range(len(later)):
        later_contexts[place] += later[place] == words[place]
    for place in range(len(skip)):  # The present value of a skipped sample counts for nothing.
        later_contexts[place] &= ~np.int32(skip[place])
    for place in range(len(skip)):
        contexts[place] &= np.int32(skip[place]) - np.int32(1)


@inline
def _describe(settings: _Settings, lists: _Lists, differences: Values) -> None:
    """Work out the numbers. In a flat area each is like the last, so only its changes count."""
    last = 0
    for place in range(len(differences)):
        negated = -(differences[place] >> settings.shift)
        number = negated << 1 ^ negated >> 63 if differences.itemsize > 4 else _fold_word(negated)
        changes, last = number ^ last & -(lists.contexts[place] & 1), number
        lists.low[place], lists.high[place] = changes, changes >> _WORD_BITS


@inline
def _fold_word(negated: int) -> int:
    return (negated << 1 ^ int(np.int32(negated)) >> _WORD_BITS - 1) & _WORD_MASK


@inline
def _code_numbers(stream: Stream, settings: _Settings, lists: _Lists, count: int) -> None:
    if not settings.has_high_words:
        code_list(stream, lists.contexts, lists.low, count)
        return
    code_list(stream, lists.contexts, lists.high, count)
    for place in range(count):
        context = lists.contexts[place]
        low_context = _NOISE if lists.high[place] else context + _FIRST_LOW - FIRST_FREE_TABLE
        lists.low_contexts[place] = NULL if context == NULL else low_context
    code_list(stream, lists.low_contexts, lists.low, count)


@inline
def _correct(settings: _Settings, lists: _Lists, words: Values) -> None:
    number = 0
    for place in range(len(words)):
        changes = np.int64(lists.high[place]) << _WORD_BITS | lists.low[place] & _WORD_MASK
        number = changes ^ number & -(lists.contexts[place] & 1)
        difference = -(np.int64(unsigned(number) >> unsigned(1)) ^ -(number & 1))
        words[place] += unsigned(difference << settings.shift)
