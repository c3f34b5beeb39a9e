"""Rasters that are exact or within bounds: which coder holds what kind of picture."""

from dataclasses import replace

import numpy as np

from shared_codec import coders
from shared_codec.coders import masks, stored
from shared_codec.container.assembly import Layer, framed_size, payload_bytes, plain, promising
from shared_codec.container.records import Kind, Record
from shared_codec.encoding.coder_choice import (
    classification,
    fast_layers,
    interval_layers,
    interval_trial,
    pyramid_layers,
    tone,
)
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.coder_choice.classification import Style
from shared_codec.encoding.preparation.source import Block, SourcePart, for_exact, for_loss
from shared_codec.options import DEFAULT_EFFORT, MAX_EFFORT, MIN_EFFORT, Options

_SPARSE_PREVIEW_SHARE = 1 / 50
#: Giving up the rest of an embedded file must bring it down to this share.
_KEPT_BY_RIVAL = 1 - classification.MIN_GRAPHIC_SAVING
_RECORD_FRAMING_BYTES = 6


def encode_raster(block: Block, options: Options) -> list[Layer]:
    """Return the layers of a part that keeps the options' ladder of bounds."""
    if options.ladder == (0,):
        return encode_exact(block, options, allows_long_preview=True)
    source = for_loss(block, options)
    style = classification.style_of(source)
    is_slow = options.effort == MAX_EFFORT or not fast_layers.can_hold(source, options)
    if is_slow:
        style = classification.confirmed(source, style)
    elif style == Style.GRAPHIC:
        is_exact = source.quantised.is_exact  # Rounding floats makes neighbours equal.
        is_drawing = is_exact and fast_layers.has_equal_neighbours(source.codes, source.skip)
        style = style if is_drawing else Style.NATURAL
    # Drawings have few levels and exact repeats, both of which a bound can spoil.
    tries_exact = style in (Style.GRAPHIC, Style.BILEVEL) and len(options.ladder) == 1
    layers = _encode(source, style, options)
    if tries_exact:
        return min(encode_exact(block, options), layers, key=payload_bytes)
    return (
        _or_stored(layers, source)
        if len(options.ladder) == 1 and style == Style.NATURAL
        else layers
    )


def encode_exact(block: Block, options: Options, allows_long_preview: bool = False) -> list[Layer]:
    """Return the layers of a part that loses nothing, whatever loss the options allow.

    A part that stands in for a lossy one must be small, so by default it gets no long preview.
    """
    options = options.without_loss()
    source = for_exact(block, options)
    style = classification.style_of(source)
    return _or_stored(_encode(source, style, options, allows_long_preview), source)


def _or_stored(layers: list[Layer], source: SourcePart) -> list[Layer]:
    """Return the values as they are if no coder made them smaller."""
    values = source.block.values
    records = [record for record, _ in layers if record.kind.is_holes and record.complete]
    kept = [  # NaNs and infinities show by themselves.
        plain(record.kind, bytes(record.coded))
        for record, holes in zip(records, source.holes, strict=True)
        if holes.role == masks.Role.MASKED or np.isfinite(holes.value)
    ]
    extra_framing = _RECORD_FRAMING_BYTES * (len(layers) - len(kept) - 1)
    size = payload_bytes(kept) + stored.size_of(values.shape, values.dtype)
    if payload_bytes(layers) + extra_framing <= size:
        return layers
    return [*kept, plain(Kind.STORED, stored.encode(values), 0)]


def _encode(
    source: SourcePart, style: Style, options: Options, allows_long_preview: bool = True
) -> list[Layer]:
    if source.sample_count == 0:
        return promising(source.side_information(), 0)
    if style == Style.BILEVEL:
        return _bilevel(source, options)
    if style == Style.SPARSE:
        return _sparse(source, options)
    if options.effort == MAX_EFFORT:
        usual_options = replace(options, effort=DEFAULT_EFFORT)
        usual = _encode(source, style, usual_options, allows_long_preview)
        is_continuous = allows_long_preview and _needs_long_preview(source, style, options)
        slow = _by_intervals(source, style, is_continuous, options)
        return min(slow, usual, key=framed_size)
    if options.effort == MIN_EFFORT and fast_layers.can_hold(source, options):
        return fast_layers.encode(source, style, options)
    if pyramid_layers.may_embed(source, options):
        style = classification.confirmed(source, style)
        if style == Style.NATURAL:
            layers = pyramid_layers.embedded(source, options)
            return layers or _after_preview(source, style, None, options)
    whole = None
    if allows_long_preview and _needs_long_preview(source, style, options):
        whole = pyramid_layers.embedded(source, options)
        if whole and not _may_leave_pyramid(source, options, whole):
            return whole
    return _after_preview(source, style, whole, options)


def _needs_long_preview(source: SourcePart, style: Style, options: Options) -> bool:
    """Tell whether the first bit a pixel must be the pyramid's, whichever coder follows."""
    is_wanted = options.is_lossless and pyramid_layers.has_previews(source, options)
    return is_wanted and len(source.codes) == 1 and tone.is_continuous(source, style, options)


def _may_leave_pyramid(source: SourcePart, options: Options, whole: list[Layer]) -> bool:
    """Tell whether a long preview and another coder could be much smaller than a whole pyramid."""
    is_long = _KEPT_BY_RIVAL * payload_bytes(whole) > pyramid_layers.long_preview_size(source)
    return is_long and fast_layers.can_hold(source, options)


def _after_preview(
    source: SourcePart, style: Style, whole: list[Layer] | None, options: Options
) -> list[Layer]:
    """Return quick layers, unless the interval coder saves much.

    Given a `whole` pyramid, their preview is long, and they must be much smaller than that.
    """
    is_continuous = whole is not None
    if not fast_layers.can_hold(source, options):
        return _by_intervals(source, style, is_continuous, options)
    quick = fast_layers.encode(source, style, options, is_continuous)
    best = quick
    if whole and payload_bytes(quick) > _KEPT_BY_RIVAL * payload_bytes(whole):
        best = whole
    if not interval_trial.is_worth_a_try(source, style, options, quick):
        return best
    slow = _by_intervals(source, style, is_continuous, options)
    saves_much = interval_trial.saves_much(source, payload_bytes(best), payload_bytes(slow))
    return slow if saves_much else best


def _by_intervals(
    source: SourcePart, style: Style, is_continuous: bool, options: Options
) -> list[Layer]:
    style = classification.confirmed(source, style)
    if is_continuous:
        size = pyramid_layers.long_preview_size(source)
        return interval_layers.over_prior(source, style, size, options)
    if style == Style.GRAPHIC and options.ladder == (0,):
        source = interval_layers.indexed_if_smaller(source)
        if source.quantised.value_map.palette is not None and source.quantised.value_map.top == 1:
            return _bilevel(source, options)
    return interval_layers.encode(source, style, options)


def _bilevel(source: SourcePart, options: Options) -> list[Layer]:
    mask, is_quick = masks.simplified(source.codes > 0), options.effort == MIN_EFFORT
    by_contours = is_quick and masks.suits_contours(mask)
    kind = Kind.CONTOUR_BILEVEL if by_contours else Kind.BILEVEL
    layer = plain(kind, masks.encode_mask(mask, by_contours), 0)
    return [*source.side_information(is_quick), layer]


def _sparse(source: SourcePart, options: Options) -> list[Layer]:
    frames, channels, _, width = source.codes.shape
    assert source.skip is not None
    valid = ~np.broadcast_to(source.skip, (frames, *source.skip.shape[1:])).reshape(-1, width)
    pixels = np.ascontiguousarray(np.moveaxis(source.codes, 1, -1)).reshape(-1, width, channels)
    bound = source.quantised.code_bound(source.safe_bound(options.ladder[0])) or 0
    layers = source.side_information(options.effort == MIN_EFFORT)
    payload = coders.sparse.encode(pixels, valid, bound)
    builder = Builder(source, options, [*layers, plain(Kind.SPARSE, payload)])
    layers = builder.finish(bound)
    size = (
        _SPARSE_PREVIEW_SHARE * payload_bytes(layers) * pyramid_layers.has_previews(source, options)
    )
    preview = pyramid_layers.preview(source, size)
    if not preview:
        return layers
    # The mask is too long to wait for, so the preview goes first, hidden but for `fill`.
    notice = masks.announce_holes(masks.first_gaps(source.holes), source.block.values.dtype)
    first = [layer.record.kind.is_holes for layer in layers].index(True)
    return [*layers[:first], Layer(Record(Kind.HOLES, notice, False)), *preview, *layers[first:]]
