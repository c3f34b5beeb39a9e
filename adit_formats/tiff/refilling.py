"""Puts newly compressed segments into the skeleton of a TIFF file.

Tags and vendors' blocks may point anywhere, so all but the segments stays where it was. Segments
that lay side by side are laid so again, and those that no longer fit there go to the end.
"""

import io
import struct
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.spans import Frames
from adit_formats.tiff import pixels, segments, structure

#: A cloud-optimised GeoTIFF says so near its start. Then each tile has its size before it, and its
#: last four bytes again after it.
_FRAMED, _OPENING_BYTES, _FRAME_BYTES = b"BLOCK_LEADER=SIZE_AS_UINT4", 1024, 4
_LONGEST_PADDING = 16
_LONG, _LONG8 = 4, 16


class _Place(NamedTuple):
    start: int
    end: int
    page: int  # Its offset.
    number: int


def refill(skeleton: adit.Spool, array: NDArray[Any], notes: Mapping[str, Any]) -> adit.Spool:
    """Return the source with its picture compressed anew."""
    skeleton.seek(0)
    frame = _FRAME_BYTES * (_FRAMED in skeleton.read(_OPENING_BYTES))
    with structure.open_file(skeleton) as source:
        pages = {page.offset: page for page in structure.all_pages(source)}
        store, stored = _compressed(pages, array, notes)
        pools = [
            pool
            for pool in _pools(pages, skeleton, frame)
            if any(each[2:] in stored for each in pool)
        ]
        for place in (place for pool in pools for place in pool if place[2:] not in stored):
            stored[place[2:]] = store.seek(0, io.SEEK_END), store.write(_read(skeleton, *place[:2]))
        lists = {
            offset: [list(page.dataoffsets), list(page.databytecounts)]
            for offset, page in pages.items()
        }
        tags = {offset: segments.listing_tags(pages[offset]) for offset, _ in stored}

    def put(place: _Place) -> None:
        start, size = stored[place[2:]]
        data = _read(store, start, start + size)
        lists[place.page][0][place.number] = skeleton.tell() + frame
        lists[place.page][1][place.number] = size
        skeleton.write(size.to_bytes(frame, "little") + data + data[-frame:] if frame else data)

    end_of_file, left_over = len(skeleton), []
    for pool in pools:
        end = pool[-1].end + frame
        skeleton.seek(pool[0].start - frame)
        for place in pool:
            if end >= end_of_file or skeleton.tell() + stored[place[2:]][1] + 2 * frame <= end:
                put(place)
            else:
                left_over.append(place)
        if end >= end_of_file:
            skeleton.truncate()
        else:
            skeleton.write(bytes(end - skeleton.tell()))
    skeleton.seek(0, io.SEEK_END)
    for place in left_over:
        put(place)
    for offset, own in tags.items():
        for tag, values in zip(own, lists[offset], strict=True):
            _overwrite(skeleton, tag, values)
    return skeleton


def _read(file: adit.Spool, start: int, end: int) -> bytes:
    file.seek(start)
    return file.read(end - start)


def _compressed(
    pages: Mapping[int, Any], array: NDArray[Any], notes: Mapping[str, Any]
) -> tuple[adit.Spool, dict[tuple[int, ...], tuple[int, int]]]:
    """Return all new segments, and by their page and number their start and size among them."""
    store, stored, frames = adit.Spool(), {}, Frames(array.shape, notes["channel_axis"])
    for offset, first_frame in notes["pages"]:
        pixels.prepare(page := pages[offset])
        recoder = segments.Recoder(page, array, frames, first_frame)
        for number, segment in enumerate(segments.segments_of(page)):
            if page.dataoffsets[number] and page.databytecounts[number]:
                data = segments.compressed(page, recoder.values(segment))
                stored[offset, number] = store.tell(), store.write(data)
    return store, stored  # type: ignore[return-value]


def _pools(pages: Mapping[int, Any], skeleton: adit.Spool, frame: int) -> Iterator[list[_Place]]:
    """Yield the runs of segments that have nothing between them."""
    places = sorted(
        _Place(start, start + size, offset, number)
        for offset, page in pages.items()
        if segments.is_as_listed(page)
        for number, (start, size) in enumerate(
            zip(page.dataoffsets, page.databytecounts, strict=True)
        )
        if start and size
    )
    pool: list[_Place] = []
    for place in places:
        gap = (pool[-1].end + frame, place.start - frame) if pool else (0, 0)
        if not 0 <= gap[1] - gap[0] <= _LONGEST_PADDING or any(_read(skeleton, *gap)):
            yield pool
            pool = []
        pool.append(place)
    yield pool


def _overwrite(file: adit.Spool, tag: Any, values: list[int]) -> None:
    """Give a tag other numbers: in their place, or if they need a wider type, at the end."""
    form, kind, place = tag.parent.tiff, int(tag.dtype), tag.valueoffset
    if max(values) >> 8 * tag.valuebytecount // tag.count:
        kind = _LONG8 if form.is_bigtiff else _LONG
        if max(values) >> 8 * form.offsetsize:
            raise ValueError("it would outgrow the 4 GB of a classic TIFF file; write .npy")
        place = tag.offset + form.tagsize - form.offsetsize
        if len(values) > 1:
            end = file.seek(0, io.SEEK_END)
            end += file.write(bytes(end % 2))
            file.seek(place)
            file.write(struct.pack(form.offsetformat, place := end))
        file.seek(tag.offset + 2)
        file.write(struct.pack(form.byteorder + "H", kind))
    size = form.offsetsize if kind != tag.dtype else tag.valuebytecount // tag.count
    file.seek(place)
    file.write(np.array(values, f"{form.byteorder}u{size}").tobytes())
