"""Taking vertices out of a Delaunay triangulation, one at a time or cheapest first."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.delaunay import (
    GHOST,
    NONE,
    Triangulation,
    first_spoke,
    link,
    new_triangle,
    next_edge,
    next_spoke,
    origin,
    position_of,
    target,
    twin,
)
from shared_codec.geometry.ordering import cheapest
from shared_codec.geometry.predicates import Position, cross, in_circle
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.progress import checkpoint

_VERTICES_PER_CALL = 1 << 14


class Hole(NamedTuple):
    """The polygon round a vertex, and the triangles that would fill it without that vertex."""

    rim: NDArray[np.int32]  # Its edges, in order. If one leaves GHOST, that is the last.
    corners: NDArray[np.int32]  # The vertices that they leave.
    patches: NDArray[np.int32]  # (triangles, 3): indices into `corners`, each row ascending.
    partners: NDArray[np.int32]  # For each patch, the twin of its closing edge.


def new_hole(mesh: Triangulation) -> Hole:
    """Return working space for any vertex of `mesh`."""
    rim, corners, partners = np.empty((3, len(mesh.spokes)), np.int32)
    return Hole(rim, corners, np.empty((len(mesh.spokes), 3), np.int32), partners)


def hull_corners(mesh: Triangulation) -> NDArray[np.int32]:
    """Return the vertices at which a hull with area turns, in order. They cannot be removed."""
    corners = np.empty(len(mesh.spokes), np.int32)
    return corners[: _trace_hull(mesh, corners)].copy()


@kernel
def _trace_hull(mesh: Triangulation, corners: NDArray[np.int32]) -> int:
    edge = 0
    while origin(mesh, edge) != GHOST or target(mesh, edge) == GHOST:
        edge += 1
    count, first = 0, edge
    while True:
        onward = next_spoke(mesh, edge)
        before = position_of(mesh, target(mesh, edge))
        after = position_of(mesh, target(mesh, next_spoke(mesh, onward)))
        if cross(before, position_of(mesh, target(mesh, onward)), after):
            corners[count] = target(mesh, onward)
            count += 1
        edge = onward
        if edge == first:
            return count


@inline
def _corner(mesh: Triangulation, hole: Hole, index: int) -> Position:
    return position_of(mesh, hole.corners[np.uint64(index)])


@inline
def patch_corners(hole: Hole, patch: int) -> tuple[int, int, int]:
    """Return the vertices of a triangle that `plan_removal` has planned; the last may be GHOST."""
    patches, corners = hole.patches, hole.corners
    return (
        int(np.int64(corners[np.uint64(patches[patch, 0])])),
        int(np.int64(corners[np.uint64(patches[patch, 1])])),
        int(np.int64(corners[np.uint64(patches[patch, 2])])),
    )


@kernel
def plan_removal(mesh: Triangulation, hole: Hole, vertex: int) -> int:
    """Describe the hole that a vertex would leave; return its sides, two more than its patches.

    The vertex must not be one of the `hull_corners`.
    """
    edge = first = first_spoke(mesh, vertex)
    sides = 0
    while sides == 0 or edge != first:
        hole.rim[sides], hole.corners[sides] = next_edge(edge), target(mesh, edge)
        edge = next_spoke(mesh, edge)
        sides += 1
        if hole.corners[sides - 1] == GHOST and edge != first:
            first, sides = edge, 0

    # Each patch stands on a chord, and leaves up to two shorter chords for later patches.
    patches, planned = hole.patches, 1
    patches[0, 0], patches[0, 2] = 0, sides - 1
    for patch in range(sides - 2):
        low, high = patches[patch, 0], patches[patch, 2]
        apex = high - 1 if hole.corners[high] == GHOST else _best_apex(mesh, hole, low, high)
        patches[patch, 1] = apex
        for side in range(2):
            start, end = patches[patch, side], patches[patch, side + 1]
            if end - start > 1:
                patches[planned, 0], patches[planned, 2] = start, end
                planned += 1
    return sides


@inline
def _best_apex(mesh: Triangulation, hole: Hole, low: int, high: int) -> int:
    """Return the corner between `low` and `high` that makes a Delaunay triangle with them."""
    start, end = _corner(mesh, hole, low), _corner(mesh, hole, high)
    best = low + 1
    while cross(start, _corner(mesh, hole, best), end) <= 0:
        best += 1
    for index in range(best + 1, high):
        point = _corner(mesh, hole, index)
        if cross(start, point, end) > 0 and in_circle(start, _corner(mesh, hole, best), end, point):
            best = index
    return best


@kernel
def remove(mesh: Triangulation, hole: Hole, vertex: int, sides: int) -> None:
    """Carry out what `plan_removal` has just planned; `hole.partners` then names the patches."""
    state = mesh.state
    for side in range(sides):
        edge = hole.rim[side]
        hole.rim[side] = twin(mesh, edge)
        edge -= edge % 3
        mesh.origins[edge] = mesh.origins[edge + 1] = mesh.origins[edge + 2] = GHOST
        mesh.twins[edge], state.free = state.free, edge
    hole.partners[0], planned = hole.rim[sides - 1], 1
    for patch in range(sides - 2):
        a, b, c = patch_corners(hole, patch)
        edge = new_triangle(mesh, a, b, c)
        mesh.spokes[a], mesh.spokes[b], mesh.spokes[c] = edge, edge + 1, edge + 2
        link(mesh, edge + 2, hole.partners[patch])
        hole.partners[patch] = edge
        for side in range(2):
            start = hole.patches[patch, side]
            if hole.patches[patch, side + 1] - start > 1:
                hole.partners[planned] = edge + side
                planned += 1
            else:
                link(mesh, edge + side, hole.rim[start])
    mesh.spokes[vertex] = NONE
    state.vertices -= 1
    state.latest = hole.corners[0]


def remove_cheapest(
    mesh: Triangulation,
    count: int,
    costs_of: Callable[[NDArray[np.int32]], NDArray[np.float64]],
    share: float,
) -> NDArray[np.int32]:
    """Remove vertices greedily until `count`, or only the `hull_corners`, are left.

    Rounds take the place of a priority queue, so that time is linear and memory is read in order.
    Each removes those of the cheapest `share` whose neighbours it has not touched.

    Parameters
    ----------
    mesh : Triangulation
        With all its positions inserted, and a hull that has area.
    count : int
        How many vertices to keep.
    costs_of : callable
        Returns what removing each of some vertices would cost now; infinity forbids it.
    share : float
        The smaller, the closer to one at a time.

    Returns
    -------
    ndarray of int32
        The vertices in the order of their removal.
    """
    hole, costs = new_hole(mesh), np.full(len(mesh.x), np.nan)
    candidates = np.delete(np.arange(len(mesh.x), dtype=np.int32), hull_corners(mesh))
    surplus = min(len(mesh.x) - count, len(candidates))
    removed = [candidates[:0]]
    while surplus > 0:
        for part in _parts(candidates[np.isnan(costs[candidates])]):
            checkpoint()
            costs[part] = costs_of(part)
        possible = int(np.isfinite(costs[candidates]).sum())
        if not possible:
            break
        quota = min(surplus, possible, 1 + int(share * len(candidates)))
        chosen = candidates[cheapest(costs[candidates], quota)]
        chosen = chosen[np.argsort(costs[chosen], kind="stable")]
        for part in _parts(np.sort(chosen) if quota > _VERTICES_PER_CALL else chosen):
            checkpoint()
            _remove_untouched(mesh, hole, part, costs)
        removed.append(chosen[mesh.spokes[chosen] == NONE])
        candidates = candidates[mesh.spokes[candidates] != NONE]
        surplus -= len(removed[-1])
    return np.concatenate(removed)


def _parts(vertices: NDArray[np.int32]) -> list[NDArray[np.int32]]:
    starts = range(0, len(vertices), _VERTICES_PER_CALL)
    return [vertices[start : start + _VERTICES_PER_CALL] for start in starts]


@kernel
def _remove_untouched(
    mesh: Triangulation, hole: Hole, vertices: NDArray[np.int32], costs: NDArray[np.float64]
) -> None:
    """Remove the vertices whose cost is still known, and forget that of their neighbours."""
    for index in range(len(vertices)):
        vertex = int(np.int64(vertices[index]))
        if not np.isnan(costs[vertex]):
            sides = plan_removal(mesh, hole, vertex)
            remove(mesh, hole, vertex, sides)
            for side in range(sides):
                if hole.corners[side] != GHOST:
                    costs[hole.corners[side]] = np.nan
