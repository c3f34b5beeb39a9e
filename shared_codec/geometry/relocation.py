"""Moving vertices to where they lower the squared error most."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.delaunay import (
    GHOST,
    first_spoke,
    insert,
    is_ghost,
    locate,
    next_edge,
    next_spoke,
    origin,
    position_of,
    previous_edge,
    triangle_corners,
    twin,
)
from shared_codec.geometry.moments import triangle_system
from shared_codec.geometry.predicates import Position, cross, in_circle
from shared_codec.geometry.removal import Hole, plan_removal, remove
from shared_codec.geometry.surface import Surface, nearest_level, triangle_score
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import short_loop


class Workspace(NamedTuple):
    """What `relocate_vertices` needs beside the surface."""

    hole: Hole
    scores: NDArray[np.float64]  # Of each triangle; kept up to date.
    waiting: NDArray[np.int32]  # Edges that a trial has yet to look across.
    trial: NDArray[np.float64]  # (channels,): the best values for the position last tried.


@kernel
def relocate_vertices(
    surface: Surface,
    space: Workspace,
    vertices: NDArray[np.int32],
    jumps: NDArray[np.float64],
    tolerances: NDArray[np.float64],
) -> None:
    """Take out each vertex, try some places nearby, and put it back at the best.

    Parameters
    ----------
    surface, space
        The state.
    vertices : ndarray of int32, shape (n,)
        None of them a corner of the hull.
    jumps : ndarray of float64, shape (n, trials, 2)
        From the best place so far to the next to try, in distances to a typical neighbour.
    tolerances : ndarray of float64, shape (n,)
        By how much a move may raise the squared error.
    """
    mesh, hole = surface.mesh, space.hole
    for index in range(len(vertices)):
        vertex = int(np.int64(vertices[index]))
        sides = plan_removal(mesh, hole, vertex)
        best, least = position_of(mesh, vertex), np.inf
        remove(mesh, hole, vertex, sides)
        area = 0
        for patch in range(sides - 2):
            area += _rescore(surface, space, int(np.int64(hole.partners[patch])))
        reach, near = np.sqrt(area / sides), mesh.state.latest
        for attempt in range(-1, jumps.shape[1]):
            point = best
            if attempt >= 0:
                point = _jump(
                    surface, best, jumps[index, attempt, 0], jumps[index, attempt, 1], reach
                )
            change = _try_position(surface, space, point, near)
            if change < least:
                best = point
                least = change + (tolerances[index] if attempt < 0 else 0.0)
                for channel in range(len(space.trial)):
                    short_loop()
                    surface.values[vertex, channel] = space.trial[channel]
        mesh.x[vertex], mesh.y[vertex] = best
        insert(mesh, vertex, locate(mesh, best[0], best[1], near))
        edge = first = first_spoke(mesh, vertex)
        while True:
            _rescore(surface, space, edge)
            edge = next_spoke(mesh, edge)
            if edge == first:
                break


@inline
def _jump(surface: Surface, start: Position, across: float, down: float, reach: float) -> Position:
    """Return a position in the picture at least one pixel from `start`, border permitting."""
    height, width = surface.target.valid.shape
    reach = max(reach, 0.75 / max(abs(across), abs(down)))
    x, y = start[0] + int(np.rint(across * reach)), start[1] + int(np.rint(down * reach))
    return clamp(x, 0, width - 1), clamp(y, 0, height - 1)


@inline
def _rescore(surface: Surface, space: Workspace, edge: int) -> int:
    """Update the score of the triangle of an edge, and return twice its area."""
    mesh = surface.mesh
    a, b, c = triangle_corners(mesh, edge)
    space.scores[edge // 3] = triangle_score(surface, a, b, c)
    if is_ghost(mesh, edge):
        return 0
    return cross(position_of(mesh, a), position_of(mesh, b), position_of(mesh, c))


@inline
def _try_position(surface: Surface, space: Workspace, point: Position, near: int) -> float:
    """Return the change of error from a new vertex with its best values; infinite if impossible."""
    mesh, values, loads = surface.mesh, surface.values, surface.target.loads
    if not surface.target.valid[point[1], point[0]]:
        return np.inf
    edge = locate(mesh, point[0], point[1], near)
    if is_ghost(mesh, edge):
        return np.inf
    for waiting in range(3):
        if position_of(mesh, origin(mesh, edge)) == point:
            return np.inf
        space.waiting[waiting] = edge = next_edge(edge)
    for channel in range(len(loads)):
        short_loop()
        space.trial[channel] = 0

    # The triangles that conflict with the point give way to a fan, whose score is a parabola in
    # each of the new values: weight * value**2 - 2 * trial * value, plus a part that is fixed.
    change, weight, waiting = -space.scores[edge // 3], 0.0, 3
    while waiting:
        waiting -= 1
        edge = int(np.int64(space.waiting[np.uint64(waiting)]))
        across = twin(mesh, edge)
        b, c, far = origin(mesh, edge), origin(mesh, across), origin(mesh, previous_edge(across))
        start, end = position_of(mesh, b), position_of(mesh, c)
        if far != GHOST and in_circle(end, start, position_of(mesh, far), point):
            change -= space.scores[np.uint32(across) // np.uint32(3)]
            space.waiting[waiting] = next_edge(across)
            space.waiting[waiting + 1] = previous_edge(across)
            waiting += 2
        elif cross(point, start, end):  # Else the point lies on this edge of the hull.
            gram = triangle_system(surface.target, point, start, end)
            weight += gram.aa
            for channel in range(len(loads)):
                short_loop()
                at_b, at_c = values[np.uint64(b), channel], values[np.uint64(c), channel]
                space.trial[channel] += loads[channel, 0] - gram.ab * at_b - gram.ac * at_c
                change += at_b * (gram.bb * at_b + 2 * (gram.bc * at_c - loads[channel, 1]))
                change += at_c * (gram.cc * at_c - 2 * loads[channel, 2])
    for channel in range(len(loads)):
        short_loop()
        value = nearest_level(surface.levels, channel, space.trial[channel] / weight)
        change += value * (weight * value - 2 * space.trial[channel])
        space.trial[channel] = value
    return change
