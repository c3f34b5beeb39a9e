"""Rasters that are exact or within bounds: which coder holds what kind of picture."""

import math

import numpy as np

from shared_codec.coders import masks, stored
from shared_codec.container.assembly import Layer, payload_bytes, plain, promising
from shared_codec.container.records import Kind, Record
from shared_codec.encoding import survey
from shared_codec.encoding.builder import Builder
from shared_codec.encoding.drafts import Draft, Movement, find_movement, pyramid_draft
from shared_codec.encoding.subject import Block, Subject, for_exact, for_loss
from shared_codec.encoding.survey import MIN_PYRAMID_SIDE, Style
from shared_codec.options import Options
from shared_codec.progress import Report, at_end, at_start, portion
from shared_codec.values.quantisation import with_palette

#: The pyramid pays for holes as for samples, so with more than this share it only previews.
_MAX_PYRAMID_HOLES = 0.015
#: Related frames leave the pyramid unless its plain differences save this share.
_MIN_MOVEMENT_SAVING = 0.10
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
    subject = for_loss(block, options)
    style = survey.style_of(subject)
    if style == Style.NATURAL or len(options.ladder) > 1:
        layers = _encode(subject, style, options, report)
        return _or_stored(layers, subject) if len(options.ladder) == 1 else layers
    # Drawings have few levels and exact repeats, both of which a bound can spoil.
    bounded = _encode(subject, style, options, portion(report, 0, 0.5))
    if style == Style.SPARSE:
        return bounded
    return min(encode_exact(block, options, portion(report, 0.5, 1)), bounded, key=payload_bytes)


def encode_exact(block: Block, options: Options, report: Report) -> list[Layer]:
    """Return the layers of a part that loses nothing, whatever loss the options allow."""
    options = options.without_loss()
    subject = for_exact(block, options)
    style = survey.style_of(subject)
    if style == Style.GRAPHIC and not subject.holes and (indexed := with_palette(block.values)):
        by_index = survey.hashed_size(survey.patches(indexed.codes))
        if indexed.value_map.top == 1 or by_index < survey.hashed_size(
            survey.patches(subject.codes)
        ):
            subject = Subject(block, [], None, indexed)
            style = Style.BILEVEL if indexed.value_map.top == 1 else style
    return _or_stored(_encode(subject, style, options, report), subject)


def _or_stored(layers: list[Layer], subject: Subject) -> list[Layer]:
    """Return the values as they are if no coder made them smaller."""
    values = subject.block.values
    records = [record for record, _ in layers if record.kind == Kind.HOLES and record.complete]
    kept = [  # NaNs and infinities show by themselves.
        plain(Kind.HOLES, record.payload)
        for record, holes in zip(records, subject.holes, strict=True)
        if holes.role == masks.Role.MASKED or np.isfinite(holes.value)
    ]
    extra_framing = _RECORD_FRAMING_BYTES * (len(layers) - len(kept) - 1)
    size = payload_bytes(kept) + stored.size_of(values.shape, values.dtype)
    if payload_bytes(layers) + extra_framing <= size:
        return layers
    return [*kept, plain(Kind.STORED, stored.encode(values), 0)]


def _encode(subject: Subject, style: Style, options: Options, report: Report) -> list[Layer]:
    if subject.sample_count == 0:
        return promising(subject.prelude(report), 0)
    if style == Style.BILEVEL:
        layer = plain(
            Kind.BILEVEL, masks.encode_mask(masks.simplified(subject.codes > 0), report), 0
        )
        return [*subject.prelude(at_end(report)), layer]
    has_previews = options.progressive and min(subject.codes.shape[2:]) >= MIN_PYRAMID_SIDE
    if style == Style.SPARSE:
        return _sparse(subject, options, has_previews, report)
    is_whole = subject.sample_count >= (1 - _MAX_PYRAMID_HOLES) * subject.codes.size
    if has_previews and is_whole and style == Style.NATURAL and options.is_lossless:
        share = 0.4 if len(subject.codes) > 1 else 0
        movement = find_movement(subject.filled_codes, True, portion(report, 0, share))
        if movement.saving >= _MIN_MOVEMENT_SAVING or not movement.is_related:
            return _embedded(subject, movement, options, portion(report, share, 1))
        report = portion(report, share, 1)
    if has_previews and style == Style.NATURAL and len(subject.codes) == 1:
        return _over_prior(subject, options, report)
    return _bare(subject, style, options, has_previews, report)


def _sparse(subject: Subject, options: Options, has_previews: bool, report: Report) -> list[Layer]:
    from shared_codec.coders import sparse

    frames, channels, _, width = subject.codes.shape
    assert subject.skip is not None
    valid = ~np.broadcast_to(subject.skip, (frames, *subject.skip.shape[1:])).reshape(-1, width)
    pixels = np.ascontiguousarray(np.moveaxis(subject.codes, 1, -1)).reshape(-1, width, channels)
    bound = subject.quantised.code_bound(subject.safe_bound(options.ladder[0])) or 0
    layers = subject.prelude(portion(report, 0, 0.3))
    payload = sparse.encode(pixels, valid, bound, portion(report, 0.3, 0.9))
    builder = Builder(subject, options, [*layers, plain(Kind.SPARSE, payload)])
    layers = builder.finish(portion(report, 0.9, 0.9), bound)
    size = _SPARSE_PREVIEW_SHARE * payload_bytes(layers) * has_previews
    preview = _preview(subject, size, portion(report, 0.9, 1))
    if not preview:
        return layers
    # The mask is too long to wait for, so the preview goes first, hidden but for `fill`.
    notice = masks.announce_holes(masks.first_gaps(subject.holes), subject.block.values.dtype)
    first = [layer.record.kind for layer in layers].index(Kind.HOLES)
    return [*layers[:first], Layer(Record(Kind.HOLES, notice, False)), *preview, *layers[first:]]


def _embedded(
    subject: Subject, movement: Movement, options: Options, report: Report
) -> list[Layer]:
    """Return the whole pyramid, with an interval layer at the side for each bound on the way."""
    bounds = options.ladder[:-1]
    share = 1 / (1 + 2 * len(bounds))
    draft = pyramid_draft(subject, portion(report, 0, share), movement=movement)
    side, met = Builder(subject, options, draft.prelude), 0
    start, end = 0, len(draft.stream.payload)
    for bound in bounds:
        step = portion(report, share * (1 + 2 * met), share * (3 + 2 * met))
        code_bound = subject.quantised.code_bound(subject.safe_bound(bound))
        allowance = _SIDE_LAYER_SHARE / len(bounds) * end
        length = _where_bound_is_cheap(subject, draft, code_bound or 0, allowance, start, step)
        if not code_bound or length == end:
            break
        side.continue_pyramid(draft.piece(start, length), draft.piece(0, length).record, step)
        side.narrow(bound, None, step)
        side.layers, start, met = promising(side.layers, bound), length, met + 1
    layers = [*side.layers, draft.piece(start, end)]
    rest = Builder(subject, options.with_ladder(options.ladder[met:]), layers)
    return rest.finish(at_end(report), code_error=0)


def _where_bound_is_cheap(
    subject: Subject, draft: Draft, code_bound: int, allowance: float, start: int, report: Report
) -> int:
    """Return the first length after which few enough samples are still outside a bound."""
    end = len(draft.stream.payload)
    low, high = start, end
    motion = [layer.record for layer in draft.prelude if layer.record.kind == Kind.MOTION]
    while high - low > end / 24:
        middle = (low + high) // 2
        decoder = subject.new_decoder().read(
            [*motion, draft.piece(0, middle).record], at_start(report)
        )
        outside = int(np.count_nonzero(np.abs(decoder.codes() - subject.codes) > code_bound)) or 1
        size = outside * (math.log2(subject.codes.size / outside) + 1) / 8
        low, high = (low, middle) if size <= allowance else (middle, high)
    return high


def _preview(subject: Subject, size: float, report: Report) -> list[Layer]:
    """Return the start of the pyramid, if `size` is enough for one."""
    frames = len(subject.codes)
    if size < _MIN_PREVIEW_BYTES * frames or subject.quantised.value_map.palette is not None:
        return []
    draft = pyramid_draft(subject, report, max_bytes=size / frames)
    return [draft.piece(0, int(size))]


def _over_prior(subject: Subject, options: Options, report: Report) -> list[Layer]:
    """Return a preview, and interval layers that build on it."""
    code_bound = subject.quantised.code_bound(options.ladder[0]) or 0
    size = _PRIOR_SHARE * survey.rough_size(subject, code_bound)
    preview = _preview(subject, size, portion(report, 0, 0.1))
    layers = subject.prelude(portion(report, 0.1, 0.1)) + preview
    return Builder(subject, options, layers, bare=not preview).finish(portion(report, 0.1, 1))


def _bare(
    subject: Subject, style: Style, options: Options, has_previews: bool, report: Report
) -> list[Layer]:
    """Return interval layers that predict from their own samples and the frame before."""
    prelude = subject.prelude(at_start(report))
    moves = _motion_in_sequence(subject, portion(report, 0, 0.2))
    builder = Builder(subject, options, prelude + moves, bare=True, hashed=style == Style.GRAPHIC)
    layers = builder.finish(portion(report, 0.2, 0.95))[len(prelude) :]
    size = _PREVIEW_SHARE * payload_bytes(layers) * has_previews
    return prelude + _preview(subject, size, portion(report, 0.95, 1)) + layers


def _motion_in_sequence(subject: Subject, report: Report) -> list[Layer]:
    if len(subject.codes) == 1:
        return []
    from shared_codec.coders import motion

    codes = subject.filled_codes
    links = motion.estimate(codes, motion.in_sequence(len(codes)), report)
    kept = [link for link in (motion.worthwhile(codes, link) for link in links) if link]
    return [plain(Kind.MOTION, motion.encode(kept))] if kept else []
