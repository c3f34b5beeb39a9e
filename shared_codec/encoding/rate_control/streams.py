"""The embedded streams of lossy parts, coded about as far as a target needs."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from shared_codec import coders
from shared_codec.coders.planes import extremes
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE
from shared_codec.container.limits import MAX_CODE
from shared_codec.encoding.coder_choice import meshes
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart, in_data_units, pays_by_vectors
from shared_codec.encoding.coder_choice.motion_residuals import compensate_motion
from shared_codec.encoding.preparation.probe import Probe
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.encoding.rate_control import error_curves
from shared_codec.encoding.rate_control.error_curves import ErrorCurve
from shared_codec.encoding.rate_control.parts import LossyParts
from shared_codec.values import scaling

#: Integer lifting adds a squared error of up to half a code, and so many codes to a value hardly
#: any. An odd number leaves no code halfway between two values.
_FINER = 5
#: That pays between these root mean square errors, in codes. Below them plain codes end exact.
_FINER_ERRORS = 0.25, 3.5
#: A picture has the larger at about the size that it takes within this bound.
_FINER_BOUND = 16
#: The table takes about so many bytes and a byte for so many codes. It may take this share of the
#: exact size.
_TABLE_BYTES, _CODES_PER_BYTE, _MAX_TABLE_SHARE = 25, 100, 0.01
#: A stream is cut at about the size that the picture takes within so many last thresholds.
_BOUND_PER_THRESHOLD = 4
#: Bit planes end at most keys, but not at all.
_SPARE_KEYS = 2


class Extent(NamedTuple):
    """How far streams must go."""

    lowest_key: float = -math.inf  # In the data's units.
    max_bytes: float = math.inf
    squared_error: float = 0  # In peaks. A part that is alone goes by this, and not by the key.
    is_finer: bool = False  # Whether to have several codes to a value.


class Streams(NamedTuple):
    """The stream of each part, and their error if that was asked for and can be estimated."""

    parts: list[EmbeddedPart]
    curve: ErrorCurve | None


def finer_pays_at_error(parts: LossyParts, error: float) -> bool:
    """Tell whether finer codes give a smaller file at this root mean square error."""
    least, most = _FINER_ERRORS
    return not parts.has_bounds and least < error / parts.at(0).quantised.step < most


def finer_pays_at_size(parts: LossyParts, size: int) -> bool:
    """Tell whether finer codes give a better picture at this size."""
    sizes = parts.each(lambda place: Probe(parts.at(place)).rough_size(_FINER_BOUND))
    return not parts.has_bounds and size > sum(sizes)


def embedded(parts: LossyParts, extent: Extent) -> Streams:
    """Return the embedded streams of the parts."""
    peak = parts.peak if extent.squared_error else 0

    def embed(place: int) -> tuple[EmbeddedPart, ErrorCurve | None]:
        source = parts.at(place)
        if parts.options.method == "tree":
            return meshes.embed_tree(source, parts.options), None
        return _pyramid(parts, _finer(source) if extent.is_finer else source, extent, peak)

    embedded_parts, curves = zip(*parts.each(embed), strict=True)
    return Streams(list(embedded_parts), error_curves.pooled(curves) if all(curves) else None)


def _finer(source: SourcePart) -> SourcePart:
    """Return a source with several codes to a value, if the table for that is cheap."""
    quantised = source.quantised
    lowest, highest = ends = extremes(source.codes)
    table_bytes = _TABLE_BYTES + _FINER * (highest - lowest) / _CODES_PER_BYTE
    is_cheap = table_bytes <= _MAX_TABLE_SHARE * Probe(source).rough_size()
    if not (is_cheap and scaling.can_scale(highest - lowest, _FINER)):
        return source
    value_map, _ = scaling.scaled(quantised.value_map, ends, lowest, _FINER)
    codes = (source.codes - np.int32(lowest)) * np.int32(_FINER)
    return replace(source, quantised=quantised._replace(value_map=value_map, codes=codes))


def _likely_bytes(parts: LossyParts, source: SourcePart, extent: Extent) -> float:
    """Return about how long each frame's stream will be once it is cut."""
    threshold = 2 ** (extent.lowest_key / KEYS_PER_OCTAVE) / source.quantised.step
    by_key = Probe(source).rough_size(round(_BOUND_PER_THRESHOLD * min(threshold, MAX_CODE)))
    return min(extent.max_bytes / len(parts.numbers), by_key) / len(source.codes)


def _pyramid(
    parts: LossyParts, source: SourcePart, extent: Extent, peak: float
) -> tuple[EmbeddedPart, ErrorCurve | None]:
    step = source.quantised.step
    compensated = compensate_motion(source.filled_codes, False)
    frames = [coders.pyramid.transformed(residual) for residual in compensated.residuals]
    lowest_key, curve = extent.lowest_key, None
    if extent.squared_error:
        samples = source.sample_count
        curve = error_curves.of_frames(frames, compensated.frame_keys, step, peak, samples)
        # Among others, a smooth part gets there early but must go on.
        if len(parts.numbers) == 1:
            lowest_key = curve.key_at(extent.squared_error) - _SPARE_KEYS
    stream = coders.pyramid.encode_frames(
        frames,
        compensated.frame_keys,
        by_vectors=pays_by_vectors(
            source, _likely_bytes(parts, source, extent), parts.options.effort
        ),
        lowest_key=lowest_key - coders.pyramid.key_of(step),
        max_bytes=extent.max_bytes,
    )
    side_information = source.side_information() + compensated.layers
    return EmbeddedPart(side_information, in_data_units(stream, step)), curve
