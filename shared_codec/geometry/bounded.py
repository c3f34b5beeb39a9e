"""Meshes whose picture is within a bound of every valid pixel."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry import delaunay
from shared_codec.geometry.delaunay import (
    GHOST,
    Triangulation,
    first_spoke,
    is_ghost,
    next_spoke,
    position_of,
    triangle_corners,
)
from shared_codec.geometry.ordering import cheapest, insertion_order
from shared_codec.geometry.points import Points
from shared_codec.geometry.predicates import cross
from shared_codec.geometry.region import Region, code_range, joined
from shared_codec.geometry.removal import (
    Hole,
    new_hole,
    patch_corners,
    plan_removal,
    remove_cheapest,
)
from shared_codec.geometry.scanline import outline_of, span
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.progress import slices

_GROWTH_SHARE = 1 / 4
_PRUNING_SHARE = 1 / 8
_DENSE_SHARE = 1 / 4  # Beyond this share of the pixels, pruning all of them is quicker.
_VALUES_PER_CALL = 1 << 22
_VALUES_PER_VERTEX = 16  # What a vertex costs beside its pixels.
_TRIFLE = 1e-6


class _Terrain(NamedTuple):
    mesh: Triangulation
    codes: NDArray[np.int32]
    picture: NDArray[np.int32]
    valid: NDArray[np.bool_]
    max_error: int


def bounded_mesh(region: Region, max_error: int, prunings: int) -> Points:
    """Insert the worst pixels until the bound holds, then prune the vertices that it can spare.

    Between prunings, values shift at random within what the bound allows, which frees others.
    """
    terrain = _grow(region, max_error)
    lowest, highest = code_range(region.picture, region.valid)
    random = np.random.default_rng(0)
    for pruning in range(prunings):
        if pruning:
            shares = random.random(len(terrain.codes))
            for start, stop in slices(len(shares), _slice_size(terrain)):
                _shift_values(terrain, shares, lowest, highest, start, stop)
        points = _prune(terrain)
        if not max_error:
            break
        terrain = _new_terrain(region, points, max_error)
    return points


def _new_terrain(region: Region, points: Points, max_error: int) -> _Terrain:
    x, y, codes = points.take(insertion_order(points.x, points.y))
    mesh = delaunay.new_triangulation(x, y)
    delaunay.insert_all(mesh, np.arange(len(x)))
    return _Terrain(mesh, codes, region.picture, region.valid, max_error)


def _slice_size(terrain: _Terrain) -> int:
    return (
        _VALUES_PER_CALL
        * len(terrain.codes)
        // (terrain.picture.size + _VALUES_PER_VERTEX * terrain.codes.size)
    )


def _grow(region: Region, max_error: int) -> _Terrain:
    points, dense = region.corners, _DENSE_SHARE * region.valid.sum()
    while len(points.x) < dense:
        terrain = _new_terrain(region, points, max_error)
        triangles = delaunay.triangles_of(terrain.mesh).astype(np.int64)
        errors, pixels = np.empty(len(triangles)), np.empty(len(triangles), np.int64)
        for start, stop in slices(len(triangles), _slice_size(terrain)):
            _find_worst(terrain, triangles[start:stop], errors[start:stop], pixels[start:stop])
        quota = min(int(np.sum(errors >= max_error + 0.5)), 1 + int(_GROWTH_SHARE * len(errors)))
        if not quota:
            return terrain
        worst = np.unique(pixels[cheapest(-errors, quota)])
        y, x = np.divmod(worst, region.valid.shape[1])
        points = joined(points, region.pixels(x, y))
    return _new_terrain(region, region.all_pixels(), max_error)


def _prune(terrain: _Terrain) -> Points:
    mesh, hole = terrain.mesh, new_hole(terrain.mesh)

    def costs_of(vertices: NDArray[np.int32]) -> NDArray[np.float64]:
        costs = np.empty(len(vertices))
        _errors_without(terrain, hole, vertices, costs)
        return costs

    removed = remove_cheapest(mesh, 0, costs_of, _PRUNING_SHARE)
    return Points(mesh.x, mesh.y, terrain.codes).take(np.delete(np.arange(len(mesh.x)), removed))


@inline
def _excess(terrain: _Terrain, corners: tuple, weights: tuple, x: int, y: int, channel: int) -> int:
    """Return the unrounded error of a pixel, times the sum of the weights."""
    code, codes = terrain.picture[np.uint64(y), np.uint64(x), channel], terrain.codes
    return (
        weights[0] * (codes[np.uint64(corners[0]), channel] - code)
        + weights[1] * (codes[np.uint64(corners[1]), channel] - code)
        + weights[2] * (codes[np.uint64(corners[2]), channel] - code)
    )


@kernel
def _worst_pixel(terrain: _Terrain, a: int, b: int, c: int, enough: float) -> tuple[float, int]:
    """Return a triangle's largest error and its pixel; stop early at an error of `enough`.

    The error is ``max_error + 0.5`` or more exactly if the rounded picture breaks the bound.
    """
    mesh, width = terrain.mesh, terrain.valid.shape[1]
    at_a, at_b, at_c = position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
    outline, area = outline_of(at_a, at_b, at_c), cross(at_a, at_b, at_c)
    worst, pixel, y = 0, 0, outline.long.row
    while y <= outline.bottom and worst < 2 * area * enough:
        start, stop = span(outline, y)
        for x in range(start, stop):
            if terrain.valid[np.uint64(y), np.uint64(x)]:
                weight_b, weight_c = cross(at_c, at_a, (x, y)), cross(at_a, at_b, (x, y))
                weights = area - weight_b - weight_c, weight_b, weight_c
                for channel in range(terrain.codes.shape[1]):
                    twice = 2 * _excess(terrain, (a, b, c), weights, x, y, channel)
                    size = max(twice, -twice - 1)  # Halves round up.
                    if size > worst:
                        worst, pixel = size, y * width + x
        y += 1
    error, limit = worst / (2 * area), terrain.max_error + 0.5
    broken = worst >= (2 * terrain.max_error + 1) * area
    return max(error, limit) if broken else min(error, limit - _TRIFLE), pixel


@kernel
def _find_worst(
    terrain: _Terrain,
    triangles: NDArray[np.int64],
    errors: NDArray[np.float64],
    pixels: NDArray[np.int64],
) -> None:
    for index in range(len(triangles)):
        a, b, c = triangles[index]
        errors[index], pixels[index] = _worst_pixel(terrain, a, b, c, np.inf)


@kernel
def _errors_without(
    terrain: _Terrain, hole: Hole, vertices: NDArray[np.int32], errors: NDArray[np.float64]
) -> None:
    """Find the largest error round each vertex if it were removed; infinite beyond the bound."""
    limit = terrain.max_error + 0.5
    for index in range(len(vertices)):
        error = 0.0
        sides = plan_removal(terrain.mesh, hole, int(np.int64(vertices[index])))
        for patch in range(sides - 2):
            a, b, c = patch_corners(hole, patch)
            if c != GHOST and error < limit:
                error = max(error, _worst_pixel(terrain, a, b, c, limit + 0.5)[0])
        errors[index] = error + _TRIFLE * sides if error < limit else np.inf


@inline
def _leeway(terrain: _Terrain, edge: int, channel: int, down: int, up: int) -> tuple[int, int]:
    """Narrow how far the origin of an edge may go down and up, for the pixels of its triangle."""
    mesh = terrain.mesh
    a, b, c = triangle_corners(mesh, edge)
    at_a, at_b, at_c = position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
    outline, area = outline_of(at_a, at_b, at_c), cross(at_a, at_b, at_c)
    room = (2 * terrain.max_error + 1) * area
    for y in range(outline.long.row, outline.bottom + 1):
        start, stop = span(outline, y)
        for x in range(start, stop):
            if terrain.valid[np.uint64(y), np.uint64(x)]:
                weight_b, weight_c = cross(at_c, at_a, (x, y)), cross(at_a, at_b, (x, y))
                weights = area - weight_b - weight_c, weight_b, weight_c
                twice = 2 * _excess(terrain, (a, b, c), weights, x, y, channel)
                if 2 * weights[0] * down > room + twice:
                    down = (room + twice) // (2 * weights[0])
                if 2 * weights[0] * up > room - 1 - twice:
                    up = (room - 1 - twice) // (2 * weights[0])
    return down, up


@kernel
def _shift_values(
    terrain: _Terrain,
    shares: NDArray[np.float64],
    lowest: NDArray[np.int32],
    highest: NDArray[np.int32],
    start: int,
    stop: int,
) -> None:
    """Move each of a range of vertices to a given share of the codes that keep the bound."""
    mesh, codes = terrain.mesh, terrain.codes
    for vertex in range(start, stop):
        for channel in range(codes.shape[1]):
            down = codes[vertex, channel] - lowest[channel]
            up = highest[channel] - codes[vertex, channel]
            edge = first = first_spoke(mesh, vertex)
            while True:
                if not is_ghost(mesh, edge):
                    down, up = _leeway(terrain, edge, channel, down, up)
                edge = next_spoke(mesh, edge)
                if edge == first:
                    break
            codes[vertex, channel] += int(shares[vertex] * (down + up + 1)) - down
