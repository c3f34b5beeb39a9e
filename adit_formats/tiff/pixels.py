"""The values of a TIFF page, and how they are meant."""

import math
from typing import Any

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL.Image import getmodebands
from tifffile import COMPRESSION, EXTRASAMPLE, PHOTOMETRIC

from adit_formats.arrays import array_at
from adit_formats.content import FileBytes
from adit_formats.tiff.tags import nodata_of
from shared_codec import pictures

ROLES = {EXTRASAMPLE.UNASSALPHA: "alpha", EXTRASAMPLE.ASSOCALPHA: "premultiplied_alpha"}
#: The modes of 8-bit pages that their channels do not imply.
MODES = {
    "P": PHOTOMETRIC.PALETTE,
    "CMYK": PHOTOMETRIC.SEPARATED,
    "YCbCr": PHOTOMETRIC.YCBCR,
    "LAB": PHOTOMETRIC.CIELAB,
}
GREYS = PHOTOMETRIC.MINISBLACK, PHOTOMETRIC.MINISWHITE
_JPEG = COMPRESSION.JPEG, COMPRESSION.OJPEG, COMPRESSION.ALT_JPEG, COMPRESSION.JPEG_LOSSY
#: With one of these, a file is GDAL's, which leaves out the tiles that hold only nodata or zero.
_GDAL_TAGS = 33550, 34264, 34735, 42112, 42113


def photometric_of(page: Any) -> int:
    """Return the colour model of the decoded values: JPEG's decoder converts to RGB."""
    is_converted = page.compression in _JPEG and page.planarconfig == 1
    return int(
        PHOTOMETRIC.RGB
        if is_converted and page.photometric == PHOTOMETRIC.YCBCR
        else page.photometric
    )


def roles_of(page: Any) -> tuple[str, ...] | None:
    """Return what each channel is, unless their number implies it."""
    if page.dtype.kind == "c":
        return ("band",) * 2 * page.samplesperpixel
    count, is_colour = page.samplesperpixel, photometric_of(page) not in GREYS
    extra = [ROLES.get(sample, "band") for sample in page.extrasamples][: count - 1]
    is_picture = is_colour or (count == 2 and extra != ["band"] and bool(extra))
    roles = (*["colour" if is_picture else "band"] * (count - len(extra)), *extra)
    is_implied = "band" not in roles and roles == pictures.channel_roles({}, page.dtype, count)
    return None if count == 1 or is_implied else roles


def palette_of(page: Any) -> bytes | None:
    """Return the colours that show a page of 8 bits or fewer, if its values are no plain greys."""
    if page.dtype not in (np.uint8, np.bool_) or page.samplesperpixel > 1:
        return None
    if page.photometric == PHOTOMETRIC.PALETTE and page.colormap is not None:
        return (page.colormap.T[:256] >> 8 * (page.colormap.max() > 255)).astype("u1").tobytes()
    greys = np.linspace(0, 255, 1 << page.bitspersample).round().astype(np.uint8).repeat(3)
    if page.photometric == PHOTOMETRIC.MINISWHITE:
        return greys[::-1].tobytes()
    return greys.tobytes() if page.bitspersample not in (1, 8) else None


def mode_of(page: Any) -> str | None:
    """Return the Pillow mode that has a page's values unchanged, if there is one."""
    if palette_of(page):
        return "P"
    if page.dtype == np.uint8:
        for mode, photometric in MODES.items():
            if photometric == photometric_of(page) and mode != "P":
                return mode if page.samplesperpixel == getmodebands(mode) else None
    is_exact = page.dtype.str[1:] in ("b1", "u1", "u2", "i4", "f4") and roles_of(page) is None
    return pictures.implied_mode(page.dtype, page.samplesperpixel) if is_exact else None


def as_frames(array: NDArray[Any], page: Any) -> NDArray[Any]:
    """Return the values of pages like this one as (frames, h, w, channels)."""
    planes, _, height, width, samples = page.shaped
    frames = np.moveaxis(array.reshape(-1, *page.shaped), 1, -2)
    frames = frames.reshape(-1, height, width, planes * samples)
    is_complex = frames.dtype.kind == "c"  # Then each sample is two channels.
    return np.ascontiguousarray(frames).view(frames.real.dtype) if is_complex else frames


def check_segments(page: Any, file_size: int) -> None:
    """Refuse a page in which tifffile would make up zeros for strips or tiles that are missing."""
    offsets, sizes = page.dataoffsets, page.databytecounts
    is_sparse = not (all(offsets) and all(sizes)) and not any(map(page.tags.get, _GDAL_TAGS))
    is_cut = max(offsets, default=0) >= file_size
    if is_sparse or is_cut or min(len(offsets), len(sizes)) < math.prod(page.chunked):
        raise ValueError("this TIFF file is cut or damaged: some of its pixels are missing")


def prepare(page: Any) -> None:
    """Keep tifffile from changing a page's values."""
    if (nodata := nodata_of(page)[0]) is not None:
        page.nodata = nodata  # It fills absent tiles with this, but reads the lowest float32 as 0.
    is_plain = page.photometric in GREYS and page.samplesperpixel == 3 and page.planarconfig == 1
    if is_plain and page.compression in _JPEG and "decode" not in vars(page):
        # Its decoder would take three bands for YCbCr. It is made once, and keeps what it is told.
        told = page.photometric, page.extrasamples
        page.photometric, page.extrasamples = PHOTOMETRIC.RGB, ()
        vars(page).update(is_jfif=False)
        vars(page).update(decode=page.decode)
        page.photometric, page.extrasamples = told


def decode(pages: list[Any], data: FileBytes, frames: list[int]) -> NDArray[Any]:
    """Return pages that are alike, which stand for so many frames, as (frames, h, w, channels)."""
    first = pages[0]
    counts = [count // first.imagedepth for count in frames]
    array = pictures.scratch((sum(counts), *first.shaped), first.dtype)
    for page, own in zip(pages, np.split(array, np.cumsum(counts)[:-1]), strict=True):
        if page.is_final:
            dtype = page.dtype.newbyteorder(page.parent.byteorder)
            pictures.copy(own, array_at(data.stream, page.dataoffsets[0], own.shape, dtype))
        elif len(own) > 1:
            raise ValueError("this TIFF file is cut or damaged: some of its frames are missing")
        else:
            _decode_segments(page, data, own[0])
    return as_frames(array, first)


def _decode_segments(page: Any, data: FileBytes, array: NDArray[Any]) -> None:
    tables = {"jpegtables": page.jpegtables, "jpegheader": page.jpegheader}
    for number in range(math.prod(page.chunked)):
        start, size = page.dataoffsets[number], page.databytecounts[number]
        segment = data[start : start + size] if start and size else None
        values, (plane, *corner, _), shape = page.decode(segment, number, **tables)
        window = array[plane, *map(slice, corner, np.add(corner, shape[:3]))]
        if values is None:
            values = np.broadcast_to(page.dtype.type(page.nodata), window.shape)
        values = values[*map(slice, window.shape)]
        if segment and page.compression == COMPRESSION.LERC:  # tifffile leaves zeros there.
            mark_voids((values := values.copy())[0], segment)
        pictures.copy(window, values)


def mark_voids(window: NDArray[Any], segment: bytes) -> None:
    """Put NaN into the values (h, w, samples) of a segment of LERC, where it has none."""
    _, valid = imagecodecs.lerc_decode(segment, masks=True)
    if valid is None or valid.all():
        return
    if window.dtype.kind != "f":
        raise ValueError("its LERC masks cannot be kept; convert it with GDAL to deflate first")
    # With several bands, a segment may have a mask for each.
    masks = np.moveaxis(valid.reshape(-1, *valid.shape[-2:]), 0, -1)
    np.copyto(window, np.nan, where=~masks[: window.shape[0], : window.shape[1]])
