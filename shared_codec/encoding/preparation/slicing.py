"""The user's array, of which one box at a time is read."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.header import Part
from shared_codec.pictures.axes import stack_frames
from shared_codec.pictures.holes import fill_value_of
from shared_codec.pictures.mapped import taken


def stand_in(array: Any, shape: tuple[int, ...]) -> NDArray[Any]:
    """Return an array of this shape that takes no memory. It is masked if the user's parts are."""
    blank = np.broadcast_to(np.zeros((), array.dtype), shape)
    is_plain = isinstance(array, np.ndarray) or not math.prod(shape)
    first = array if is_plain else taken(array, (slice(1),) * len(array.shape))
    if first.ndim != len(array.shape):
        raise ValueError(f"the slices of a {type(array).__name__} are no arrays; make it dense")
    if isinstance(first, np.ma.MaskedArray):
        return np.ma.MaskedArray(blank, fill_value=fill_value_of(first))
    return blank


def planes_of(array: Any, channel_axis: int | None, part: Part) -> NDArray[Any]:
    """Return a box as (frames, channels, h, w). Frames are numbered through all their axes."""
    *frame_axes, rows, columns = (axis for axis in range(len(array.shape)) if axis != channel_axis)
    box = [slice(None)] * len(array.shape)
    box[rows], box[columns] = (slice(span.start, span.stop, span.step) for span in part[1:])
    lengths = [array.shape[axis] for axis in frame_axes] or [1]
    runs = []
    frames = part.frames
    while frames:  # Those along the last of their axes are read together.
        *outer, first = map(int, np.unravel_index(frames[0], lengths))
        run = range(first, lengths[-1], frames.step)[: len(frames)]
        spans = [*(slice(at, at + 1) for at in outer), slice(first, run[-1] + 1, run.step)]
        for axis, span in zip(frame_axes, spans, strict=False):
            box[axis] = span
        values = taken(array, tuple(box))
        values = (
            values[..., np.newaxis, :, :]
            if channel_axis is None
            else np.moveaxis(values, channel_axis, -3)
        )
        runs.append(values.reshape(-1, *values.shape[-3:]))
        frames = frames[len(run) :]
    return runs[0] if len(runs) == 1 else stack_frames([frame for run in runs for frame in run])
