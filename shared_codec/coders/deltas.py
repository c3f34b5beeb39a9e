"""The delta coder, the quick form of the sparse coder: each sample less the one before it.

The gap between the two picks the table of static rANS. docs/format/sparse.md is the specification.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.container.limits import MAX_CODE
from shared_codec.entropy import rans
from shared_codec.entropy.rans.stream import Numbers, Stream, code_list, is_exhausted
from shared_codec.entropy.rans.tokens import FIRST_FREE_TABLE
from shared_codec.kernels.arithmetic import clamp, fold_number, unfold_number
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.lanes import LANES

Codes = NDArray[np.int32]

#: Gaps have a table for each number of bits, up to this one.
_GAP_CLASSES = 6
_TABLES = rans.general_tables(FIRST_FREE_TABLE + _GAP_CLASSES)
_BLOCK_SAMPLES = 1024


class _Job(NamedTuple):
    places: NDArray[np.int64]  # Of the samples, in raster order.
    codes: Codes  # (samples, channels)
    bound: int
    contexts: Numbers
    numbers: Numbers


def _job(places: NDArray[np.intp], codes: Codes, bound: int) -> _Job:
    return _Job(
        places.astype(np.int64, copy=False), codes, bound, *np.empty((2, _BLOCK_SAMPLES), np.int32)
    )


def encode(pixels: Codes, valid: NDArray[np.bool_], bound: int) -> bytes:
    """Return the payload for the `valid` (h, w) among codes (h, w, channels), within a bound."""
    places = np.flatnonzero(valid)
    codes = pixels.reshape(valid.size, -1).take(places, axis=0)
    with rans.writer(_TABLES, codes.size + LANES * codes.shape[1]) as stream:
        _code(stream, _job(places, codes, bound))
        return varint(bound) + rans.finish(stream, _TABLES)


def decode(
    payload: bytes | memoryview, complete: bool, valid: NDArray[np.bool_], channels: int
) -> Codes:
    """Return the codes (samples, channels) that a payload, or a prefix of one, reaches."""
    reader, places = FieldReader(payload), np.flatnonzero(valid)
    codes = np.empty((len(places), channels), np.int32)
    try:
        bound = reader.varint("the bound", MAX_CODE)
    except OutOfBytesError:
        if complete:
            raise
        return codes[:0]
    stream = rans.new_reader(_TABLES, memoryview(payload)[reader.position :])
    reached = -1 if stream is None else _code(stream, _job(places, codes, bound))
    rans.check_end(reached == len(codes), complete, "a layer of deltas")
    return codes[: max(reached, 0)]


@kernel
def _code(stream: Stream, job: _Job) -> int:
    """Return how many samples were coded. The encoder's codes become those of the decoder."""
    for first in range(0, len(job.places), _BLOCK_SAMPLES):
        count = min(_BLOCK_SAMPLES, len(job.places) - first)
        for listed in range(count):
            sample = first + listed
            gap = job.places[sample] - (job.places[sample - 1] if sample else -1)
            job.contexts[listed] = FIRST_FREE_TABLE + min(bit_length(gap), _GAP_CLASSES) - 1
        for channel in range(job.codes.shape[1]):
            if not stream.state.decoding:
                _follow(job, first, count, channel, False)
            code_list(stream, job.contexts, job.numbers, count)
            if is_exhausted(stream):
                return first
            if stream.state.decoding:
                _follow(job, first, count, channel, True)
    return len(job.places)


@inline
def _follow(job: _Job, first: int, count: int, channel: int, is_decoding: bool) -> None:
    """Go along one channel of a block, from its codes to their numbers or back."""
    step = 2 * job.bound + 1
    code = int(np.int64(job.codes[first - 1, channel] if first else 0))
    for listed in range(count):
        if not is_decoding:
            steps = (job.codes[first + listed, channel] - code + job.bound) // step
            job.numbers[listed] = fold_number(steps)
        code = clamp(code + step * unfold_number(job.numbers[listed]), 0, MAX_CODE)
        job.codes[first + listed, channel] = code
