"""Which axes of an array are channels and frames, and what a table calls its axes."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

if TYPE_CHECKING:
    from shared_codec.container.info import Description

#: Unless told, a last axis up to this long holds channels.
MAX_IMPLIED_CHANNELS = 4
MAX_CHANNELS = 1 << 12
#: As in OME-TIFF, the samples of a pixel go before other channels.
_CHANNEL_LETTERS = "SC"
#: Names for x and for y, in lower case, of which the first pair in a table gives the positions.
POSITION_NAMES = (
    ({"x"}, {"y"}),
    ({"easting", "eastings"}, {"northing", "northings"}),
    ({"longitude", "lon", "long", "lng"}, {"latitude", "lat"}),
    ({"east"}, {"north"}),
    ({"column", "col"}, {"row"}),
    ({"e"}, {"n"}),
)
HEIGHT_NAMES = {"z", "elevation", "elev", "height", "depth", "altitude", "alt", "value"}


def find_channel_axis(
    shape: tuple[int, ...], wanted: int | str | None, axes: str = ""
) -> int | None:
    """Return the index of the channel axis: as `wanted`, or else by its letter or its length."""
    if isinstance(wanted, str) and axes:
        named = [axes.upper().rfind(letter) for letter in _CHANNEL_LETTERS]
        return next((axis for axis in named if axis >= 0 and shape[axis] <= MAX_CHANNELS), None)
    if isinstance(wanted, str):
        has_channels = len(shape) == 4 or (len(shape) >= 3 and shape[-1] <= MAX_IMPLIED_CHANNELS)
        return len(shape) - 1 if has_channels else None
    if wanted is not None and not -len(shape) <= wanted < len(shape):
        raise ValueError(f"channel_axis={wanted} is not an axis of an array of shape {shape}")
    return None if wanted is None else wanted % len(shape)


def frame_channel_axis(description: "Description") -> int | None:
    """Return the index of the channel axis within one frame, or None."""
    axis = description.channel_axis
    frame_axes = len(description.shape) - len(description.frame_shape)
    return None if axis is None else max(axis - frame_axes, 0)


def channels_last(frame: NDArray[Any], description: "Description") -> NDArray[Any]:
    """Return a decoded frame as (h, w, channels)."""
    axis = frame_channel_axis(description)
    return frame[..., np.newaxis] if axis is None else np.moveaxis(frame, axis, -1)


def with_frame_axes(frames: NDArray[Any], description: "Description") -> NDArray[Any]:
    """Return a stack of decoded frames with the axes that the file's whole array has."""
    count = len(description.shape) - len(description.frame_shape)
    axis = description.channel_axis
    if count < 2:
        return frames
    lengths = [side for place, side in enumerate(description.shape) if place != axis][:count]
    array = frames.reshape(*lengths, *frames.shape[1:])
    return np.moveaxis(array, count, axis) if axis is not None and axis < count else array


def stack_frames(frames: Sequence[Any]) -> NDArray[Any]:
    """Return the frames as one new array, or raise a ValueError that names the odd one."""
    arrays = [np.asanyarray(frame) for frame in frames]
    if not arrays or arrays[0].ndim < 2:
        raise ValueError("a stack needs at least one frame, of two or three dimensions")
    first = arrays[0]
    for index, array in enumerate(arrays):
        if (array.shape, array.dtype) != (first.shape, first.dtype):
            raise ValueError(
                f"frame {index} is {array.shape} {array.dtype} but frame 0 is {first.shape} "
                f"{first.dtype}; the frames of one array must agree"
            )
    stack = np.stack([np.ma.getdata(each) for each in arrays], dtype=first.dtype)
    if not any(map(np.ma.isMaskedArray, arrays)):
        return stack
    return np.ma.MaskedArray(stack, np.stack([np.ma.getmaskarray(each) for each in arrays]))
