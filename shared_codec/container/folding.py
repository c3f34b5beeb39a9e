"""Arrays with several axes of frames, which the codec sees as one stack."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.header import Header
from shared_codec.container.limits import MAX_AXES, MAX_FRAMES
from shared_codec.errors import DamagedError


class Folding(NamedTuple):
    """The axes that the frames run through, the last fastest."""

    lengths: tuple[int, ...]
    after_channels: int = 0  # How many of them follow the channel axis.

    def shape(self, header: Header) -> tuple[int, ...]:
        """Return the shape of the user's array."""
        frame = header.of_one_frame().shape
        place = len(self.lengths) - self.after_channels
        if self.after_channels:
            return *self.lengths[:place], frame[0], *self.lengths[place:], *frame[1:]
        return *self.lengths, *frame

    def channel_axis(self, header: Header) -> int | None:
        """Return the index of the channel axis in that shape."""
        if header.channel_axis is None:
            return None
        return header.channel_axis - 1 + len(self.lengths) - self.after_channels

    def folded_shape(self, shape: Sequence[int]) -> tuple[int, ...]:
        """Return the shape of the stack, given that of the user's array."""
        count, sides = len(self.lengths), list(shape)
        sides.insert(count, sides.pop(count - self.after_channels))
        return math.prod(self.lengths), *sides[count:]

    def folded(self, array: NDArray[Any]) -> NDArray[Any]:
        """Return the user's array as a stack."""
        count = len(self.lengths)
        array = np.moveaxis(array, count - self.after_channels, count)
        return array.reshape(-1, *array.shape[count:])

    def unfolded(self, stack: NDArray[Any]) -> NDArray[Any]:
        """Undo `folded`."""
        count, array = len(self.lengths), stack.reshape(*self.lengths, *stack.shape[1:])
        if not self.after_channels:
            return array
        return np.moveaxis(array, count, count - self.after_channels).copy()


def folding_for(shape: tuple[int, ...], channel_axis: int | None) -> Folding | None:
    """Return how to fold an array; None if it has at most one axis of frames."""
    frame_axes = [axis for axis in range(len(shape)) if axis != channel_axis][:-2]
    if len(frame_axes) < 2:
        return None
    later = 0 if channel_axis is None else sum(axis > channel_axis for axis in frame_axes)
    return Folding(tuple(shape[axis] for axis in frame_axes), later)


def write_folding(folding: Folding) -> bytes:
    """Return the payload of its chunk."""
    return varint(len(folding.lengths), folding.after_channels, *folding.lengths)


def read_folding(payload: bytes, header: Header) -> Folding:
    """Undo `write_folding`, and check the result against the header."""
    reader = FieldReader(payload)
    count = reader.varint("the number of axes of frames", MAX_AXES - len(header.shape) + 1, 2)
    later = reader.varint("the axes after the channels", count if header.channel_axis == 1 else 0)
    lengths = tuple(reader.varint("the length of an axis", MAX_FRAMES, 1) for _ in range(count))
    is_stack = header.is_stack and header.channel_axis != 0
    if reader.remaining or not is_stack or math.prod(lengths) != header.frames:
        raise DamagedError("the file is damaged: its axes do not fit its frames")
    return Folding(lengths, later)
