"""Reads any file that the command takes, for the encoder."""

import io
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import IO, Any

from PIL import Image

import pillow_adit
import shared_codec as adit
from adit_formats import libraries, table
from adit_formats.content import GZIP_SIGNATURE, Content, Request, Runs, from_start, warn_of_lost
from adit_formats.decoded import header_in
from shared_codec import pictures

_MOST_NOTED = 20


def load(stream: IO[bytes], suffix: str, request: Request) -> Content:
    """Read a file that can seek, and that stays open. Its suffix matters only for text."""
    opening, size = stream.read(table.OPENING_BYTES), stream.seek(0, io.SEEK_END)
    if not size:
        raise ValueError("the file is empty")
    stream.seek(0)
    request = replace(request, lost=[], left_pixels=[])
    remarks: list[str] = []  # The libraries' remarks on a file that comes back as it was are idle.
    with libraries.tamed(remarks.append, request.max_pixels or size):
        if adit.is_adit(opening):
            return _load_adit(stream, request)
        found = table.recognise(stream, suffix)
        content = found.load().read(stream if found.is_streamed else stream.read(), request)
    is_kept = content.layout and request.keeps_original
    for remark in () if is_kept else remarks:
        request.warn(remark)
    if content.layout and is_kept:
        own = _own_suffix(found, suffix, opening)
        content = content._replace(layout=content.layout._replace(suffix=own))
        return noting(
            content, "in_original", [*request.lost, *["further images"] * bool(request.left_pixels)]
        )
    if request.left_pixels:
        raise ValueError(request.left_pixels[0])
    warn_of_lost(request.lost, request.warn)
    return noting(Content(content.data, content.options), "lost", request.lost)


def _own_suffix(found: table.Format, suffix: str, opening: bytes) -> str:
    """Return the suffix that a file has, unless that belies its content."""
    is_zipped = opening.startswith(GZIP_SIGNATURE)
    fitting = [each for each in found.suffixes if each.endswith(".gz") == is_zipped]
    return suffix if suffix in fitting and suffix != ".npz" else fitting[0]


def noting(content: Content, key: str, names: Sequence[str]) -> Content:
    """Return the content with names added to a list in its header."""
    header = header_in(content.options.get("metadata", {}))
    distinct = list(dict.fromkeys([*header.get(key, ()), *names]))
    return content.remembering({**header, key: distinct[:_MOST_NOTED]}) if names else content


def _load_table(stream: IO[bytes], request: Request) -> Content:
    def tables() -> Iterator[adit.Table]:
        stream.seek(0)
        return adit.iter_table(stream, max_pixels=request.max_pixels)

    stream.seek(0)
    with adit.open(stream) as file:
        return request.content(Runs(tables, adit.describe_table(file).rows), metadata=file.metadata)


def _load_adit(stream: IO[bytes], request: Request) -> Content:
    request.pick(["the whole file"])
    if adit.describe(stream).is_table:
        return _load_table(stream, request)
    stream.seek(0)
    info = adit.describe(stream)
    implied: dict[str, Any] = {"metadata": info.metadata}
    implied |= {} if info.nodata is None else {"nodata": info.nodata}
    if info.is_samples:
        return request.content(
            adit.decode_samples(from_start(stream).read(), max_pixels=request.max_pixels), **implied
        )
    if request.is_lossy and header_in(info.metadata).get("palette_is_grey"):
        values = {
            key: value for key, value in info.metadata.items() if key not in ("mode", "palette")
        }
        implied["metadata"] = values
    elif (
        request.is_lossy
        and pictures.needs_exact_values(info.metadata, info.nodata)
        and info.dtype.itemsize == 1
    ):
        request.check_size((info.frames, info.height, info.width), info.channels, 0)
        frames = list(pillow_adit.each_frame([Image.open(from_start(stream))]))
        return Content(*pillow_adit.to_array(frames, request.options))
    with adit.open(from_start(stream)) as file:
        array = file.mapped(max_pixels=request.max_pixels)
    if request.is_lossy and info.channels > 1 and info.channel_axis == array.ndim - 1:
        return request.colours(array, **implied, channel_axis=-1)
    return request.content(array, **implied, channel_axis=info.channel_axis)
