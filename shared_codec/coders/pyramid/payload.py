"""The bytes of a pyramid layer: a header for each frame, then chunks of all frames' streams."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shared_codec import coders
from shared_codec.coders.planes import Shape
from shared_codec.coders.pyramid import chroma_from_luma, visual_weighting
from shared_codec.coders.pyramid.steps import MAX_STEP, Steps, shape_of
from shared_codec.coders.pyramid.subbands import Geometry, Subbands, band_count, most_levels
from shared_codec.container.chunks import Embedded, Piece, interleave, separate
from shared_codec.container.fields import FieldReader, OutOfBytesError, signed_varint, varint
from shared_codec.container.limits import (
    MAX_CODE,
    MAX_CODE_BITS,
    MAX_VECTOR_SAMPLES,
    MAX_VECTOR_WIDTH,
    VECTOR_MARGIN,
)
from shared_codec.container.records import Kind, Record
from shared_codec.errors import DamagedError

#: Differences of frames and of colours, the wavelet and visual weights all deepen the codes.
MAX_PLANES = MAX_CODE_BITS + 7
_HAS_COLOUR, _HAS_VISUAL_WEIGHTS, _IS_VECTOR, _IS_STEPPED, _HAS_FINE_EDGES = 1, 2, 4, 8, 16
#: The flags that a frame may have: in a plain pyramid, and in an extended one.
_MOST_FLAGS = 3, 31
MAX_LAST_SPLIT = 255


class FrameHeader(NamedTuple):
    """What the decoder must know before a frame's first pass."""

    geometry: Geometry
    lowest: int
    centre: int
    highest: int
    planes: Sequence[int] = ()  # The number of bit planes of each band.
    chroma_factors: chroma_from_luma.ChromaFactors | None = None
    visual_weights: visual_weighting.VisualWeights | None = None
    last_split: int = 0  # Only a frame of the vector coder has this key.
    steps: Steps | None = None


class Transformed(NamedTuple):
    """A frame's signed coefficients, and its header but for the bit planes."""

    header: FrameHeader
    frame: Subbands


class Step(NamedTuple):
    """Passes that share a key and a stream: the stream is `end` bytes long when they are done."""

    key: int
    stream: int
    end: int


class CodedFrame(NamedTuple):
    """The streams of a frame, and the order in which their bytes matter."""

    header: FrameHeader
    streams: list[bytes]
    steps: list[Step]
    complete: bool


class Decoded(NamedTuple):
    """A frame's coefficients as far as its streams go. Its bands tell how far that is."""

    frame: Subbands
    is_finished: bool
    #: Integer lifting is exact from this level up. The finer ones are rough, and in Q4.
    first_integer_level: int

    @classmethod
    def of(cls, header: FrameHeader, frame: Subbands) -> "Decoded":
        """Return what follows from the bands that are finished."""
        unfinished = frame.bands["level"][frame.bands["finished"] == 0].tolist()
        rough = [max(header.geometry.levels - 1, 0)] if header.geometry.is_stepped else unfinished
        return cls(frame, not unfinished, max(rough, default=-1) + 1)


def write(frames: Sequence[CodedFrame], frame_keys: Sequence[int]) -> Embedded:
    """Return the payload, and the key that each of its lengths reaches."""
    opening = b"".join(_write_header(frame.header) for frame in frames)
    per_frame = len(frames[0].streams)
    pieces = [
        Piece(step.key + frame_keys[number], number * per_frame + step.stream, step.end)
        for number, frame in enumerate(frames)
        for step in frame.steps
    ]
    pieces.sort(key=lambda piece: -piece.key)
    streams = [stream for frame in frames for stream in frame.streams]
    data, marks = interleave(dict(enumerate(streams)), len(streams), pieces, opening)
    kind = (
        Kind.EXTENDED_PYRAMID
        if any(frame.header.geometry.is_extended for frame in frames)
        else Kind.PYRAMID
    )
    return Embedded(kind, data, marks, all(frame.complete for frame in frames), len(opening))


def read(record: Record, shape: Shape) -> list[tuple[FrameHeader, list[bytes]]]:
    """Return the header and streams of each frame; none if the data is cut inside the headers."""
    reader = FieldReader(record.coded)
    try:
        headers = [_read_header(reader, shape, record.kind) for _ in range(shape[0])]
    except OutOfBytesError:
        if record.complete:
            raise
        return []
    if len({header.geometry.is_vector for header in headers}) > 1:
        raise DamagedError("the file is damaged: the frames of a pyramid have different coders")
    per_frame = headers[0].geometry.streams
    streams = separate(reader, per_frame * len(headers))
    return [
        (header, [streams.get(number * per_frame + own, b"") for own in range(per_frame)])
        for number, header in enumerate(headers)
    ]


def suits_vectors(geometry: Geometry) -> bool:
    """Tell whether the vector coder can hold a frame."""
    channels, height, width, levels, *_ = geometry
    padded = channels * (height + VECTOR_MARGIN) * (width + VECTOR_MARGIN)
    return levels > 0 and width <= MAX_VECTOR_WIDTH and padded <= MAX_VECTOR_SAMPLES


def _write_header(header: FrameHeader) -> bytes:
    """Return the bytes of a frame's header; those of all frames are the payload's opening."""
    geometry = header.geometry
    flags = _HAS_COLOUR * geometry.has_colour + _IS_STEPPED * geometry.is_stepped
    flags += _HAS_FINE_EDGES * geometry.has_fine_edges
    data = varint(flags | _IS_VECTOR, header.last_split) if geometry.is_vector else varint(flags)
    if header.steps is not None:
        data += varint(*header.steps.ravel().tolist())
    data += signed_varint(header.lowest)
    data += varint(header.centre - header.lowest, header.highest - header.centre)
    data += _write_counts(header.planes)
    if header.chroma_factors is not None:
        data += header.chroma_factors.tobytes()
    return data


def _read_header(reader: FieldReader, shape: Shape, kind: Kind) -> FrameHeader:
    _, channels, height, width = shape
    flags = reader.varint("a pyramid's flags", _MOST_FLAGS[kind == Kind.EXTENDED_PYRAMID])
    if flags & _HAS_COLOUR and channels < 3:
        raise DamagedError("the file is damaged: a colour transform needs three channels")
    levels = most_levels(height, width)
    kinds = (bool(flags & flag) for flag in (_HAS_COLOUR, _IS_VECTOR, _IS_STEPPED, _HAS_FINE_EDGES))
    geometry = Geometry(channels, height, width, levels, *kinds)
    if geometry.is_extended and flags & _HAS_VISUAL_WEIGHTS:
        raise DamagedError("the file is damaged: only a plain pyramid has visual weights")
    if geometry.has_fine_edges and not geometry.is_stepped:
        raise DamagedError("the file is damaged: a frame without steps has fine edges")
    last_split = reader.varint("the last split", MAX_LAST_SPLIT) if geometry.is_vector else 0
    if geometry.is_vector and not suits_vectors(geometry):
        raise DamagedError(
            "the file is damaged: the vector coder cannot hold a frame of this shape"
        )
    steps = None
    if geometry.is_stepped:
        numbers = [reader.varint("a step", MAX_STEP) for _ in range(math.prod(shape_of(geometry)))]
        steps = np.array(numbers, np.int64).reshape(shape_of(geometry))
    lowest = reader.signed_varint("the lowest code", MAX_CODE)
    centre = lowest + reader.varint("the central code", MAX_CODE - lowest)
    highest = centre + reader.varint("the highest code", MAX_CODE - centre)
    planes = _read_counts(reader, band_count(geometry))
    factors = weights = None
    if geometry.has_colour:
        data = reader.take(3 * min(levels, chroma_from_luma.PREDICTED_LEVELS))
        factors = np.frombuffer(data, np.int8).reshape(-1, 3)
    if flags & _HAS_VISUAL_WEIGHTS:
        coded = reader.take(reader.varint("the size of the visual weights"))
        weights = coders.interval.decode_table(coded, visual_weighting.squares(height, width))
        weights = np.clip(weights, 0, visual_weighting.STEPS - 1)
    return FrameHeader(
        geometry, lowest, centre, highest, planes, factors, weights, last_split, steps
    )


def _write_counts(counts: Sequence[int]) -> bytes:
    """Return each count's change from the one before, in unary: 0, -1, 1, -2 ... as 1, 01, 001."""
    changes = np.diff(counts).tolist()
    bits = "".join("0" * (2 * abs(change) - (change < 0)) + "1" for change in changes)
    return (
        varint(counts[0]) + np.packbits([bit == "1" for bit in bits] or np.empty(0, bool)).tobytes()
    )


def _read_counts(reader: FieldReader, wanted: int) -> list[int]:
    counts, zeros = [reader.varint("a number of bit planes", MAX_PLANES)], 0
    while len(counts) < wanted:
        for bit in f"{reader.byte():08b}":
            if bit == "0":
                zeros += 1
            else:
                counts.append(counts[-1] + (-(zeros + 1) // 2 if zeros % 2 else zeros // 2))
                zeros = 0
    if len(counts) > wanted or not 0 <= min(counts) <= max(counts) <= MAX_PLANES:
        raise DamagedError("the file is damaged: a band has an impossible number of bit planes")
    return counts
