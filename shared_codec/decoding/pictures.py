"""Whole files to arrays: the parts in their places, reduced or filled as asked."""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.arrays import as_planes, native
from shared_codec.coders import masks
from shared_codec.coders.masks import Mask, Role
from shared_codec.container.contents import Contents
from shared_codec.container.header import Header, Source
from shared_codec.decoding import reduction
from shared_codec.decoding.part import PartDecoder
from shared_codec.decoding.request import Request
from shared_codec.parallel import run_all
from shared_codec.progress import Report, at_end, portion, stages
from shared_codec.values.ordinals import Values


class Canvas(NamedTuple):
    """Frames being put together, as views with the axes (frames, channels, h, w)."""

    frames: range
    values: Values
    masked: Mask | None  # Where a masked array is masked.
    missing: Mask | None  # Where there is no sample.


def decode_picture(contents: Contents, request: Request, frames: range, report: Report) -> Values:
    """Return these frames as the user's array; as one frame if the request has an index."""
    header = contents.header if request.index is None else contents.header.of_one_frame()
    header = header._replace(frames=len(frames))
    if header.source == Source.SAMPLES or request.shape:
        return _drawn(contents, request, frames, header, report)
    reduce = request.part_reduction
    values, masked = _blank(header, reduce, header.dtype), None
    if header.source == Source.MASKED_ARRAY and not request.fill:
        masked = _blank(header, reduce, np.dtype(bool))
    missing = as_planes(_blank(header, 1, np.dtype(bool)), header) if request.fill else None
    mask_planes = None if masked is None else as_planes(masked, header)
    canvas = Canvas(frames, as_planes(values, header), mask_planes, missing)
    paint(canvas, contents, request, portion(report, 0, 0.5 if request.fill else 1))
    if request.fill:
        return _filled(canvas, values, header, request.reduce, portion(report, 0.5, 1))
    return values if masked is None else _masked_array(values, masked, header.marker)


def _blank(header: Header, reduce: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    reduced = header._replace(height=-(-header.height // reduce), width=-(-header.width // reduce))
    return np.zeros(reduced.shape, dtype)


def paint(canvas: Canvas, contents: Contents, request: Request, report: Report) -> None:
    """Decode the parts that hold the canvas's frames into it."""
    header, frames, reduce = contents.header, canvas.frames, request.part_reduction

    def paint_part(number: int, share: Report) -> None:
        part = header.part(number)
        first, end = max(part.frames.start, frames.start), min(part.frames.stop, frames.stop)
        rows, columns = (slice(span.start // reduce, -(-span.stop // reduce)) for span in part[1:])
        place = slice(first - frames.start, end - frames.start), slice(None), rows, columns
        wanted = slice(first - part.frames.start, end - part.frames.start)
        decoded = _decode_part(contents, number, request, share)
        for target, source in zip(canvas[1:], decoded, strict=True):
            if target is not None and source is not None:
                _copy_planes(target[place], np.broadcast_to(source, decoded[0].shape)[wanted])

    run_all(paint_part, contents.present_parts(frames), request.threads, report)


def _copy_planes(target: NDArray[Any], source: NDArray[Any]) -> None:
    # Channel by channel: numpy is slow where the innermost axis is as short as three.
    for channel in range(source.shape[1]):
        target[:, channel] = source[:, channel]


def new_decoder(header: Header, number: int) -> PartDecoder:
    """Return the decoder of a part, before its first record."""
    frames, rows, columns = map(len, header.part(number))
    return PartDecoder((frames, header.channels, rows, columns), native(header.dtype))


def _decode_part(
    contents: Contents, number: int, request: Request, report: Report
) -> tuple[Values, Mask | None, Mask | None]:
    """Return a part's values, where they are masked, and where there is no sample."""
    records, reduce = contents.records_of(number), request.part_reduction
    if reduce > 1:
        decoder = new_decoder(contents.header, number)
        coarse = reduction.from_coarse_levels(decoder, records, reduce, report)
        if coarse is not None:
            return coarse, None, None
    decoder = new_decoder(contents.header, number).read(records, report, guess=request.fill)
    values = decoder.values(at_end(report))
    masked = masks.union([holes for holes in decoder.holes if holes.role == Role.MASKED])
    if reduce == 1:
        return values, masked, missing_samples(decoder, values)
    values = reduction.block_means(values, masks.union(decoder.holes), reduce)
    if masked is not None:
        masked = reduction.block_sums(~masked, reduce, np.int64) == 0
    return values, masked, None


def missing_samples(decoder: PartDecoder, values: Values) -> Mask | None:
    """Return where a part has no sample. A number marks that only if all channels have it."""
    gaps = [np.isnan(values)] if values.dtype.kind == "f" else []
    for holes in decoder.holes:
        if holes.role == Role.MASKED:
            gaps.append(holes.mask)
        elif holes.role == Role.NO_SAMPLE:
            gaps.append(np.asarray(holes.mask.all(axis=1, keepdims=True)))
    return functools.reduce(np.logical_or, gaps) if gaps else None


def _filled(canvas: Canvas, values: Values, header: Header, reduce: int, report: Report) -> Values:
    from shared_codec.decoding.surfaces import fill_holes

    assert canvas.missing is not None
    planes = canvas.values.astype(native(header.dtype), copy=False)
    places = np.argwhere(canvas.missing.any(axis=(2, 3)))
    for (frame, channel), share in zip(places, stages(len(places), report), strict=True):
        fill_holes(planes[frame, channel], canvas.missing[frame, channel], share)
    if reduce > 1:
        values = _blank(header, reduce, header.dtype)
        planes = reduction.block_means(planes, None, reduce)
    as_planes(values, header)[:] = planes
    return values


def _masked_array(values: Values, mask: NDArray[np.bool_], fill_value: Any) -> Values:
    result = np.ma.MaskedArray(values, mask)
    with np.errstate(all="ignore"):
        # numpy's default may be more than the dtype holds; the header has it as the dtype's.
        is_default = np.asarray(result.fill_value).astype(values.dtype) == fill_value
    return result if is_default else np.ma.MaskedArray(values, mask, fill_value=fill_value)


def _drawn(
    contents: Contents, request: Request, frames: range, header: Header, report: Report
) -> Values:
    """Return the picture of a file of samples, or that of meshes at another size."""
    from shared_codec.decoding.scattered import decode_scattered

    canvas, (height, width) = (header.height, header.width), request.size(header)
    picture = np.zeros(header._replace(height=height, width=width).shape, header.dtype)
    for frame, planes in zip(frames, as_planes(picture, header), strict=True):
        samples = decode_scattered(contents, request, frame, portion(report, 0, 0.5))
        from shared_codec.decoding.surfaces import draw_samples  # A refusal needs no numba.

        drawn = draw_samples(
            *samples, canvas, portion(report, 0.5, 1), reduce=request.reduce, size=request.shape
        )
        _copy_planes(planes[np.newaxis], np.moveaxis(drawn, -1, 0)[np.newaxis])
    return picture
