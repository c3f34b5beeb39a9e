"""JPEG files, through Pillow. Cameras append further pictures to the first."""

import io
import re
from typing import Any

from PIL import Image
from PIL.JpegImagePlugin import JpegImageFile

from adit_formats import pillow
from adit_formats.content import Content, Request, Warn, trailing
from adit_formats.decoded import Decoded

_START = b"\xff\xd8\xff"
#: A marker that has a length, or the end of the picture.
_MARKER = re.compile(rb"\xff[\xc0-\xcf\xd9-\xfe]")
_END = b"\xff\xd9"
#: How the segments start that are kept, or that say how the pixels are stored.
_KNOWN = (
    b"JFIF",
    b"JFXX",
    b"Exif\0",
    b"http://ns.adobe.com/xap/1.0/\0",
    b"ICC_PROFILE",
    b"Adobe",
    b"MPF\0",
)
_MP_ENTRIES = 0xB002


def read(data: bytes, request: Request) -> Content:
    """Read the one picture that is no thumbnail, or the one that the user has picked."""
    spans, rest = _pictures(data)
    with Image.open(io.BytesIO(data)) as first:
        entries = getattr(first, "mpinfo", {}).get(_MP_ENTRIES, [])
    small = {
        n for n, entry in enumerate(entries) if n and "Thumbnail" in entry["Attribute"]["MPType"]
    }
    spans = [span for number, span in enumerate(spans) if number not in small]
    if b"ftyp" in rest[:256]:
        request.confirm("a video follows its picture")
    # The first is the main one, whatever the sizes of the others.
    start, end = spans[request.pick([f"{end - start} bytes" for start, end in spans], [1])]
    with JpegImageFile(io.BytesIO(data[start:end])) as image:  # `open` would follow the index.
        lost = _other_segments(image) + trailing(rest)
        frames = pillow.frames_of(image, request, len(data))
    return pillow.content_of(frames, lost, request).verbatim()


def _pictures(data: bytes) -> tuple[list[tuple[int, int]], bytes]:
    """Return where each whole picture lies, and the bytes after the last."""
    spans, end = [], 0
    while (start := data.find(_START, end)) >= 0:
        place = start + 2
        while (marker := _MARKER.search(data, place)) and marker[0] != _END:
            place = marker.end() + int.from_bytes(data[marker.end() : marker.end() + 2])
        if marker is None:
            break
        if b"\xff\xda" not in data[start : marker.end()]:
            break  # No scan: these bytes are something else.
        spans.append((start, end := marker.end()))
    return (spans, data[end:]) if spans else ([(0, len(data))], b"")


def _other_segments(image: Any) -> list[str]:
    comments = [name for name, _ in image.applist if name == "COM"]
    return ["all comments but the last"] * (len(comments) > 1) + [
        f"the segment {name} ({body[:30].split(bytes(1))[0].decode('ascii', 'replace')})"
        for name, body in image.applist
        if name != "COM" and not body.startswith(_KNOWN)
    ]


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes:
    """Return a JPEG file, which is never exact."""
    return pillow.write(decoded, suffix, warn)
