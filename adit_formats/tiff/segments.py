"""The strips and tiles of a TIFF page: where their pixels lie, and compressing them again."""

import contextlib
import io
import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
import tifffile
from numpy.typing import NDArray
from PIL import Image
from tifffile import COMPRESSION, TIFF

import shared_codec as adit
from adit_formats.content import Content, FileBytes
from adit_formats.spans import Frames
from adit_formats.tiff import pixels, structure
from shared_codec import pictures

#: These compress any bytes, so one segment shows whether they work.
_OF_BYTES = {COMPRESSION.LZW, COMPRESSION.ADOBE_DEFLATE, COMPRESSION.DEFLATE, COMPRESSION.PACKBITS}
_OF_BYTES |= {COMPRESSION.LZMA, COMPRESSION.ZSTD}
_OF_FAXES = {COMPRESSION.CCITTFAX3: "group3", COMPRESSION.CCITTFAX4: "group4"}
_OF_PICTURES: dict[int, dict[str, Any]] = {
    COMPRESSION.PNG: {},
    COMPRESSION.WEBP: {"lossless": True},
    COMPRESSION.JPEGXL: {"lossless": True},
    COMPRESSION.JPEG2000: {"reversible": True, "codecformat": "j2k"},
    COMPRESSION.LERC: {"version": 4, "planar": False},
}
_LERC_PARAMETERS, _AFTER_LERC = 50674, (None, "deflate", "zstd")
#: Pictures that grow by more than this were compressed with loss.
_MOST_GROWTH = 1.5
_WHOLE_BYTES = (8, 16, 32, 64, 128)
_SIGN = 128


class Segment(NamedTuple):
    """The place of a strip or a tile in its page. At the edges, a tile reaches beyond that."""

    plane: int
    depths: range
    rows: range
    columns: range


def segments_of(page: Any) -> Iterator[Segment]:
    """Yield a page's segments in their order."""
    planes, depth, height, width, _ = page.shaped
    sides = (
        (page.tiledepth, page.tilelength, page.tilewidth)
        if page.is_tiled
        else (1, min(page.rowsperstrip or height, height), width)
    )
    starts = (
        range(0, length, side) for length, side in zip((depth, height, width), sides, strict=True)
    )
    for plane, *corner in itertools.product(range(planes), *starts):
        depths, rows, columns = (
            range(start, start + side) for start, side in zip(corner, sides, strict=True)
        )
        yield Segment(
            plane, depths, rows if page.is_tiled else range(height)[rows.start : rows.stop], columns
        )


def frames_in(array: Any, image: structure.Image) -> Frames:
    """Return how the array that was read from an image holds its frames."""
    first, count = image.pages[0], sum(map(image.frame_count, image.pages))
    if array.size == count * first.imagelength * first.imagewidth:
        return Frames(array.shape, None)
    is_planar = first.shaped[0] > 1 and array.shape[-2:] == (first.imagelength, first.imagewidth)
    return Frames(array.shape, -3 if is_planar else -1)


def located(content: Content, image: structure.Image, data: FileBytes) -> Content:
    """Return the content with its layout."""
    frames, first = frames_in(content.data, image), image.pages[0]
    starts = itertools.accumulate(map(image.frame_count, image.pages), initial=0)
    spans: list[adit.Span] = []
    omitted, recoded, verbatim, works = [], [], 0, {}
    for page, start in zip(image.pages, starts, strict=False):
        if page.compression == COMPRESSION.NONE:
            spans += (
                frames.of_frame(start + at, span)
                for at, span in _spans(page, image.frame_count(page))
            )
            continue
        kind = page.hash if page.compression in _OF_BYTES else page.offset
        if kind not in works:
            works[kind] = _comes_back(page, content.data, frames, start)
        if works[kind] and is_as_listed(page):
            omitted += places_of(page)
            recoded.append([page.offset, start])
        else:
            verbatim += sum(page.databytecounts)
    if recoded and not _lie_apart(image):
        omitted, recoded, verbatim = [], [], len(data)
    scaling = adit.Scaling(1, 0) if first.sampleformat == tifffile.SAMPLEFORMAT.COMPLEXINT else None
    notes = {"pages": recoded, "channel_axis": frames.channel_axis} if omitted else None
    content = content.with_layout(spans, scaling=scaling, omitted=omitted, notes=notes)
    return content._replace(is_verbatim=4 * verbatim > len(data))


def places_of(page: Any) -> list[tuple[int, int]]:
    """Return where a page's segments start and end, but for those that a sparse file leaves out."""
    return [
        (start, start + size)
        for start, size in zip(page.dataoffsets, page.databytecounts, strict=False)
        if start and size
    ]


def listing_tags(page: Any) -> list[Any]:
    """Return the tags of the segments' offsets and of their sizes."""
    return [
        page.tags.get(tiled) or page.tags.get(striped)
        for tiled, striped in ((324, 273), (325, 279))
    ]


def is_as_listed(page: Any) -> bool:
    """Tell whether the tags are true. For some dialects tifffile knows better."""
    listed = [tag and np.ravel(tag.value).tolist() for tag in listing_tags(page)]
    return not page.parent.is_lsm and listed == [list(page.dataoffsets), list(page.databytecounts)]


def _lie_apart(image: structure.Image) -> bool:
    places = sorted(place for page in [*image.pages, *image.others] for place in places_of(page))
    return all(end <= start for (_, end), (start, _) in itertools.pairwise(places))


def _spans(page: Any, frames: int) -> Iterator[tuple[int, adit.Span]]:
    """Yield each frame's spans. A page that stands for many frames has them one after another."""
    if not isinstance(page.bitspersample, int) or page.predictor != 1:
        return
    planes, depth, height, width, samples = page.shaped
    parts = 1 + (page.dtype.kind == "c")
    bits, samples = page.bitspersample // parts, samples * parts
    is_big = page.parent.byteorder == ">" if bits in _WHOLE_BYTES else page.fillorder == 1
    places = [
        (8 * start, each)
        for start, each in zip(page.dataoffsets, segments_of(page), strict=False)
        if start
    ]
    if page.is_contiguous and not page.is_tiled and bits in _WHOLE_BYTES:
        plane_bits = depth * height * width * samples * bits
        places = [
            (
                8 * page.dataoffsets[0] + number * plane_bits,
                Segment(
                    number % planes,
                    range(depth * (number // planes), depth * (number // planes + 1)),
                    range(height),
                    range(width),
                ),
            )
            for number in range(planes * frames // depth)
        ]
    is_lab = pixels.mode_of(page) == "LAB"  # Its chroma has another sign in the array.
    for offset, (plane, depths, rows, columns) in places:
        runs = (
            [(at, at + 1, _SIGN * (plane + at > 0)) for at in range(samples)]
            if is_lab
            else [(0, samples, 0)]
        )
        row_bits = -(-len(columns) * samples * bits // 8) * 8
        inside = range(height)[rows.start : rows.stop], range(width)[columns.start : columns.stop]
        for frame in range(frames)[depths.start : depths.stop]:
            start = offset + (frame - depths.start) * len(rows) * row_bits
            for first, end, flipped in runs:
                box = *inside, range(plane * samples + first, plane * samples + end)
                strides = row_bits, samples * bits, bits
                yield frame, adit.Span(start + first * bits, box, strides, bits, is_big, flipped)


class Recoder:
    """Compresses the segments of a page from the array that holds it."""

    def __init__(self, page: Any, array: Any, frames: Frames, first_frame: int) -> None:
        self._page, self._array, self._frames, self._first = page, array, frames, first_frame

    def values(self, segment: Segment) -> NDArray[Any]:
        """Return the samples of a segment, (depth, h, w, samples), as the page has them."""
        page = self._page
        _, depth, _, _, samples = page.shaped
        values = np.full((*map(len, segment[1:]), samples), page.nodata, page.dtype)
        for plane, at in zip(values, range(depth)[segment.depths.start :], strict=False):
            part = self._frames.take(self._array, self._first + at, *segment[2:])
            part = pictures.with_lab_offset(part, pixels.mode_of(page))
            part = np.ascontiguousarray(part).view(page.dtype) if page.dtype.kind == "c" else part
            plane[: part.shape[0], : part.shape[1]] = part[..., segment.plane * samples :][
                ..., :samples
            ]
        return values


def compressed(page: Any, values: NDArray[Any]) -> bytes:
    """Return a segment's samples, (depth, h, w, samples), as a page compresses them."""
    if page.compression in _OF_PICTURES:
        options = _OF_PICTURES[page.compression]
        picture = values[0].squeeze(2) if values.shape[3] == 1 else values[0]
        if page.compression == COMPRESSION.LERC:
            options = options | {
                "compression": _AFTER_LERC[page.tags.valueof(_LERC_PARAMETERS, (4, 0))[1]]
            }
            options |= (
                {"masks": ~voids.all(axis=-1)} if (voids := values[0] != values[0]).any() else {}
            )
        return bytes(TIFF.COMPRESSORS[page.compression](picture, **options))
    data = _as_fax(page, values) if page.compression in _OF_FAXES else _deflated(page, values)
    return bytes(imagecodecs.bitorder_encode(data) if page.fillorder == 2 else data)


def _deflated(page: Any, values: NDArray[Any]) -> Any:
    """Compress by any of the methods for bytes."""
    if page.sampleformat == tifffile.SAMPLEFORMAT.COMPLEXINT:
        values = values.view(values.real.dtype).astype(f"i{page.bitspersample // 16}")
    values = values.astype(values.dtype.newbyteorder(page.parent.byteorder))
    values = TIFF.PREDICTORS[page.predictor](values, axis=-2)
    rows = np.ascontiguousarray(values).reshape(values.shape[0] * values.shape[1], -1)
    if page.bitspersample not in _WHOLE_BYTES:
        bits = rows[..., np.newaxis] >> np.arange(page.bitspersample, dtype=np.uint8)[::-1] & 1
        rows = np.packbits(bits.astype(np.uint8).reshape(len(rows), -1), axis=-1)
    options = {"axis": -1} if page.compression == COMPRESSION.PACKBITS else {}
    return TIFF.COMPRESSORS[page.compression](rows.view(np.uint8), **options)


def _as_fax(page: Any, values: NDArray[Any]) -> bytes:
    """Have Pillow write one strip, since imagecodecs only reads these."""
    stream = io.BytesIO()
    options = {code: page.tags[code].value for code in (292, 293) if code in page.tags}
    image = Image.fromarray(values[0, ..., 0].astype(bool))
    image.save(
        stream,
        "TIFF",
        compression=_OF_FAXES[page.compression],
        tiffinfo=options,
        strip_size=1 << 30,
    )
    with tifffile.TiffFile(io.BytesIO(stream.getvalue())) as file:
        ((start, end),) = places_of(file.pages.first)
    return stream.getvalue()[start:end]


def _comes_back(page: Any, array: Any, frames: Frames, first_frame: int) -> bool:
    """Tell whether a page's segments can be compressed again, without loss or much growth."""
    if page.compression not in {*_OF_BYTES, *_OF_FAXES, *_OF_PICTURES}:
        return False
    recoder, sizes = Recoder(page, array, frames, first_frame), np.zeros(2, np.int64)
    present = [(at, each) for at, each in enumerate(segments_of(page)) if page.databytecounts[at]]
    # Any of the libraries may refuse, in its own way; then the source's own bytes are kept.
    with contextlib.suppress(Exception):
        for number, segment in (
            present[len(present) // 2 :][:1] if page.compression in _OF_BYTES else present
        ):
            values = recoder.values(segment)
            new = compressed(page, values)
            found = np.array(page.decode(new, number)[0]).reshape(values.shape)
            if page.compression == COMPRESSION.LERC:
                pixels.mark_voids(found[0], new)
            if found.astype(values.dtype).tobytes() != values.tobytes():
                return False
            sizes += len(new), page.databytecounts[number]
        return page.compression not in _OF_PICTURES or bool(sizes[0] <= _MOST_GROWTH * sizes[1])
    return False
