"""Estimating a camera's noise from its pictures.

Blocks are sorted by their brightness. Among those that are alike, the ones with the least energy at
low frequencies have no scene in them, and their high frequencies give the variance. White noise
leaves the two independent, so that choice has no bias. A line is fitted through the variances.
"""

import itertools
import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.pictures.axes import find_channel_axis
from shared_codec.pictures.holes import holes_in
from shared_codec.pictures.mapped import sliceable, taken
from shared_codec.pictures.tolerance import Noise

Reals = NDArray[np.float64]

_SIDE = 8
#: At most so many windows of this side are looked at.
_MOST_SAMPLES, _WINDOW = 1 << 21, 512
_LEAST_BLOCKS, _BLOCKS_PER_LEVEL, _MOST_LEVELS = 16, 64, 32
_FLAT_SHARE = 0.25
#: A coefficient is of high frequency if its row and column add up to this.
_HIGH_FREQUENCY = 10
_REFITS = 12
#: A level whose variance is this share off the line counts half. Scenes only ever add variance.
_HALF_WEIGHT_ABOVE, _HALF_WEIGHT_BELOW = 0.05, 0.2
_SPREAD_OF_A_BLOCK = 0.25
_DIGITS = 5


def estimate_noise(
    array: Any, *, channel_axis: int | str | None = "auto", nodata: float | None = None
) -> Noise:
    """Estimate the noise of a camera from a picture or a stack of it.

    Parameters
    ----------
    array : array_like, shape ([frames,] h, w[, channels])
        Integers or floats; anything that can be sliced. Of a large one, a sample is read.
    channel_axis : int, None or "auto", optional
        As for `encode`. All channels are taken to have the same noise.
    nodata : number, optional
        This value does not count, nor do masked values and NaNs.

    Returns
    -------
    Noise
        ``(gain, offset, read_noise)``. A picture cannot tell the camera's own offset from its read
        noise, so the offset is the darkest level found, and the read noise is the noise there.

    Raises
    ------
    ValueError
        If the array has too few samples.
    """
    array = sliceable(array)
    axis = find_channel_axis(array.shape, channel_axis) if len(array.shape) > 2 else None
    for is_stack in True, False:  # A stack may repeat its frames.
        found = [_measured(frames, nodata) for frames in _windows(array, axis, is_stack)]
        blocks = np.concatenate([np.zeros((0, 3)), *found])
        if np.count_nonzero(blocks[:, 2]) > len(blocks) / 2:
            break
    if len(blocks) < _LEAST_BLOCKS:
        raise ValueError(
            "the noise for max_noise_error cannot be estimated from so few samples: that takes "
            f"{_LEAST_BLOCKS} whole squares of {_SIDE} pixels a side; "
            "give it as (gain, offset, read_noise)"
        )
    return _fitted(blocks[np.argsort(blocks[:, 0], kind="stable")])


def _windows(array: Any, channel_axis: int | None, in_pairs: bool) -> Iterator[NDArray[Any]]:
    """Yield evenly spread windows as (frames, h, w): of one frame, or of two that follow."""
    shape = array.shape
    others = [axis for axis in range(len(shape)) if axis != channel_axis]
    frame_axes = [axis for axis in others[:-2] if shape[axis] > 1]
    if len(others) < 2 or (in_pairs and not frame_axes):
        return
    sides = dict.fromkeys(frame_axes[-1:] * in_pairs, 2) | dict.fromkeys(others[-2:], _WINDOW)
    box = [min(sides.get(axis, 1), length) for axis, length in enumerate(shape)]
    counts = [length // side for length, side in zip(shape, box, strict=True)]
    total = math.prod(counts)
    # A step by the golden ratio falls in with no axis.
    chosen = {
        int(step * (5**0.5 - 1) / 2 % 1 * total) for step in range(_MOST_SAMPLES // math.prod(box))
    }
    for number in range(total) if total * math.prod(box) <= _MOST_SAMPLES else sorted(chosen):
        corner = np.multiply(np.unravel_index(number, counts), box).tolist()
        window = taken(
            array, tuple(slice(at, at + side) for at, side in zip(corner, box, strict=True))
        )
        yield window.reshape(-1, *(box[axis] for axis in others[-2:]))


@np.errstate(all="ignore")
def _measured(frames: NDArray[Any], nodata: float | None) -> Reals:
    """Return each block's mean, and its variances at low and at high frequencies."""
    values = np.ma.getdata(frames).astype(np.float64)
    is_left_out = holes_in(frames, nodata)
    for end in (
        values.min(initial=np.inf, where=~is_left_out),
        values.max(initial=-np.inf, where=~is_left_out),
    ):
        is_end = values == end  # Where many have it, they may be clipped.
        is_left_out |= is_end & (_SIDE < np.count_nonzero(is_end) < is_end.size)
    values[is_left_out] = np.nan
    plane = values[0] if len(values) == 1 else (values[0] - values[1]) / math.sqrt(2)
    places = np.arange(_SIDE)
    basis = np.cos(np.outer(places, places + 0.5) * np.pi / _SIDE)
    basis /= np.linalg.norm(basis, axis=1, keepdims=True)
    energies = np.square(basis @ _blocks(plane) @ basis.T)
    frequency = np.add.outer(places, places)
    low = (frequency > 0) & (frequency < _HIGH_FREQUENCY)
    high = frequency >= _HIGH_FREQUENCY
    means = _blocks(values.mean(axis=0)).mean(axis=(1, 2))
    found = np.column_stack([means, energies[:, low].mean(axis=1), energies[:, high].mean(axis=1)])
    found[:, 1:] *= (
        found[:, 1:] > np.square(means * np.finfo(np.float32).eps / _SIDE)[:, np.newaxis]
    )
    return found[np.isfinite(found).all(axis=1)]


def _blocks(plane: Reals) -> Reals:
    rows, columns = (length // _SIDE for length in plane.shape)
    whole = plane[: rows * _SIDE, : columns * _SIDE].reshape(rows, _SIDE, columns, _SIDE)
    return whole.swapaxes(1, 2).reshape(-1, _SIDE, _SIDE)


def _levels(blocks: Reals) -> Iterator[tuple[float, float, int]]:
    """Yield the mean, the variance and the count of the flattest blocks at each brightness."""
    count = min(max(len(blocks) // _BLOCKS_PER_LEVEL, 2), _MOST_LEVELS)
    # Equal counts alone would put the few bright blocks of a dark picture into one level.
    even = np.searchsorted(blocks[:, 0], np.linspace(blocks[0, 0], blocks[-1, 0], count + 1)[:-1])
    edges = [0]
    for edge in sorted({*even.tolist(), *range(0, len(blocks), len(blocks) // count)}):
        edges += [edge] * (min(edge - edges[-1], len(blocks) - edge) >= _LEAST_BLOCKS // 2)
    for start, end in itertools.pairwise([*edges, len(blocks)]):
        flattest = np.argsort(blocks[start:end, 1], kind="stable")[
            : math.ceil(_FLAT_SHARE * (end - start))
        ]
        mean, _, variance = blocks[start:end][flattest].mean(axis=0)
        yield mean, variance, len(flattest)


@np.errstate(all="ignore")
def _fitted(blocks: Reals) -> Noise:
    """Return the line through the variances of blocks that are sorted by their means."""
    means, variances, counts = np.array([*_levels(blocks)]).T
    darkest, gain = blocks[0, 0], 0.0
    if not variances.all():  # Some of the picture has no noise, so none can be relied on.
        return Noise(0.0, 0.0, 0.0)
    line, weights = variances, counts
    for _ in range(_REFITS):
        weights = weights / np.square(line / line.max())
        mean, variance = (np.average(each, weights=weights) for each in (means, variances))
        slope = np.sum(weights * (means - mean) * (variances - variance)) / np.sum(
            weights * np.square(means - mean)
        )
        gain = slope if slope > 0 else 0.0
        line = np.maximum(variance + gain * (means - mean), variances.min() / 2)
        excess = variances / line - 1
        spread = np.where(
            excess > 0, _HALF_WEIGHT_ABOVE, _HALF_WEIGHT_BELOW
        ) + _SPREAD_OF_A_BLOCK / np.sqrt(counts)
        weights = np.sqrt(counts) / (1 + np.square(excess / spread))
    floor = variance + gain * (darkest - mean)
    offset = darkest if floor >= 0 else darkest - floor / gain
    # Short numbers hide how a processor has rounded. The offset is as exact as the noise calls for.
    offset = round(offset, _DIGITS - math.ceil(math.log10(variances.min()) / 2))
    gain, read_noise = (float(f"{each:.{_DIGITS}g}") for each in (gain, math.sqrt(max(floor, 0))))
    return Noise(gain, float(offset), read_noise)
