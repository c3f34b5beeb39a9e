"""From a decoded frame to the array that imageio's users expect of a picture."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import ExifTags, Image, ImageFile

import pillow_adit
import shared_codec as adit
from shared_codec import pictures

#: For each EXIF orientation: whether rows and columns swap, and then whether each is reversed.
_TURNS = {
    2: (False, False, True),
    3: (False, True, True),
    4: (False, True, False),
    5: (True, False, False),
    6: (True, False, True),
    7: (True, True, True),
    8: (True, True, False),
}


class ReadKeywords(adit.FrameOptions, total=False):
    """The keywords of a read: ours, and those of imageio's Pillow plugin."""

    mode: str | None
    pilmode: str | None
    as_gray: bool | None
    rotate: bool
    exifrotate: bool
    apply_gamma: bool
    ignoregamma: bool
    writeable_output: bool
    img_num: int  # What `skimage.io.ImageCollection` calls the index.


class Presentation(NamedTuple):
    """The keywords of imageio's Pillow plugin, and the options of `adit.decode` beside them."""

    description: adit.Description
    mode: str | None
    rotate: bool
    apply_gamma: bool
    options: dict[str, Any]

    @classmethod
    def of(cls, description: adit.Description, keywords: Mapping[str, Any]) -> "Presentation":
        """Sort the keywords of a read, or raise a ValueError for a bad one."""
        options = {"partial": bool(ImageFile.LOAD_TRUNCATED_IMAGES), **keywords}
        modes = options.pop("mode", None), options.pop("pilmode", None)
        mode = "F" if options.pop("as_gray", None) else modes[0] or modes[1]
        rotate = any([options.pop("rotate", False), options.pop("exifrotate", False)])
        apply_gamma = any([options.pop("apply_gamma", False), not options.pop("ignoregamma", True)])
        options.pop("writeable_output", None)  # It always is.
        adit.decoded_sides(description, **options)
        return cls(description, mode, rotate, apply_gamma, options)

    @property
    def is_as_stored(self) -> bool:
        """Whether the decoded array is what is asked for."""
        return not (self._converts or self.rotate or self.apply_gamma)

    @property
    def _converts(self) -> bool:
        metadata = self.description.metadata
        if self.mode is not None or pictures.common_mode(metadata):
            return self.mode is not None or self._averages_colours
        is_special = pictures.has_palette(metadata) or metadata.get("mode") == "LAB"
        return is_special or pictures.has_mixed_modes(metadata)

    @property
    def _averages_colours(self) -> bool:
        """Whether a palette's colours are reduced here, as its indices have no mean."""
        is_mean = (self.options.get("reduce") or 1) > 1 and self.options.get(
            "resample"
        ) != "nearest"
        has_colours = self.mode not in pictures.PALETTE_MODES
        return is_mean and has_colours and pictures.has_palette(self.description.metadata)

    @property
    def decoding(self) -> dict[str, Any]:
        """The options with which to decode a frame for `present`."""
        if not self._averages_colours:
            return self.options
        area = adit.decoded_area(self.description, **self.options)
        return self.options | {"reduce": 1, "window": [(span.start, span.stop) for span in area]}

    def present(self, frame: NDArray[Any], index: int) -> NDArray[Any]:
        """Return what is asked for of a decoded frame."""
        if self.is_as_stored:
            return frame
        axis = pictures.frame_channel_axis(self.description)
        pixels = pictures.channels_last(frame, self.description)
        if self._converts:
            pixels = self._converted(pixels, frame, index)
            axis = -1 if pixels.shape[-1] > 1 else None
        properties = pictures.frame_properties(self.description.metadata, index)
        if self.rotate:
            pixels = _upright(pixels, properties)
        gamma = pictures.text.without_text(properties.get("attributes")).get("gamma")
        if self.apply_gamma and gamma and pixels.dtype.kind == "u":
            top = np.iinfo(pixels.dtype).max
            pixels = np.rint((pixels / top) ** gamma * top).astype(pixels.dtype)
        array = pixels[..., 0] if axis is None else np.moveaxis(pixels, -1, axis)
        return array if array.flags.c_contiguous and array.flags.writeable else array.copy()

    def _converted(self, pixels: NDArray[Any], frame: NDArray[Any], index: int) -> NDArray[Any]:
        """Return (h, w, channels) in the mode that is asked for, or else as it is shown."""
        description, metadata = self.description, self.description.metadata
        properties = pictures.frame_properties(metadata, index)
        if self.mode is not None:
            image = pillow_adit.frame_image(frame, description, index)
            image = image if self.mode == image.mode else image.convert(self.mode)
            pixels = np.atleast_3d(np.asarray(image))
            pixels = pixels.view(np.uint8) != 0 if pixels.dtype == bool else pixels
        elif not pictures.common_mode(metadata):
            pixels = pictures.own_bands(np.asarray(pixels), description, index)
            if properties.get("mode") in pictures.PALETTE_MODES:
                pixels = pictures.as_colours(pixels, properties)
            pixels = pictures.with_lab_offset(pixels, properties.get("mode"))
        if not self._averages_colours:
            return pixels
        look = pictures.look_of({"mode": self.mode}, pixels.dtype, pixels.shape[-1], 0)
        return pictures.reduced_pixels(pixels, self.options["reduce"], look)

    def blank(self, index: int) -> NDArray[Any]:
        """Return an array of the shape and dtype that a frame is presented in, without memory."""
        description = self.description
        sides = list(adit.decoded_sides(description, **self.options))
        axis = pictures.frame_channel_axis(description)
        pixel = np.zeros((1, 1, description.channels), description.dtype)
        shown = self.present(pixel[..., 0] if axis is None else np.moveaxis(pixel, -1, axis), index)
        if self.rotate and _turn_of(pictures.frame_properties(description.metadata, index))[0]:
            sides.reverse()
        if shown.ndim > len(sides):
            axis = len(sides) if self._converts or axis is None else axis
            sides.insert(axis, shown.shape[axis])
        return np.broadcast_to(np.zeros((), shown.dtype), sides)


def _turn_of(properties: Mapping[str, Any]) -> tuple[bool, bool, bool]:
    image = Image.new("1", (1, 1))
    image.info = {key: properties[key] for key in ("exif", "xmp") if key in properties}
    return _TURNS.get(image.getexif().get(ExifTags.Base.Orientation, 1), (False, False, False))


def _upright(pixels: NDArray[Any], properties: Mapping[str, Any]) -> NDArray[Any]:
    swaps, flips_rows, flips_columns = _turn_of(properties)
    pixels = pixels.swapaxes(0, 1) if swaps else pixels
    return pixels[:: -1 if flips_rows else 1, :: -1 if flips_columns else 1]
