"""The one definition of a reduced picture.

Each pixel is the mean of a square block, without its NaNs, its declared holes and its transparent
colour. Colours are weighted by alpha. A block without samples keeps its first value.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.pictures.colours import Look
from shared_codec.pictures.holes import Mask, Values
from shared_codec.pictures.strips import reduced_area, strips

Weights = NDArray[np.floating]

#: A greater reduction takes a second step. Tiles are whole blocks of the first.
MAX_FIRST_FACTOR = 64
#: Weights are at most 1, and alpha counts on this scale. Invisible pixels keep a trace of weight,
#: so that a block of them has its plain mean.
_MOST_ALPHA, _LEAST_ALPHA = 2.0**32, 2.0**-30
_HALF_BITS = 32


class Reduced(NamedTuple):
    """Means, where they are masked, and how much each rests on: (frames, channels, h, w)."""

    values: Values
    masked: Mask | None = None
    weights: Weights | None = None


class Absent(NamedTuple):
    """What the user declared to be no sample."""

    markers: Sequence[Any] = ()
    masked: Mask | None = None


def reduced(
    values: Values, factor: int, looks: Sequence[Look], absent: Absent, done: int = 1
) -> Reduced:
    """Return the means of planes (frames, channels, h, w), whose frames have these looks.

    Past `MAX_FIRST_FACTOR`, the result is that of the first step, for `reduced_further`. The planes
    may have been reduced by `done` already.
    """
    is_last, factor = factor <= MAX_FIRST_FACTOR, min(factor, MAX_FIRST_FACTOR) // done
    if factor == 1 and is_last:
        return Reduced(values, absent.masked)
    shape = values[..., ::factor, ::factor].shape
    dtype = values.dtype if is_last else dtype_between_steps(values.dtype)
    masked = None if absent.masked is None else np.broadcast_to(absent.masked, values.shape)
    result = Reduced(
        np.empty(shape, dtype),
        None if masked is None else np.empty(shape, bool),
        None if is_last else np.empty(shape),
    )
    for frame, look in enumerate(looks):
        for area in strips(values.shape, shape[1], factor):
            strip = (frame, ..., *area)
            own = absent._replace(masked=None if masked is None else masked[strip])
            weights = _weights_of(values[strip], look, own)
            means = _means(Reduced(values[strip], own.masked, weights), factor, dtype, own.markers)
            for whole, piece in zip(result, means, strict=True):
                if whole is not None:
                    whole[frame, :, *reduced_area(area, factor)] = piece
    return result


def dtype_between_steps(dtype: np.dtype[Any]) -> np.dtype[Any]:
    """Return a dtype in which the first step's means need no rounding, if there is one."""
    return np.dtype(np.float64) if dtype.kind != "f" and dtype.itemsize < 8 else dtype


def reduced_further(
    first: Reduced, factor: int, dtype: np.dtype[Any], markers: Sequence[Any] = ()
) -> Reduced:
    """Finish the reduction by `factor` that `reduced` began."""
    if factor <= MAX_FIRST_FACTOR:
        return first
    return _means(first, factor // MAX_FIRST_FACTOR, dtype, markers)


def reduced_pixels(pixels: Values, factor: int, look: Look) -> Values:
    """Return the means of one frame (h, w, channels) that has no declared holes."""
    first = reduced(np.moveaxis(pixels, -1, 0)[np.newaxis], factor, [look], Absent())
    return np.moveaxis(reduced_further(first, factor, pixels.dtype).values[0], 0, -1)


def _weights_of(planes: Values, look: Look, absent: Absent) -> Weights | None:
    """Return how much each sample of (channels, h, w) counts; None if all count alike."""
    gaps = [planes == marker for marker in absent.markers]
    if absent.masked is not None:
        gaps.append(absent.masked)
    if planes.dtype.kind == "f":
        gaps.append(np.isnan(planes))
    if look.key:
        key = np.reshape(look.key, (-1, 1, 1))
        gaps.append((planes[: len(key)] == key).all(axis=0))
    gaps = [gap for gap in gaps if gap.any()]
    if not gaps and look.alpha is None:
        return None
    weights = np.ones(planes.shape)
    if look.alpha is not None:
        alpha = np.nan_to_num(planes[look.alpha].astype(np.float64))
        weights[:] = alpha.clip(_LEAST_ALPHA, _MOST_ALPHA) / _MOST_ALPHA
        weights[look.alpha] = 1
    for gap in gaps:
        weights *= ~gap
    return weights


@np.errstate(all="ignore")
def _means(samples: Reduced, factor: int, dtype: np.dtype[Any], markers: Sequence[Any]) -> Reduced:
    values, masked, weights = samples
    if weights is None:
        rows, columns = (
            np.minimum(np.arange(side, 0, -factor), factor) for side in values.shape[-2:]
        )
        totals = np.outer(rows, columns) / factor**2
    else:
        totals = _block_averages(weights, factor)

    def mean_of(numbers: Values) -> Weights:
        if weights is not None:
            numbers = np.where(weights > 0, numbers, 0) * weights
        return _block_averages(numbers, factor)

    if dtype.kind == "f":
        means = _real_means(mean_of(values), totals, dtype)
    elif dtype.itemsize < 8:
        means = np.floor(mean_of(values) / totals + 0.5).astype(dtype)
    else:  # A float holds only half of such a number.
        whole, rest = np.divmod(mean_of(values >> _HALF_BITS), totals)
        rest = rest * 2.0**_HALF_BITS + mean_of(values & (1 << _HALF_BITS) - 1)
        means = (whole.astype(dtype) << _HALF_BITS) + np.floor(rest / totals + 0.5).astype(dtype)
    for marker in markers:  # The samples on both sides of it make no hole.
        means[means == marker] = (
            np.nextafter(dtype.type(marker), dtype.type(np.inf))
            if dtype.kind == "f"
            else marker + dtype.type(1)
        )
    if weights is not None:
        np.copyto(means, values[..., ::factor, ::factor], "unsafe", where=totals == 0)
    if masked is not None:
        masked = (totals == 0) & (_block_averages(masked, factor) > 0)
    return Reduced(means, masked, totals)


def _real_means(averages: Weights, totals: Weights, dtype: np.dtype[Any]) -> Values:
    """Divide, so that only an infinity gives one, and not even two of them give NaN."""
    largest = np.finfo(dtype).max
    means = np.where(np.isfinite(averages), (averages / totals).clip(-largest, largest), averages)
    return np.where(np.isnan(means), np.inf, means).astype(dtype)


def _block_averages(planes: Values, factor: int) -> Weights:
    """Return the sums over blocks of the last two axes, over the area of a whole block."""
    scale = 1 / factor**2
    if planes.dtype == np.float64:  # Their sums could overflow.
        planes, scale = planes * scale, 1
    is_narrow = planes.itemsize == 1 and factor <= MAX_FIRST_FACTOR
    total: Weights = planes[..., ::factor, :].astype(np.float32 if is_narrow else np.float64)
    for offset in range(1, min(factor, planes.shape[-2])):
        rows = planes[..., offset::factor, :]
        total[..., : rows.shape[-2], :] += rows
    # In C order, as numpy is slow where the innermost axis is as short as three channels.
    result = np.array(total[..., ::factor], order="C")
    for offset in range(1, min(factor, planes.shape[-1])):
        columns = total[..., offset::factor]
        result[..., : columns.shape[-1]] += columns
    return result * np.float64(scale)
