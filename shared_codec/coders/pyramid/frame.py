"""One frame of the pyramid: from planes to streams, and from streams to an estimate."""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shared_codec.arithmetic import bit_length
from shared_codec.coders.planes import FRACTION_BITS
from shared_codec.coders.pyramid import transform
from shared_codec.coders.pyramid.layout import (
    BLOCK_SIDE,
    Geometry,
    band_view,
    lay_out,
    schedule,
)
from shared_codec.coders.pyramid.model import CODED, SIGNIFICANT, Frame, new_frame, new_model
from shared_codec.coders.pyramid.passes import code_passes
from shared_codec.coders.pyramid.transform import Plane, interior
from shared_codec.entropy.range_coder import (
    WINDOW_WORDS,
    WORD_BYTES,
    RangeCoder,
    finish,
    new_decoder,
    new_encoder,
)
from shared_codec.jit import kernel
from shared_codec.progress import Report

#: An unfinished magnitude is put this many sixteenths into its interval: after one bit, and later.
_FIRST_GUESS = 6
_LATER_GUESS = 7
#: More than noise takes, at any depth.
_MAX_BYTES_PER_COEFFICIENT = 8
_MAX_PASSES_PER_CALL = 24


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


def analyse(planes: Plane, geometry: Geometry) -> Frame:
    """Return the signed coefficients of planes (channels, h, w), which are overwritten."""
    frame = new_frame(lay_out(geometry))
    if geometry.has_colour:
        transform.to_luma_chroma(planes)
    for channel, picture in enumerate(planes):
        if geometry.levels == 0:
            interior(_coarsest(frame, geometry, channel), geometry.width)[:] = picture
        for level in range(geometry.levels):
            low = transform.with_margins(*geometry.size_at(level + 1))
            if level == geometry.levels - 1:
                low = _coarsest(frame, geometry, channel)
            bands = [low, *_details(frame, geometry, channel, level)]
            transform.split(picture, geometry.size_at(level)[1], bands)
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
    frame: Frame, geometry: Geometry, lowest_key: float, max_bytes: float, report: Report
) -> CodedFrame:
    """Code the passes down to `lowest_key`, or until the streams exceed `max_bytes`."""
    _fold_signs(frame)
    capacity = _MAX_BYTES_PER_COEFFICIENT * len(frame.coefficients)
    coders = [new_encoder(capacity) for _ in range(geometry.streams)]
    ends, steps, complete = [0] * len(coders), [], True
    for key, stream in _run(frame, coders, report):
        ends[stream] = WORD_BYTES * (int(coders[stream].state["position"]) + WINDOW_WORDS)
        steps.append(Step(key, stream, ends[stream]))
        if key < lowest_key or sum(ends) > max_bytes:
            complete = bool(frame.bands["finished"].all())
            break
    streams = [finish(coder).ljust(end, b"\0") for coder, end in zip(coders, ends, strict=True)]
    return CodedFrame(streams, steps, complete)


def decode_frame(
    geometry: Geometry,
    planes: Sequence[int],
    streams: Sequence[bytes],
    skipped_levels: int,
    report: Report,
) -> Frame:
    """Return the frame as far as its streams go; `planes` counts the bit planes of each band."""
    frame = new_frame(lay_out(geometry, min(skipped_levels, geometry.streams - 1)))
    frame.bands["planes"] = planes[: len(frame.bands)]
    needed = streams[: frame.bands["stream"].max() + 1]
    for _ in _run(frame, [new_decoder(stream, complete=False) for stream in needed], report):
        pass
    return frame


def _run(frame: Frame, coders: Sequence[RangeCoder], report: Report) -> Iterator[tuple[int, int]]:
    """Code pass after pass until a coder runs out, yielding the key and stream of each batch."""
    bands = frame.bands
    bands["plane"], bands["finished"] = bands["planes"], bands["planes"] == 0
    passes = schedule(bands)
    models = [new_model() for _ in coders]
    starts = np.arange(len(passes)) % _MAX_PASSES_PER_CALL == 0
    starts[1:] |= (np.diff(passes["key"]) != 0) | (np.diff(passes["stream"]) != 0)
    edges = [*np.flatnonzero(starts).tolist(), len(passes)]
    # The low planes of the large bands take most of the time.
    work = np.cumsum((bands["height"] * bands["width"])[passes["band"]] / (1 + passes["plane"]))
    keys, streams = passes["key"].tolist(), passes["stream"].tolist()
    fractions = (work / work[-1:]).tolist()
    for start, end in itertools.pairwise(edges):
        stream = streams[start]
        if not code_passes(coders[stream], models[stream], frame, passes[start:end]):
            return
        report(fractions[end - 1])
        yield keys[start], stream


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
            picture = result if level == last_level else transform.with_margins(height, width)
            transform.join([low, *_details(frame, geometry, channel, level)], picture, width)
            low = picture
    if geometry.has_colour:
        transform.to_red_green_blue(planes)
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
            guess = _FIRST_GUESS if magnitude >> unknown == 1 else _LATER_GUESS
            inside = guess * ((1 << unknown) - 1) if state & SIGNIFICANT else 0
            value = (magnitude << fraction_bits) + inside
            values[place] = -value if state < 0 else value
