"""The metric of a patch: the picture's structure tensor, over a window of a few samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.kriging.batch import Reals
from shared_codec.kernels.decorators import inline, kernel

#: This share of the trace is added to the diagonal, which limits how far the metric stretches.
_ROUNDNESS, _LEAST_TRACE = 0.002, 1e-12
_MIDDLE_TAP = np.float32(4)
_FOUR, _SIX = np.float32(4), np.float32(6)


class Tensors(NamedTuple):
    """The products of the gradients, at ever coarser levels. The first has cells of 2 x 2."""

    products: Reals  # (cells, 3): down by down, down by across, and across by across.
    layout: NDArray[np.int64]  # (levels, 3): the first cell, the height and the width.


def new_tensors(height: int, width: int) -> Tensors:
    """Return the tensors of a flat picture, whose metric is the plain distance."""
    shapes = [(height // 2 + 1, width // 2 + 1)]
    while max(shapes[-1]) > 2 or len(shapes) < 2:
        shapes.append((shapes[-1][0] // 2 + 1, shapes[-1][1] // 2 + 1))
    ends = np.cumsum([0, *np.prod(shapes, axis=1)])
    return Tensors(np.zeros((ends[-1], 3), np.float32), np.column_stack([ends[:-1], shapes]))


@kernel
def measure(picture: Reals, tensors: Tensors, start: int, stop: int) -> None:
    """Fill some rows of the first level, from Sobel's gradients of a picture (h, w, channels)."""
    height, width, channels = picture.shape
    cells = tensors.layout[0, 2]
    tensors.products[start * cells : stop * cells] = 0
    for row in range(2 * start, min(2 * stop, height)):
        above = picture[max(row - 1, 0)]
        own = picture[row]
        below = picture[min(row + 1, height - 1)]
        for column in range(width):
            left, right = np.uint64(max(column - 1, 0)), np.uint64(min(column + 1, width - 1))
            downs = mixed = acrosses = np.float32(0)
            for channel in range(channels):
                falling = below[right, channel] - above[left, channel]
                rising = above[right, channel] - below[left, channel]
                down = (
                    _MIDDLE_TAP * (below[column, channel] - above[column, channel])
                    + falling
                    - rising
                )
                across = _MIDDLE_TAP * (own[right, channel] - own[left, channel]) + falling + rising
                downs = downs + down * down
                mixed = mixed + down * across
                acrosses = acrosses + across * across
            products = tensors.products[np.uint64((row >> 1) * cells + (column >> 1))]
            products[0] += downs
            products[1] += mixed
            products[2] += acrosses


def coarsen(tensors: Tensors) -> None:
    """Fill the other levels from the first, and blur them all."""
    blurred = None
    for first, height, width in tensors.layout:
        level = tensors.products[first : first + height * width].reshape(height, width, 3)
        source = level if blurred is None else blurred[::2, ::2]
        padded = np.pad(
            source,
            ((2, height + 3 - len(source)), (2, width + 3 - source.shape[1]), (0, 0)),
            "edge",
        )
        blurred = _blurred(_blurred(padded).swapaxes(0, 1)).swapaxes(0, 1)
        level[:] = blurred[:height, :width]


def _blurred(rows: Reals) -> Reals:
    return (
        rows[:-4] + rows[4:] + _FOUR * (rows[1:-3] + rows[3:-1]) + _SIX * rows[2:-2]
    ) / np.float32(16)


@inline
def metric_at(tensors: Tensors, row: int, column: int, window: float) -> tuple[float, float, float]:
    """Return Cholesky's factor of a metric of determinant 1, in which edges are short.

    It is read from cells whose side is about `window` pixels.
    """
    side = max(window / 2, 1.0)
    level = 0
    while level + 2 < len(tensors.layout) and side >= 2 << level:
        level += 1
    share = min(side / (1 << level) - 1, 1.0)
    fine, coarse = _read(tensors, level, row, column), _read(tensors, level + 1, row, column)
    downs = fine[0] + share * (coarse[0] - fine[0])
    mixed = fine[1] + share * (coarse[1] - fine[1])
    acrosses = fine[2] + share * (coarse[2] - fine[2])
    floor = _ROUNDNESS * (downs + acrosses) + _LEAST_TRACE
    downs, acrosses = downs + floor, acrosses + floor
    first = np.sqrt(downs / np.sqrt(downs * acrosses - mixed * mixed))
    return first, first * mixed / downs, 1 / first


@inline
def _read(tensors: Tensors, level: int, row: int, column: int) -> tuple[float, float, float]:
    """Return the products at a pixel, bilinear between the cells of a level."""
    first = tensors.layout[level, 0]
    height = tensors.layout[level, 1]
    width = tensors.layout[level, 2]
    side = 2 << level
    downs = mixed = acrosses = 0.0
    for below in range(2):
        for beside in range(2):
            cell_row, cell_column = (row >> level + 1) + below, (column >> level + 1) + beside
            weight = (
                (side - abs(row - cell_row * side))
                * (side - abs(column - cell_column * side))
                / side**2
            )
            cell = np.uint64(
                first + min(cell_row, height - 1) * width + min(cell_column, width - 1)
            )
            downs += weight * tensors.products[cell, 0]
            mixed += weight * tensors.products[cell, 1]
            acrosses += weight * tensors.products[cell, 2]
    return downs, mixed, acrosses
