"""The picture that a set of samples stands for. It is part of the format, so it is exact."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry import delaunay
from shared_codec.geometry.delaunay import (
    GHOST,
    Triangulation,
    first_spoke,
    next_spoke,
    position_of,
    target,
)
from shared_codec.geometry.ordering import insertion_order
from shared_codec.geometry.points import raster_order
from shared_codec.geometry.predicates import Position, cross, raster_rank, squared_distance
from shared_codec.geometry.scanline import Outline, outline_of, span
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import short_loop
from shared_codec.kernels.progress import checkpoint

_WORK_PER_CALL = 1 << 23  # Roughly, values written.
_MIN_SLIVER_ROWS = 64
_FAR = 1 << 40
_PLANE_BITS = 40
_HALF = 1 << (_PLANE_BITS - 1)
_PLANE_LIMIT = 1 << (62 - _PLANE_BITS)


class _Axis(NamedTuple):
    """The coordinates that are drawn along one axis."""

    coordinates: NDArray[np.int32]
    before: NDArray[np.int32]  # For each coordinate from 0, how many drawn ones are smaller.


class _Canvas(NamedTuple):
    # The pixels are in one of these and the other is empty, so that one kernel serves both types.
    narrow: NDArray[np.int32]
    wide: NDArray[np.int64]
    columns: _Axis
    rows: _Axis
    hull_start: NDArray[np.int32]  # For each row of pixels, the range that triangles cover.
    hull_stop: NDArray[np.int32]


def render(
    x: NDArray[np.int32],
    y: NDArray[np.int32],
    values: NDArray[Any],
    columns: NDArray[np.int32],
    rows: NDArray[np.int32],
) -> NDArray[Any]:
    """Interpolate samples linearly over their Delaunay triangulation.

    Halves round up. Outside the hull a pixel takes the value of the nearest sample; of equally near
    ones, the first in raster order.

    Parameters
    ----------
    x, y : ndarray of int32, shape (n,)
        At least one position; distinct, with coordinates from 0 to ``2**20``.
    values : ndarray of int32 or int64, shape (n, channels)
        From 0 to ``2**40``.
    columns, rows : ndarray of int32
        The coordinates to draw, each in non-decreasing order, from 0 to ``2**20``.

    Returns
    -------
    ndarray, shape (len(rows), len(columns), channels)
        Of the dtype of `values`.
    """
    return Renderer(x, y, values).draw(columns, rows)


class Renderer:
    """Samples that are triangulated once, to be drawn in several pieces; see `render`."""

    def __init__(self, x: NDArray[np.int32], y: NDArray[np.int32], values: NDArray[Any]) -> None:
        if not len(x):
            raise ValueError("there is no sample to interpolate")
        order = insertion_order(x, y)
        self._dtype = values.dtype
        self._values = values.take(order, axis=0).astype(np.int64, copy=False)
        if len(x) > 1:
            self._mesh = delaunay.new_triangulation(x[order], y[order])
            delaunay.insert_all(self._mesh, np.arange(len(x)))
            self._triangles = delaunay.triangles_of(self._mesh)

    def draw(self, columns: NDArray[np.int32], rows: NDArray[np.int32]) -> NDArray[Any]:
        """Return the pixels at these coordinates."""
        values = self._values
        pixels = np.empty((len(rows), len(columns), values.shape[1]), self._dtype)
        if len(values) == 1 or not pixels.size:
            pixels[:] = values[0]
            return pixels
        mesh = self._mesh
        triangles = self._triangles
        canvas = _new_canvas(pixels, columns, rows)
        done = row = 0
        while done < len(triangles):
            checkpoint()
            done, row = _draw_triangles(canvas, mesh, values, triangles, done, row)
        if canvas.hull_start.any() or canvas.hull_stop.min() < len(columns):
            nearest_above = np.zeros(len(columns), np.int32)
            row = 0
            while row < len(rows):
                checkpoint()
                row = _draw_outside(canvas, mesh, values, nearest_above, row)
        if not len(triangles):
            _draw_line(canvas, mesh.x, mesh.y, values)
        return pixels


def _new_canvas(
    pixels: NDArray[Any], columns: NDArray[np.int32], rows: NDArray[np.int32]
) -> _Canvas:
    narrow, wide = (
        pixels if pixels.dtype == dtype else np.empty((0, 0, 0), dtype)
        for dtype in (np.int32, np.int64)
    )
    hull_start, hull_stop = np.zeros((2, len(rows)), np.int32)
    hull_start[:] = len(columns)
    return _Canvas(narrow, wide, _new_axis(columns), _new_axis(rows), hull_start, hull_stop)


def _new_axis(coordinates: NDArray[np.int32]) -> _Axis:
    coordinates = np.require(coordinates, np.int32, ["C", "W"])
    before = np.cumsum(np.bincount(coordinates + 1), dtype=np.int32)
    return _Axis(coordinates, before)


@inline
def _put(canvas: _Canvas, row: int, column: int, channel: int, value: int) -> None:
    place = np.uint64(row), np.uint64(column), np.uint64(channel)
    if len(canvas.wide):
        canvas.wide[place] = value
    else:
        canvas.narrow[place] = value


@inline
def _count_before(axis: _Axis, coordinate: int) -> int:
    return int(np.int64(axis.before[np.uint64(clamp(coordinate, 0, len(axis.before) - 1))]))


@inline
def _blend(values: tuple[int, int, int], second: int, third: int, total: int) -> int:
    """Return the rounded mean of three values, given two of their weights and the total of all.

    Floating point only supplies a guess, to save an 80-bit division. The remainder is small, so it
    is exact modulo ``2**64``, and it corrects the guess.
    """
    rise_second, rise_third = values[1] - values[0], values[2] - values[0]
    estimate = (float(second) * rise_second + float(third) * rise_third) * (1.0 / total)
    guess = int(np.int64(values[0] + estimate)) - values[0]
    remainder = np.int64(
        np.uint64(second) * np.uint64(rise_second)
        + np.uint64(third) * np.uint64(rise_third)
        - np.uint64(guess) * np.uint64(total)
    )
    return values[0] + guess + int(2 * remainder >= total)


class _Plane(NamedTuple):
    """One channel of a triangle in Q40, as a function of the offset from its first corner."""

    base: int
    per_column: int
    per_row: int
    is_exact: bool  # Whether the triangle is small enough for this to round as `_blend` does.


@inline
def _plane_through(a: Position, b: Position, c: Position, values: tuple[int, int, int]) -> _Plane:
    area, rise_b, rise_c = cross(a, b, c), values[1] - values[0], values[2] - values[0]
    b_x, b_y, c_x, c_y = b[0] - a[0], b[1] - a[1], c[0] - a[0], c[1] - a[1]
    per_column, per_row = c_y * rise_b - b_y * rise_c, b_x * rise_c - c_x * rise_b
    # The slopes are rounded, which puts a pixel off by less than this. An exact value is a half or
    # at least 1 / (2 * area) from one.
    error = abs(b_x) + abs(b_y) + abs(c_x) + abs(c_y)
    if (
        max(abs(per_column), abs(per_row), max(values)) >= _PLANE_LIMIT
        or error * area >= _HALF // 2
    ):
        return _Plane(0, 0, 0, False)
    base = (values[0] << _PLANE_BITS) + _HALF + error
    return _Plane(base, (per_column << _PLANE_BITS) // area, (per_row << _PLANE_BITS) // area, True)


@inline
def _covered(canvas: _Canvas, outline: Outline, row: int) -> tuple[int, int, int]:
    """Return the y of a row of pixels and its range within a triangle, which joins the hull."""
    y = int(np.int64(canvas.rows.coordinates[np.uint64(row)]))
    start, stop = span(outline, y)
    start, stop = _count_before(canvas.columns, start), _count_before(canvas.columns, stop)
    _join_hull(canvas, row, start, stop)
    return y, start, stop


@inline
def _join_hull(canvas: _Canvas, row: int, start: int, stop: int) -> None:
    place = np.uint64(row)
    canvas.hull_start[place] = min(canvas.hull_start[place], start)
    canvas.hull_stop[place] = max(canvas.hull_stop[place], stop)


@inline
def _columns_across(canvas: _Canvas, a: Position, b: Position, c: Position) -> tuple[int, int]:
    """Return the range of columns of pixels that a triangle reaches."""
    left, right = min(a[0], b[0], c[0]), max(a[0], b[0], c[0])
    return _count_before(canvas.columns, left), _count_before(canvas.columns, right + 1)


@inline
def _is_sliver(canvas: _Canvas, a: Position, b: Position, c: Position, rows: int) -> bool:
    """Tell whether a triangle has fewer columns than `rows`, and under a pixel in each row."""
    start, stop = _columns_across(canvas, a, b, c)
    width = max(a[0], b[0], c[0]) - min(a[0], b[0], c[0])
    height = max(a[1], b[1], c[1]) - min(a[1], b[1], c[1])
    return stop - start < rows and cross(a, b, c) * (stop - start) < 2 * width * height


@inline
def _draw_sliver(
    canvas: _Canvas, mesh: Triangulation, values: NDArray[np.int64], corners: tuple[int, int, int]
) -> int:
    """Draw a triangle column by column, and return the work.

    Row by row, a fan of slivers on a narrow canvas would cost the square of its height.
    """
    a, b, c = corners
    at_a, at_b, at_c = position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
    mirrored = outline_of((at_a[1], at_a[0]), (at_b[1], at_b[0]), (at_c[1], at_c[0]))
    first, end = _columns_across(canvas, at_a, at_b, at_c)
    area = cross(at_a, at_b, at_c)
    work = 0
    for column in range(first, end):
        x = int(np.int64(canvas.columns.coordinates[column]))
        start, stop = span(mirrored, x)
        start, stop = _count_before(canvas.rows, start), _count_before(canvas.rows, stop)
        work += (stop - start) * values.shape[1] + 2
        for row in range(start, stop):
            _join_hull(canvas, row, column, column + 1)
            point = x, int(np.int64(canvas.rows.coordinates[row]))
            weight_b, weight_c = cross(at_c, at_a, point), cross(at_a, at_b, point)
            for channel in range(values.shape[1]):
                short_loop()
                own = values[a, channel], values[b, channel], values[c, channel]
                _put(canvas, row, column, channel, _blend(own, weight_b, weight_c, area))
    return work


@kernel
def _draw_triangles(
    canvas: _Canvas,
    mesh: Triangulation,
    values: NDArray[np.int64],
    triangles: NDArray[np.int32],
    first_triangle: int,
    first_row: int,
) -> tuple[int, int]:
    """Draw for a while, from a row of a triangle on; return the triangle and row to resume at."""
    width, channels = len(canvas.columns.coordinates), values.shape[1]
    work, band = 0, 1 + _WORK_PER_CALL // (width * channels)
    for triangle in range(first_triangle, len(triangles)):
        a, b, c = triangles[triangle, 0], triangles[triangle, 1], triangles[triangle, 2]
        at_a, at_b, at_c = position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
        outline, area = outline_of(at_a, at_b, at_c), cross(at_a, at_b, at_c)
        top = max(first_row, _count_before(canvas.rows, outline.long.row))
        bottom = _count_before(canvas.rows, outline.bottom + 1)
        if bottom - top >= _MIN_SLIVER_ROWS and _is_sliver(canvas, at_a, at_b, at_c, bottom - top):
            work += _draw_sliver(canvas, mesh, values, (a, b, c))
            bottom = top
        first_row = 0
        for channel in range(channels):
            corners = values[a, channel], values[b, channel], values[c, channel]
            plane = _plane_through(at_a, at_b, at_c, corners)
            for row in range(top, min(bottom, top + band)):
                y, start, stop = _covered(canvas, outline, row)
                work += stop - start + 2
                base = plane.base + plane.per_row * (y - at_a[1])
                for column in range(start, stop):
                    short_loop()
                    x = int(np.int64(canvas.columns.coordinates[np.uint64(column)]))
                    if plane.is_exact:
                        value = (base + plane.per_column * (x - at_a[0])) >> _PLANE_BITS
                    else:
                        weight_b, weight_c = cross(at_c, at_a, (x, y)), cross(at_a, at_b, (x, y))
                        value = _blend(corners, weight_b, weight_c, area)
                    _put(canvas, row, column, channel, value)
        if top + band < bottom:
            return triangle, top + band
        work += channels
        if work > _WORK_PER_CALL:
            return triangle + 1, 0
    return len(triangles), 0


@inline
def _is_nearer(point: Position, sample: Position, other: Position) -> bool:
    lead = squared_distance(point, other) - squared_distance(point, sample)
    return lead > 0 or (lead == 0 and raster_rank(sample) < raster_rank(other))


@inline
def _nearest(mesh: Triangulation, point: Position, vertex: int) -> tuple[int, int, int]:
    """Walk from `vertex` to the sample nearest to `point`.

    Returns that sample, the last column of the row for which it is the nearest, and the steps made.
    """
    steps, reach = 0, _FAR
    edge = first = first_spoke(mesh, vertex)
    while True:
        steps += 1
        neighbour = target(mesh, edge)
        if neighbour != GHOST:
            here, there = position_of(mesh, vertex), position_of(mesh, neighbour)
            if _is_nearer(point, there, here):
                vertex, reach = neighbour, _FAR
                edge = first = first_spoke(mesh, vertex)
                continue
            if there[0] > here[0]:
                lead = squared_distance(point, there) - squared_distance(point, here)
                lead -= raster_rank(there) < raster_rank(here)
                reach = min(reach, point[0] + lead // (2 * (there[0] - here[0])))
        edge = next_spoke(mesh, edge)
        if edge == first:
            return vertex, reach, steps


@kernel
def _draw_outside(
    canvas: _Canvas,
    mesh: Triangulation,
    values: NDArray[np.int64],
    nearest_above: NDArray[np.int32],
    first_row: int,
) -> int:
    """Fill rows outside the hull for a while, in runs of one sample; return the next row."""
    height, width = len(canvas.rows.coordinates), len(canvas.columns.coordinates)
    work, vertex, channels = 0, 0, values.shape[1]
    for row in range(first_row, height):
        if work > _WORK_PER_CALL:
            return row
        column = 0
        while column < width:
            if canvas.hull_start[row] <= column < canvas.hull_stop[row]:
                column = canvas.hull_stop[row]
                continue
            x, y = canvas.columns.coordinates[column], canvas.rows.coordinates[row]
            point, above = (int(np.int64(x)), int(np.int64(y))), nearest_above[column]
            if _is_nearer(point, position_of(mesh, above), position_of(mesh, vertex)):
                vertex = above
            vertex, reach, steps = _nearest(mesh, point, vertex)
            stop = _count_before(canvas.columns, reach + 1)
            if column < canvas.hull_start[row] < canvas.hull_stop[row]:
                stop = min(stop, canvas.hull_start[row])
            work += steps + (stop - column) * channels
            while column < stop:
                nearest_above[np.uint64(column)] = vertex
                for channel in range(channels):
                    _put(canvas, row, column, channel, values[vertex, channel])
                column += 1
    return height


def _draw_line(
    canvas: _Canvas, x: NDArray[np.int32], y: NDArray[np.int32], values: NDArray[Any]
) -> None:
    """Interpolate along a hull without area."""
    order = raster_order(x, y)
    x, y, values = x[order], y[order], values[order]
    pixels: NDArray[Any] = canvas.wide if len(canvas.wide) else canvas.narrow
    columns, rows = canvas.columns.coordinates, canvas.rows.coordinates
    if y[0] == y[-1]:
        pixels, columns, rows, x, y = pixels.swapaxes(0, 1), rows, columns, y, x
    # Now the line crosses each row at most once.
    offset, miss = np.divmod((rows.astype(np.int64) - y[0]) * (x[-1] - x[0]), y[-1] - y[0])
    hit = np.flatnonzero((rows >= y[0]) & (rows <= y[-1]) & (miss == 0))
    after = np.searchsorted(y, rows[hit]).clip(1)
    length, along = (y[after] - y[after - 1])[:, None], (rows[hit] - y[after - 1])[:, None]
    total = values[after - 1] * (length - along) + values[after] * along
    blended = (2 * total + length) // (2 * length)
    start, stop = (np.searchsorted(columns, x[0] + offset[hit], side) for side in ("left", "right"))
    for repeat in range((stop - start).max(initial=0)):  # A column may be asked for several times.
        drawn = start + repeat < stop
        pixels[hit[drawn], start[drawn] + repeat] = blended[drawn]
