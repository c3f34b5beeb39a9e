"""The pyramid coder: an embedded bit-plane coder over a reversible integer wavelet transform.

It is of the family of Shapiro, "Embedded Image Coding Using Zerotrees of Wavelet Coefficients", and
Taubman, "High Performance Scalable Image Compression with EBCOT": any prefix gives a picture.

`transform` takes a frame through `colour` and the `wavelet`, into `subbands`. `chroma_from_luma`,
`steps` and `visual_weighting` change the coefficients. Either of two coders sends their bit planes,
and `payload` interleaves the streams. The package `vector` is the quick one. `serial` is smaller at
low rates: its `passes` find candidates by `scanning`, and code their `bits` with a context `model`.
docs/format/pyramid.md is the specification.

Only an encoder needs the rest. `distortion` estimates the error of a truncated stream. For a lossy
file the `quantiser` finds better coefficients; it makes its `decisions` by the `rates` of the bits.
`stepping` finds those that look best, in a stepped frame, by the rules of `dead_zone`.
"""

import math
from collections.abc import Iterable, Sequence
from contextlib import AbstractContextManager
from typing import NamedTuple

import numpy as np

from shared_codec.coders.planes import FRACTION_BITS, Estimate, Planes, Shape, extremes, has_colour
from shared_codec.coders.pyramid import (
    chroma_from_luma,
    colour,
    payload,
    serial,
    steps,
    vector,
    visual_weighting,
)
from shared_codec.coders.pyramid.payload import Decoded, FrameHeader, Transformed
from shared_codec.coders.pyramid.subbands import (
    KEYS_PER_OCTAVE,
    STREAMS,
    Geometry,
    Subbands,
    most_levels,
)
from shared_codec.coders.pyramid.transform import analyse, synthesise
from shared_codec.container.chunks import Embedded
from shared_codec.container.records import Record
from shared_codec.errors import DamagedError

__all__ = [
    "decode_level",
    "decode_picture",
    "encode_frames",
    "geometry_of",
    "key_of",
    "most_levels",
    "picture_of_stepped",
    "transformed",
    "uncertainty",
]


def transformed(picture: Planes) -> Transformed:
    """Return the coefficients of a frame (channels, h, w) of codes, or of differences of codes."""
    geometry = geometry_of(picture)
    lowest, highest = extremes(picture)
    centre = int(picture[:, ::4, ::4].mean())
    frame = analyse(picture, geometry, centre)
    factors = chroma_from_luma.measure(frame, geometry.levels) if geometry.has_colour else None
    if factors is not None:
        chroma_from_luma.apply(frame, factors, -1)
    return Transformed(FrameHeader(geometry, lowest, centre, highest, (), factors), frame)


def encode_frames(
    frames: Iterable[Transformed],
    frame_keys: Sequence[int],
    *,
    by_vectors: bool = False,
    lowest_key: float = -math.inf,
    max_bytes: float = math.inf,
) -> Embedded:
    """Code frames, each by itself, into one embedded payload.

    Parameters
    ----------
    frames : iterable of Transformed
        Their coefficients are overwritten.
    frame_keys : sequence of int
        How many keys ahead of its turn each frame is sent.
    by_vectors : bool, optional
        Use the vector coder, if it can hold such frames.
    lowest_key : float, optional
        Stop with the last bit plane that ends at this key or above.
    max_bytes : float, optional
        Stop each frame a little after this is passed, to save the time.
    """
    coded = []
    for frame, lead in zip(frames, frame_keys, strict=True):
        coder = vector if by_vectors and payload.suits_vectors(frame.header.geometry) else serial
        coded.append(coder.encode_frame(frame, lowest_key - lead, max_bytes))
    return payload.write(coded, frame_keys)


def key_of(step: float) -> float:
    """Return the key of the passes whose threshold is this step."""
    return KEYS_PER_OCTAVE * math.log2(step)


def geometry_of(picture: Planes) -> Geometry:
    """Return the pyramid that suits a frame (channels, h, w)."""
    channels, height, width = picture.shape
    return Geometry(channels, height, width, most_levels(height, width), has_colour(picture))


def decode_picture(record: Record, shape: Shape) -> Estimate | None:
    """Return the best estimate from a payload or any prefix of one; None before the headers end."""
    frames = payload.read(record, shape)
    estimates = [_decode_frame(*frame, record.complete, 0) for frame in frames]
    if len(estimates) <= 1:
        return estimates[0] if estimates else None
    if any(estimate.fraction_bits for estimate in estimates):
        estimates = [Estimate(estimate.fractional(), FRACTION_BITS) for estimate in estimates]
    return estimates[0]._replace(planes=np.concatenate([each.planes for each in estimates]))


class Level(NamedTuple):
    """A picture at a coarse level of its pyramid, which lies on every so many samples."""

    planes: Planes  # In Q4. They overshoot the codes' range, and clipping would bias their mean.
    lowest: int
    highest: int


def decode_level(record: Record, shape: Shape, halvings: int) -> Level | None:
    """Do as `decode_picture` without the finest levels; None if they cannot be skipped."""
    frames = payload.read(record, shape)
    if not frames or frames[0][0].geometry.streams == 1 or halvings >= frames[0][0].geometry.levels:
        return None
    planes = [
        _decode_frame(header, streams, record.complete, halvings).fractional()
        for (header, streams) in frames
    ]
    lowest = min(each.lowest for each, _ in frames)
    highest = max(each.highest for each, _ in frames)
    return Level(np.concatenate(planes), lowest, highest)


def uncertainty(record: Record, shape: Shape) -> float:
    """Return the threshold that a prefix has reached in all frames, as a share of their range.

    No detail that is still unknown weighs more on the picture. It decodes the coarsest stream.
    """
    frames, shares = payload.read(record._replace(complete=False), shape), []
    for header, streams in frames:
        if header.geometry.is_stepped:  # Its keys count steps, and no codes.
            return math.inf
        with _decoded(header, streams, STREAMS) as decoded:
            bands = decoded.frame.bands
        keys = (bands["gain"] + KEYS_PER_OCTAVE * bands["plane"])[bands["finished"] == 0]
        threshold = 2 ** (keys.max() / KEYS_PER_OCTAVE) if len(keys) else 0
        shares.append(threshold / max(header.highest - header.lowest, 1))
    return max(shares, default=math.inf)


def _decoded(
    header: FrameHeader, streams: Sequence[bytes], halvings: int
) -> AbstractContextManager[Decoded]:
    return (vector if header.geometry.is_vector else serial).decoded(header, streams, halvings)


def _decode_frame(
    header: FrameHeader, streams: Sequence[bytes], complete: bool, halvings: int
) -> Estimate:
    """Return a frame's picture. A coarse level of it is not clamped."""
    with _decoded(header, streams, halvings) as (frame, is_finished, first_integer_level):
        if complete and not is_finished:
            raise DamagedError("the file is damaged: a pyramid layer ends before its last pass")
        return _picture(header, frame, first_integer_level, halvings)


def _picture(
    header: FrameHeader, frame: Subbands, first_integer_level: int, halvings: int
) -> Estimate:
    if header.steps is not None:
        steps.expand(frame, header.steps, header.geometry.has_fine_edges)
    if header.visual_weights is not None:
        visual_weighting.remove(frame, header.visual_weights)
    if header.chroma_factors is not None:
        chroma_from_luma.apply(frame, header.chroma_factors, 1)
    coarsest = max(header.geometry.levels - 1, 0)
    bits = FRACTION_BITS if first_integer_level > min(halvings, coarsest) else 0
    ends = () if halvings else (header.lowest << bits, header.highest << bits)
    limits = colour.Range(header.centre << bits, *ends)
    planes = synthesise(frame, header.geometry, first_integer_level, halvings, limits)
    return Estimate(planes[np.newaxis], bits)


def picture_of_stepped(stepped: Transformed) -> Planes:
    """Return what a stepped frame decodes to: (channels, h, w) in Q4."""
    header, (bands, multiples) = stepped
    frame = Subbands(bands, multiples << FRACTION_BITS)
    return _picture(header, frame, max(header.geometry.levels, 1), 0).planes[0]
