"""Between users' arrays and the codec's one layout, (frames, channels, h, w)."""

import functools
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.header import DTYPES, Header
from shared_codec.container.limits import MAX_AXES, MAX_CHANNELS, MAX_FRAMES, MAX_SIDE
from shared_codec.pictures.axes import find_channel_axis


def check_dtype(dtype: np.dtype[Any]) -> None:
    """Refuse what is not a bool, an integer or a float of up to 64 bits."""
    if dtype.str[1:] not in DTYPES:
        remedy = "convert it with astype"
        if dtype.kind == "c":
            remedy = "store the real and imaginary parts as two channels"
        raise ValueError(
            f"dtype {dtype} cannot be stored, only bool, integers and floats of up to 64 bits; "
            f"{remedy}"
        )


def header_for(array: NDArray[Any], channel_axis: int | str | None) -> Header:
    """Return the header that describes the shape and dtype of an image or a stack."""
    check_dtype(array.dtype)
    if array.size == 0 and array.ndim >= 2:
        raise ValueError(f"the array of shape {array.shape} is empty; every axis needs a length")
    if not 2 <= array.ndim <= 4:
        raise ValueError(
            f"an array of shape {array.shape} is no image; reshape it to (h, w), (h, w, channels), "
            f"or frames of those, with at most {MAX_AXES} axes"
        )
    axis = find_channel_axis(array.shape, channel_axis)
    sides = [side for place, side in enumerate(array.shape) if place != axis]
    if len(sides) not in (2, 3):
        raise ValueError(
            f"channel_axis={channel_axis} leaves axes of {tuple(sides)}, "
            "but an image has two and a stack three"
        )
    frames, height, width = (1, *sides)[-3:]
    channels = 1 if axis is None else array.shape[axis]
    limits = {"height": MAX_SIDE, "width": MAX_SIDE, "channels": MAX_CHANNELS, "frames": MAX_FRAMES}
    header = Header(height, width, channels, frames, array.dtype, axis, len(sides) == 3)
    for name, limit in limits.items():
        if getattr(header, name) > limit:
            raise ValueError(
                f"{name} = {getattr(header, name)} is over the limit of {limit}; split the array"
            )
    return header


def as_planes(array: NDArray[Any], header: Header) -> NDArray[Any]:
    """Return a view of an array with the axes (frames, channels, h, w)."""
    if header.channel_axis is None:
        array = array[..., np.newaxis, :, :]
    else:
        array = np.moveaxis(array, header.channel_axis, -3)
    return array if header.is_stack else array[np.newaxis]


def from_planes(planes: NDArray[Any], header: Header) -> NDArray[Any]:
    """Undo `as_planes`."""
    array = planes if header.is_stack else planes[0]
    if header.channel_axis is None:
        return array[..., 0, :, :]
    axes = list(range(array.ndim))
    axes.insert(header.channel_axis, axes.pop(-3))
    return array.transpose(axes)


@functools.cache
def native(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return this dtype in the machine's byte order."""
    return np.dtype(dtype.str[1:])
