"""Kernels that move, add and drop the vertices of a mesh on a lattice, at a price for each.

A visit takes a vertex out, tries places nearby, and puts it at the best or, if none is worth the
price, leaves it out. Noise on each option makes that simulated annealing. The normal equations are
kept up to date, so that a trial can count what the neighbours would gain by adapting their values.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.arithmetic import clamp
from shared_codec.geometry.delaunay import (
    GHOST,
    NONE,
    Triangulation,
    first_spoke,
    insert,
    is_ghost,
    locate,
    neighbours,
    next_edge,
    next_spoke,
    origin,
    position_of,
    previous_edge,
    target,
    triangle_corners,
    twin,
)
from shared_codec.geometry.moments import Target, triangle_system
from shared_codec.geometry.predicates import Position, cross, in_circle
from shared_codec.geometry.removal import Hole, plan_removal, remove
from shared_codec.jit import inline, kernel

#: The first vertices are the corners of the picture, and stay.
CORNERS = 4
#: Added to a vertex's weight, which is 0 if no valid pixel is near.
RIDGE = 0.02
#: Columns of `Annealing.terms`: for an edge's origin in its triangle, the weight, the coupling with
#: the edge's target, and a load for each channel.
WEIGHT, COUPLING, LOADS = range(3)

STATE = np.dtype(
    [
        *((name, np.int64) for name in ("pitch", "last_column", "last_row", "spare", "touched")),
        *((name, np.float64) for name in ("lowest", "highest", "wanted", "price", "stiffness")),
        ("adaptation", np.float64),
        ("crowding", np.float64),
    ],
    align=True,
)


class Annealing(NamedTuple):
    """A mesh over a picture, with the normal equations of its values."""

    state: Any  # A record of dtype STATE.
    mesh: Triangulation
    picture: Target
    values: NDArray[np.float64]  # (vertices, channels)
    weights: NDArray[np.float64]  # (vertices,): the diagonal of the equations.
    residuals: NDArray[np.float64]  # (vertices, channels): by how much they are not met.
    terms: NDArray[np.float64]  # (edges, 2 + channels)
    spare: NDArray[np.int32]  # The vertices that are not in the mesh.


class Scratch(NamedTuple):
    """Working space for visits."""

    hole: Hole
    ring: NDArray[np.int32]  # The neighbours of the vertex being visited.
    waiting: NDArray[np.int32]  # Edges that a search of the cavity has yet to look across.
    cavity: NDArray[np.int32]  # An edge of each triangle that a new vertex would destroy.
    rim: NDArray[np.int32]  # The edges round those.
    changes: NDArray[np.float64]  # (vertices, 2 + channels), as `terms`; zero between trials.
    trial: NDArray[np.float64]  # (channels,): the best values for the place last tried.
    best: NDArray[np.float64]


@kernel
def visit_vertices(
    annealing: Annealing,
    scratch: Scratch,
    visits: NDArray[np.int32],
    jumps: NDArray[np.float64],
    noise: NDArray[np.float64],
    savings: NDArray[np.float64],
) -> None:
    """Visit vertices in turn; for ``~vertex``, try to add a new one near that vertex instead.

    Parameters
    ----------
    annealing, scratch
        The state.
    visits : ndarray of int32, shape (n,)
    jumps : ndarray of float64, shape (n, trials, 4)
        For each trial two neighbours, as fractions of their number, and how far to go towards each.
    noise : ndarray of float64, shape (n, trials + 2)
        A bonus for each trial, for having no vertex, and for the old place.
    savings : ndarray of float64, shape (n,)
        Receives the squared error that each vertex saved at its old place.
    """
    mesh, state = annealing.mesh, annealing.state
    for index in range(len(visits)):
        adding = visits[index] < 0
        vertex = int(np.int64(~visits[index] if adding else visits[index]))
        if first_spoke(mesh, vertex) == NONE or (adding and state.spare == 0):
            continue
        surplus = mesh.state.vertices / state.wanted - 1
        price = state.price * np.exp(min(max(state.stiffness * surplus, -0.7), 0.7))
        home, sides = position_of(mesh, vertex), neighbours(mesh, vertex, scratch.ring)
        if not adding:
            _take_out(annealing, scratch.hole, vertex)
        near = vertex if adding else mesh.state.latest
        best, least = home, np.inf
        for trial in range(int(adding) - 1, jumps.shape[1]):
            point = home
            if trial >= 0:
                start = home if adding else best
                point = _jump(annealing, scratch.ring, sides, start, home, jumps[index, trial])
                if point in (home, best):
                    continue
            cost = _try_place(annealing, scratch, point, near)
            if trial < 0:
                savings[index] = -cost
            cost -= noise[index, trial]
            if cost < least:
                best, least = point, cost
                for channel in range(len(scratch.best)):
                    scratch.best[channel] = scratch.trial[channel]
        if least + price + noise[index, -2] < 0:
            _put_in(annealing, scratch, best, near)
        elif not adding:
            for side in range(sides):
                _relax(annealing, int(np.int64(scratch.ring[side])))


@kernel
def measure_all(annealing: Annealing) -> None:
    """Enter all triangles in equations that are empty."""
    for edge in range(0, annealing.mesh.state.edges, 3):
        _enter(annealing, edge)


@kernel
def relax_vertices(annealing: Annealing, vertices: NDArray[np.int32]) -> None:
    """Give each vertex in turn its best values, given the others (Gauss-Seidel)."""
    for vertex in vertices:
        _relax(annealing, int(np.int64(vertex)))


@inline
def shift_value(annealing: Annealing, vertex: int, channel: int, change: float) -> None:
    """Change a value, and the residuals with it."""
    mesh, terms, residuals = annealing.mesh, annealing.terms, annealing.residuals
    annealing.values[vertex, channel] += change
    residuals[vertex, channel] -= annealing.weights[vertex] * change
    edge = first = first_spoke(mesh, vertex)
    while True:
        inward = previous_edge(edge)
        edge = twin(mesh, inward)
        coupling = terms[np.uint64(edge), COUPLING] + terms[np.uint64(inward), COUPLING]
        residuals[origin(mesh, inward), channel] -= coupling * change  # 0 for GHOST.
        if edge == first:
            return


@inline
def _best_change(state: Any, value: float, residual: float, inverse_weight: float) -> float:
    return min(max(residual * inverse_weight, state.lowest - value), state.highest - value)


@kernel
def _relax(annealing: Annealing, vertex: int) -> None:
    inverse = 1 / (annealing.weights[vertex] + RIDGE)
    for channel in range(annealing.values.shape[1]):
        value, residual = annealing.values[vertex, channel], annealing.residuals[vertex, channel]
        change = _best_change(annealing.state, value, residual, inverse)
        shift_value(annealing, vertex, channel, change)


@kernel
def _enter(annealing: Annealing, edge: int) -> None:
    """Work out the terms of a new triangle, and add them to the equations."""
    mesh, terms, loads = annealing.mesh, annealing.terms, annealing.picture.loads
    a, b, c = triangle_corners(mesh, edge)
    edges = edge, next_edge(edge), previous_edge(edge)
    if is_ghost(mesh, edge):
        for side in edges:
            terms[side, COUPLING] = 0
        return
    gram = triangle_system(
        annealing.picture, position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
    )
    pairs = (gram.aa, gram.ab), (gram.bb, gram.bc), (gram.cc, gram.ac)
    for corner in range(3):
        side = np.uint64(edges[corner])
        terms[side, WEIGHT], terms[side, COUPLING] = pairs[corner]
        for channel in range(len(loads)):
            terms[side, LOADS + channel] = loads[channel, corner]
    _count(annealing, edge, 1.0)


@kernel
def _count(annealing: Annealing, edge: int, sign: float) -> None:
    """Add a triangle to the equations, or with a `sign` of -1 take it away."""
    if is_ghost(annealing.mesh, edge):
        return
    for side in range(edge - edge % 3, edge - edge % 3 + 3):
        vertex = np.uint64(origin(annealing.mesh, side))
        annealing.weights[vertex] += sign * annealing.terms[np.uint64(side), WEIGHT]
        for channel in range(annealing.values.shape[1]):
            annealing.residuals[vertex, channel] += sign * _residual(annealing, side, channel)


@inline
def _residual(annealing: Annealing, edge: int, channel: int) -> float:
    """Return what the triangle of an edge adds to the residual of the edge's origin."""
    terms, values = annealing.terms, annealing.values
    a, b, c = triangle_corners(annealing.mesh, edge)
    return (
        terms[np.uint64(edge), LOADS + channel]
        - terms[np.uint64(edge), WEIGHT] * values[np.uint64(a), channel]
        - terms[np.uint64(edge), COUPLING] * values[np.uint64(b), channel]
        - terms[np.uint64(previous_edge(edge)), COUPLING] * values[np.uint64(c), channel]
    )


@inline
def _take_out(annealing: Annealing, hole: Hole, vertex: int) -> None:
    sides = plan_removal(annealing.mesh, hole, vertex)
    for side in range(sides):
        _count(annealing, int(np.int64(hole.rim[side])), -1.0)
    remove(annealing.mesh, hole, vertex, sides)
    for patch in range(sides - 2):
        _enter(annealing, int(np.int64(hole.partners[patch])))
    annealing.spare[annealing.state.spare] = vertex
    annealing.state.spare += 1


@inline
def _put_in(annealing: Annealing, scratch: Scratch, point: Position, near: int) -> None:
    mesh = annealing.mesh
    edge = locate(mesh, point[0], point[1], near)
    for triangle in range(_find_cavity(mesh, scratch, point, edge)):
        _count(annealing, int(np.int64(scratch.cavity[triangle])), -1.0)
    annealing.state.spare -= 1
    vertex = int(np.int64(annealing.spare[annealing.state.spare]))
    mesh.x[vertex], mesh.y[vertex] = point
    annealing.weights[vertex] = 0
    for channel in range(len(scratch.best)):
        annealing.values[vertex, channel] = scratch.best[channel]
        annealing.residuals[vertex, channel] = 0
    insert(mesh, vertex, edge)
    edge = first = first_spoke(mesh, vertex)
    while True:
        _enter(annealing, edge)
        edge = next_spoke(mesh, edge)
        if edge == first:
            break
    for side in range(neighbours(mesh, vertex, scratch.ring)):
        _relax(annealing, int(np.int64(scratch.ring[side])))


@inline
def _jump(
    annealing: Annealing,
    ring: NDArray[np.int32],
    sides: int,
    start: Position,
    home: Position,
    jump: NDArray[np.float64],
) -> Position:
    """Return a place on the lattice near `start`. Jumps follow the shape of the triangles."""
    state, (height, width) = annealing.state, annealing.picture.valid.shape
    across = down = 0.0
    for leg in range(2):
        x, y = position_of(annealing.mesh, ring[int(jump[leg] * sides)])
        across, down = across + jump[2 + leg] * (x - home[0]), down + jump[2 + leg] * (y - home[1])
    scale = max(1 / state.pitch, 0.8 / (max(abs(across), abs(down)) + 1e-9))
    column = int(np.rint(np.ceil(start[0] / state.pitch) + across * scale))
    row = int(np.rint(np.ceil(start[1] / state.pitch) + down * scale))
    return (
        min(clamp(column, 0, state.last_column) * state.pitch, width - 1),
        min(clamp(row, 0, state.last_row) * state.pitch, height - 1),
    )


@kernel
def _find_cavity(mesh: Triangulation, scratch: Scratch, point: Position, edge: int) -> int:
    """List the triangles that a new vertex would destroy, and the two more edges round them."""
    scratch.cavity[0], triangles, sides = edge, 1, 0
    for waiting in range(3):
        scratch.waiting[waiting] = edge = next_edge(edge)
    waiting = 3
    while waiting:
        waiting -= 1
        edge = int(np.int64(scratch.waiting[np.uint64(waiting)]))
        across = twin(mesh, edge)
        a, b, far = triangle_corners(mesh, across)
        if far != GHOST and in_circle(
            position_of(mesh, a), position_of(mesh, b), position_of(mesh, far), point
        ):
            scratch.cavity[triangles] = across
            scratch.waiting[waiting] = next_edge(across)
            scratch.waiting[waiting + 1] = previous_edge(across)
            triangles, waiting = triangles + 1, waiting + 2
        else:
            scratch.rim[sides] = edge
            sides += 1
    return triangles


@inline
def _try_place(annealing: Annealing, scratch: Scratch, point: Position, near: int) -> float:
    """Return the change of error from a new vertex; infinite if the place is taken."""
    mesh = annealing.mesh
    edge = locate(mesh, point[0], point[1], near)
    a, b, c = triangle_corners(mesh, edge)
    if point in (position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)):
        return np.inf
    triangles = _find_cavity(mesh, scratch, point, edge)
    change = _try_without_cavity(annealing, scratch, triangles)
    change += _try_fan(annealing, scratch, point, triangles + 2)
    return change + _try_adapting(annealing, scratch, triangles + 2)


# A triangle's error, less a constant, is minus the sum of value * (load + residual) at its corners.


@inline
def _try_without_cavity(annealing: Annealing, scratch: Scratch, triangles: int) -> float:
    change = 0.0
    for triangle in range(triangles):
        edge = int(np.int64(scratch.cavity[triangle]))
        for _ in range(3):
            edge = next_edge(edge)
            vertex = np.uint64(origin(annealing.mesh, edge))
            scratch.changes[vertex, WEIGHT] -= annealing.terms[np.uint64(edge), WEIGHT]
            for channel in range(len(scratch.trial)):
                residual = _residual(annealing, edge, channel)
                load = annealing.terms[np.uint64(edge), LOADS + channel]
                scratch.changes[vertex, LOADS + channel] -= residual
                change += annealing.values[vertex, channel] * (load + residual)
    return change


@inline
def _try_fan(annealing: Annealing, scratch: Scratch, point: Position, sides: int) -> float:
    """Add the new triangles, first with values of 0 at `point`, then with the best ones."""
    mesh, values, loads = annealing.mesh, annealing.values, annealing.picture.loads
    changes, trial = scratch.changes, scratch.trial
    for channel in range(len(trial)):
        trial[channel] = 0
    change, weight = 0.0, 0.0
    for side in range(sides):
        edge = int(np.int64(scratch.rim[side]))
        b, c = np.uint64(origin(mesh, edge)), np.uint64(target(mesh, edge))
        start, end = position_of(mesh, b), position_of(mesh, c)
        if not cross(point, start, end):
            continue  # The point lies on this edge of the hull.
        gram = triangle_system(annealing.picture, point, start, end)
        weight += gram.aa
        changes[b, WEIGHT] += gram.bb
        changes[c, WEIGHT] += gram.cc
        changes[b, COUPLING] += gram.ab
        changes[c, COUPLING] += gram.ac
        for channel in range(len(trial)):
            at_b, at_c = values[b, channel], values[c, channel]
            residual_b = loads[channel, 1] - gram.bb * at_b - gram.bc * at_c
            residual_c = loads[channel, 2] - gram.bc * at_b - gram.cc * at_c
            trial[channel] += loads[channel, 0] - gram.ab * at_b - gram.ac * at_c
            changes[b, LOADS + channel] += residual_b
            changes[c, LOADS + channel] += residual_c
            change -= at_b * (loads[channel, 1] + residual_b)
            change -= at_c * (loads[channel, 2] + residual_c)
    inverse = 1 / (weight + RIDGE)
    nearby = np.uint64(origin(mesh, scratch.rim[0]))
    for channel in range(len(trial)):
        load = trial[channel] + RIDGE * values[nearby, channel]
        value = _best_change(annealing.state, 0.0, load, inverse)
        change += value * (weight * value - 2 * trial[channel])
        trial[channel] = value
    return change + annealing.state.crowding * np.log(
        (weight + 1) * annealing.state.wanted * 2 / annealing.picture.valid.size
    )


@inline
def _try_adapting(annealing: Annealing, scratch: Scratch, sides: int) -> float:
    """Return how the gain from one more step of the neighbours' values changes; clear `changes`."""
    changes, state, gain = scratch.changes, annealing.state, 0.0
    ratio = 1.0
    for side in range(sides):
        vertex = np.uint64(origin(annealing.mesh, scratch.rim[side]))
        before = annealing.weights[vertex] + RIDGE
        after = before + changes[vertex, WEIGHT]
        per_before, per_after = 1 / before, 1 / after
        ratio *= (after + 1) / (before + 1)
        for channel in range(len(scratch.trial)):
            value, residual = (
                annealing.values[vertex, channel],
                annealing.residuals[vertex, channel],
            )
            step = _best_change(state, value, residual, per_before)
            gain -= step * (2 * residual - step * before)
            residual += changes[vertex, LOADS + channel]
            residual -= changes[vertex, COUPLING] * scratch.trial[channel]
            step = _best_change(state, value, residual, per_after)
            gain += step * (2 * residual - step * after)
            changes[vertex, LOADS + channel] = 0
        changes[vertex, WEIGHT] = changes[vertex, COUPLING] = 0
    return -state.adaptation * gain + state.crowding * np.log(ratio)
