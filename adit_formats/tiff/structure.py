"""Which pages of a TIFF file are data, and which image they belong to."""

import math
import re
import struct
from collections.abc import Sequence
from typing import IO, Any, NamedTuple
from xml.etree import ElementTree

import tifffile

from adit_formats.content import MAX_PAGES, FileBytes, Request
from adit_formats.tiff.pixels import mode_of
from adit_formats.tiff.tags import as_json

#: In these kinds of file, the metadata says how the pages are arranged.
_STACKS = ("shaped", "ome", "imagej", "lsm", "stk", "fluoview", "sis", "scanimage", "nih")
#: And in these, which pages are overviews.
_SLIDES = ("svs", "scn", "qpi", "bif", "philips")


class Image(NamedTuple):
    """Pages that are stored together."""

    pages: list[Any]  # In the order of their frames.
    #: By a page's offset: the series that it belongs to, and the page of its validity mask.
    series: dict[int, Any]
    masks: dict[int, Any]
    others: list[Any]  # All further pages of the file.

    @property
    def only_series(self) -> Any:
        """The series that consists of just these pages, or None."""
        series = self.series.get(self.pages[0].offset)
        is_shared = all(self.series.get(page.offset) is series for page in self.pages)
        return (
            series if is_shared and series is not None and len(series) == len(self.pages) else None
        )

    def frame_count(self, page: Any) -> int:
        """Return the frames of a page. A large stack lists only its first, and a volume is one."""
        series = self.series.get(page.offset)
        size = series.size if series is not None and series.is_truncated else page.size
        shaped = as_json(page.description)  # tifffile overlooks a second stack of this kind.
        size = math.prod(shaped["shape"]) if shaped.get("truncated") else size
        return max(size // page.size, 1) * page.imagedepth


def open_file(stream: IO[bytes]) -> Any:
    """Return tifffile's view of a file, whose chain of pages has been checked."""
    _check_chain(FileBytes(stream))
    stream.seek(0)
    # These flags would have it open other files.
    file: Any = tifffile.TiffFile(
        stream, name="source.tif", _multifile=False, is_mmstack=False, is_ndtiff=False
    )
    file._series_generic = list  # `choose` groups pages without a description; this is quadratic.
    return file


def _check_chain(data: FileBytes) -> None:
    order = "<" if data[:2] == b"II" else ">"
    is_big = b"+" in data[2:4]
    count, link = (struct.Struct(order + code) for code in ("QQ" if is_big else "HI"))
    entry_size = 20 if is_big else 12
    seen: set[int] = set()

    def number_at(form: struct.Struct, place: int) -> int:
        return form.unpack(data[place : place + form.size])[0]

    try:
        offset = number_at(link, link.size)
        while offset:
            if offset in seen:
                raise ValueError("this TIFF file is damaged: its pages form a loop")
            if len(seen) == MAX_PAGES:
                raise ValueError(
                    f"it has more than {MAX_PAGES} pages, which is the limit; split it"
                )
            seen.add(offset)
            end = offset + count.size + entry_size * number_at(count, offset)
            offset = number_at(link, end)
    except (struct.error, OverflowError):
        raise ValueError("this TIFF file is cut or damaged: a page lies beyond its end") from None


def choose(file: Any, request: Request) -> Image:
    """Return all of a file's data as one image, or the image that the user has picked."""
    pages = all_pages(file)
    series, overviews = _series(file, request)
    masks, last = {}, None
    for page in pages:
        if page.is_mask and last is not None and not page.is_reduced:
            masks[last.offset] = page
        elif not (page.is_reduced or page.offset in overviews):
            last = page
    skipped = overviews | {mask.offset for mask in masks.values()}
    data = [page for page in pages if not (page.is_reduced or page.offset in skipped)] or pages
    if not data or not all(page.size and page.dtype is not None for page in data):
        raise ValueError("this TIFF file has no image, or one of a type that cannot be read")

    groups: dict[Any, list[Any]] = {}
    for page in data:
        kind = id(series[page.offset]) if page.offset in series else (page.shape, page.dtype)
        groups.setdefault(kind, []).append(page)
    if request.image is not None or not _can_be_stacked(data):
        choices = list(groups.values())
        names = [f"{len(each)} of {each[0].shape} {each[0].dtype}" for each in choices]
        data = choices[request.pick(names, [sum(page.size for page in each) for each in choices])]
    taken = {page.offset for page in data}
    image = Image(data, series, masks, [page for page in pages if page.offset not in taken])
    request.lost.extend(_beside_overviews(image) if request.image is None else ())
    if (only := image.only_series) is not None:
        by_offset = {page.offset: page for page in data}
        image = image._replace(pages=[by_offset[page.offset] for page in only])
    count, first = sum(map(image.frame_count, data)), data[0]
    shape = count, first.imagelength, first.imagewidth
    request.check_size(shape, max(page.samplesperpixel for page in data), file.filehandle.size)
    for page in [*data, *masks.values()]:  # A tile is decoded whole, however little of it is used.
        tile = page.tiledepth, page.tilelength, page.tilewidth
        Request().check_size(tile, page.samplesperpixel, file.filehandle.size)
    return image


def _beside_overviews(image: Image) -> list[str]:
    """Name the reduced pages that are more than a smaller copy of the picture."""
    first, names = image.pages[0], []
    for page in (page for page in image.others if page.is_reduced and not page.is_mask):
        is_alike = abs(
            page.imagelength * first.imagewidth - page.imagewidth * first.imagelength
        ) <= 2 * max(first.shape)
        if not is_alike or re.search(r"\b(label|macro)\b", page.description):
            names.append(f"the further image of {page.imagewidth} x {page.imagelength}")
        if page.is_dng:
            names.append("the tags of its preview")
    return names


def _can_be_stacked(pages: Sequence[Any]) -> bool:
    """Tell whether the pages are alike, or differ only as the modes of Pillow's frames may."""
    if len({(page.shaped, page.dtype) for page in pages}) == 1:
        return True
    sides = {(page.imagelength, page.imagewidth) for page in pages}
    return len(sides) == 1 and all(map(mode_of, pages))


def all_pages(file: Any) -> list[Any]:
    """Return the pages, each followed by those below it."""
    pages: list[Any] = []
    seen: set[int] = set()
    waiting = [page.aspage() for page in file.pages][::-1]
    while waiting:
        pages.append(page := waiting.pop())
        for number, offset in reversed(list(enumerate(page.subifds or ()))):
            if offset and offset not in seen:
                if len(seen) == MAX_PAGES:
                    raise ValueError(f"it has more than {MAX_PAGES} pages, which is the limit")
                seen.add(offset)
                file.filehandle.seek(offset)
                below = tifffile.TiffPage(file, (len(pages), number))
                if below.imagewidth < page.imagewidth and not page.is_reduced:
                    below.subfiletype |= tifffile.FILETYPE.REDUCEDIMAGE  # Not every writer says so.
                waiting.append(below)
    return pages


def _series(file: Any, request: Request) -> tuple[dict[int, Any], set[int]]:
    """Return the series of each page that is in one, and the offsets of unmarked overviews."""
    if not any(getattr(file, f"is_{kind}") for kind in _STACKS + _SLIDES):
        return {}, set()
    if file.is_ome:
        _check_planes(file, request)
    members: dict[int, Any] = {}
    overviews = set()
    for series in file.series:
        is_slide = series.kind in _SLIDES
        for level, each in enumerate(series.levels):
            if any(page is None for page in each):
                request.confirm("some of its frames are missing, or in other files", False)
            elif is_slide and (level or series.name == "Thumbnail"):
                overviews |= {page.offset for page in each}
            elif each.kind != "uniform":
                members |= {page.offset: each for page in each}
    return members, overviews


def _check_planes(file: Any, request: Request) -> None:
    """Refuse OME metadata that lists planes in other files, or more than any file may have."""
    try:
        root = ElementTree.fromstring(file.ome_metadata or "")
    except ElementTree.ParseError:
        file.is_ome = False
        return
    others = {element.text for element in root.iterfind(".//{*}UUID")} - {root.get("UUID")}
    planes = sum(
        math.prod(int(pixels.get(f"Size{axis}", 1)) for axis in "ZCT")
        for pixels in root.iterfind(".//{*}Pixels")
    )
    if (
        len(others) > (root.get("UUID") is None)
        or root.find("{*}BinaryOnly") is not None
        or planes > 4 * MAX_PAGES
    ):
        request.confirm("some of its frames are missing, or in other files", False)
        file.is_ome = file.is_imagej = False
