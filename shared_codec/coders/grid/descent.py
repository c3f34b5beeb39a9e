"""The encoder's choice of the vertices of some planes, and of their least-squares values.

It lowers the squared error plus a price for the bits, one vertex at a time. Vertices whose
correction is not worth its bits get none, and cells without any stay whole.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.grid.lattice import Field, corrected, interpolate
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.progress import checkpoint

_FREE_SWEEPS = 5
_ROUNDED_SWEEPS = 2
_BIT_PRICE = 0.11  # In squares of the finest step.
# A model of what a correction costs: less in company, and more each time that it doubles.
_LONE_BITS = 7.0
_BITS_SAVED_BY_NEIGHBOUR = 1.1
_MAX_NEIGHBOURS = 4
_DOUBLING_BITS = 1.5
_LEAST_BITS = _LONE_BITS - _BITS_SAVED_BY_NEIGHBOUR * _MAX_NEIGHBOURS


class _Overlaps(NamedTuple):
    """Along one axis, the sums over the pixels of products of two vertices' weights."""

    rows: NDArray[np.float64]  # (rows, 3): with the vertex before, with itself, with the next.
    columns: NDArray[np.float64]


def descend(wanted: Field, steps: NDArray[np.int64], thrift: float) -> list[Field]:
    """Choose vertices while their values are free, round from coarse to fine, and adjust again.

    Returns the corrections of each level, as multiples of `steps` (levels, planes), whose sum is
    near `wanted` (planes, h, w). `thrift` scales the price of a bit.
    """
    corrections = exact_corrections(wanted)
    prices = _BIT_PRICE * thrift * steps[0].astype(float) ** 2
    for _ in range(_FREE_SWEEPS):
        checkpoint()
        _sweep(wanted, corrections, steps, np.ones_like(steps), prices)
    corrections = _rounded(sum_of(corrections), steps, corrections)
    for _ in range(_ROUNDED_SWEEPS):
        checkpoint()
        _sweep(wanted, corrections, steps, steps, prices)
    return corrections


def sum_of(corrections: list[Field]) -> Field:
    """Return the pixels that the corrections of all levels give."""
    field = corrections[-1]
    for level in corrections[-2::-1]:
        field = corrected(interpolate(field, level.shape[1:]), level)
    return field


def exact_corrections(wanted: Field) -> list[Field]:
    """Return the corrections whose `sum_of` is `wanted`."""
    corrections = []
    while wanted[0].size > 1:
        coarse = np.ascontiguousarray(wanted[:, ::2, ::2])
        corrections.append(np.subtract(wanted, interpolate(coarse, wanted.shape[1:]), order="C"))
        wanted = coarse
    return [*corrections, wanted.copy()]


def _rounded(wanted: Field, steps: NDArray[np.int64], chosen: list[Field]) -> list[Field]:
    """Return the multiples of `steps` that bring the `chosen` vertices nearest to `wanted`."""
    corrections, field = [], np.zeros_like(wanted[:, :1, :1])
    for level in reversed(range(len(steps))):
        vertices = wanted[:, :: 1 << level, :: 1 << level]
        field = interpolate(field, vertices.shape[1:])
        step = steps[level, :, None, None]
        nearest = np.rint((vertices - field) * (chosen[level] != 0) / step) * step
        corrections.append(nearest.astype(np.int32, order="C"))
        field = corrected(field, corrections[-1])
    return corrections[::-1]


def _sweep(
    wanted: Field,
    corrections: list[Field],
    steps: NDArray[np.int64],
    units: NDArray[np.int64],
    prices: NDArray[np.float64],
) -> None:
    """Give each vertex in turn, from fine to coarse, its best multiple of a unit."""
    pulls = (wanted - sum_of(corrections)).astype(np.float32)
    for level, found in enumerate(corrections):
        overlaps = _Overlaps(*(_axis_overlaps(side, level) for side in wanted.shape[1:]))
        _relax(found, pulls, overlaps, steps[level].copy(), units[level].copy(), prices)
        pulls = np.ascontiguousarray(_gathered(_gathered(pulls.swapaxes(1, 2)).swapaxes(1, 2)))


def _gathered(fine: NDArray) -> NDArray:
    """Apply the transpose of linear interpolation along the last axis."""
    coarse, halves = fine[..., ::2].copy(order="K"), fine[..., 1::2] / 2
    coarse[..., : halves.shape[-1]] += halves
    coarse[..., 1:] += halves[..., : coarse.shape[-1] - 1]
    if fine.shape[-1] % 2 == 0:
        coarse[..., -1] += halves[..., -1]
    return coarse


@functools.lru_cache(maxsize=32)
def _axis_overlaps(length: int, level: int) -> NDArray[np.float64]:
    before, along = np.divmod(np.arange(length), 1 << level)
    count = before[-1] + 1
    share = np.where(before < count - 1, along / (1 << level), 0)
    own = np.bincount(before, (1 - share) ** 2) + np.roll(np.bincount(before, share**2), 1)
    with_next = np.bincount(before, share * (1 - share))
    return np.stack([np.roll(with_next, 1), own, with_next], axis=1)


@inline
def _company(corrections: Field, plane: int, y: int, x: int) -> int:
    """Return how many vertices nearby have a correction; they make one more cheaper."""
    _, rows, columns = corrections.shape
    count = 0
    for down, right in ((-2, 0), (-1, -1), (-1, 0), (-1, 1), (0, -2), (0, -1)):
        for sign in (-1, 1):
            row, column = np.uint64(y + sign * down), np.uint64(x + sign * right)
            if row < np.uint64(rows) and column < np.uint64(columns):
                count += corrections[plane, row, column] != 0
    return count


@inline
def _worthwhile(best: float, price: float, step: float, unit: float, company: int) -> int:
    """Return the multiple of `unit` with the least squared distance from `best`, plus its price."""
    size = abs(best) - price * _DOUBLING_BITS / (2 * np.log(2) * max(abs(best), step))
    size = max(np.rint(size / unit), 1) * unit
    bits = _LONE_BITS - _BITS_SAVED_BY_NEIGHBOUR * min(company, _MAX_NEIGHBOURS)
    bits += _DOUBLING_BITS * np.log2(max(size / step, 1))
    return int(np.sign(best) * size) if size * (2 * abs(best) - size) > price * bits else 0


@inline
def _spread(pulls: NDArray[np.float32], overlaps: _Overlaps, y: int, x: int, change: int) -> None:
    """Take the change of a vertex off its own pull and those of the eight around it."""
    for row in range(max(y - 1, 0), min(y + 2, pulls.shape[0])):
        row_change = change * overlaps.rows[y, row - y + 1]
        for column in range(max(x - 1, 0), min(x + 2, pulls.shape[1])):
            pulls[row, column] -= row_change * overlaps.columns[x, column - x + 1]


@kernel
def _relax(
    corrections: Field,
    pulls: NDArray[np.float32],
    overlaps: _Overlaps,
    steps: NDArray[np.int64],
    units: NDArray[np.int64],
    prices: NDArray[np.float64],
) -> None:
    """Improve a level's new vertices; `pulls` are the errors, summed with each one's weights."""
    planes, rows, columns = corrections.shape
    for plane in range(planes):
        step, unit, price = float(steps[plane]), float(units[plane]), prices[plane]
        for y in range(rows):
            whole_row = y % 2 == 1 or rows * columns == 1
            for x in range(0 if whole_row else 1, columns, 1 if whole_row else 2):
                weight = overlaps.rows[y, 1] * overlaps.columns[x, 1]
                old = corrections[plane, y, x]
                best, new = old + pulls[plane, y, x] / weight, 0
                if weight * best**2 > price * _LEAST_BITS:
                    company = _company(corrections, plane, y, x)
                    new = _worthwhile(best, price / weight, step, unit, company)
                if new != old:
                    corrections[plane, y, x] = new
                    _spread(pulls[plane], overlaps, y, x, new - old)
