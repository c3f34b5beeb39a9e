"""What a writer is given: the pixels of an ADIT file, and all that holds for them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import pillow_adit
import shared_codec as adit
from adit_formats.content import HEADER, Warn
from shared_codec import pictures

#: With these options of a conversion, the whole picture is wanted.
WHOLE_OPTIONS = ("max_pixels", "threads", "progress")
_CHANGING_OPTIONS = ("max_bytes", "partial", "fill", "shape")
_ABOUT_THE_VALUES = ("mode", "palette", "transparency", "per_frame")
#: Every format takes such channels for what they are.
_USUAL_ROLES = [pictures.LAYOUTS[mode].roles for mode in pictures.PLAIN_MODES]


@dataclass(frozen=True)
class Decoded:
    """An array, or the part of it that the user asked for.

    Attributes
    ----------
    array
        As `adit.decode` gives it.
    info
        Of the whole file.
    index
        The frame, if only one of a stack is taken.
    has_true_values
        Whether each value is one that was encoded, as in a window of a lossless file.
    corner, reduce
        The row and column of its first pixel in the file, and how many a pixel spans.
    """

    array: NDArray[Any]
    info: adit.Description
    index: int | None
    has_true_values: bool = False
    corner: tuple[int, int] = (0, 0)
    reduce: int = 1

    @classmethod
    def of(cls, file: adit.LazyArray, options: Mapping[str, Any]) -> "Decoded":
        """Decode a file with the options of `adit.decode`."""
        info, index = file.description, options.get("index")
        is_large = (
            file.size * file.dtype.itemsize > pictures.LARGEST_IN_MEMORY and not info.is_samples
        )
        is_whole = options.keys() <= {*WHOLE_OPTIONS}
        array = file.mapped(**options) if is_large and is_whole else adit.load(file, **options)
        index = (
            None
            if index is None or not info.is_stack
            else pictures.frame_number(index, info.frames)
        )
        is_changed = options.get("reduce", 1) > 1 or any(map(options.get, _CHANGING_OPTIONS))
        is_true = not is_changed and file.is_lossless
        rows, columns = adit.decoded_area(info, **options)
        return cls(
            array, info, index, is_true, (rows.start, columns.start), options.get("reduce", 1)
        )

    @property
    def is_exact(self) -> bool:
        """Whether it is the whole array, with the bits that were encoded."""
        return self.has_true_values and self.array.shape == self.info.shape

    @property
    def is_stack(self) -> bool:
        """Whether the array has axes of frames."""
        return self.info.is_stack and self.index is None

    @property
    def numbers(self) -> range:
        """The numbers that the frames have in the file."""
        return range(self.info.frames) if self.index is None else range(self.index, self.index + 1)

    @property
    def frames(self) -> NDArray[Any]:
        """The array as (frames, h, w, channels)."""
        axis = self.info.channel_axis if self.is_stack else pictures.frame_channel_axis(self.info)
        pixels = self.array[..., np.newaxis] if axis is None else np.moveaxis(self.array, axis, -1)
        return pixels.reshape(-1, *pixels.shape[-3:])

    @property
    def metadata(self) -> dict[str, Any]:
        """The metadata that holds for the array."""
        if self.is_stack:
            return dict(self.info.metadata)
        properties = self.properties(self.numbers[0])
        if self.index is not None:
            for key in ("axes", "duration", "loop"):
                properties.pop(key, None)
        return properties

    @property
    def has_full_size(self) -> bool:
        """Whether the frames have the rows and columns that were stored."""
        return self.frames.shape[1:3] == (self.info.height, self.info.width)

    def properties(self, number: int) -> dict[str, Any]:
        """Return the metadata that holds for the frame of this number."""
        properties = pictures.frame_properties(self.info.metadata, number)
        if "dpi" in properties and self.reduce > 1:
            properties["dpi"] = tuple(dots / self.reduce for dots in properties["dpi"])
        return properties

    def image(self, number: int) -> Image.Image:
        """Return the frame of this number as the Pillow image that it was."""
        pixels = np.ma.getdata(self.frames[number - self.numbers[0]])
        axis = pictures.frame_channel_axis(self.info)
        frame = pixels[..., 0] if axis is None else np.moveaxis(pixels, -1, axis)
        return pillow_adit.frame_image(frame, self.info, number)

    def header(self, name: str) -> dict[str, Any] | None:
        """Return the source's header, if it is of this format and the array has all its frames."""
        header = header_in(self.info.metadata)
        is_whole = len(self.numbers) == self.info.frames and self.array.ndim == len(self.info.shape)
        return header if header.get("format") == name and is_whole else None

    def with_channels_first(self) -> NDArray[Any]:
        """Return the array with its rows and columns last, as formats without channels need it."""
        axis = self.info.channel_axis if self.is_stack else pictures.frame_channel_axis(self.info)
        array = np.ma.getdata(self.array)
        return np.moveaxis(array, axis, -3) if axis is not None and axis > array.ndim - 3 else array

    def lost(self, kept: Collection[str]) -> list[str]:
        """Return the names of what a writer drops if it keeps only these.

        They are keys of the metadata, and "nodata", "mask", "text" and "header".
        """
        words = pictures.text.without_text(self.metadata.get("attributes"))
        own = words.pop("attributes", {}).keys() - {HEADER}
        own -= {*pictures.CALIBRATION} if header_in(self.metadata) else set()  # It has them too.
        words.pop(pictures.text.HAS_COVER, None)
        found = {key: [key] for key in self.metadata.keys() - {"attributes", "per_frame"}}
        found |= {key: [key] for key in self.metadata.get("per_frame", ())}
        if self.metadata.get("channel_roles") in _USUAL_ROLES:
            del found["channel_roles"]
        found |= {
            "attributes": ["attributes"] * bool(own),
            "text": list(words),
            "header": header_in(self.metadata).get("holds", []),
            "original": header_in(self.metadata).get("in_original", []),
            "nodata": ["nodata"] * (self.info.nodata is not None),
            "mask": ["the mask (--fill interpolates the holes)"]
            * bool(np.ma.is_masked(self.array)),
        }
        return [str(name) for key in sorted(found.keys() - kept) for name in found[key]]

    def stretched(self, warn: Warn) -> "Decoded":
        """Return the array with its range mapped to 8 bits, which is only a picture of it."""
        array = np.ma.getdata(self.array)
        valid = ~pictures.holes_in(self.array, self.info.nodata)
        values = array[valid].astype(np.float64)
        low, high = (values.min(), values.max()) if values.size else (0, 0)
        warn(f"the values from {low:g} to {high:g} are shown as 0 to 255")
        shown = np.zeros(array.shape, np.uint8)
        shown[valid] = np.rint((values - low) * (255 / ((high - low) or 1)))
        dropped = (*_ABOUT_THE_VALUES, "attributes")
        metadata: Any = {
            key: value for key, value in self.info.metadata.items() if key not in dropped
        }
        info = replace(self.info, dtype=shown.dtype, nodata=None, metadata=metadata)
        return replace(self, array=shown, info=info, has_true_values=False)


def header_in(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return what a file remembers of its source; an empty dict for nothing."""
    header = (metadata.get("attributes") or {}).get(HEADER)
    return header if isinstance(header, dict) else {}
