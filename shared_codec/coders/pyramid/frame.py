"""One frame of the pyramid: from planes to streams, and from streams to an estimate."""

import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shared_codec.coders.planes import FRACTION_BITS
from shared_codec.coders.pyramid import wavelet
from shared_codec.coders.pyramid.model import CODED, SIGNIFICANT, Frame, new_frame, new_model
from shared_codec.coders.pyramid.passes import code_passes
from shared_codec.coders.pyramid.subbands import (
    BLOCK_SIDE,
    CLEAN_UP,
    STREAMS,
    Geometry,
    Pass,
    band_view,
    lay_out,
    schedule,
)
from shared_codec.coders.pyramid.wavelet import Plane, interior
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


class Step(NamedTuple):
    """Passes that share a key and a stream: the stream is `end` bytes long when they are done."""

    key: int
    stream: int
    end: int


class CodedFrame(NamedTuple):
    """The streams of a frame, and the order in which their bytes matter."""

    streams: list[bytes]
    steps: list[Step]
    complete: bool


def analyse(planes: Plane, geometry: Geometry, split: wavelet.Split = wavelet.split) -> Frame:
    """Return the signed coefficients of planes (channels, h, w), which are overwritten."""
    frame = new_frame(lay_out(geometry))
    if geometry.has_colour:
        wavelet.to_luma_chroma(planes)
    for channel, picture in enumerate(planes):
        if geometry.levels == 0:
            interior(_coarsest(frame, geometry, channel), geometry.width)[:] = picture
        for level in range(geometry.levels):
            low = wavelet.with_margins(*geometry.size_at(level + 1))
            if level == geometry.levels - 1:
                low = _coarsest(frame, geometry, channel)
            bands = [low, *_details(frame, geometry, channel, level)]
            split(picture, geometry.size_at(level)[1], bands)
            picture = low
    return frame


def _details(frame: Frame, geometry: Geometry, channel: int, level: int) -> list[Plane]:
    """Return the three detail bands of a level. The coarsest has its low bands among them."""
    first = 4 * channel + 1
    if level < geometry.levels - 1:
        first = geometry.channels * (3 * (geometry.levels - 1 - level) + 1) + 3 * channel
    return [band_view(frame.coefficients, band) for band in frame.bands[first : first + 3]]


def _coarsest(frame: Frame, geometry: Geometry, channel: int) -> Plane:
    """Return the low band that is left when all levels are split."""
    return band_view(frame.coefficients, frame.bands[channel * (4 if geometry.levels else 1)])


def encode_frame(
    frame: Frame, geometry: Geometry, lowest_key: float, max_bytes: float
) -> CodedFrame:
    """Code all bit planes that end at `lowest_key` or above, or a little over `max_bytes`."""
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
    return CodedFrame(streams, steps, bool(frame.bands["finished"].all()))


def decode_frame(
    geometry: Geometry, planes: Sequence[int], streams: Sequence[bytes], skipped_levels: int
) -> Frame:
    """Return the frame as far as its streams go; `planes` counts the bit planes of each band."""
    frame = new_frame(lay_out(geometry, min(skipped_levels, geometry.streams - 1)))
    frame.bands["planes"] = planes[: len(frame.bands)]
    needed = streams[: frame.bands["stream"].max() + 1]
    coders = [new_decoder(stream, complete=False) for stream in needed]
    _run(frame, coders, schedule(frame.bands), _UNLIMITED)
    return frame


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


def synthesise(
    frame: Frame, geometry: Geometry, first_integer_level: int, last_level: int
) -> Plane:
    """Invert the transform down to `last_level`, and return planes (channels, h, w).

    Levels from `first_integer_level` up hold integers and the rest Q4; the result is in Q4 unless
    all are integers.
    """
    planes = np.empty((geometry.channels, *geometry.size_at(last_level)), np.int32)
    for channel, result in enumerate(planes):
        low = _coarsest(frame, geometry, channel)
        if last_level == geometry.levels:
            result[:] = interior(low, result.shape[1])
        for level in range(geometry.levels - 1, last_level - 1, -1):
            if level == first_integer_level - 1 < geometry.levels - 1:
                low <<= FRACTION_BITS
            height, width = geometry.size_at(level)
            picture = result if level == last_level else wavelet.with_margins(height, width)
            wavelet.join([low, *_details(frame, geometry, channel, level)], picture, width)
            low = picture
    if geometry.has_colour:
        wavelet.to_red_green_blue(planes)
    return planes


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
def settle(frame: Frame, first_integer_level: int) -> None:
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
