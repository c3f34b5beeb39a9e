"""Whole files to arrays, reduced, filled or drawn as asked."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.masks import Mask
from shared_codec.container.arrays import as_planes, from_planes, native
from shared_codec.container.header import Header, Part, Scalar, Source
from shared_codec.decoding import reduction
from shared_codec.decoding.canvas import AnyParts, Canvas, copy_planes, decode_part, paint
from shared_codec.decoding.request import Request
from shared_codec.decoding.scattered import decode_scattered
from shared_codec.decoding.surfaces import draw_samples, fill_holes
from shared_codec.kernels.progress import Report, portion, stages
from shared_codec.values.ordinals import Values


def decode_picture(contents: AnyParts, request: Request, frames: range, report: Report) -> Values:
    """Return these frames as the user's array; as one frame if the request has an index."""
    header = contents.header if request.index is None else contents.header.of_one_frame()
    header = header if header.frames == len(frames) else header._replace(frames=len(frames))
    if request.window and request.needs_all(header):
        return _cropped(
            decode_picture(contents, replace(request, window=None), frames, report), header, request
        )
    if header.source == Source.SAMPLES or request.shape:
        return _drawn(contents, request, frames, header, report)
    is_plain = header.source != Source.MASKED_ARRAY and not (request.fill or request.window)
    if is_plain and not header.has_parts and len(frames) == contents.header.frames:
        return _as_array(decode_part(contents, 0, request, report)[0], header)
    return _painted(contents, request, request.block(header, frames), header, report)


def _painted(
    contents: AnyParts, request: Request, block: Part, header: Header, report: Report
) -> Values:
    reduce = request.part_reduction(header)
    header = header._replace(height=len(block.rows), width=len(block.columns))
    values, masked = _blank(header, reduce, header.dtype), None
    if header.source == Source.MASKED_ARRAY and not request.fill:
        masked = _blank(header, reduce, np.dtype(bool))
    missing = as_planes(_blank(header, 1, np.dtype(bool)), header) if request.fill else None
    mask_planes = None if masked is None else as_planes(masked, header)
    canvas = Canvas(block, as_planes(values, header), mask_planes, missing)
    paint(canvas, contents, request, portion(report, 0, 0.5 if request.fill else 1))
    if request.fill:
        _fill(canvas, portion(report, 0.5, 1))
    if reduce < request.reduce:
        values, masked = _reduced_further(canvas, header, request, request.reduce // reduce)
    return values if masked is None else masked_array(values, masked, header.marker)


def _reduced_further(
    canvas: Canvas, header: Header, request: Request, reduce: int
) -> tuple[Values, Mask | None]:
    """Reduce a canvas across the edges of its parts. Its holes are known only by their values."""
    planes, holes = canvas.values.astype(native(header.dtype), copy=False), canvas.masked
    if not request.fill:
        marked = [np.isnan(planes), *([] if holes is None else [holes])]
        marked += [planes == header.marker] if header.source == Source.ARRAY_WITH_NODATA else []
        holes = np.logical_or.reduce(marked)
    planes, masked = reduction.reduced(planes, holes, canvas.masked, reduce, request.resample)
    return _as_array(planes, header), None if masked is None else from_planes(masked, header).copy()


def _cropped(picture: Values, header: Header, request: Request) -> Values:
    rows, columns = (
        slice(span.start // request.reduce, -(-span.stop // request.reduce))
        for span in request.area(header)
    )
    return from_planes(as_planes(picture, header)[..., rows, columns], header).copy()


def _as_array(planes: Values, header: Header) -> Values:
    """Return the only part with the user's axes; without a copy if it lies so in memory."""
    array = from_planes(planes, header)
    if array.flags.c_contiguous and array.flags.writeable and array.dtype == header.dtype:
        return array
    array = np.empty(array.shape, header.dtype)
    copy_planes(as_planes(array, header), planes)
    return array


def _blank(header: Header, reduce: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    reduced = header._replace(height=-(-header.height // reduce), width=-(-header.width // reduce))
    return np.zeros(reduced.shape, dtype)


def _fill(canvas: Canvas, report: Report) -> None:
    assert canvas.missing is not None
    planes = canvas.values.astype(native(canvas.values.dtype), copy=False)
    places = np.argwhere(canvas.missing.any(axis=(2, 3)))
    for (frame, channel), share in zip(places, stages(len(places), report), strict=True):
        fill_holes(planes[frame, channel], canvas.missing[frame, channel], share)
    canvas.values[:] = planes


def masked_array(values: Values, mask: NDArray[np.bool_], fill_value: Scalar | None) -> Values:
    """Return a masked array with the fill value that a header has."""
    result = np.ma.MaskedArray(values, mask)
    with np.errstate(all="ignore"):
        # numpy's default may be more than the dtype holds; the header has it as the dtype's.
        is_default = np.asarray(result.fill_value).astype(values.dtype) == fill_value
    return result if is_default else np.ma.MaskedArray(values, mask, fill_value=fill_value)


def _drawn(
    contents: AnyParts, request: Request, frames: range, header: Header, report: Report
) -> Values:
    """Return the picture of a file of samples, or that of meshes at another size."""
    canvas, (height, width) = (header.height, header.width), request.size(header)
    picture = np.zeros(header._replace(height=height, width=width).shape, header.dtype)
    for frame, planes in zip(frames, as_planes(picture, header), strict=True):
        samples = decode_scattered(contents, request, frame, portion(report, 0, 0.5))
        drawn = draw_samples(
            *samples, canvas, portion(report, 0.5, 1), reduce=request.reduce, size=request.shape
        )
        copy_planes(planes[np.newaxis], np.moveaxis(drawn, -1, 0)[np.newaxis])
    return picture
