"""PNG files with 16 bits in each of several channels, which Pillow would narrow to 8."""

import io
import logging
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, PngImagePlugin

_SIGNATURE = b"\x89PNG\r\n\x1a\n"
_DEPTH_OFFSET = 24
_END_OF_HEADER = 33
_CHANNELS_OF_COLOUR_TYPE = {2: 3, 4: 2, 6: 4}


def is_deep_colour(data: bytes) -> bool:
    """Tell whether the bytes are such a file."""
    if not data.startswith(_SIGNATURE) or len(data) < _END_OF_HEADER:
        return False
    return data[_DEPTH_OFFSET] == 16 and data[_DEPTH_OFFSET + 1] in _CHANNELS_OF_COLOUR_TYPE


def read(data: bytes) -> NDArray[np.uint16]:
    """Return the pixels, of shape (h, w, channels)."""
    import imagecodecs

    logging.getLogger("imagecodecs").setLevel(logging.ERROR)  # libpng remarks on any interlacing.
    # A transparent colour comes back as a further channel; the metadata keeps the colour itself.
    return imagecodecs.png_decode(data)[..., : _CHANNELS_OF_COLOUR_TYPE[data[_DEPTH_OFFSET + 1]]]


def write(pixels: NDArray[Any], properties: Mapping[str, Any]) -> bytes:
    """Return a file of uint16 pixels, (h, w, 2 to 4), with Pillow's chunks for the properties."""
    import imagecodecs

    plain = bytes(imagecodecs.png_encode(np.ascontiguousarray(pixels, np.uint16)))
    stream = io.BytesIO()
    stand_in = Image.new("RGB" if pixels.shape[-1] == len("RGB") else "RGBA", (1, 1))
    stand_in.save(stream, "PNG", **save_options(properties))
    donor, end = stream.getvalue(), _END_OF_HEADER
    while (chunk := struct.unpack_from(">I4s", donor, end))[1] != b"IDAT":
        end += chunk[0] + struct.calcsize(">I4sI")
    return plain[:_END_OF_HEADER] + donor[_END_OF_HEADER:end] + plain[_END_OF_HEADER:]


def save_options(properties: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords with which Pillow writes these properties into a PNG file."""
    options = dict(properties)
    if "xmp" in options:
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", options["xmp"].decode(errors="replace"))
    return options
