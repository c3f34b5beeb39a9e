"""Ranking samples by what they add to their own interpolation."""

import math

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry import delaunay
from shared_codec.geometry.delaunay import GHOST, Triangulation, position_of
from shared_codec.geometry.fitting import Fitting
from shared_codec.geometry.ordering import insertion_order, spread_out
from shared_codec.geometry.points import Points, raster_order
from shared_codec.geometry.predicates import cross
from shared_codec.geometry.removal import (
    Hole,
    hull_corners,
    new_hole,
    patch_corners,
    plan_removal,
    remove_cheapest,
)
from shared_codec.geometry.render import render
from shared_codec.geometry.surface import AREA_COST
from shared_codec.kernels.decorators import kernel

_ROUGH_SHARE = 1 / 3
_CAREFUL_COUNT = 1 << 15
_PIXELS_PER_SAMPLE = 1 << 10
_MAX_PICTURE_VALUES = 1 << 21


def importance_order(points: Points, effort: int = 2) -> NDArray[np.intp]:
    """Return the indices of samples, the most important first, by greedy removal.

    The corners of the hull come first. All are ranked by how much the surface changes at the moment
    of their removal. The leading ones, which previews are made of, are ranked again by the error
    against a picture of the set. That picture has a bounded size, so time and memory follow the
    number of samples and not the canvas. An `effort` of 1 leaves out the second ranking, which
    takes most of the time for small sets and gives the better previews.
    """
    if len(points.x) < 3:
        return raster_order(points.x, points.y)
    if effort == 1:
        return _rough_order(points)
    order = _rough_order(points)
    leading = order[:_CAREFUL_COUNT]
    leading[:] = leading[_careful_order(points.take(leading))]
    return order


def _rough_order(points: Points) -> NDArray[np.intp]:
    x, y, codes = points
    if _on_one_line(points):  # Lay it along a row, and give it area with one more vertex.
        x = np.append(x if np.ptp(x) > np.ptp(y) else y, np.int32(0))
        y = (np.arange(len(x)) == len(y)).astype(np.int32)
        codes = np.concatenate([codes, codes[:1]])
    numbering = insertion_order(x, y)
    mesh = delaunay.new_triangulation(x[numbering], y[numbering])
    codes = codes[numbering]
    delaunay.insert_all(mesh, np.arange(len(x)))
    hole, codes = new_hole(mesh), np.require(codes, np.int32, ["C", "W"])

    def costs_of(vertices: NDArray[np.int32]) -> NDArray[np.float64]:
        costs = np.empty(len(vertices))
        _local_changes(mesh, hole, codes, vertices, costs)
        return costs

    removed = remove_cheapest(mesh, 0, costs_of, _ROUGH_SHARE)
    order = numbering[np.concatenate([spread_out(hull_corners(mesh)), removed[::-1]])]
    return order[order < len(points.x)].astype(np.intp)


def _careful_order(points: Points) -> NDArray[np.intp]:
    """Rank samples, given in a rough order, against their picture at a scale that is affordable."""
    x, y = points.x - points.x.min(), points.y - points.y.min()
    pixels = min(_PIXELS_PER_SAMPLE * len(x), _MAX_PICTURE_VALUES // points.codes.shape[1])
    scale = math.ceil(math.sqrt((int(x.max()) + 1) * (int(y.max()) + 1) / pixels))
    columns, rows = (np.arange(0, axis.max() + 1, scale, dtype=np.int32) for axis in (x, y))
    cells, first = np.unique(y // scale * len(columns) + x // scale, return_index=True)
    scaled = Points(x // scale, y // scale, points.codes).take(first)
    if _on_one_line(scaled):
        return np.arange(len(x))
    picture = render(x, y, points.codes, columns + scale // 2, rows + scale // 2)
    fitting = Fitting(picture, np.ones(picture.shape[:2], bool), scaled)
    removed = fitting.thin(0)
    ranked = first[np.searchsorted(cells, removed.y * len(columns) + removed.x)]
    # The hull's corners, and samples that shared a cell with a better one, keep their places.
    order = np.arange(len(x))
    order[np.sort(ranked)] = ranked[::-1]
    return order


def _on_one_line(points: Points) -> bool:
    x, y = (axis.astype(np.int64) - axis[0] for axis in (points.x, points.y))
    return not np.any(x * y[-1] - y * x[-1])


@kernel
def _local_changes(
    mesh: Triangulation,
    hole: Hole,
    codes: NDArray[np.int32],
    vertices: NDArray[np.int32],
    costs: NDArray[np.float64],
) -> None:
    """Find the squared change at each vertex if it alone were removed, times the area affected."""
    for index in range(len(vertices)):
        vertex = int(np.int64(vertices[index]))
        point, hole_area, change = position_of(mesh, vertex), 0, 0.0
        for patch in range(plan_removal(mesh, hole, vertex) - 2):
            a, b, c = patch_corners(hole, patch)
            if c == GHOST:
                continue
            at_a, at_b, at_c = position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
            weights = cross(point, at_b, at_c), cross(point, at_c, at_a), cross(point, at_a, at_b)
            area = weights[0] + weights[1] + weights[2]
            hole_area += area
            if min(weights) >= 0:
                change = 0.0
                for channel in range(codes.shape[1]):
                    total = weights[0] * codes[a, channel] + weights[1] * codes[b, channel]
                    total += weights[2] * codes[c, channel]
                    change += (total / area - codes[vertex, channel]) ** 2
        costs[index] = (change + AREA_COST) * hole_area
