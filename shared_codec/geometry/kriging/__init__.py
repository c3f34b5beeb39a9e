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

_ROUNDS, _LEAST_MARGIN = 5, 32
_STRIP_PIXELS, _LEAST_STRIP_ROWS = 1 << 15, 32


def krige(
    positions: NDArray[Any], values: NDArray[Any], shape: tuple[int, int], threads: int | None
) -> NDArray[Any]:
    """Return a picture (h, w, channels), given positions (2, n) and floats (n, channels)."""
    picture = np.zeros((*shape, values.shape[1]), values.dtype)
    is_unknown = np.ones(shape, bool)
    is_central = (positions % 1 == 0).all(axis=0) if positions.dtype.kind == "f" else slice(None)
    pixels = tuple(positions[:, is_central].astype(np.intp, copy=False))
    picture[pixels], is_unknown[pixels] = values[is_central], False
    if not is_unknown.any():
        return picture
    spans = [_around(is_unknown, axis) for axis in (0, 1)]
    is_near = np.ones(len(values), bool)
    for axis, span in zip(positions, spans, strict=True):
        is_near &= (axis >= span.start - 0.5) & (axis <= span.stop - 0.5)
    near = np.flatnonzero(is_near)
    near = near[np.isfinite(values[near]).all(axis=1)]
    if len(near):
        area, corner = tuple(spans), [[span.start] for span in spans]
        found = _in_range(
            positions[:, near] - corner, values[near], is_unknown[area].shape, threads
        )
        np.copyto(picture[area], found, where=is_unknown[area][..., np.newaxis])
    return picture


def _around(is_unknown: NDArray[np.bool_], axis: int) -> slice:
    """Return the rows or columns that have unknown pixels, and as many again on either side."""
    first, last = np.flatnonzero(is_unknown.any(axis=1 - axis))[[0, -1]].tolist()
    margin = max(last - first, _LEAST_MARGIN)
    return slice(max(first - margin, 0), min(last + 1 + margin, is_unknown.shape[axis]))


def _in_range(
    positions: NDArray[Any], values: NDArray[Any], shape: tuple[int, int], threads: int | None
) -> NDArray[Any]:
    """Krige finite values, which are overwritten, by way of values from 0 to 1."""
    values /= 2  # So that the span of any two is finite.
    lowest, highest = (np.array([end(each) for each in values.T]) for end in (np.min, np.max))
    spans = np.where(highest > lowest, highest - lowest, 1)
    values -= lowest
    values /= spans
    field = _field_of(positions, values.astype(np.float32, order="C", copy=False), shape)
    picture: NDArray[Any] = _estimated(field, threads).astype(values.dtype, copy=False)
    picture *= spans
    picture += lowest
    np.minimum(picture, highest, out=picture)
    picture *= 2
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
    for turn in range(_ROUNDS):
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
