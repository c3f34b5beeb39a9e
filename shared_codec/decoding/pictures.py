"""Whole files to arrays, reduced, filled or drawn as asked."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.arrays import as_planes, from_planes, native
from shared_codec.container.header import Header, Part, Scalar, Source
from shared_codec.container.limits import MAX_PART_SAMPLES
from shared_codec.container.metadata import picture_properties
from shared_codec.decoding.canvas import AnyParts, Pixels, copy_planes, decode_part, looks_of, paint
from shared_codec.decoding.filling import fill_holes
from shared_codec.decoding.request import Request
from shared_codec.decoding.scattered import Scattered, decode_scattered
from shared_codec.decoding.surfaces import draw_samples
from shared_codec.errors import Message, OnlyInPython, Option
from shared_codec.pictures import reduction
from shared_codec.pictures.colours import Look
from shared_codec.pictures.holes import fill_value_of
from shared_codec.pictures.loss import has_labels
from shared_codec.pictures.reduction import MAX_FIRST_FACTOR, Absent, Reduced
from shared_codec.pictures.strips import reduced_area
from shared_codec.values.ordinals import Values

#: For a reduction, samples are drawn at so many pixels, or so many for each, and then averaged.
_FINE_PIXELS, _FINE_PIXELS_PER_SAMPLE = 1 << 22, 16
_MASKS_OF_A_PART = 3


def decode_picture(contents: AnyParts, request: Request, frames: range) -> Values:
    """Return these frames as the user's array; as one frame if the request has an index."""
    header = contents.header if request.index is None else contents.header.of_one_frame()
    header = header if header.frames == len(frames) else header._replace(frames=len(frames))
    if request.reduce > 1 and has_labels(picture_properties(contents.metadata)):
        request = replace(request, resample="nearest")
    if header.source == Source.SAMPLES or request.shape:
        return _drawn(contents, request, frames, header)
    if request.fill:
        return _as_array(_filled(contents, request, frames, header), header)
    is_whole = not (header.has_parts or request.window) and len(frames) == contents.header.frames
    if is_whole:
        pixels = decode_part(contents, 0, request)
    else:
        block = request.block(header, frames)
        pixels = _canvas(header, block, request)
        paint(pixels, block, contents, request)
    if request.reduce > MAX_FIRST_FACTOR:
        pixels = _reduced_further(pixels, header, request)
    values = _as_array(pixels.values, header)
    if header.source != Source.MASKED_ARRAY:
        return values
    masked = np.asarray(False if pixels.masked is None else pixels.masked)
    if masked.shape != pixels.values.shape:
        masked = np.broadcast_to(masked, pixels.values.shape)
    mask = _as_array(masked, header._replace(dtype=np.dtype(bool)))
    return masked_array(values, mask, header.marker)


def _canvas(header: Header, block: Part, request: Request) -> Pixels:
    """Return room for the parts of a block, which lies in memory as the result will."""
    height, width = (len(span[:: request.part_reduction]) for span in block[1:])

    def blank(dtype: type | np.dtype[Any]) -> NDArray[Any]:
        return as_planes(np.zeros(header._replace(height=height, width=width).shape, dtype), header)

    if request.fill:
        return Pixels(blank(header.dtype), missing=blank(bool))
    masked = blank(bool) if header.source == Source.MASKED_ARRAY else None
    if request.reduce <= MAX_FIRST_FACTOR or request.resample == "nearest":
        return Pixels(blank(header.dtype), masked)
    return Pixels(blank(reduction.dtype_between_steps(native(header.dtype))), masked, blank(float))


def _reduced_further(pixels: Pixels, header: Header, request: Request) -> Pixels:
    """Reduce across the edges of parts."""
    if pixels.weights is None:
        factor = request.reduce // MAX_FIRST_FACTOR
        return Pixels(*(None if each is None else each[..., ::factor, ::factor] for each in pixels))  # type: ignore[arg-type]
    markers = [] if header.nodata is None else [header.nodata]
    first = Reduced(*pixels[:3])
    return Pixels(*reduction.reduced_further(first, request.reduce, native(header.dtype), markers))


def _filled(contents: AnyParts, request: Request, frames: range, header: Header) -> Values:
    """Return planes whose holes are filled. That takes the whole picture, at its full size."""
    result_bytes = (
        len(frames) * header.channels * math.prod(request.size(header)) * header.dtype.itemsize
    )
    # A part has its own values and holes too. The rule's spare memory covers those of usual size.
    part_samples = header.channels * math.prod(map(len, header.part(0)))
    needed = math.prod(header.shape) * (header.dtype.itemsize + 1)
    needed += (
        part_samples
        * (header.dtype.itemsize + _MASKS_OF_A_PART)
        * (part_samples > MAX_PART_SAMPLES)
    )
    request = request.reserving(needed - 2 * result_bytes)
    block = request.block(header, frames)
    canvas = _canvas(header, block, request)
    paint(canvas, block, contents, request)
    planes, missing = canvas.values, canvas.missing
    assert missing is not None
    places = np.argwhere(missing.any(axis=(2, 3)))
    if len(places) and has_labels(picture_properties(contents.metadata)):
        way_out = OnlyInPython(", or take the nearest ones with skimage_adit.reconstruct")
        cause = " would invent labels or a palette's indices; leave it out"
        raise ValueError(Message(Option("fill"), cause, way_out))
    for place in places:
        fill_holes(planes[*place], missing[*place], request)
    rows, columns = request.area(header)
    planes = planes[..., rows.start : rows.stop, columns.start : columns.stop]
    if request.reduce == 1 or request.resample == "nearest":
        return planes[..., :: request.reduce, :: request.reduce]
    first = reduction.reduced(planes, request.reduce, looks_of(contents, frames), Absent())
    return reduction.reduced_further(first, request.reduce, header.dtype).values


def _as_array(planes: Values, header: Header) -> Values:
    """Return planes with the user's axes; without a copy if they lie so in memory."""
    array = from_planes(planes, header)
    is_own = array.flags.c_contiguous and array.flags.writeable and array.dtype == header.dtype
    if is_own and (array.base is None or array.base.nbytes <= 2 * array.nbytes):
        return array
    array = np.empty(array.shape, header.dtype)
    copy_planes(as_planes(array, header), planes)
    return array


def masked_array(values: Values, mask: NDArray[np.bool_], fill_value: Scalar | None) -> Values:
    """Return a masked array with the fill value that a header has."""
    result = np.ma.MaskedArray(values, mask)
    is_default = fill_value_of(result) == fill_value
    return result if is_default else np.ma.MaskedArray(values, mask, fill_value=fill_value)


def _drawn(contents: AnyParts, request: Request, frames: range, header: Header) -> Values:
    """Return the picture of a file of samples, or that of meshes at another size."""
    height, width = request.size(header)
    picture = np.zeros(header._replace(height=height, width=width).shape, header.dtype)
    for frame, planes in zip(frames, as_planes(picture, header), strict=True):
        samples = decode_scattered(contents, request, frame)
        looks = looks_of(contents, [frame]) if request.reduce > 1 else [Look()]
        _draw(planes[np.newaxis], samples, looks, header, request)
    return picture


def _draw(
    planes: Values, samples: Scattered, looks: list[Look], header: Header, request: Request
) -> None:
    """Draw samples as finely as they need, and reduce each strip of that to its place."""
    area, spacing = request.area(header), 1
    most = max(_FINE_PIXELS // header.channels, _FINE_PIXELS_PER_SAMPLE * len(samples.x))
    while spacing < request.reduce and math.prod(map(len, area)) > most * spacing**2:
        spacing *= 2
    factor = request.reduce // spacing
    window = reduced_area(area, spacing)
    sides = header.height, header.width
    options = {"reduce": spacing, "size": request.shape, "window": window, "unit": factor}
    for strip, pixels in draw_samples(*samples, sides, **options):  # type: ignore[arg-type]
        if request.resample == "nearest":
            pixels = pixels[::factor, ::factor]
        elif factor > 1:
            pixels = reduction.reduced_pixels(pixels, factor, looks[0])
        copy_planes(
            planes[..., *reduced_area(strip, factor)], np.moveaxis(pixels, -1, 0)[np.newaxis]
        )
