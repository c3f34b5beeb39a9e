"""Pillow's images as arrays, and back."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageMode, ImagePalette

import shared_codec as adit
from pillow_adit.exif import current_exif
from shared_codec import pictures


def to_bands(image: Image.Image) -> NDArray[Any]:
    """Return the bands of an image as they are stored: (h, w, bands)."""
    array = np.atleast_3d(np.asarray(image))
    if image.mode == "1":
        return array.view(np.uint8) != 0  # Pillow's true is the byte 255.
    return pictures.with_lab_offset(array, image.mode)


def to_image(pixels: NDArray[Any], mode: str, properties: Mapping[str, Any]) -> Image.Image:
    """Return the image whose stored bands are the first channels of `pixels`, (h, w, channels).

    `properties` may hold its palette and transparency.
    """
    bands = pictures.with_lab_offset(pictures.bands_in(pixels, mode), mode)
    if mode == "1":
        data = np.packbits(bands[..., 0], axis=1)
    else:
        data = np.ascontiguousarray(bands, ImageMode.getmode(mode).typestr)
    image = Image.frombytes(mode, (pixels.shape[1], pixels.shape[0]), data.data.cast("B"))
    image.palette = to_palette(mode, properties)
    if "transparency" in properties:
        image.info["transparency"] = properties["transparency"]
    return image


def to_palette(mode: str, properties: Mapping[str, Any]) -> ImagePalette.ImagePalette | None:
    """Return the palette of an image of this mode, if the mode has one."""
    if mode not in pictures.PALETTE_MODES:
        return None
    palette = ImagePalette.ImagePalette(*properties.get("palette", ()))
    palette.dirty = 1 if "palette" in properties else 0
    return palette


def mode_of(description: adit.Description, index: int) -> str:
    """Return Pillow's mode for one frame, or raise an `AditError` that says why there is none."""
    mode = pictures.frame_mode(description, index)
    if mode is None:
        channels = description.channels
        roles = description.metadata.get("channel_roles")
        raise adit.AditError(
            f"Pillow has no mode for {channels} channel{'s' * (channels > 1)} of "
            f"{description.dtype.name}{' without alpha' * bool(roles and 'alpha' not in roles)}; "
            "read this file with imageio.v3.imread"
        )
    if mode not in pictures.LAYOUTS:
        raise adit.AditError(f"this Pillow has no mode {mode!r}; use imageio.v3.imread")
    return mode


def frame_image(frame: NDArray[Any], description: adit.Description, index: int) -> Image.Image:
    """Return a decoded frame as the Pillow image that it was, with palette and transparency."""
    mode = mode_of(description, index)
    pixels = pictures.channels_last(np.asarray(frame), description)  # That drops a mask.
    properties = pictures.frame_properties(description.metadata, index)
    return to_image(pictures.own_bands(pixels, description, index), mode, properties)


def look_properties(image: Image.Image) -> dict[str, Any]:
    """Return the mode of an image, and any palette and transparency, as metadata has them."""
    found: dict[str, Any] = {"mode": image.mode}
    if image.mode in pictures.PALETTE_MODES and (colours := image.getpalette(None)):
        found["palette"] = image.im.getpalettemode(), bytes(colours)
    if image.info.get("transparency") is not None:
        found["transparency"] = image.info["transparency"]
    return found


def display_mode(images: list[Image.Image]) -> str:
    """Return the smallest plain mode that shows all these images of `DISPLAY_MODES`."""
    colour = any(image.mode in (*pictures.PALETTE_MODES, "RGB", "RGBA") for image in images)
    alpha = any(image.has_transparency_data for image in images)
    return ("RGB" if colour else "L") + ("A" if alpha else "")


def to_display(image: Image.Image, mode: str) -> NDArray[np.uint8]:
    """Return how an image of `DISPLAY_MODES` looks in a plain mode: (h, w, channels)."""
    return pictures.in_plain_mode(
        pictures.as_colours(to_bands(image), look_properties(image)), mode
    )


def as_shown(image: Image.Image, mode: str) -> Image.Image:
    """Return an image as it looks in a plain mode, with the rest of its ``info``."""
    shown = to_image(to_display(image, mode), mode, {})
    dropped = ("transparency", "exif", pictures.text.RAW_PROFILE)
    shown.info = {key: value for key, value in image.info.items() if key not in dropped}
    if exif := current_exif(image):
        shown.info["exif"] = exif
    return shown
