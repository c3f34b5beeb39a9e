"""Layers of the interval coder, which is the smallest and the slowest."""

from shared_codec import coders
from shared_codec.container.assembly import Layer, payload_bytes, plain
from shared_codec.container.records import Kind
from shared_codec.encoding.coder_choice import classification
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.coder_choice.classification import Style
from shared_codec.encoding.coder_choice.pyramid_layers import has_previews, preview
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.options import Options
from shared_codec.values.quantisation import with_palette

#: The share of a file that a preview takes: one that the interval coder builds on, and one not.
_PRIOR_SHARE, _PREVIEW_SHARE = 1 / 16, 1 / 40


def encode(source: SourcePart, style: Style, options: Options) -> list[Layer]:
    """Return the layers of a natural or a graphic part."""
    if has_previews(source, options) and style == Style.NATURAL and len(source.codes) == 1:
        code_bound = source.quantised.code_bound(options.ladder[0]) or 0
        size = _PRIOR_SHARE * classification.rough_size(source, code_bound)
        return over_prior(source, style, size, options)
    return _bare(source, style, options)


def indexed_if_smaller(source: SourcePart) -> SourcePart:
    """Return an exact, graphic part with a palette, if it has few colours and gains by that."""
    indexed = None if source.holes else with_palette(source.block.values)
    if indexed is None:
        return source
    by_index, by_channel = (
        classification.hashed_size(classification.patches(codes))
        for codes in (indexed.codes, source.codes)
    )
    gains = indexed.value_map.top == 1 or by_index < by_channel
    return SourcePart(source.block, [], None, indexed) if gains else source


def over_prior(source: SourcePart, style: Style, size: float, options: Options) -> list[Layer]:
    """Return a preview of this size, and interval layers that build on it."""
    prior = preview(source, size)
    layers = source.side_information() + prior
    builder = Builder(source, options, layers, bare=not prior, hashed=style == Style.GRAPHIC)
    return builder.finish()


def _bare(source: SourcePart, style: Style, options: Options) -> list[Layer]:
    """Return interval layers that predict from their own samples and the frame before."""
    side_information = source.side_information()
    moves = _motion_in_sequence(source)
    builder = Builder(
        source, options, side_information + moves, bare=True, hashed=style == Style.GRAPHIC
    )
    layers = builder.finish()[len(side_information) :]
    size = _PREVIEW_SHARE * payload_bytes(layers) * has_previews(source, options)
    return side_information + preview(source, size) + layers


def _motion_in_sequence(source: SourcePart) -> list[Layer]:
    if len(source.codes) == 1:
        return []
    codes = source.filled_codes
    links = coders.motion.estimate(codes, coders.motion.in_sequence(len(codes)))
    kept = [link for link in (coders.motion.worthwhile(codes, link) for link in links) if link]
    return [plain(Kind.MOTION, coders.motion.encode(kept))] if kept else []
