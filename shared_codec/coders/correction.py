"""The correction coder: the digits of wide integers and floats that their codes leave out."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.entropy.logistic import code_weighted_bit
from shared_codec.entropy.range_coder import (
    RangeCoder,
    code_uniform,
    exhausted,
    finish,
    new_decoder,
    new_encoder,
)
from shared_codec.errors import DamagedError
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.progress import checkpoint
from shared_codec.kernels.structs import Struct
from shared_codec.values.ordinals import Values, from_ordinals, resolution, to_ordinals

_CONTEXTS = 64
_LENGTH_BITS = 6
_RAW_BITS = 16
_RATE = 3
_SAMPLES_PER_CALL = 1 << 21
_MAX_BYTES_PER_SAMPLE = 24


class _History(Struct):
    """The outcomes of the last samples, two bits each; and the last non-zero number."""

    history: int
    last: int


class _Model(NamedTuple):
    state: _History
    flags: NDArray[np.int32]  # [is zero or repeats, history]
    lengths: NDArray[np.int32]  # [context, node of a binary tree]


def encode(values: Values, current: Values, max_error: float) -> tuple[bytes, Values]:
    """Return a payload that takes flat `current` within `max_error` of `values`; and the result."""
    wanted = to_ordinals(values).astype(np.uint64)
    present = to_ordinals(current).astype(np.uint64)
    differences = (wanted - present).view(np.int64)
    common = int(np.bitwise_or.reduce(differences.view(np.uint64)))
    step = min(common & -common or 1, 1 << 62)
    did_not_wrap = np.array_equal(differences > 0, wanted > present)
    if max_error and did_not_wrap and np.isfinite(values).all():
        unit = max(resolution(values), resolution(current))
        step = max(step, math.floor(min(max_error / unit, 1 << 52)) + 1)
    # Rounding towards `current` never leaves the dtype's range.
    numbers = (differences - np.fmod(differences, step)) // step
    coder = new_encoder(_MAX_BYTES_PER_SAMPLE * (len(numbers) + 1))
    _code(coder, current, numbers)
    return varint(step) + finish(coder), _corrected(current, numbers, step)


def decode(payload: bytes, complete: bool, current: Values) -> Values:
    """Return flat `current`, corrected as far as the payload goes."""
    reader = FieldReader(payload)
    try:
        step = reader.varint("a correction's step", 1 << 62, 1)
    except OutOfBytesError:
        if complete:
            raise
        return current
    numbers = np.zeros(len(current), np.int64)
    if not _code(new_decoder(reader.rest(), complete), current, numbers) and complete:
        raise DamagedError("the file is damaged: a correction ends before its last sample")
    return _corrected(current, numbers, step)


def _corrected(current: Values, numbers: NDArray[np.int64], step: int) -> Values:
    ordinals = to_ordinals(current).astype(np.uint64) + (numbers * step).view(np.uint64)
    return from_ordinals(ordinals, current.dtype)


def _code(coder: RangeCoder, current: Values, numbers: NDArray[np.int64]) -> bool:
    contexts = np.zeros(len(current), np.uint8)
    if current.dtype.kind == "f":
        # A float's exponent tells how many of its ordinals one step of the codes spans.
        exponents = current.view(f"u{current.itemsize}") >> np.finfo(current.dtype).nmant
        contexts = (exponents % _CONTEXTS).astype(np.uint8)
    model = _Model(_History.new(), np.zeros((2, 16), np.int32), np.zeros((_CONTEXTS, 64), np.int32))
    for start in range(0, len(numbers), _SAMPLES_PER_CALL):
        stretch = slice(start, start + _SAMPLES_PER_CALL)
        if not _code_numbers(coder, model, contexts[stretch], numbers[stretch]):
            return False
        checkpoint()
    return True


@kernel
def _code_numbers(
    coder: RangeCoder, model: _Model, contexts: NDArray[np.uint8], numbers: NDArray[np.int64]
) -> bool:
    state = model.state
    for place in range(len(numbers)):
        number, outcome = numbers[place], 0
        if code_weighted_bit(coder, model.flags[0], state.history, _RATE, int(number == 0)):
            number = 0
        elif code_weighted_bit(
            coder, model.flags[1], state.history, _RATE, int(number == state.last)
        ):
            number, outcome = state.last, 1
        else:
            number = _code_nonzero(coder, model.lengths[contexts[place]], number)
            outcome = 2
            state.last = number
        if exhausted(coder):
            return False
        numbers[place], state.history = number, (state.history << 2 | outcome) & 15
    return True


@inline
def _code_nonzero(coder: RangeCoder, lengths: NDArray[np.int32], number: int) -> int:
    """Code the sign, then the length and the digits of the magnitude less one."""
    negative = code_uniform(coder, 2, int(number < 0))
    rest = ~number if number < 0 else number - 1
    length, node = bit_length(rest), 1
    for place in range(_LENGTH_BITS - 1, -1, -1):
        node = 2 * node + code_weighted_bit(coder, lengths, node, _RATE, length >> place & 1)
    length = node - (1 << _LENGTH_BITS)
    digits = min(length, 1)
    for left in range(length - 1, 0, -_RAW_BITS):
        count = min(left, _RAW_BITS)
        mask = (1 << count) - 1
        digits = digits << count | code_uniform(coder, mask + 1, rest >> left - count & mask)
    return ~digits if negative else digits + 1
