"""A TIFF file as an array, its metadata, and the header that brings the file back."""

import json
import zlib
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from tifffile import COMPRESSION, PHOTOMETRIC, RESUNIT

import pillow_adit
from adit_formats.content import MAX_HEADER_BYTES, Content, FileBytes, Request
from adit_formats.tiff import calibration, exif, pixels, segments, structure, tags
from shared_codec import pictures

_INCHES_PER_UNIT = {RESUNIT.INCH: 1, RESUNIT.CENTIMETER: 1 / 2.54}
_UNNAMED_AXES = set("QIYXS")


def read(stream: IO[bytes], request: Request) -> Content:
    """Read all that is data in a file, or the image that the user has picked."""
    data = FileBytes(stream)
    with structure.open_file(stream) as file:
        image = structure.choose(file, request)
        for page in image.pages:
            pixels.check_segments(page, len(data))
            pixels.prepare(page)
        lost = request.lost
        pages = [page for page in image.pages for _ in range(image.frame_count(page))]
        properties = {page.offset: _properties(page, data, lost) for page in image.pages}
        described = [properties[page.offset] for page in pages]
        header = _header(image, data, lost)
        kinds = {(page.shaped, page.dtype, pixels.mode_of(page)) for page in image.pages}
        has_colours = any(page.photometric == PHOTOMETRIC.PALETTE for page in image.pages)
        frames = _frames(image, data)
        if len(kinds) > 1 or (request.is_lossy and has_colours and pixels.mode_of(pages[0])):
            content = _through_pillow(frames, pages, described, lost, request)
        else:
            content = _as_stored(frames, image, described, lost, request)
        content, mask = _with_masks(content, image, data)
        if "palette" in described[0] and not has_colours and len(kinds) == 1:
            header["palette_is_grey"] = True
        content = content.calibrated(*calibration.of(image.pages[0]))
        if request.keeps_original:
            content = segments.located(content, image, data)
    holds = header.pop("holds") + ["the validity mask"] * bool(mask)
    return content.with_header("TIFF", holds, **header, **mask)


def _frames(image: structure.Image, data: FileBytes) -> list[NDArray[Any]]:
    """Return runs of frames, each (frames, h, w, channels)."""
    series, first = image.only_series, image.pages[0]
    is_uniform = len({page.hash for page in image.pages}) == 1
    counts = [*map(image.frame_count, image.pages)]
    size = sum(counts) * first.nbytes // first.imagedepth
    if (
        size > pictures.LARGEST_IN_MEMORY
        and len({(page.shaped, page.dtype) for page in image.pages}) == 1
    ):
        return [pixels.decode(image.pages, data, counts)]
    if series is not None and is_uniform and first.compression != COMPRESSION.LERC:
        pixels.prepare(series.keyframe)
        return [pixels.as_frames(series.asarray(maxworkers=1), first)]
    return [
        pixels.decode([page], data, [count])
        for page, count in zip(image.pages, counts, strict=True)
    ]


def _properties(page: Any, data: FileBytes, lost: list[str]) -> dict[str, Any]:
    """Return what ADIT's own metadata says of a page."""
    found = {"icc_profile": page.iccprofile, "xmp": page.tags.valueof(tags.XMP)}
    if isinstance(found["xmp"], tuple | np.ndarray):
        found["xmp"] = bytes(map(int, found["xmp"]))
    if tags.X_RESOLUTION in page.tags and page.resolutionunit in _INCHES_PER_UNIT:
        dpi = tuple(dots / _INCHES_PER_UNIT[page.resolutionunit] for dots in page.resolution)
        found["dpi"] = dpi if np.isfinite(dpi).all() else None
    if palette := pixels.palette_of(page):
        found["palette"] = "RGB", palette
    try:
        found["exif"] = exif.from_page(page, data)
    except exif.FAULTS:
        lost.append("the EXIF and GPS tags, which are damaged")
    return {key: value for key, value in found.items() if value}


def _header(image: structure.Image, data: FileBytes, lost: list[str]) -> dict[str, Any]:
    """Return the distinct layouts of the pages, and for each frame the number of its own."""
    numbers: dict[str, int] = {}
    layouts: list[dict[str, Any]] = []
    choices, holds = [], []
    for page in image.pages:
        entries, dropped = tags.entries_of(page, data)
        photometric = pixels.photometric_of(page)
        if photometric != page.photometric:  # These are about YCbCr.
            entries = [entry for entry in entries if entry[0] not in (529, 531, 532)]
        layout = {"photometric": photometric, "bits": page.bitspersample, "tags": entries}
        layout["extra_samples"] = list(map(int, page.extrasamples))
        layout |= {"tile": [page.tilelength, page.tilewidth]} if page.is_tiled else {}
        layout |= {"is_complex": True} if page.dtype.kind == "c" else {}
        later = {
            **layout,
            "tags": [entry for entry in entries if entry[0] in (*tags.RESOLUTION, tags.COLOUR_MAP)],
        }
        for each in [layout] + [later] * (image.frame_count(page) - 1):
            choices.append(numbers.setdefault(repr(each), len(numbers)))
            layouts += [each] * (len(numbers) > len(layouts))
        lost += dropped
        holds += tags.names_of(entries)
        if (
            photometric not in (PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.RGB)
            and pixels.mode_of(page) not in pixels.MODES
        ):
            holds.append("the colour model")
    if len(json.dumps(layouts, default=lambda blob: " " * len(blob))) > MAX_HEADER_BYTES:
        lost += holds
        layouts, holds = [{**layout, "tags": []} for layout in layouts], []
    header = {"byte_order": image.pages[0].parent.byteorder, "layouts": layouts, "holds": holds}
    order = np.argsort([page.treeindex[0] for page in image.pages], kind="stable")
    # OME may list pages in any order.
    if (np.diff(order) < 0).any() and len(order) == len(choices):
        header["order"] = order.tolist()
    return header | {"choices": choices}


def _as_stored(
    runs: list[NDArray[Any]],
    image: structure.Image,
    described: list[dict[str, Any]],
    lost: list[str],
    request: Request,
) -> Content:
    """Return pages that are alike as the array that tifffile gives."""
    frames, first = runs[0] if len(runs) == 1 else np.concatenate(runs), image.pages[0]
    mode, metadata = pixels.mode_of(first), pictures.merged(described)
    if mode == "P" and request.is_lossy:  # The palette only shows greys.
        metadata.pop("palette", None)
        metadata["per_frame"].pop("palette", None)
    elif mode in pixels.MODES:
        metadata["mode"], frames = mode, frames.view(np.uint8)
        frames = pictures.with_lab_offset(frames, mode)
    metadata["channel_roles"] = None if "mode" in metadata else pixels.roles_of(first)

    channels = frames.shape[-1]
    axis = None if channels == 1 else -3 if first.shaped[0] > 1 else -1
    array = frames[..., 0] if axis is None else np.moveaxis(frames, -1, axis)
    series, frame_shape = image.only_series, array.shape[1:]
    if (
        series is not None
        and series.shape[-len(frame_shape) :] == frame_shape
        and series.size == array.size
    ):
        array = array.reshape(series.shape)
        metadata["axes"] = None if set(series.axes) <= _UNNAMED_AXES else series.axes
    elif len(array) == 1:
        array = array[0]
    nodata = _nodata(image.pages, lost)
    implied = {} if nodata is None else {"nodata": nodata}
    return request.content(array, channel_axis=axis, metadata=metadata, **implied)


def _nodata(pages: list[Any], lost: list[str]) -> Any:
    nodata, dropped = tags.nodata_of(pages[0])
    texts = {page.tags.valueof(tags.NODATA) for page in pages} - {
        None,
        pages[0].tags.valueof(tags.NODATA),
    }
    lost += dropped + ["the nodata values of later pages"] * bool(texts)
    return nodata


def _through_pillow(
    runs: list[NDArray[Any]],
    pages: list[Any],
    described: list[dict[str, Any]],
    lost: list[str],
    request: Request,
) -> Content:
    """Return pages of different modes as one array, or a palette's colours for a lossy file."""
    images = []
    for frame, page, own in zip(
        (frame for run in runs for frame in run), pages, described, strict=True
    ):
        mode = pixels.mode_of(page)
        if mode is None:
            raise ValueError("its pages differ in their meaning; convert each with --image")
        images.append(pillow_adit.to_image(pictures.with_lab_offset(frame, mode), mode, own))
        images[-1].info.update(own)
    lost += ["nodata"] * any(tags.NODATA in page.tags for page in pages)
    return Content(*pillow_adit.to_array(images, request.options))


def _with_masks(
    content: Content, image: structure.Image, data: FileBytes
) -> tuple[Content, dict[str, Any]]:
    """Return a masked array if that keeps every value, or else the mask for the header."""
    if not any(page.offset in image.masks for page in image.pages):
        return content, {}
    array, first = np.asarray(content.data), image.pages[0]
    masks = []
    for page in image.pages:
        mask = image.masks.get(page.offset)
        shape = image.frame_count(page), page.imagelength, page.imagewidth
        if mask is not None and mask.shape != shape[1:]:
            raise ValueError("its validity mask is not one plane of the picture's size")
        masks.append(np.broadcast_to(mask is not None and mask.asarray() == 0, shape))
    holes = np.concatenate(masks)
    axis = content.options.get("channel_axis")
    spread = holes if axis is None else np.expand_dims(holes, -3 if first.shaped[0] > 1 else -1)
    frames = array.reshape(len(holes), *array.shape[1 - spread.ndim :])
    spread = np.broadcast_to(spread, frames.shape)
    hidden = frames[spread]
    if (
        hidden.size
        and (hidden == hidden[0]).all()
        and "nodata" not in content.options
        and "mode" not in content.options["metadata"]
    ):
        masked = np.ma.masked_array(array, spread.reshape(array.shape), fill_value=hidden[0])
        return Content(masked, content.options), {}
    return content, {"mask": zlib.compress(np.packbits(holes).tobytes())}
