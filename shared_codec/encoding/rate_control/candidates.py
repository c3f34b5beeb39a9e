"""The ways to code parts for a lossy target, and which of them are worth a try."""

import math
from collections.abc import Sequence

from shared_codec.container.assembly import Layer
from shared_codec.encoding.coder_choice import meshes
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.coder_choice.plan import encode_exact, least_exact_size
from shared_codec.encoding.preparation.job import Parts
from shared_codec.encoding.rate_control.parts import LossyParts

#: A mesh can beat the pyramid below this rate and size. Above this area it takes too much memory.
_MESH_BITS_PER_SAMPLE = 1.0
_MESH_BYTES = 8000
_MESH_SAMPLES = 160_000_000
#: Up to this size the pyramid's header outweighs all else.
_ALWAYS_MESH_BYTES = 200
#: An exact file is tried as well once the lossy one has this share of its estimated size.
_NEARLY_EXACT = 0.5


def aimed(parts: LossyParts, aims: Sequence[meshes.Aim]) -> Parts:
    """Return a mesh or a grid for each part, with the side information before it."""

    def layers(place: int) -> list[Layer]:
        source = parts.at(place)
        picture = meshes.aimed_layers(source, parts.options, aims[place])
        return source.side_information() + picture

    return parts.each(layers)


def finished(parts: LossyParts, candidate: Parts) -> Parts:
    """Return a candidate with the layers that bounds and a region call for."""
    if not parts.has_bounds:
        return candidate
    return parts.each(
        lambda place: Builder(parts.at(place), parts.options, candidate[place]).finish()
    )


def mended(parts: LossyParts, candidate: Parts, max_error: float) -> Parts:
    """Return a candidate with corrections of the values that are outside a bound."""

    def layers(place: int) -> list[Layer]:
        return Builder(parts.at(place), parts.options, candidate[place]).mend(max_error)

    return parts.each(layers)


def exact(parts: LossyParts) -> Parts:
    """Return the parts without loss."""
    return parts.each(
        lambda place: encode_exact(parts.job.block(parts.numbers[place]), parts.options)
    )


def may_be_exact_within(parts: LossyParts, size: float) -> bool:
    """Tell whether it is worth trying if exact parts take no more than `size`."""
    if parts.options.method not in ("auto", "raster"):
        return False
    return size >= _NEARLY_EXACT * sum(parts.each(lambda place: least_exact_size(parts.at(place))))


def mesh_may_win(parts: LossyParts, size: int) -> bool:
    """Tell whether `auto` should try a mesh for a file of this size."""
    header, options = parts.job.header, parts.options
    samples = math.prod(header.shape)
    most_bytes = max(_MESH_BITS_PER_SAMPLE * samples / 8, _ALWAYS_MESH_BYTES)
    return (
        options.method == "auto"
        and not (header.is_stack or options.perceptual or options.tile_size)
        and options.roi is None
        and samples <= _MESH_SAMPLES
        and size <= min(_MESH_BYTES, most_bytes)
    )
