"""A picture from scattered samples, by local kriging in a metric that follows the edges.

Small `patches`, a `batch` at a time, are each estimated from a few `neighbours`. The first round
uses plain distances; each later one takes its metric from the `structure` of the picture before.
No file holds the result, so it uses floats and may differ between processors and releases.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.kriging import structure
from shared_codec.geometry.kriging.batch import Reals, new_batch
from shared_codec.geometry.kriging.neighbours import EMPTY, cells_of
from shared_codec.geometry.kriging.patches import Field, estimate_rows
from shared_codec.kernels.parallel import run_all

_ROUNDS = 5
_STRIP_PIXELS, _LEAST_STRIP_ROWS = 1 << 15, 32


def krige(
    positions: NDArray[Any], values: NDArray[Any], shape: tuple[int, int], threads: int | None
) -> NDArray[Any]:
    """Return a picture (h, w, channels), given positions (2, n) and floats (n, channels)."""
    picture = np.zeros((*shape, values.shape[1]), values.dtype)
    is_usable = np.isfinite(values).all(axis=1)
    if is_usable.any():
        usable = slice(None) if is_usable.all() else is_usable
        # Halves, so that the span of any two values is finite.
        halves = values[usable] / 2
        lowest, highest = (np.array([end(each) for each in halves.T]) for end in (np.min, np.max))
        spans = np.where(highest > lowest, highest - lowest, 1)
        halves -= lowest
        halves /= spans
        field = _field_of(
            positions[:, usable], halves.astype(np.float32, order="C", copy=False), shape
        )
        np.multiply(_estimated(field, threads), spans, out=picture)
        picture += lowest
        np.minimum(picture, highest, out=picture)
        picture *= 2
    is_central = (positions % 1 == 0).all(axis=0) if positions.dtype.kind == "f" else slice(None)
    picture[tuple(positions[:, is_central].astype(np.intp, copy=False))] = values[is_central]
    return picture


def _estimated(field: Field, threads: int | None) -> Reals:
    height, width, channels = field.picture.shape
    rows = max(_STRIP_PIXELS // width & ~1, _LEAST_STRIP_ROWS)
    starts = range(0, height, rows)

    def measure(start: int) -> None:
        stop = min((start + rows) // 2, (height + 1) // 2)
        structure.measure(field.picture, field.tensors, start // 2, stop)

    def estimate(start: int) -> None:
        estimate_rows(field, new_batch(channels), start, min(start + rows, height))

    unfinished = [start for start in starts if field.is_unknown[start : start + rows].any()]
    for turn in range(_ROUNDS if unfinished else 0):
        if turn:
            run_all(measure, starts, threads)
            structure.coarsen(field.tensors)
        run_all(estimate, unfinished, threads)
    return field.picture


def _field_of(positions: NDArray[Any], values: Reals, shape: tuple[int, int]) -> Field:
    """Return the field of some samples. Those that share a pixel count as their mean."""
    nearest = np.rint(positions).astype(np.intp) if positions.dtype.kind == "f" else positions
    pixels = np.ravel_multi_index(tuple(nearest), shape, "clip")
    finest = np.full(shape, EMPTY, np.int32)
    finest.reshape(-1)[pixels] = np.arange(len(pixels), dtype=np.int32)
    if np.count_nonzero(finest != EMPTY) < len(pixels):
        groups = np.unique(pixels, return_inverse=True)[1]
        sums = np.array([np.bincount(groups, each) for each in (*positions, *values.T)])
        means = sums / np.bincount(groups)
        return _field_of(means[:2], means[2:].T.astype(np.float32, order="C"), shape)
    picture = np.zeros((*shape, values.shape[1]), np.float32)
    picture.reshape(-1, values.shape[1])[pixels] = values
    is_unknown = np.ones(shape, np.bool_)
    is_unknown.reshape(-1)[pixels] = (positions != nearest).any(axis=0)
    rows, columns = positions.astype(np.float32, order="C")
    return Field(
        cells_of(rows, columns, finest), values, structure.new_tensors(*shape), is_unknown, picture
    )
