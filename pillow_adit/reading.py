"""What the hosts share when they read: the frames of a file, and what is said about each."""

import operator
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageMode

import shared_codec as adit
from pillow_adit import modes


class NoSuchFrameError(ValueError, IndexError):
    """An index is out of range: imageio v3 expects a ValueError, and v2 an IndexError."""


class FrameReader:
    """Decodes the frames of one file. Reading them in order decodes each only once."""

    def __init__(
        self,
        blob: bytes | adit.LazyArray,
        description: adit.Description,
        options: Mapping[str, Any],
    ) -> None:
        self.options = dict(options)
        self._source, self._is_stack = blob, description.is_stack
        self._decoding = for_decoding(description, options)
        self._frames: Iterator[NDArray[Any]] = iter(())
        self._next_index: int | None = None

    def read(self, index: int) -> NDArray[Any]:
        """Return one frame, as `adit.decode` does."""
        if not self._is_stack:
            return adit.load(self._source, **self._decoding)
        if index != self._next_index:
            self._frames = adit.iter_frames(self._source, index, **self._decoding)
        self._next_index = None  # An error ends the iterator.
        frame = next(self._frames)
        self._next_index = index + 1
        return frame


def for_decoding(description: adit.Description, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options to decode with. A palette's indices cannot be averaged."""
    return {**options, "resample": "nearest"} if has_palette(description) else dict(options)


def decoded_sides(description: adit.Description, options: Mapping[str, Any]) -> tuple[int, int]:
    """Return the height and width that decoding with these options gives, or raise a ValueError."""
    if not options:
        return description.height, description.width
    return adit.decoded_sides(description, **options)


def frame_number(index: int, count: int) -> int:
    """Return the frame that an index means, counting from the end if it is negative."""
    if not -count <= operator.index(index) < count:
        raise NoSuchFrameError(f"there is no frame {index}; the file has {count}")
    return index % count


def frame_properties(metadata: Mapping[str, Any], index: int) -> dict[str, Any]:
    """Return the metadata as it holds for one frame."""
    properties = dict(metadata)
    columns = dict(properties.pop("per_frame", {}))
    if isinstance(properties.get("duration"), tuple):
        columns["duration"] = properties["duration"]
    for key, column in columns.items():
        properties[key] = column[index] if index < len(column) else None
    return {key: value for key, value in properties.items() if value is not None}


def frame_mode(description: adit.Description, index: int) -> str:
    """Return Pillow's mode for one frame.

    Raises
    ------
    AditError
        If Pillow has no such mode, or the stored one does not fit the pixels.
    """
    dtype, channels = np.dtype(description.dtype), description.channels
    properties = frame_properties(description.metadata, index)
    roles = properties.get("channel_roles")
    implied = modes.implied_mode(dtype, channels, rendering=description.is_samples, roles=roles)
    mode = properties.get("mode", implied)
    if mode is None:
        raise adit.AditError(
            f"Pillow has no mode for {channels} channel{'s' * (channels > 1)} of {dtype.name}"
            f"{' without alpha' * bool(roles and 'alpha' not in roles)}; "
            "read this file with imageio.v3.imread"
        )
    if mode not in Image.MODES:
        raise adit.AditError(f"this Pillow has no mode {mode!r}; use imageio.v3.imread")

    layout, common = ImageMode.getmode(mode), common_mode(description)
    if common is not None:
        needed = "RGB" + mode[1:] if mode in modes.PALETTE_MODES else mode
        fits = common == implied and common in modes.PLAIN_MODES and mode in modes.DISPLAY_MODES
        fits = fits and set(needed) - set("1L") <= set(common)
    elif has_mixed_modes(description):
        fits = len(layout.bands) <= channels
    else:
        same_type = mode == implied or layout.typestr[1:] == dtype.str[1:]
        fits = len(layout.bands) == channels and same_type
    if not fits:
        raise adit.DamagedError(f"the file is damaged: mode {mode} does not fit its pixels")
    key = properties.get("transparency")
    if mode in modes.PALETTE_MODES and not (isinstance(key, bytes | None) or key in range(256)):
        raise adit.DamagedError(f"the file is damaged: {key} is no index of a palette")
    return mode


def frame_image(frame: NDArray[Any], description: adit.Description, index: int) -> Image.Image:
    """Return a decoded frame as the Pillow image that it was, with palette and transparency."""
    pixels = channels_last(np.asarray(frame), description)  # That drops a mask.
    restore = modes.from_display if common_mode(description) else modes.to_image
    properties = frame_properties(description.metadata, index)
    return restore(pixels, frame_mode(description, index), properties)


def channels_last(frame: NDArray[Any], description: adit.Description) -> NDArray[Any]:
    """Return a decoded frame as (h, w, channels)."""
    if description.channel_axis is None:
        return frame[..., np.newaxis]
    return np.moveaxis(frame, frame_channel_axis(description), -1)


def frame_channel_axis(description: adit.Description) -> Any:
    """Return the index of the channel axis within one frame, or None."""
    axis = description.channel_axis
    frame_axes = len(description.shape) - len(description.frame_shape)
    return None if axis is None else max(axis - frame_axes, 0)


def with_frame_axes(frames: NDArray[Any], description: adit.Description) -> NDArray[Any]:
    """Return a stack of decoded frames with the axes that the file's whole array has."""
    count, axis = len(description.shape) - len(description.frame_shape), description.channel_axis
    if count < 2:
        return frames
    lengths = [side for place, side in enumerate(description.shape) if place != axis][:count]
    array = frames.reshape(*lengths, *frames.shape[1:])
    return np.moveaxis(array, count, axis) if axis is not None and axis < count else array


def has_mixed_modes(description: adit.Description) -> bool:
    """Tell whether the frames differ in mode."""
    return "mode" in description.metadata.get("per_frame", {})


def has_palette(description: adit.Description) -> bool:
    """Tell whether any frame is a palette image."""
    metadata = description.metadata
    frame_modes = {metadata.get("mode"), *metadata.get("per_frame", {}).get("mode", ())}
    return not frame_modes.isdisjoint(modes.PALETTE_MODES)


def common_mode(description: adit.Description) -> str | None:
    """Return the mode that frames of different modes were converted to, if they were."""
    return description.metadata.get("mode") if has_mixed_modes(description) else None
