"""Reads any file that the command takes, for the encoder."""

import io
from collections.abc import Iterator
from typing import IO, Any

from PIL import Image

import pillow_adit
import shared_codec as adit
from adit_formats import libraries, table
from adit_formats.content import Content, Request, Runs
from adit_formats.decoded import header_in
from shared_codec import pictures


def load(stream: IO[bytes], suffix: str, request: Request) -> Content:
    """Read a file that can seek, and that stays open. Its suffix matters only for text."""
    opening, size = stream.read(table.OPENING_BYTES), stream.seek(0, io.SEEK_END)
    if not size:
        raise ValueError("the file is empty")
    stream.seek(0)
    with libraries.tamed(request.warn, request.max_pixels or size):
        if adit.is_adit(opening):
            return _load_adit(stream, request)
        found = table.recognise(stream, suffix)
        return found.load().read(stream if found.is_streamed else stream.read(), request)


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
    info = adit.inspect(blob := stream.read())
    implied: dict[str, Any] = {"metadata": info.metadata}
    implied |= {} if info.nodata is None else {"nodata": info.nodata}
    if info.is_samples:
        return request.content(adit.decode_samples(blob, max_pixels=request.max_pixels), **implied)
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
        frames = list(pillow_adit.each_frame([Image.open(io.BytesIO(blob))]))
        return Content(*pillow_adit.to_array(frames, request.options))
    array = adit.decode(blob, max_pixels=request.max_pixels)
    if request.is_lossy and info.channels > 1 and info.channel_axis == array.ndim - 1:
        return request.colours(array, **implied, channel_axis=-1)
    return request.content(array, **implied, channel_axis=info.channel_axis)
