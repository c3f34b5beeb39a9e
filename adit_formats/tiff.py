"""TIFF files as they are stored: any dtype, any number of bands, and the nodata value."""

import contextlib
import io
import logging
import math
import threading
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import tifffile
from numpy.typing import NDArray

SUFFIXES = (".tif", ".tiff")
SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")

_NODATA_TAG, _XMP_TAG, _ORIENTATION_TAG = 42113, 700, 274
_EXTRA_SAMPLES = {"alpha": "unassalpha", "premultiplied_alpha": "assocalpha"}
_INCHES_PER_UNIT = {tifffile.RESUNIT.INCH: 1, tifffile.RESUNIT.CENTIMETER: 1 / 2.54}
_TAGS_NOT_KEPT = {
    "geo-referencing": (33550, 33922, 34264, 34735, 50844),
    "GDAL metadata": (42112,),
    "descriptive tags": (269, 271, 272, 285, 306, 315, 33432),
    "EXIF and GPS tags": (34665, 34853),
    "IPTC and Photoshop data": (33723, 34377),
}
_PLAIN_PHOTOMETRICS = (tifffile.PHOTOMETRIC.MINISBLACK, tifffile.PHOTOMETRIC.RGB)


class Tiff(NamedTuple):
    """What `read` found. Without an `array`, Pillow must read the `pages` of these numbers."""

    array: NDArray[Any] | None
    pages: list[int]
    options: dict[str, Any]


def read(data: bytes, warn: Callable[[str], None]) -> Tiff:
    """Read the full-size images of a TIFF file, unless Pillow's modes suit them better."""
    with _strict(), tifffile.TiffFile(io.BytesIO(data)) as file:
        everything = [page.aspage() for page in file.pages]
        if not everything:
            raise ValueError("this TIFF file is damaged: it has no image")
        pages = [page for page in everything if not (page.is_reduced or page.is_mask)] or everything
        first = pages[0]
        _warn_of_tags(first, len(pages) < len(everything), warn)
        options = _nodata(first, warn)
        alike = all((page.shape, page.dtype) == (first.shape, first.dtype) for page in pages)
        if all(map(_suits_pillow, pages)) or not alike:
            if any(page.samplesperpixel > 1 and not _suits_pillow(page) for page in pages):
                raise ValueError("the pages differ in size or type, and Pillow has no mode for all")
            return Tiff(None, [page.index for page in pages], options)

        series = file.series[0]
        # A large ImageJ stack lists only its first page.
        whole = series.size >= first.size * len(pages)
        array = series.asarray() if whole else np.stack([page.asarray() for page in pages])
        if array.ndim > len(first.shape) + 1:
            warn(f"the axes {series.axes} of {array.shape} are kept as one sequence of frames")
        if array.size > first.size:
            array = array.reshape(-1, *first.shape)
        if first.photometric not in _PLAIN_PHOTOMETRICS:
            warn(f"not kept: the colour model ({getattr(first.photometric, 'name', 'unknown')})")
        if first.tags.valueof(_ORIENTATION_TAG, 1) != 1:
            warn("not kept: the orientation")
        axis = first.axes.index("S") - len(first.axes) if "S" in first.axes else None
        return Tiff(array, [], {**options, "channel_axis": axis, "metadata": _metadata(first)})


@contextlib.contextmanager
def _strict() -> Iterator[None]:
    """Raise what tifffile only logs as an error before it goes on without some of the pages."""
    thread, errors = threading.get_ident(), []

    def intercept(record: logging.LogRecord) -> bool:
        if record.thread == thread and record.levelno >= logging.ERROR:
            errors.append(record.getMessage())
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(intercept)
    try:
        yield
    finally:
        logging.getLogger("tifffile").removeFilter(intercept)
    if errors:
        raise ValueError(f"this TIFF file is damaged: {errors[0]}")


def _suits_pillow(page: Any) -> bool:
    """Tell whether Pillow reads a page without loss, and knows more about it than an array."""
    if page.dtype not in (np.uint8, np.bool_) or page.imagedepth > 1:
        return False
    if page.samplesperpixel == 1:
        return True
    # Pillow drops extra bands that are not alpha, and divides by associated alpha.
    alpha_only = tuple(page.extrasamples) in ((), (tifffile.EXTRASAMPLE.UNASSALPHA,))
    is_packed = page.axes.endswith("S") and page.bitspersample == 8
    return alpha_only and is_packed and page.samplesperpixel <= len("RGBA")


def _warn_of_tags(page: Any, has_extra_pages: bool, warn: Callable[[str], None]) -> None:
    lost = [name for name, codes in _TAGS_NOT_KEPT.items() if any(map(page.tags.get, codes))]
    if page.description and not page.is_shaped:
        lost.append("the description")
    if has_extra_pages:
        lost.append("overviews and mask pages")
    if lost:
        warn(f"not kept: {', '.join(lost)}")


def _nodata(page: Any, warn: Callable[[str], None]) -> dict[str, Any]:
    text = page.tags.valueof(_NODATA_TAG)
    if text is None:
        return {}
    try:
        number = float(text.replace(",", "."))
        if page.dtype.kind == "f":
            limit = float(np.finfo(page.dtype).max)
            # Some writers round the largest float up, beyond the type.
            number = max(-limit, min(number, limit)) if math.isfinite(number) else number
            return {"nodata": page.dtype.type(number).item()}
        whole = int(text) if text.strip().lstrip("-").isdecimal() else int(number)
        if whole == number or abs(whole) > 1 << 53:
            return {"nodata": np.array(whole, page.dtype).item()}
    except (OverflowError, ValueError):
        pass
    warn(f"not kept: the nodata value {text!r}, which {page.dtype} cannot hold")
    return {}


def _metadata(page: Any) -> dict[str, Any]:
    metadata = {"icc_profile": page.iccprofile, "xmp": page.tags.valueof(_XMP_TAG)}
    if "XResolution" in page.tags and page.resolutionunit in _INCHES_PER_UNIT:
        inches = _INCHES_PER_UNIT[page.resolutionunit]
        metadata["dpi"] = tuple(dots / inches for dots in page.resolution)
    return metadata


def write(
    array: NDArray[Any], channel_axis: int | None, metadata: Mapping[str, Any], nodata: Any
) -> bytes:
    """Return a TIFF file of the array. `channel_axis` counts from the end."""
    if channel_axis not in (None, -1, -3):
        array, channel_axis = np.moveaxis(array, channel_axis, -1), -1
    channels = 1 if channel_axis is None else array.shape[channel_axis]
    tags: list[Any] = []
    if nodata is not None:
        tags.append((_NODATA_TAG, "s", 0, str(nodata), True))
    if "xmp" in metadata:
        tags.append((_XMP_TAG, "B", len(metadata["xmp"]), metadata["xmp"], True))
    colours = 3 if channels in (3, 4) else 1
    extra = [_EXTRA_SAMPLES.get(role, "unspecified") for role in metadata.get("channel_roles", ())]
    stream = io.BytesIO()
    tifffile.imwrite(
        stream,
        array,
        photometric="rgb" if channels in (3, 4) else "minisblack",
        planarconfig=None if channels == 1 else "contig" if channel_axis == -1 else "separate",
        extrasamples=extra[colours:] if len(extra) == channels > colours else None,
        compression="zlib",
        iccprofile=metadata.get("icc_profile"),
        resolution=metadata.get("dpi"),
        extratags=tags,
    )
    return stream.getvalue()
