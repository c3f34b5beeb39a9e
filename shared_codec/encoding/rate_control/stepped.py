"""Stepped pyramids, which spend their bytes where the eye looks. One scale sets all their steps."""

import math

import numpy as np

from shared_codec import coders
from shared_codec.coders.planes import FRACTION_BITS, Estimate
from shared_codec.coders.pyramid.payload import Transformed
from shared_codec.coders.pyramid.stepping import Stepper, steps_at
from shared_codec.coders.pyramid.subbands import Geometry
from shared_codec.container.assembly import Layer
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart, pays_by_vectors
from shared_codec.encoding.coder_choice.motion_residuals import compensate_motion
from shared_codec.encoding.preparation.job import Parts
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.encoding.rate_control.parts import LossyParts
from shared_codec.options import Options

#: Steps are given for this peak.
_PEAK = 255
#: The scale is this factor times this power of the percentage by which JPEG scales its tables. It
#: follows the worst of the training pictures.
_SCALE_FACTOR, _SCALE_POWER = 0.48, 0.87
#: By effort: each sweep moves the targets by this share of the way against the error.
_DAMPINGS = {1: (), 2: (0.30,), 3: tuple(step / 42 for step in range(14, 0, -1))}
#: By effort: after the sweeps, so much larger steps look as good.
_SWEPT_FACTORS = {1: 1.0, 2: 1.0, 3: 1.15}
#: A frame's steps fall as this power of its influence on the frames that are predicted from it.
_INFLUENCE_POWER = -0.35
#: Smooth parts of a picture have an error of about this share of the peak, at scale 1.
_SMOOTH_ERROR = 0.0003
LEAST_SCALE, MOST_SCALE = 0.05, 20_000
#: A search for the logarithm of a scale ends at this width.
RESOLUTION = 0.004
_BYTES_PER_MULTIPLE = 0.6  # For each that is not 0.
_COLOURS = 3


def scale_of(quality: float, effort: int) -> float:
    """Return the scale that looks at least as good as JPEG does at this quality."""
    percent = 5000 / max(quality, 1) if quality < 50 else 200 - 2 * quality
    return max(_SCALE_FACTOR * _SWEPT_FACTORS[effort] * percent**_SCALE_POWER, LEAST_SCALE)


def typical_error(parts: LossyParts, scale: float) -> float:
    """Return the error, in the data's units, that the codes of floats must be fine enough for."""
    return _SMOOTH_ERROR * scale * parts.peak


def at_scale(parts: LossyParts, scale: float) -> Parts:
    """Return the parts as stepped pyramids."""
    own_scale, is_tile = scale * parts.peak / _PEAK, parts.job.header.tile_count > 1
    return parts.each(lambda place: _layers(parts.at(place), parts.options, own_scale, is_tile))


def at_fineness(parts: LossyParts, fineness: float) -> Parts:
    """Do as `at_scale`, given the negated logarithm of the scale."""
    return at_scale(parts, round(math.exp(-fineness), 6))


def _visible_channels(channels: int, options: Options) -> int:
    """Return how many of the first channels are seen, as grey or as red, green and blue."""
    roles = (options.metadata or {}).get("channel_roles")
    usual = 1 if channels < _COLOURS else _COLOURS * (channels <= _COLOURS + 1)
    return usual * (roles is None or set(roles[:usual]) == {"colour"})


def _layers(source: SourcePart, options: Options, scale: float, is_tile: bool) -> list[Layer]:
    """Return a part; `scale` is in the data's units. Frames follow their references as decoded."""
    codes, skip = source.filled_codes, source.skip
    frames, channels, height, width = codes.shape
    visible = _visible_channels(channels, options)
    levels = coders.pyramid.most_levels(height, width)
    geometry = Geometry(
        channels,
        height,
        width,
        levels,
        visible == _COLOURS,
        is_stepped=True,
        has_fine_edges=is_tile,
    )
    compensated = compensate_motion(codes, False)
    links = {link.frame: link for link in compensated.links}
    influences = coders.motion.influences(compensated.links, frames) if links else np.ones(frames)
    stepped: dict[int, Transformed] = {}
    decoded = np.empty_like(codes) if links else codes
    for frame in [*(each for each in range(frames) if each not in links), *links]:
        likeness = coders.motion.predict(decoded, links[frame]) if frame in links else None
        residual = (
            codes[frame]
            if likeness is None
            else codes[frame] - Estimate(likeness, FRACTION_BITS).rounded()
        )
        own_scale = scale / source.quantised.step * round(influences[frame] ** _INFLUENCE_POWER, 4)
        stepper = Stepper(residual, geometry, steps_at(own_scale, geometry, visible))
        for damping in _DAMPINGS[options.effort]:
            stepper.sweep(damping, None if skip is None else skip[frame % len(skip)])
        stepped[frame] = stepper.transformed()
        if links:
            decoded[frame] = coders.pyramid.picture_of_stepped(stepped[frame])
            decoded[frame] += 0 if likeness is None else likeness
    ordered = [stepped[frame] for frame in range(frames)]
    size = (
        _BYTES_PER_MULTIPLE
        * sum(np.count_nonzero(each.frame.coefficients) for each in ordered)
        / frames
    )
    stream = coders.pyramid.encode_frames(
        ordered, [0] * frames, by_vectors=pays_by_vectors(source, size, options.effort)
    )
    return EmbeddedPart(source.side_information() + compensated.layers, stream).cut(
        len(stream.payload)
    )
