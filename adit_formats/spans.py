"""Helps a reader to say where its pixels lie."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

import shared_codec as adit


def whole(
    shape: Sequence[int],
    start: int,
    bits: int,
    is_big_endian: bool,
    order: Sequence[int] | None = None,
) -> adit.Span:
    """Return the span of an array from a byte on. Its axes are slowest first, or in this order."""
    axes = list(range(len(shape)) if order is None else order)
    strides = (
        bits * math.prod(shape[later] for later in axes[axes.index(axis) + 1 :])
        for axis in range(len(shape))
    )
    return adit.Span(8 * start, tuple(map(range, shape)), tuple(strides), bits, is_big_endian)


def is_big_endian(dtype: np.dtype[Any]) -> bool:
    """Tell whether a dtype has its highest byte first."""
    return dtype.str[0] == ">"


class Frames(NamedTuple):
    """An array as frames, which have rows, columns and perhaps channels."""

    shape: tuple[int, ...]
    channel_axis: int | None  # -1 or -3.

    def of_frame(self, frame: int, span: adit.Span) -> adit.Span:
        """Return a span of one frame's rows, columns and channels as a span of the array."""
        axes = {None: [0, 1], -1: [0, 1, 2], -3: [2, 0, 1]}[self.channel_axis]
        place = np.unravel_index(frame, self.shape[: -len(axes)])
        return span._replace(
            box=(*(range(index, index + 1) for index in place), *(span.box[axis] for axis in axes)),
            strides=(*[0] * len(place), *(span.strides[axis] for axis in axes)),
        )

    def take(self, array: Any, frame: int, rows: range, columns: range) -> Any:
        """Return a window of one frame as (rows, columns, channels)."""
        axes = 2 if self.channel_axis is None else 3
        place = tuple(map(int, np.unravel_index(frame, self.shape[:-axes])))
        window = (slice(span.start, span.stop) for span in (rows, columns))
        box = *place, *[slice(None)] * (self.channel_axis == -3), *window
        values = np.ma.filled(adit.pictures.taken(array, box))
        return (
            values[..., np.newaxis]
            if axes == 2
            else np.moveaxis(values, self.channel_axis or 0, -1)
        )
