"""Reads any file that the command takes, for the encoder."""

import io
from typing import Any

from PIL import Image

import pillow_adit
import shared_codec as adit
from adit_formats import libraries, table
from adit_formats.content import Content, Request
from adit_formats.decoded import header_in
from shared_codec import pictures


def load(data: bytes, suffix: str, request: Request) -> Content:
    """Read a file's bytes. Its suffix, in lower case, matters only for text."""
    if not data:
        raise ValueError("the file is empty")
    with libraries.tamed(request.warn, request.max_pixels or len(data)):
        if adit.is_adit(data):
            return _load_adit(data, request)
        return table.recognise(data, suffix).load().read(data, request)


def _load_adit(blob: bytes, request: Request) -> Content:
    request.pick(["the whole file"])
    info = adit.inspect(blob)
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
