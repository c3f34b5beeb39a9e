"""The serial coder of a frame's bit planes: the smallest at low rates, a bit at a time."""

import contextlib
import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from shared_codec.coders.planes import FRACTION_BITS
from shared_codec.coders.pyramid.model import CODED, SIGNIFICANT, Frame, new_frame, new_model
from shared_codec.coders.pyramid.passes import code_passes
from shared_codec.coders.pyramid.payload import CodedFrame, Decoded, FrameHeader, Step, Transformed
from shared_codec.coders.pyramid.subbands import (
    BLOCK_SIDE,
    CLEAN_UP,
    STREAMS,
    Pass,
    Subbands,
    lay_out,
    schedule,
)
from shared_codec.entropy.range_coder import (
    WINDOW_WORDS,
    WORD_BYTES,
    RangeCoder,
    finish,
    is_exhausted,
    new_decoder,
    new_encoder,
)
from shared_codec.kernels.decorators import kernel
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.progress import checkpoint
from shared_codec.kernels.structs import Structs

#: An unfinished magnitude is put this many sixteenths into its interval: after one bit, and later.
FIRST_GUESS = 6
LATER_GUESS = 7
#: An adaptive model spends little more than a bit on a bit, once it has unlearnt its start.
_MAX_EXPANSION, _LEARNING_BYTES = 2, 1 << 16
_COEFFICIENTS_PER_CALL = 1 << 22
#: A pass takes as long to start as to scan this many coefficients.
_PASS_OVERHEAD = 256
_UNLIMITED = 1 << 62


def encode_frame(transformed: Transformed, lowest_key: float, max_bytes: float) -> CodedFrame:
    """Code all bit planes that end at `lowest_key` or above, or a little over `max_bytes`."""
    frame = new_frame(lay_out(transformed.header.geometry), transformed.frame.coefficients)
    _fold_signs(frame)
    bands, passes = frame.bands, schedule(frame.bands)
    bits = np.bincount(bands["stream"], bands["height"] * bands["width"] * (bands["planes"] + 1))
    coders = [new_encoder(_MAX_EXPANSION * int(raw) // 8 + _LEARNING_BYTES) for raw in bits]
    is_end = (passes["key"] >= lowest_key) & (passes["kind"] == CLEAN_UP)
    wanted = np.flatnonzero(is_end).max(initial=0) + 1
    passes = _run(frame, coders, passes[:wanted], min(max_bytes, _UNLIMITED))
    if any(map(is_exhausted, coders)):
        raise RuntimeError("the pyramid outgrew its buffer; encode with progressive=False")
    ends = WORD_BYTES * (passes["position"] + WINDOW_WORDS)
    last_ends = dict(zip(passes[["key", "stream"]].tolist(), ends.tolist(), strict=True))
    steps = [Step(key, stream, end) for (key, stream), end in last_ends.items()]
    lengths = {step.stream: step.end for step in steps}
    streams = [
        finish(coder).ljust(lengths.get(stream, 0), b"\0") for stream, coder in enumerate(coders)
    ]
    header = transformed.header._replace(planes=bands["planes"].tolist())
    return CodedFrame(header, streams, steps, bool(frame.bands["finished"].all()))


@contextlib.contextmanager
def decoded(
    header: FrameHeader, streams: Sequence[bytes], skipped_levels: int
) -> Iterator[Decoded]:
    """Lend the frame as far as its streams go."""
    layout = lay_out(header.geometry, min(skipped_levels, header.geometry.streams - 1))
    frame = new_frame(layout, np.zeros(layout.coefficient_count, np.int32))
    bands = frame.bands
    bands["planes"] = header.planes[: len(bands)]
    coders = [
        new_decoder(stream, complete=False) for stream in streams[: bands["stream"].max() + 1]
    ]
    _run(frame, coders, schedule(bands), _UNLIMITED)
    result = Decoded.of(header, Subbands(bands, frame.coefficients))
    _settle(frame, result.first_integer_level)
    del frame  # Its states take as much as the picture.
    yield result


def _run(
    frame: Frame, coders: Sequence[RangeCoder], passes: Structs[Pass], max_bytes: float
) -> Any:
    """Code passes until a coder runs out or `max_bytes` are passed; return those that are done."""
    bands = frame.bands
    bands["plane"], bands["finished"] = bands["planes"], bands["planes"] == 0
    # Tuples of one length, so that the kernel is compiled once.
    streams = [(coder, new_model()) for coder in coders]
    all_coders, models = zip(*streams, *streams[:1] * (STREAMS - len(streams)), strict=True)
    areas = (bands["height"] * bands["width"] + _PASS_OVERHEAD)[passes["band"]]
    calls = np.cumsum(areas) // _COEFFICIENTS_PER_CALL
    edges = [0, *(np.flatnonzero(np.diff(calls)) + 1).tolist(), len(passes)]
    for start, end in itertools.pairwise(edges if len(passes) else []):
        words = int(max_bytes) // WORD_BYTES - sum(int(coder.state["position"]) for coder in coders)
        done = code_passes(all_coders, models, frame, passes[start:end], words) if words >= 0 else 0
        if done < end - start:
            return passes[: start + done]
        checkpoint()
    return passes


@kernel
def _fold_signs(frame: Frame) -> None:
    """Put coefficients in the form that the passes code; count the planes of bands and blocks."""
    for band in frame.bands:
        merged = frame.scratch.found
        for top in range(0, band.height, BLOCK_SIDE):
            merged[:] = 0
            for row in range(top, min(top + BLOCK_SIDE, band.height)):
                values = frame.coefficients[band.origin + row * band.stride :]
                for column in range(band.width):
                    merged[column] |= abs(values[column])
                    values[column] = abs(values[column]) << 1 | (values[column] < 0)
            counts = frame.block_planes[band.block_origin + top // BLOCK_SIDE * band.block_stride :]
            for column in range(band.width):
                block = np.uint64(column // BLOCK_SIDE)
                counts[block] = max(counts[block], bit_length(merged[column]))
                band.planes = max(band.planes, counts[block])


@kernel
def _settle(frame: Frame, first_integer_level: int) -> None:
    """Turn what was decoded into signed coefficients: Q4 below `first_integer_level`."""
    for band in frame.bands:
        size, plane = band.height * band.stride, band.plane
        values = frame.coefficients[band.origin : band.origin + size]
        states = frame.states[band.origin : band.origin + size]
        fraction_bits = FRACTION_BITS if band.level < first_integer_level else 0
        for place in range(len(values)):
            magnitude, state = values[place] >> 1, states[place]
            unknown = plane + (state & CODED == 0)
            guess = FIRST_GUESS if magnitude >> unknown == 1 else LATER_GUESS
            inside = guess * ((1 << unknown) - 1) if state & SIGNIFICANT else 0
            value = (magnitude << fraction_bits) + inside
            values[place] = -value if state < 0 else value
