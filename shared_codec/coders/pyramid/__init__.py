"""The pyramid coder: an embedded bit-plane coder over a reversible integer wavelet transform.

It is of the family of Shapiro, "Embedded Image Coding Using Zerotrees of Wavelet Coefficients", and
Taubman, "High Performance Scalable Image Compression with EBCOT": any prefix gives a picture.

`wavelet` is the transform, and `subbands` their layout and the order of the passes over them.
`chroma_from_luma` and `visual_weighting` change the coefficients. `passes` codes a bit plane: it
finds candidates by `scanning`, and codes their `bits` with the context `model`. `frame` runs all
that, and `payload` interleaves the streams. docs/format/pyramid.md is the specification.
"""

import math
from collections.abc import Sequence

import numpy as np

from shared_codec.coders.planes import FRACTION_BITS, Estimate, Planes, Shape, has_colour
from shared_codec.coders.pyramid import chroma_from_luma, payload, visual_weighting
from shared_codec.coders.pyramid.frame import (
    analyse,
    decode_frame,
    encode_frame,
    settle,
    synthesise,
)
from shared_codec.coders.pyramid.payload import FrameHeader
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE, Geometry, most_levels
from shared_codec.container.chunks import Embedded
from shared_codec.errors import DamagedError
from shared_codec.kernels.progress import Report, silent, stages

__all__ = ["decode_picture", "encode", "key_of", "most_levels", "roughness"]


def encode(
    planes: Planes,
    *,
    frame_keys: Sequence[int] | None = None,
    lowest_key: float = -math.inf,
    max_bytes: float = math.inf,
    visual_weights: Sequence[visual_weighting.VisualWeights] | None = None,
    report: Report = silent,
) -> Embedded:
    """Code planes, each frame by itself, into one embedded payload.

    Parameters
    ----------
    planes : ndarray of int32, shape (frames, channels, h, w)
        Codes, or differences of codes.
    frame_keys : sequence of int, optional
        How many keys ahead of its turn each frame is sent.
    lowest_key, max_bytes : float, optional
        Stop a little after either is passed, to save the time.
    visual_weights : sequence of ndarray, optional
        For each frame, where errors count more; see `visual_weighting`.
    report : callable, optional
        Takes the progress.
    """
    frame_keys = frame_keys or [0] * len(planes)
    headers, coded = [], []
    for number, share in enumerate(stages(len(planes), report)):
        picture = planes[number]
        geometry = _geometry_of(picture)
        lowest, highest = int(picture.min()), int(picture.max())
        centre = int(picture[:, ::4, ::4].mean())
        frame = analyse(picture - np.int32(centre), geometry)
        factors = chroma_from_luma.measure(frame, geometry.levels) if geometry.has_colour else None
        if factors is not None:
            chroma_from_luma.apply(frame, factors, -1)
        weights = visual_weights[number] if visual_weights else None
        if weights is not None:
            visual_weighting.apply(frame, weights)
        key = lowest_key - frame_keys[number]
        coded.append(encode_frame(frame, geometry, key, max_bytes, share))
        counts = frame.bands["planes"].tolist()
        headers.append(FrameHeader(geometry, lowest, centre, highest, counts, factors, weights))
    opening = b"".join(map(payload.write_header, headers))
    data, marks = payload.write(opening, coded, frame_keys)
    return Embedded(data, marks, all(frame.complete for frame in coded), len(opening))


def key_of(step: float) -> float:
    """Return the key of the passes whose threshold is this step."""
    return KEYS_PER_OCTAVE * math.log2(step)


def _geometry_of(picture: Planes) -> Geometry:
    channels, height, width = picture.shape
    return Geometry(channels, height, width, most_levels(height, width), has_colour(picture))


def roughness(picture: Planes) -> float:
    """Return a quick estimate of the bits that planes (channels, h, w) take, to compare by."""
    coefficients = analyse(picture - np.int32(picture.mean()), _geometry_of(picture)).coefficients
    return float(np.log2(np.abs(coefficients, dtype=np.float64) * 2 + 1).sum())


def decode_picture(
    data: bytes, complete: bool, shape: Shape, report: Report = silent, halvings: int = 0
) -> Estimate | None:
    """Return the best estimate from a payload or any prefix of one; None before the headers end.

    With `halvings`, which is at most `most_levels`, the estimate has that many times half the
    size, and lies on every ``2**halvings``-th sample.
    """
    frames = payload.read(data, complete, shape)
    estimates = []
    for (header, streams), share in zip(frames, stages(len(frames), report), strict=True):
        estimates.append(_decode_frame(header, streams, complete, halvings, share))
    if len(estimates) <= 1:
        return estimates[0] if estimates else None
    if any(estimate.fraction_bits for estimate in estimates):
        estimates = [Estimate(estimate.fractional(), FRACTION_BITS) for estimate in estimates]
    return estimates[0]._replace(planes=np.concatenate([each.planes for each in estimates]))


def _decode_frame(
    header: FrameHeader, streams: Sequence[bytes], complete: bool, halvings: int, report: Report
) -> Estimate:
    frame = decode_frame(header.geometry, header.planes, streams, halvings, report)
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
    planes = synthesise(frame, header.geometry, first_integer_level, halvings)
    coarsest = max(header.geometry.levels - 1, 0)
    bits = FRACTION_BITS if first_integer_level > min(halvings, coarsest) else 0
    planes += header.centre << bits
    np.clip(planes, header.lowest << bits, header.highest << bits, out=planes)
    return Estimate(planes[np.newaxis], bits)
