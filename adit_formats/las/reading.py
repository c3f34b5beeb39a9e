"""Reading LAS and LAZ files."""

import io
import struct
from collections.abc import Iterator, Mapping
from typing import IO, Any

import lazrs
import numpy as np

import shared_codec as adit
from adit_formats.content import Content, FileBytes, Request, Runs, trailing
from adit_formats.las.records import RUN_BYTES, parsed, table_of, tamed
from adit_formats.las_frame import (
    COMPRESSED,
    PROJECTION,
    SPECIFICATION,
    Frame,
    point_count,
    read_frame,
)

#: These say where the points lie in the file that they came in.
_CLOUD_OPTIMISED = b"copc"
_NOTES = 3  # The number of the specification's record of free text.
_HELD_TRAILING_BYTES = 1 << 20
_CHUNK_TABLE, _CHUNK_TABLE_HEAD = struct.Struct("<q"), struct.Struct("<II")


def read(stream: IO[bytes], request: Request) -> Content:
    """Read the header now, and the points when they are asked for."""
    request.pick(["the points"])
    frame, laszip, end = read_frame(stream)
    fields, header = frame.fields(), parsed(frame)
    start = int(fields["points_start"])
    count = point_count(fields)
    layout = header.point_format
    tail = sum(len(head) + len(data) for head, data in frame.extended)
    is_whole = laszip is None and start + count * layout.size + tail == stream.seek(0, io.SEEK_END)
    is_whole = (
        is_whole
        and frame.before_points(None, start + count * layout.size) == FileBytes(stream)[:start]
    )
    if not fields["format"] & COMPRESSED:
        stream.seek(min(max(end, start + count * layout.size), stream.seek(0, io.SEEK_END)))
        if (
            len(rest := stream.read(_HELD_TRAILING_BYTES)) >= layout.size
            and trailing(rest)
            and not end
        ):
            request.confirm(f"it has more points than the {count} that its header declares")
        request.lost.extend(trailing(rest))
    elif count:
        _check_chunk_table(stream, start, laszip)

    def tables() -> Iterator[adit.Table]:
        stream.seek(start)
        with tamed():
            source = (
                lazrs.LasZipDecompressor(stream, laszip)
                if fields["format"] & COMPRESSED and count
                else None
            )
        for first in range(0, max(count, 1), step := RUN_BYTES // layout.size):
            records = np.zeros(min(step, count - first), layout.dtype())
            with tamed():
                if source:
                    source.decompress_many(records.view(np.uint8))
                elif stream.readinto(records.view(np.uint8)) < records.nbytes:  # type: ignore[attr-defined]
                    raise ValueError(f"it ends before the {count} points that its header declares")
            yield table_of(records, header)

    kept = [[each for each in own if each.user != _CLOUD_OPTIMISED] for own in frame[1::2]]
    if kept != [*frame[1::2]]:
        request.lost.append("the index that makes it a cloud-optimised point cloud (COPC)")
    frame = frame._replace(records=kept[0], extended=kept[1])
    content = request.content(Runs(tables, count))
    return content.with_header(
        "LAS", _holds(frame), frame=frame, is_compressed=laszip is not None, is_whole=is_whole
    )


def _check_chunk_table(stream: IO[bytes], start: int, laszip: bytes | None) -> None:
    """Refuse a number of chunks for which lazrs would ask more memory than there is, and abort."""
    with tamed():
        if laszip is None:
            raise ValueError("it does not say how it is compressed")
        size = stream.seek(0, io.SEEK_END)
        for place in start, size - _CHUNK_TABLE.size:  # A writer that cannot seek puts it last.
            stream.seek(place)
            if (table := _CHUNK_TABLE.unpack(stream.read(_CHUNK_TABLE.size))[0]) > start:
                stream.seek(table)
                if _CHUNK_TABLE_HEAD.unpack(stream.read(_CHUNK_TABLE_HEAD.size))[1] > size:
                    raise ValueError("its table of chunks is false")
                return


def _holds(frame: Frame) -> list[str]:
    users = {each.user for each in (*frame.records, *frame.extended)}
    names = ["the coordinate system"] * (PROJECTION in users)
    return ["the LAS header", *names, *["its records"] * bool(users - {PROJECTION})]


def strip(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the header with only what places the points and gives their values a meaning."""
    frame = Frame.stored_in(header)
    fields = frame.fields()
    fields["project"] = bytes(16)
    fields["date"] = 0
    fields["system"] = b""
    fields["software"] = b""
    kept = [
        [each for each in own if each.user in (PROJECTION, SPECIFICATION) and each.number != _NOTES]
        for own in frame[1::2]
    ]
    frame = Frame(frame.with_fields(fields).header, kept[0], b"", kept[1])
    return {**header, "frame": frame, "holds": _holds(frame), "is_whole": False}
