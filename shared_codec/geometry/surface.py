"""A mesh with values over a picture, and the kernels that lower its squared error.

The *score* of a triangle is its squared error less the sum of the squared codes. That sum is the
same for any triangulation of a region, so differences of scores are differences of errors.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.delaunay import (
    GHOST,
    Triangulation,
    first_spoke,
    is_ghost,
    next_spoke,
    position_of,
    previous_edge,
    target,
    triangle_corners,
)
from shared_codec.geometry.moments import Gram, Target, triangle_system
from shared_codec.geometry.predicates import cross
from shared_codec.geometry.removal import Hole, patch_corners, plan_removal
from shared_codec.geometry.scanline import outline_of, span
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import short_loop

#: Among equally good choices, this much error for each pixel of area favours an even mesh.
AREA_COST = 1e-4
#: A vertex weighs at least 1 through its own pixel, unless that is invalid.
MIN_WEIGHT = 0.5
_SAMPLED_PIXELS = 64


class Levels(NamedTuple):
    """The values that each channel may take; arrays of float64, shape (channels,)."""

    lowest: NDArray[np.float64]
    highest: NDArray[np.float64]


class Surface(NamedTuple):
    """What the kernels of the optimiser work on."""

    mesh: Triangulation
    values: NDArray[np.float64]  # (vertices, channels)
    levels: Levels
    target: Target


class Equations(NamedTuple):
    """The normal equations of all values, as a sparse matrix over the edges."""

    weights: NDArray[np.float64]  # (vertices,): the diagonal.
    couplings: NDArray[np.float64]  # (edges,): between the ends; twins add up.
    loads: NDArray[np.float64]  # (vertices, channels)


class TriangleErrors(NamedTuple):
    """The errors of each triangle, over the valid pixels on and in it that are not its corners."""

    squared: NDArray[np.float64]  # Their estimated sum; 0 only if there is no such pixel.
    x: NDArray[np.int32]  # The worst pixel.
    y: NDArray[np.int32]


@inline
def nearest_level(levels: Levels, channel: int, value: float) -> float:
    """Return the allowed value that is nearest to `value`."""
    return min(max(value, levels.lowest[channel]), levels.highest[channel])


@inline
def system_of(surface: Surface, a: int, b: int, c: int) -> Gram:
    """Return `triangle_system` for three vertices."""
    mesh = surface.mesh
    return triangle_system(
        surface.target, position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
    )


@kernel
def triangle_score(surface: Surface, a: int, b: int, c: int) -> float:
    """Return the score of the triangle of three vertices; 0 for a ghost."""
    if (a | b | c) == GHOST:
        return 0.0
    gram, loads, score = system_of(surface, a, b, c), surface.target.loads, 0.0
    for channel in range(len(loads)):
        short_loop()
        at_a = surface.values[np.uint64(a), channel]
        at_b = surface.values[np.uint64(b), channel]
        at_c = surface.values[np.uint64(c), channel]
        score += (
            at_a * (gram.aa * at_a + 2 * (gram.ab * at_b + gram.ac * at_c - loads[channel, 0]))
            + at_b * (gram.bb * at_b + 2 * (gram.bc * at_c - loads[channel, 1]))
            + at_c * (gram.cc * at_c - 2 * loads[channel, 2])
        )
    return score


@kernel
def score_triangles(surface: Surface, scores: NDArray[np.float64], start: int, stop: int) -> None:
    """Fill in the scores of a range of triangles."""
    for triangle in range(start, stop):
        a, b, c = triangle_corners(surface.mesh, 3 * triangle)
        scores[triangle] = triangle_score(surface, a, b, c)


@kernel
def removal_costs(
    surface: Surface, hole: Hole, vertices: NDArray[np.int32], costs: NDArray[np.float64]
) -> None:
    """Find by how much the squared error would grow without each of `vertices` alone."""
    mesh = surface.mesh
    for index in range(len(vertices)):
        sides = plan_removal(mesh, hole, int(np.int64(vertices[index])))
        cost = 0.0
        for side in range(sides):
            a, b, c = triangle_corners(mesh, hole.rim[side])
            cost -= triangle_score(surface, a, b, c)
        for patch in range(sides - 2):
            a, b, c = patch_corners(hole, patch)
            if c != GHOST:
                area = cross(position_of(mesh, a), position_of(mesh, b), position_of(mesh, c))
                cost += triangle_score(surface, a, b, c) + AREA_COST * area
        costs[index] = cost


@kernel
def assemble(surface: Surface, equations: Equations, start: int, stop: int) -> None:
    """Add a range of triangles to the equations."""
    for edge in range(3 * start, 3 * stop, 3):
        if is_ghost(surface.mesh, edge):
            continue
        a, b, c = triangle_corners(surface.mesh, edge)
        gram = system_of(surface, a, b, c)
        corners = (a, gram.aa, gram.ab), (b, gram.bb, gram.bc), (c, gram.cc, gram.ac)
        for corner in range(3):
            vertex, weight, coupling = corners[corner]
            equations.weights[vertex] += weight
            equations.couplings[edge + corner] = coupling
            for channel in range(surface.values.shape[1]):
                short_loop()
                equations.loads[vertex, channel] += surface.target.loads[channel, corner]


@kernel
def relax(surface: Surface, equations: Equations, start: int, stop: int) -> None:
    """Give a range of vertices in turn the best allowed values, given the others (Gauss-Seidel)."""
    mesh, values = surface.mesh, surface.values
    for vertex in range(start, stop):
        if equations.weights[vertex] < MIN_WEIGHT:
            continue
        for channel in range(values.shape[1]):
            short_loop()
            load = equations.loads[vertex, channel]
            edge = first = first_spoke(mesh, vertex)
            while True:
                onward = next_spoke(mesh, edge)
                coupling = equations.couplings[onward] + equations.couplings[previous_edge(edge)]
                load -= coupling * values[target(mesh, onward), channel]  # 0 for GHOST.
                edge = onward
                if edge == first:
                    break
            best = load / equations.weights[vertex]
            values[vertex, channel] = nearest_level(surface.levels, channel, best)


@kernel
def measure_triangles(surface: Surface, errors: TriangleErrors, start: int, stop: int) -> None:
    """Fill in the errors for a range of triangles; of large ones, from a sample of the pixels."""
    mesh = surface.mesh
    for triangle in range(start, stop):
        if is_ghost(mesh, 3 * triangle):
            continue
        a, b, c = triangle_corners(mesh, 3 * triangle)
        area = cross(position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)) / 2
        stride = 1 + int(np.sqrt(area / _SAMPLED_PIXELS))
        while stride and not errors.squared[triangle]:
            _measure_triangle(surface, errors, triangle, stride)
            stride //= 2


@inline
def _measure_triangle(surface: Surface, errors: TriangleErrors, triangle: int, stride: int) -> None:
    mesh, values, picture = surface.mesh, surface.values, surface.target.picture
    a, b, c = triangle_corners(mesh, 3 * triangle)
    at_a, at_b, at_c = position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
    outline, area = outline_of(at_a, at_b, at_c), cross(at_a, at_b, at_c)
    total, worst, worst_x, worst_y = 0.0, 0.0, 0, 0
    for y in range(outline.long.row + stride // 2, outline.bottom + 1, stride):
        x, stop = span(outline, y)
        x -= stride - stride // 2
        while (x := x + stride) < stop:
            weight_b, weight_c = cross(at_c, at_a, (x, y)), cross(at_a, at_b, (x, y))
            centrality = min(area - weight_b, area - weight_c, weight_b + weight_c) * (1 / area)
            if not centrality or not surface.target.valid[np.uint64(y), np.uint64(x)]:
                continue
            error = AREA_COST * centrality
            for channel in range(values.shape[1]):
                short_loop()
                base = values[np.uint64(a), channel]
                rise = weight_b * (values[np.uint64(b), channel] - base)
                rise += weight_c * (values[np.uint64(c), channel] - base)
                code = picture[np.uint64(y), np.uint64(x), channel]
                error += (base + rise * (1 / area) - code) ** 2
            total += error
            if error > worst:
                worst, worst_x, worst_y = error, x, y
    errors.squared[triangle] = total * stride**2
    errors.x[triangle], errors.y[triangle] = worst_x, worst_y
