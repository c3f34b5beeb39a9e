"""Rasters that are exact or within bounds: which coder holds what kind of picture."""

import math

import numpy as np

from shared_codec import coders
from shared_codec.coders import masks, stored
from shared_codec.container.assembly import Layer, payload_bytes, plain, promising
from shared_codec.container.records import Kind, Record
from shared_codec.decoding.part import read_records
from shared_codec.encoding.coder_choice import classification
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.coder_choice.classification import MIN_PYRAMID_SIDE, Style
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart, embed_pyramid
from shared_codec.encoding.coder_choice.motion_residuals import MotionResiduals, compensate_motion
from shared_codec.encoding.preparation.source import Block, SourcePart, for_exact, for_loss
from shared_codec.kernels.progress import Report, at_end, at_start, portion
from shared_codec.options import Options
from shared_codec.values.quantisation import with_palette

#: The pyramid pays for holes as for samples, so with more than this share it only previews.
_MAX_PYRAMID_HOLES = 0.015
#: Related frames leave the pyramid unless its plain differences save this share.
_MIN_MOTION_SAVING = 0.10
#: The share of a file that a preview takes: one that the interval coder builds on, and one not.
_PRIOR_SHARE, _PREVIEW_SHARE = 1 / 16, 1 / 40
_SPARSE_PREVIEW_SHARE = 1 / 50
_MIN_PREVIEW_BYTES = 96
#: The bounds on the way to an exact pyramid should cost this share of it together.
_SIDE_LAYER_SHARE = 0.012
_RECORD_FRAMING_BYTES = 6


def encode_raster(block: Block, options: Options, report: Report) -> list[Layer]:
    """Return the layers of a part that keeps the options' ladder of bounds."""
    if options.ladder == (0,):
        return encode_exact(block, options, report)
    source = for_loss(block, options)
    style = classification.style_of(source)
    if style == Style.NATURAL or len(options.ladder) > 1:
        layers = _encode(source, style, options, report)
        return _or_stored(layers, source) if len(options.ladder) == 1 else layers
    # Drawings have few levels and exact repeats, both of which a bound can spoil.
    bounded = _encode(source, style, options, portion(report, 0, 0.5))
    if style == Style.SPARSE:
        return bounded
    return min(encode_exact(block, options, portion(report, 0.5, 1)), bounded, key=payload_bytes)


def encode_exact(block: Block, options: Options, report: Report) -> list[Layer]:
    """Return the layers of a part that loses nothing, whatever loss the options allow."""
    options = options.without_loss()
    source = for_exact(block, options)
    style = classification.style_of(source)
    if style == Style.GRAPHIC and not source.holes and (indexed := with_palette(block.values)):
        by_index = classification.hashed_size(classification.patches(indexed.codes))
        if indexed.value_map.top == 1 or by_index < classification.hashed_size(
            classification.patches(source.codes)
        ):
            source = SourcePart(block, [], None, indexed)
            style = Style.BILEVEL if indexed.value_map.top == 1 else style
    return _or_stored(_encode(source, style, options, report), source)


def _or_stored(layers: list[Layer], source: SourcePart) -> list[Layer]:
    """Return the values as they are if no coder made them smaller."""
    values = source.block.values
    records = [record for record, _ in layers if record.kind == Kind.HOLES and record.complete]
    kept = [  # NaNs and infinities show by themselves.
        plain(Kind.HOLES, record.payload)
        for record, holes in zip(records, source.holes, strict=True)
        if holes.role == masks.Role.MASKED or np.isfinite(holes.value)
    ]
    extra_framing = _RECORD_FRAMING_BYTES * (len(layers) - len(kept) - 1)
    size = payload_bytes(kept) + stored.size_of(values.shape, values.dtype)
    if payload_bytes(layers) + extra_framing <= size:
        return layers
    return [*kept, plain(Kind.STORED, stored.encode(values), 0)]


def _encode(source: SourcePart, style: Style, options: Options, report: Report) -> list[Layer]:
    if source.sample_count == 0:
        return promising(source.side_information(report), 0)
    if style == Style.BILEVEL:
        layer = plain(
            Kind.BILEVEL, masks.encode_mask(masks.simplified(source.codes > 0), report), 0
        )
        return [*source.side_information(at_end(report)), layer]
    has_previews = options.progressive and min(source.codes.shape[2:]) >= MIN_PYRAMID_SIDE
    if style == Style.SPARSE:
        return _sparse(source, options, has_previews, report)
    is_whole = source.sample_count >= (1 - _MAX_PYRAMID_HOLES) * source.codes.size
    if has_previews and is_whole and style == Style.NATURAL and options.is_lossless:
        share = 0.4 if len(source.codes) > 1 else 0
        compensated = compensate_motion(source.filled_codes, True, portion(report, 0, share))
        if compensated.saving >= _MIN_MOTION_SAVING or not compensated.is_related:
            return _embedded(source, compensated, options, portion(report, share, 1))
        report = portion(report, share, 1)
    if has_previews and style == Style.NATURAL and len(source.codes) == 1:
        return _over_prior(source, options, report)
    return _bare(source, style, options, has_previews, report)


def _sparse(
    source: SourcePart, options: Options, has_previews: bool, report: Report
) -> list[Layer]:
    frames, channels, _, width = source.codes.shape
    assert source.skip is not None
    valid = ~np.broadcast_to(source.skip, (frames, *source.skip.shape[1:])).reshape(-1, width)
    pixels = np.ascontiguousarray(np.moveaxis(source.codes, 1, -1)).reshape(-1, width, channels)
    bound = source.quantised.code_bound(source.safe_bound(options.ladder[0])) or 0
    layers = source.side_information(portion(report, 0, 0.3))
    payload = coders.sparse.encode(pixels, valid, bound, portion(report, 0.3, 0.9))
    builder = Builder(source, options, [*layers, plain(Kind.SPARSE, payload)])
    layers = builder.finish(portion(report, 0.9, 0.9), bound)
    size = _SPARSE_PREVIEW_SHARE * payload_bytes(layers) * has_previews
    preview = _preview(source, size, portion(report, 0.9, 1))
    if not preview:
        return layers
    # The mask is too long to wait for, so the preview goes first, hidden but for `fill`.
    notice = masks.announce_holes(masks.first_gaps(source.holes), source.block.values.dtype)
    first = [layer.record.kind for layer in layers].index(Kind.HOLES)
    return [*layers[:first], Layer(Record(Kind.HOLES, notice, False)), *preview, *layers[first:]]


def _embedded(
    source: SourcePart, compensated: MotionResiduals, options: Options, report: Report
) -> list[Layer]:
    """Return the whole pyramid, with an interval layer at the side for each bound on the way."""
    bounds = options.ladder[:-1]
    share = 1 / (1 + 2 * len(bounds))
    embedded = embed_pyramid(source, portion(report, 0, share), compensated=compensated)
    side, met = Builder(source, options, embedded.side_information), 0
    start, end = 0, len(embedded.stream.payload)
    for bound in bounds:
        step = portion(report, share * (1 + 2 * met), share * (3 + 2 * met))
        code_bound = source.quantised.code_bound(source.safe_bound(bound))
        allowance = _SIDE_LAYER_SHARE / len(bounds) * end
        length = _where_bound_is_cheap(source, embedded, code_bound or 0, allowance, start, step)
        if not code_bound or length == end:
            break
        side.continue_pyramid(embedded.piece(start, length), embedded.piece(0, length).record, step)
        side.narrow(bound, None, step)
        side.layers, start, met = promising(side.layers, bound), length, met + 1
    layers = [*side.layers, embedded.piece(start, end)]
    rest = Builder(source, options.with_ladder(options.ladder[met:]), layers)
    return rest.finish(at_end(report), code_error=0)


def _where_bound_is_cheap(
    source: SourcePart,
    embedded: EmbeddedPart,
    code_bound: int,
    allowance: float,
    start: int,
    report: Report,
) -> int:
    """Return the first length after which few enough samples are still outside a bound."""
    end = len(embedded.stream.payload)
    low, high = start, end
    motion = [
        layer.record for layer in embedded.side_information if layer.record.kind == Kind.MOTION
    ]
    while high - low > end / 24:
        middle = (low + high) // 2
        state = read_records(
            source.new_state(), [*motion, embedded.piece(0, middle).record], at_start(report)
        )
        outside = int(np.count_nonzero(np.abs(state.codes() - source.codes) > code_bound)) or 1
        size = outside * (math.log2(source.codes.size / outside) + 1) / 8
        low, high = (low, middle) if size <= allowance else (middle, high)
    return high


def _preview(source: SourcePart, size: float, report: Report) -> list[Layer]:
    """Return the start of the pyramid, if `size` is enough for one."""
    frames = len(source.codes)
    if size < _MIN_PREVIEW_BYTES * frames or source.quantised.value_map.palette is not None:
        return []
    embedded = embed_pyramid(source, report, max_bytes=size / frames)
    return [embedded.piece(0, int(size))]


def _over_prior(source: SourcePart, options: Options, report: Report) -> list[Layer]:
    """Return a preview, and interval layers that build on it."""
    code_bound = source.quantised.code_bound(options.ladder[0]) or 0
    size = _PRIOR_SHARE * classification.rough_size(source, code_bound)
    preview = _preview(source, size, portion(report, 0, 0.1))
    layers = source.side_information(portion(report, 0.1, 0.1)) + preview
    return Builder(source, options, layers, bare=not preview).finish(portion(report, 0.1, 1))


def _bare(
    source: SourcePart, style: Style, options: Options, has_previews: bool, report: Report
) -> list[Layer]:
    """Return interval layers that predict from their own samples and the frame before."""
    side_information = source.side_information(at_start(report))
    moves = _motion_in_sequence(source, portion(report, 0, 0.2))
    builder = Builder(
        source, options, side_information + moves, bare=True, hashed=style == Style.GRAPHIC
    )
    layers = builder.finish(portion(report, 0.2, 0.95))[len(side_information) :]
    size = _PREVIEW_SHARE * payload_bytes(layers) * has_previews
    return side_information + _preview(source, size, portion(report, 0.95, 1)) + layers


def _motion_in_sequence(source: SourcePart, report: Report) -> list[Layer]:
    if len(source.codes) == 1:
        return []
    codes = source.filled_codes
    links = coders.motion.estimate(codes, coders.motion.in_sequence(len(codes)), report)
    kept = [link for link in (coders.motion.worthwhile(codes, link) for link in links) if link]
    return [plain(Kind.MOTION, coders.motion.encode(kept))] if kept else []
