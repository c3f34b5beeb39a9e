"""The kernels that go along a series. A residual is a token, and raw bits in a stream apart."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.series import model as models
from shared_codec.coders.series import shares as tables
from shared_codec.coders.series.model import Model, guess, learn, octaves
from shared_codec.coders.series.plan import Predictor
from shared_codec.coders.series.shares import Shares, code_token
from shared_codec.entropy.range_coder import RangeCoder, Window, put_window
from shared_codec.kernels.arithmetic import unfold_number
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length, select

Integers = NDArray[np.int64]
RawBits = NDArray[np.uint32]
Contexts = tuple[NDArray[np.uint8], NDArray[np.uint8]]

COST_BITS = 8
#: Magnitudes have a class each up to 2**4, four in an octave up to 2**10, and then one.
_EXACT_BITS, _QUARTERED_BITS = 4, 10
_QUARTERS = [(4 + part, bits) for bits in range(2, _QUARTERED_BITS - 2) for part in range(4)]
_CLASSES = [(size, 0) for size in range(1 << _EXACT_BITS)] + _QUARTERS
_FIRST_OCTAVE = len(_CLASSES)
_CLASSES += [(1, bits) for bits in range(_QUARTERED_BITS, 64)]
_LEADING, _RAW_BITS = np.array(_CLASSES).T.copy()
MAX_TOKENS, _EXACT_TOKENS = 2 * len(_CLASSES) - 1, (2 << _EXACT_BITS) - 1

_WORD_BITS = 32
_FILTER = int(Predictor.FILTER)
_COST_OF_A_HIT = 0.7


@inline
def _token_of(residual: int) -> int:
    size = abs(residual)
    length = bit_length(size)
    quarter = 4 * (length - 2) + (size >> (length - 3 & 63))
    number = select(length > _EXACT_BITS, quarter, size)
    octave = _FIRST_OCTAVE + length - _QUARTERED_BITS - 1
    return 2 * select(length > _QUARTERED_BITS, octave, number) - (residual > 0)


@inline
def _write_bits(raw: RawBits, place: int, count: int, value: int) -> None:
    word = np.uint64(place // _WORD_BITS)
    both = raw[word] | (value & (1 << count) - 1) << place % _WORD_BITS
    raw[word], raw[word + np.uint64(1)] = both, both >> _WORD_BITS


@inline
def _read_bits(raw: RawBits, place: int, count: int) -> int:
    word = np.uint64(min(place // _WORD_BITS, len(raw) - 2))
    both = int(np.int64(raw[word]) | np.int64(raw[word + np.uint64(1)]) << _WORD_BITS)
    return both >> place % _WORD_BITS & (1 << count) - 1


@inline
def _marks(contexts: Contexts, row: int) -> tuple[int, int]:
    first, second = contexts[0][np.uint64(row)], contexts[1][np.uint64(row)]
    return int(np.int64(first)), int(np.int64(second))


@inline
def _predict(
    model: Model, codes: Integers, residuals: Integers, is_filtered: bool
) -> tuple[int, int]:
    past, cost, sizes = models.start(model), 0, 0
    for row in range(len(codes)):
        guessed = guess(model, past, row, is_filtered)
        residuals[row] = residual = codes[row] - guessed.code
        past = learn(model, past, guessed, row, codes[row], is_filtered)
        cost += octaves(_COST_OF_A_HIT + abs(np.float64(residual)), COST_BITS)
        sizes |= abs(residual)
    return cost, _token_of(-sizes) + 1 if sizes >= 0 else MAX_TOKENS


@kernel
def predict(model: Model, codes: Integers, residuals: Integers) -> tuple[int, int]:
    """Set the residuals. Return a rough cost in bits times `2**COST_BITS`, and enough tokens."""
    if model.predictor == _FILTER:
        return _predict(model, codes, residuals, True)
    return _predict(model, codes, residuals, False)


@kernel
def encode(
    coder: RangeCoder, raw: RawBits, contexts: Contexts, shares: Shares, residuals: Integers
) -> int:
    """Write the residuals that `predict` has just made, and return the number of raw bits."""
    tables.start(shares)
    raw[0] = place = 0
    window = Window(coder.state.low, coder.state.range, False)
    for row in range(len(residuals)):
        size, token = abs(residuals[row]), _token_of(residuals[row])
        window, _ = code_token(coder, window, shares, _marks(contexts, row), row, token)
        count = _RAW_BITS[np.uint64(token + 1 >> 1)]
        if count > _WORD_BITS:
            _write_bits(raw, place, _WORD_BITS, size)
            place, count, size = place + _WORD_BITS, count - _WORD_BITS, size >> _WORD_BITS
        if count:
            _write_bits(raw, place, count, size)
            place += count
    put_window(coder, window)
    return place


@inline
def _read_residual(raw: RawBits, place: int, token: int) -> tuple[int, int]:
    """Return a residual, and where the next one's bits are."""
    number = np.uint64(token + 1 >> 1)
    count, minus = _RAW_BITS[number], (token & 1) - 1
    size = _LEADING[number] << count | _read_bits(raw, place, min(count, _WORD_BITS))
    if count > _WORD_BITS:
        size |= _read_bits(raw, place + _WORD_BITS, count - _WORD_BITS) << _WORD_BITS
    return (size ^ minus) - minus, place + count


@inline
def _decode(
    coder: RangeCoder,
    raw: RawBits,
    model: Model,
    shares: Shares,
    codes: Integers,
    is_filtered: bool,
) -> int:
    past, place = models.start(model), 0
    window = Window(coder.state.low, coder.state.range, True)
    contexts = model.marks[model.places.contexts[0] :], model.marks[model.places.contexts[1] :]
    for row in range(len(codes)):
        guessed = guess(model, past, row, is_filtered)
        window, token = code_token(coder, window, shares, _marks(contexts, row), row, 0)
        residual = unfold_number(token)
        if shares.tokens > _EXACT_TOKENS:
            residual, place = _read_residual(raw, place, token)
        codes[row] = code = guessed.code + residual
        past = learn(model, past, guessed, row, code, is_filtered)
    return place


@kernel
def decode(coder: RangeCoder, raw: RawBits, model: Model, shares: Shares, codes: Integers) -> int:
    """Read the codes, and return the number of raw bits that they took."""
    tables.start(shares)
    if model.predictor == _FILTER:
        return _decode(coder, raw, model, shares, codes, True)
    return _decode(coder, raw, model, shares, codes, False)
