"""The pyramid coder: an embedded bit-plane coder over a reversible integer wavelet transform.

It is of the family of Shapiro, "Embedded Image Coding Using Zerotrees of Wavelet Coefficients", and
Taubman, "High Performance Scalable Image Compression with EBCOT": any prefix gives a picture.

`wavelet` is the transform, and `subbands` their layout and the order of the passes over them.
`chroma_from_luma` and `visual_weighting` change the coefficients. `passes` codes a bit plane: it
finds candidates by `scanning`, and codes their `bits` with the context `model`. `frame` runs all
that, and `payload` interleaves the streams. docs/format/pyramid.md is the specification.

Only an encoder needs the rest. `distortion` estimates the error of a truncated stream. For a lossy
file the `quantiser` finds better coefficients; it makes its `decisions` by the `rates` of the bits.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from shared_codec.coders.planes import FRACTION_BITS, Estimate, Planes, Shape, extremes, has_colour
from shared_codec.coders.pyramid import chroma_from_luma, payload, visual_weighting
from shared_codec.coders.pyramid.frame import (
    analyse,
    decode_frame,
    encode_frame,
    settle,
    synthesise,
)
from shared_codec.coders.pyramid.payload import FrameHeader, Transformed
from shared_codec.coders.pyramid.subbands import (
    KEYS_PER_OCTAVE,
    STREAMS,
    Geometry,
    most_levels,
)
from shared_codec.container.chunks import Embedded
from shared_codec.errors import DamagedError

__all__ = [
    "decode_level",
    "decode_picture",
    "encode",
    "encode_frames",
    "geometry_of",
    "has_streams",
    "key_of",
    "most_levels",
    "transform",
    "uncertainty",
]


def transform(
    picture: Planes, weights: visual_weighting.VisualWeights | None = None
) -> Transformed:
    """Return the coefficients of a frame (channels, h, w) of codes, or of differences of codes.

    `weights` say where errors count more; see `visual_weighting`.
    """
    geometry = geometry_of(picture)
    lowest, highest = extremes(picture)
    centre = int(picture[:, ::4, ::4].mean())
    frame = analyse(picture - np.int32(centre), geometry)
    factors = chroma_from_luma.measure(frame, geometry.levels) if geometry.has_colour else None
    if factors is not None:
        chroma_from_luma.apply(frame, factors, -1)
    if weights is not None:
        visual_weighting.apply(frame, weights)
    return Transformed(FrameHeader(geometry, lowest, centre, highest, [], factors, weights), frame)


def encode(planes: Planes) -> Embedded:
    """Return the whole payload of codes (frames, channels, h, w)."""
    return encode_frames(map(transform, planes), [0] * len(planes))


def encode_frames(
    frames: Iterable[Transformed],
    frame_keys: Sequence[int],
    *,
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
    lowest_key : float, optional
        Stop with the last bit plane that ends at this key or above.
    max_bytes : float, optional
        Stop each frame a little after this is passed, to save the time.
    """
    headers, coded = [], []
    for (header, frame), lead in zip(frames, frame_keys, strict=True):
        coded.append(encode_frame(frame, header.geometry, lowest_key - lead, max_bytes))
        headers.append(header._replace(planes=frame.bands["planes"].tolist()))
    opening = b"".join(map(payload.write_header, headers))
    data, marks = payload.write(opening, coded, frame_keys)
    return Embedded(data, marks, all(frame.complete for frame in coded), len(opening))


def key_of(step: float) -> float:
    """Return the key of the passes whose threshold is this step."""
    return KEYS_PER_OCTAVE * math.log2(step)


def geometry_of(picture: Planes) -> Geometry:
    """Return the pyramid that suits a frame (channels, h, w)."""
    channels, height, width = picture.shape
    return Geometry(channels, height, width, most_levels(height, width), has_colour(picture))


def decode_picture(data: bytes, complete: bool, shape: Shape) -> Estimate | None:
    """Return the best estimate from a payload or any prefix of one; None before the headers end."""
    frames = payload.read(data, complete, shape)
    estimates = []
    for header, streams in frames:
        planes, bits, _ = _decode_frame(header, streams, complete, 0)
        np.clip(planes, header.lowest << bits, header.highest << bits, out=planes)
        estimates.append(Estimate(planes, bits))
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


def decode_level(data: bytes, complete: bool, shape: Shape, halvings: int) -> Level | None:
    """Do as `decode_picture` without the finest `halvings` levels, of fewer than `most_levels`."""
    frames = payload.read(data, complete, shape)
    if not frames:
        return None
    planes = [
        _decode_frame(header, streams, complete, halvings).fractional()
        for (header, streams) in frames
    ]
    lowest, highest = (
        min(each.lowest for each, _ in frames),
        max(each.highest for each, _ in frames),
    )
    return Level(np.concatenate(planes), lowest, highest)


def uncertainty(data: bytes, shape: Shape) -> float:
    """Return the threshold that a prefix has reached in all frames, as a share of their range.

    No detail that is still unknown weighs more on the picture. It decodes the coarsest stream.
    """
    frames, shares = payload.read(data, False, shape), []
    for header, streams in frames:
        bands = decode_frame(header.geometry, header.planes, streams, STREAMS).bands
        keys = (bands["gain"] + KEYS_PER_OCTAVE * bands["plane"])[bands["finished"] == 0]
        threshold = 2 ** (keys.max() / KEYS_PER_OCTAVE) if len(keys) else 0
        shares.append(threshold / max(header.highest - header.lowest, 1))
    return max(shares, default=math.inf)


def has_streams(height: int, width: int) -> bool:
    """Tell whether the finest levels of such a frame can be skipped."""
    return Geometry(1, height, width, most_levels(height, width), False).streams > 1


def _decode_frame(
    header: FrameHeader, streams: Sequence[bytes], complete: bool, halvings: int
) -> Estimate:
    frame = decode_frame(header.geometry, header.planes, streams, halvings)
    unfinished = frame.bands["level"][frame.bands["finished"] == 0]
    if complete and len(unfinished):
        raise DamagedError("the file is damaged: a pyramid layer ends before its last pass")
    # Integer lifting is exact on finished levels; on the rest its rounding would only add noise.
    first_integer_level = int(unfinished.max(initial=-1)) + 1
    settle(frame, first_integer_level)
    if header.visual_weights is not None:
        visual_weighting.remove(frame, header.visual_weights)
    if header.chroma_factors is not None:
        chroma_from_luma.apply(frame, header.chroma_factors, 1)
    frame = frame._replace(states=frame.states[:0].copy())  # They take as much as the picture.
    planes = synthesise(frame, header.geometry, first_integer_level, halvings)
    coarsest = max(header.geometry.levels - 1, 0)
    bits = FRACTION_BITS if first_integer_level > min(halvings, coarsest) else 0
    planes += header.centre << bits
    return Estimate(planes[np.newaxis], bits)
