"""Pillow's modes as arrays, and back. docs/format/metadata.md has the rules."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageMode, ImagePalette

import shared_codec as adit

PALETTE_MODES = ("P", "PA")
#: The modes that 1 to 4 channels of uint8 imply.
PLAIN_MODES = ("L", "LA", "RGB", "RGBA")
#: The modes that can be restored from their look in a plain mode.
DISPLAY_MODES = ("1", *PALETTE_MODES, *PLAIN_MODES)

#: By the number of channels, and whether the last is premultiplied alpha or no alpha at all.
_MODES_WITHOUT_ALPHA = {(2, True): "La", (4, True): "RGBa", (4, False): "RGBX"}
_ONE_BAND_MODES = {"b1": "1", "i1": "I", "i2": "I", "i4": "I", "f2": "F", "f4": "F"}
# A rendering of samples is only a picture of them, so it may be narrowed.
_RENDERING_MODES = {"u4": "I", "i8": "I", "u8": "I", "f8": "F"}
# Pillow's a and b are signed bytes. With an offset, small errors stay small around grey.
LAB_OFFSET = np.array([0, 128, 128], np.uint8)
_PALETTE_SIZE = 256


def implied_mode(
    dtype: np.dtype[Any],
    channels: int,
    *,
    rendering: bool = False,
    roles: Sequence[str] | None = None,
) -> str | None:
    """Return the mode that holds such an array, or None if Pillow has none."""
    kind = dtype.str[1:]
    if kind == "u1" and roles and channels in (2, 4) and roles[-1] != "alpha":
        return _MODES_WITHOUT_ALPHA.get((channels, roles[-1] == "premultiplied_alpha"))
    if kind == "u1":
        return PLAIN_MODES[channels - 1] if channels <= len(PLAIN_MODES) else None
    if channels > 1:
        return None
    if kind == "u2":
        return "I;16B" if dtype.str == ">u2" else "I;16"
    return _ONE_BAND_MODES.get(kind) or (_RENDERING_MODES.get(kind) if rendering else None)


def to_array(image: Image.Image) -> NDArray[Any]:
    """Return the bands of an image as they are stored: (h, w) or (h, w, bands)."""
    array = np.asarray(image)
    if image.mode == "1":
        return array.view(np.uint8) != 0  # Pillow's true is the byte 255.
    return array ^ LAB_OFFSET if image.mode == "LAB" else array


def to_image(pixels: NDArray[Any], mode: str, properties: Mapping[str, Any]) -> Image.Image:
    """Return the image whose bands are the first channels of `pixels`, (h, w, channels).

    `properties` may hold its palette and transparency.
    """
    layout = ImageMode.getmode(mode)
    bands = _cast(pixels[..., : len(layout.bands)], np.dtype(layout.typestr))
    if mode == "1":
        bands = np.packbits(bands[..., 0], axis=1)
    elif mode == "LAB":
        bands = bands ^ LAB_OFFSET
    image = Image.frombytes(
        mode, (pixels.shape[1], pixels.shape[0]), np.ascontiguousarray(bands).data.cast("B")
    )
    image.palette = to_palette(mode, properties)
    if "transparency" in properties:
        image.info["transparency"] = properties["transparency"]
    return image


def to_palette(mode: str, properties: Mapping[str, Any]) -> ImagePalette.ImagePalette | None:
    """Return the palette of an image of this mode, if the mode has one."""
    if mode not in PALETTE_MODES:
        return None
    palette = ImagePalette.ImagePalette(*properties.get("palette", ()))
    palette.dirty = 1 if "palette" in properties else 0
    return palette


def display_mode(images: list[Image.Image]) -> str:
    """Return the smallest plain mode that shows all these images of `DISPLAY_MODES`."""
    colour = any(image.mode in (*PALETTE_MODES, "RGB", "RGBA") for image in images)
    alpha = any(image.has_transparency_data for image in images)
    return ("RGB" if colour else "L") + ("A" if alpha else "")


def to_display(image: Image.Image, mode: str) -> NDArray[np.uint8]:
    """Return how an image of `DISPLAY_MODES` looks in a plain mode: (h, w, channels)."""
    if image.mode != mode:
        # Converting writes the transparency into the source's palette, so use a copy.
        image = image.copy().convert("RGBA").convert(mode)
    return np.atleast_3d(np.asarray(image))


def from_display(
    pixels: NDArray[np.uint8], mode: str, properties: Mapping[str, Any]
) -> Image.Image:
    """Undo `to_display`. Of equal palette entries, the first is taken."""
    if mode in PALETTE_MODES:
        colours = pixels if mode == "P" else pixels[..., :3]
        bands = np.dstack([_find_in_palette(colours, properties), pixels[..., -1]])
    elif mode == "1":
        bands = pixels >= 128
    else:
        bands = pixels[..., [0, -1]] if mode == "LA" else pixels
    return to_image(bands, mode, properties)


def _find_in_palette(colours: NDArray[np.uint8], properties: Mapping[str, Any]) -> NDArray[Any]:
    """Return the lowest index of each RGB or RGBA colour."""
    channels = colours.shape[-1]
    every_index = np.arange(_PALETTE_SIZE, dtype=np.uint8).reshape(1, -1, 1)
    entries = to_display(to_image(every_index, "P", properties), "RGBA")[0, :, :channels]
    weights = np.uint32(1) << np.arange(0, 8 * channels, 8, dtype=np.uint32)
    keys, indices = np.unique(entries @ weights, return_index=True)
    return indices[np.searchsorted(keys, colours @ weights).clip(max=len(keys) - 1)]


def _cast(values: NDArray[Any], dtype: np.dtype[Any]) -> NDArray[Any]:
    if dtype.kind in "iu" and not np.can_cast(values.dtype, dtype):
        limits = np.iinfo(dtype)
        if values.dtype.kind == "f":
            values = np.rint(np.nan_to_num(values).astype(np.float64))
        elif values.itemsize >= 4 == dtype.itemsize and (
            values.min() < limits.min or values.max() > limits.max
        ):
            raise adit.AditError("the values exceed Pillow's 32 bits; read the file with imageio")
        values = values.clip(limits.min, limits.max)
    with np.errstate(over="ignore", invalid="ignore"):  # Doubles beyond float32 become infinite.
        return values.astype(dtype, copy=False)
