"""A decoded file as Pillow's images, with the metadata in their ``info``."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image

import pillow_adit
from adit_formats.content import WAY_OUT
from adit_formats.decoded import Decoded
from shared_codec import pictures

#: What `images_of` gives to the images, as `Decoded.lost` names it.
CARRIED = (*pictures.METADATA_KEYWORDS, "mode", "palette", "channel_roles", "text")
_EXIF_PREFIX = b"Exif\0\0"


def images_of(decoded: Decoded, name: str) -> list[Image.Image]:
    """Return the frames, with their metadata in ``info``, for the format `name`."""
    info, frames = decoded.info, np.ma.getdata(decoded.frames)
    check_alpha(decoded, name)
    if "mode" in info.metadata or pictures.has_mixed_modes(info.metadata):
        images = [decoded.image(number) for number in decoded.numbers]
    elif mode := pictures.implied_mode(frames.dtype.newbyteorder("="), info.channels):
        images = [pillow_adit.to_image(pixels, mode, {}) for pixels in frames]
    else:
        raise ValueError(
            f"{name} cannot hold {info.channels} channel(s) of {frames.dtype.name}; {WAY_OUT}"
        )
    for number, image in zip(decoded.numbers, images, strict=True):
        image.info = info_of(decoded.properties(number), len(images) > 1)
    return images


def check_alpha(decoded: Decoded, name: str) -> None:
    """Refuse a last channel that the format `name` would mistake."""
    roles = decoded.metadata.get("channel_roles")
    if roles and decoded.info.channels in (2, 4) and roles[-1] != "alpha":
        raise ValueError(
            f"{name} would take the last channel for straight alpha; write .tif or .npy"
        )


def info_of(properties: Mapping[str, Any], is_animated: bool) -> dict[Any, Any]:
    """Return a frame's metadata as the entries of ``Image.info``."""
    keys = set(pictures.METADATA_KEYWORDS) - (set() if is_animated else {"duration", "loop"})
    info = {key: properties[key] for key in keys if key in properties}
    if "exif" in info:  # WebP stores it without the prefix, which JPEG needs.
        info["exif"] = _EXIF_PREFIX + info["exif"].removeprefix(_EXIF_PREFIX)
    if "duration" in info:
        info.setdefault("loop", 1)
    return info | pictures.text.text_in(pictures.text.without_text(properties.get("attributes")))
