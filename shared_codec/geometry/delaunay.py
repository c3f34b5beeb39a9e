"""The exact Delaunay triangulation of lattice positions, built whole or point by point.

The result does not depend on the order of insertion (see `predicates.in_circle`).

Triangle ``t`` consists of the directed edges ``3 t``, ``3 t + 1`` and ``3 t + 2``, and lies to
their left. Beyond each edge of the hull lies a *ghost* triangle, whose third corner is `GHOST`, so
every edge has a twin. While all vertices are on one line there are only ghost triangles, one on
each side of each segment.

A kernel adds a vertex and finds its natural neighbours like this::

    mesh.x[vertex], mesh.y[vertex] = column, row
    edge = locate(mesh, column, row, nearby_vertex)
    if edge != NONE and not is_ghost(mesh, edge):
        a, b, c = triangle_corners(mesh, edge)  # The triangle that holds the position.
    if insert(mesh, vertex, edge):
        count = neighbours(mesh, vertex, found)

`locate` takes time by the distance from `nearby_vertex`, and `insert` by the number of neighbours:
insert coarse to fine, and along a space-filling curve within each level.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.errors import TooLargeError
from shared_codec.geometry.ordering import insertion_order
from shared_codec.geometry.predicates import Position, cross, dot, in_circle
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.progress import checkpoint
from shared_codec.kernels.structs import Struct

#: The vertex at infinity.
GHOST = -1
#: No edge.
NONE = -1

_INSERTIONS_PER_CALL = 1 << 16
_EDGES_PER_VERTEX = 6
#: Edges are numbered in 32 bits.
_MAX_VERTICES = (1 << 31) // _EDGES_PER_VERTEX


class TriangulationState(Struct):
    """The counts of a triangulation, and its free list."""

    vertices: int  # How many are in the triangulation.
    latest: int  # A vertex that is; the last inserted, unless that was removed.
    edges: int  # Edges from here on have never been used.
    free: int  # The first edge of a released triangle; its twin names the next.
    has_area: int  # Whether some three vertices are not on one line.


class Triangulation(NamedTuple):
    """A triangulation of some of the positions `x`, `y`; a vertex is an index into those."""

    state: TriangulationState
    x: NDArray[np.int32]
    y: NDArray[np.int32]
    origins: NDArray[np.int32]  # For each edge, the vertex that it leaves.
    twins: NDArray[np.int32]  # For each edge, the one that runs the other way.
    spokes: NDArray[np.int32]  # For each vertex an edge that leaves it, or NONE; GHOST's is last.


def new_triangulation(x: NDArray[np.int32], y: NDArray[np.int32]) -> Triangulation:
    """Return an empty triangulation with room for all of `x`, `y` (int32, shape (n,)).

    Contiguous, writable arrays are shared, so a position may be filled in just before its
    insertion. Coordinates are from 0 to ``2**20``.
    """
    if len(x) > _MAX_VERTICES:
        raise TooLargeError(
            f"{len(x)} samples are more than the {_MAX_VERTICES} that can be triangulated; "
            "use decode_samples, or fewer samples"
        )
    state = TriangulationState.new(0, GHOST, 0, NONE, False)
    x, y = (np.require(axis, np.int32, ["C", "W"]) for axis in (x, y))
    origins, twins = np.empty((2, _EDGES_PER_VERTEX * len(x)), np.int32)
    return Triangulation(state, x, y, origins, twins, np.full(len(x) + 1, NONE, np.int32))


def build(x: NDArray[np.int32], y: NDArray[np.int32]) -> Triangulation:
    """Return the triangulation of all positions; of equal ones, only one becomes a vertex."""
    mesh = new_triangulation(x, y)
    insert_all(mesh, insertion_order(mesh.x, mesh.y))
    return mesh


def insert_all(mesh: Triangulation, vertices: NDArray[np.integer]) -> None:
    """Insert `vertices` in the given order, except those whose position is taken."""
    for start in range(0, len(vertices), _INSERTIONS_PER_CALL):
        checkpoint()
        _insert_each(mesh, vertices[start : start + _INSERTIONS_PER_CALL].astype(np.int32))


def triangles_of(mesh: Triangulation) -> NDArray[np.int32]:
    """Return the corners of all triangles but the ghosts, shape (m, 3)."""
    corners = mesh.origins[: mesh.state["edges"]].reshape(-1, 3)
    return np.compress((corners[:, 0] | corners[:, 1] | corners[:, 2]) != GHOST, corners, axis=0)


def triangulate(x: NDArray[np.int32], y: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return the Delaunay triangles of distinct lattice positions.

    Parameters
    ----------
    x, y : ndarray of int32, shape (n,)
        From 0 to ``2**20``.

    Returns
    -------
    ndarray of int32, shape (m, 3)
        Indices into `x` and `y`, anticlockwise if y points up. There are none if all positions are
        on one line.
    """
    order = insertion_order(x, y)
    mesh = new_triangulation(x[order], y[order])  # Renumbered, neighbours are close in memory.
    insert_all(mesh, np.arange(len(order)))
    return order[triangles_of(mesh)]


@inline
def next_edge(edge: int) -> int:
    """Return the edge of the same triangle that starts where `edge` ends."""
    return edge - 2 if np.uint32(edge) % np.uint32(3) == 2 else edge + 1


@inline
def previous_edge(edge: int) -> int:
    """Return the edge of the same triangle that ends where `edge` starts."""
    return edge + 2 if np.uint32(edge) % np.uint32(3) == 0 else edge - 1


@inline
def origin(mesh: Triangulation, edge: int) -> int:
    """Return the vertex that an edge leaves; it may be `GHOST`."""
    return int(np.int64(mesh.origins[np.uint64(edge)]))


@inline
def target(mesh: Triangulation, edge: int) -> int:
    """Return the vertex that an edge reaches; it may be `GHOST`."""
    return origin(mesh, next_edge(edge))


@inline
def twin(mesh: Triangulation, edge: int) -> int:
    """Return the edge that runs the other way, in the adjoining triangle."""
    return int(np.int64(mesh.twins[np.uint64(edge)]))


@inline
def first_spoke(mesh: Triangulation, vertex: int) -> int:
    """Return an edge that leaves a vertex; `NONE` if it is the only vertex, or not inserted."""
    return int(np.int64(mesh.spokes[vertex]))


@inline
def next_spoke(mesh: Triangulation, edge: int) -> int:
    """Return the next edge to the left of those that leave the same vertex; they form a cycle."""
    return twin(mesh, previous_edge(edge))


@inline
def position_of(mesh: Triangulation, vertex: int) -> Position:
    """Return the position of a vertex other than `GHOST`."""
    return int(np.int64(mesh.x[np.uint64(vertex)])), int(np.int64(mesh.y[np.uint64(vertex)]))


@inline
def triangle_corners(mesh: Triangulation, edge: int) -> tuple[int, int, int]:
    """Return the origin of an edge, its target, and the third corner of its triangle."""
    return origin(mesh, edge), target(mesh, edge), origin(mesh, previous_edge(edge))


@inline
def is_ghost(mesh: Triangulation, edge: int) -> bool:
    """Tell whether the triangle of an edge lies outside the hull (or has been released)."""
    a, b, c = triangle_corners(mesh, edge)
    return (a | b | c) == GHOST


@inline
def neighbours(mesh: Triangulation, vertex: int, found: NDArray[np.int32]) -> int:
    """Put the vertices joined to `vertex` into `found`, as many as fit, and return how many.

    They come in order round the vertex, without `GHOST`. Which is first depends on the order of
    insertion.
    """
    count = 0
    edge = first = first_spoke(mesh, vertex)
    while edge != NONE and count < len(found):
        if target(mesh, edge) != GHOST:
            found[count] = target(mesh, edge)
            count += 1
        edge = next_spoke(mesh, edge)
        if edge == first:
            break
    return count


@kernel
def locate(mesh: Triangulation, column: int, row: int, near: int) -> int:
    """Return an edge of the triangle that holds a position, walking there from the vertex `near`.

    Outside the hull, and always while the hull has no area, that is a ghost triangle, and the edge
    is its side on the hull. With fewer than two vertices the result is `NONE`. If `near` is `GHOST`
    or not inserted, the walk starts at the latest vertex.
    """
    if mesh.state.vertices < 2:
        return NONE
    if near == GHOST or first_spoke(mesh, near) == NONE:
        near = mesh.state.latest
    edge = first_spoke(mesh, near)
    if not mesh.state.has_area:
        return _locate_on_line(mesh, (column, row), _finite_side(mesh, edge))
    while is_ghost(mesh, edge):
        edge = next_spoke(mesh, edge)
    return _walk(mesh, (column, row), edge)


@kernel
def insert(mesh: Triangulation, vertex: int, edge: int) -> bool:
    """Add a vertex, given the edge that `locate` has just returned for its position.

    Returns False, and changes nothing, if another vertex has that position.
    """
    state, point = mesh.state, position_of(mesh, vertex)
    if state.vertices == 1:
        if position_of(mesh, state.latest) == point:
            return False
        _extend_line(mesh, state.latest, vertex, NONE)
    elif state.vertices > 1:
        a, b, c = triangle_corners(mesh, edge)
        start, end = position_of(mesh, a), position_of(mesh, b)
        if point in (start, end) or (c != GHOST and position_of(mesh, c) == point):
            return False
        state.has_area |= cross(start, end, point) != 0
        if not state.has_area and dot(point, start, end) > 0:
            _extend_line(mesh, b, vertex, next_edge(edge))
        else:
            _split_triangle(mesh, edge, vertex)
            _restore_delaunay(mesh, edge, point)
    state.vertices += 1
    state.latest = vertex
    return True


@inline
def conflicts(mesh: Triangulation, edge: int, point: Position) -> bool:
    """Tell whether inserting `point` would destroy the triangle of an edge."""
    a, b, c = triangle_corners(mesh, edge)
    if (a | b | c) != GHOST:
        return in_circle(position_of(mesh, a), position_of(mesh, b), position_of(mesh, c), point)
    side = _finite_side(mesh, edge)
    start, end = position_of(mesh, origin(mesh, side)), position_of(mesh, target(mesh, side))
    area = cross(start, end, point)
    return area > 0 or (area == 0 and dot(point, start, end) < 0)


@inline
def link(mesh: Triangulation, edge: int, other: int) -> None:
    """Make two edges twins."""
    mesh.twins[np.uint64(edge)] = other
    mesh.twins[np.uint64(other)] = edge


@inline
def new_triangle(mesh: Triangulation, a: int, b: int, c: int) -> int:
    """Return the edge from `a` to `b` of a new triangle, which has no twins yet."""
    state = mesh.state
    edge = state.free
    if edge == NONE:
        edge = state.edges
        state.edges += 3
    else:
        state.free = twin(mesh, edge)
    mesh.origins[edge], mesh.origins[edge + 1], mesh.origins[edge + 2] = a, b, c
    return edge


@inline
def _finite_side(mesh: Triangulation, edge: int) -> int:
    """Return the edge of a ghost triangle that does not touch `GHOST`."""
    if origin(mesh, edge) == GHOST:
        return next_edge(edge)
    return previous_edge(edge) if target(mesh, edge) == GHOST else edge


@inline
def _walk(mesh: Triangulation, point: Position, edge: int) -> int:
    """Cross edges that have `point` on their right until there is none, or the hull is left."""
    start, end = position_of(mesh, origin(mesh, edge)), position_of(mesh, target(mesh, edge))
    if cross(start, end, point) < 0:
        edge, start, end = twin(mesh, edge), end, start
    while origin(mesh, previous_edge(edge)) != GHOST:
        apex = position_of(mesh, origin(mesh, previous_edge(edge)))
        if cross(end, apex, point) < 0:
            edge, start = twin(mesh, next_edge(edge)), apex
        elif cross(apex, start, point) < 0:
            edge, end = twin(mesh, previous_edge(edge)), apex
        else:
            break
    return edge


@inline
def _locate_on_line(mesh: Triangulation, point: Position, edge: int) -> int:
    """Return the segment nearest to `point`: with it on the left, or else heading towards it."""
    start, end = position_of(mesh, origin(mesh, edge)), position_of(mesh, target(mesh, edge))
    if dot(start, end, point) < 0:
        edge, start, end = twin(mesh, edge), end, start
    while dot(end, start, point) < 0:
        onward = next_edge(twin(mesh, next_edge(edge)))
        if onward == twin(mesh, edge):
            break
        edge, start, end = onward, end, position_of(mesh, target(mesh, onward))
    return twin(mesh, edge) if cross(start, end, point) < 0 else edge


@inline
def _extend_line(mesh: Triangulation, end: int, vertex: int, end_to_ghost: int) -> None:
    """Join `vertex` to the `end` of a hull without area."""
    outward = new_triangle(mesh, end, vertex, GHOST)
    inward = new_triangle(mesh, vertex, end, GHOST)
    link(mesh, outward, inward)
    link(mesh, outward + 1, inward + 2)
    if end_to_ghost == NONE:
        link(mesh, outward + 2, inward + 1)
    else:
        link(mesh, inward + 1, twin(mesh, end_to_ghost))
        link(mesh, outward + 2, end_to_ghost)
    mesh.spokes[end], mesh.spokes[vertex] = outward, inward


@inline
def _split_triangle(mesh: Triangulation, edge: int, vertex: int) -> None:
    """Join `vertex` to the corners of the triangle of `edge`, which keeps its ends."""
    a, b, c = triangle_corners(mesh, edge)
    after, before = next_edge(edge), previous_edge(edge)
    second, third = new_triangle(mesh, b, c, vertex), new_triangle(mesh, c, a, vertex)
    mesh.origins[before] = vertex
    link(mesh, second, twin(mesh, after))
    link(mesh, third, twin(mesh, before))
    link(mesh, after, second + 2)
    link(mesh, second + 1, third + 2)
    link(mesh, third + 1, before)
    mesh.spokes[c], mesh.spokes[vertex] = third, before


@inline
def _restore_delaunay(mesh: Triangulation, edge: int, point: Position) -> None:
    r"""Go once round the rim of the vertex just added at `point`, flipping edges towards it.

    ::

            far               far
           /   \             / | \
          a --- b    ->     a  |  b
           \   /             \ | /
           point             point
    """
    first = origin(mesh, edge)
    while True:
        across = twin(mesh, edge)
        if conflicts(mesh, across, point):
            a, b, vertex = triangle_corners(mesh, edge)
            to_a, from_far = previous_edge(edge), previous_edge(across)
            mesh.origins[edge], mesh.origins[across] = origin(mesh, from_far), vertex
            link(mesh, edge, twin(mesh, from_far))
            link(mesh, across, twin(mesh, to_a))
            link(mesh, to_a, from_far)
            mesh.spokes[a], mesh.spokes[b] = next_edge(across), next_edge(edge)
            edge = next_edge(across)
        elif target(mesh, edge) == first:
            return
        else:
            edge = next_edge(twin(mesh, next_edge(edge)))


@kernel
def _insert_each(mesh: Triangulation, vertices: NDArray[np.int32]) -> None:
    for index in range(len(vertices)):
        vertex = int(np.int64(vertices[index]))
        column, row = position_of(mesh, vertex)
        insert(mesh, vertex, locate(mesh, column, row, mesh.state.latest))
