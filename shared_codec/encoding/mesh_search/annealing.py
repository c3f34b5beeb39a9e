"""Kernels that move, add and drop the vertices of a mesh on a lattice, at a price for each.

A visit takes a vertex out, tries places nearby, and puts it at the best or, if none is worth the
price, leaves it out. Noise on each option makes that simulated annealing. The normal equations are
kept up to date, so that a trial can count what the neighbours would gain by adapting their values.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.encoding.mesh_search.equations import (
    COUPLING,
    LOADS,
    RIDGE,
    WEIGHT,
    Fit,
    best_change,
    count_triangle,
    enter_triangle,
    relax,
    residual_part,
)
from shared_codec.geometry.delaunay import (
    GHOST,
    NONE,
    Triangulation,
    first_spoke,
    insert,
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
from shared_codec.geometry.moments import triangle_system
from shared_codec.geometry.predicates import Position, cross, in_circle
from shared_codec.geometry.removal import Hole, plan_removal, remove
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel

#: The price of a vertex rises e-fold with a surplus of one in this many, within a factor of two.
_STIFFNESS = 30
#: The share of each neighbour's own gain that counts; their gains overlap by up to half.
_ADAPTATION = 0.5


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
    fit: Fit,
    scratch: Scratch,
    visits: NDArray[np.int32],
    jumps: NDArray[np.float64],
    noise: NDArray[np.float64],
    savings: NDArray[np.float64],
) -> None:
    """Visit vertices in turn; for ``~vertex``, try to add a new one near that vertex instead.

    Parameters
    ----------
    fit, scratch
        The state.
    visits : ndarray of int32, shape (n,)
    jumps : ndarray of float64, shape (n, trials, 4)
        For each trial two neighbours, as fractions of their number, and how far to go towards each.
    noise : ndarray of float64, shape (n, trials + 2)
        A bonus for each trial, for having no vertex, and for the old place.
    savings : ndarray of float64, shape (n,)
        Receives the squared error that each vertex saved at its old place.
    """
    mesh, state = fit.mesh, fit.state
    for index in range(len(visits)):
        adding = visits[index] < 0
        vertex = int(np.int64(~visits[index] if adding else visits[index]))
        if first_spoke(mesh, vertex) == NONE or (adding and state.spare == 0):
            continue
        surplus = mesh.state.vertices / state.wanted - 1
        price = state.price * np.exp(min(max(_STIFFNESS * surplus, -np.log(2)), np.log(2)))
        home, sides = position_of(mesh, vertex), neighbours(mesh, vertex, scratch.ring)
        if not adding:
            _take_out(fit, scratch.hole, vertex)
        near = vertex if adding else mesh.state.latest
        best, least = home, np.inf
        for trial in range(int(adding) - 1, jumps.shape[1]):
            point = home
            if trial >= 0:
                start = home if adding else best
                point = _jump(fit, scratch.ring, sides, start, home, jumps[index, trial])
                if point in (home, best):
                    continue
            cost = _try_place(fit, scratch, point, near)
            if trial < 0:
                savings[index] = -cost
            cost -= noise[index, trial]
            if cost < least:
                best, least = point, cost
                for channel in range(len(scratch.best)):
                    scratch.best[channel] = scratch.trial[channel]
        if least + price + noise[index, -2] < 0:
            _put_in(fit, scratch, best, near)
        elif not adding:
            for side in range(sides):
                relax(fit, int(np.int64(scratch.ring[side])))


@inline
def _take_out(fit: Fit, hole: Hole, vertex: int) -> None:
    sides = plan_removal(fit.mesh, hole, vertex)
    for side in range(sides):
        count_triangle(fit, int(np.int64(hole.rim[side])), -1.0)
    remove(fit.mesh, hole, vertex, sides)
    for patch in range(sides - 2):
        enter_triangle(fit, int(np.int64(hole.partners[patch])))
    fit.spare[fit.state.spare] = vertex
    fit.state.spare += 1


@inline
def _put_in(fit: Fit, scratch: Scratch, point: Position, near: int) -> None:
    mesh = fit.mesh
    edge = locate(mesh, point[0], point[1], near)
    for triangle in range(_find_cavity(mesh, scratch, point, edge)):
        count_triangle(fit, int(np.int64(scratch.cavity[triangle])), -1.0)
    fit.state.spare -= 1
    vertex = int(np.int64(fit.spare[fit.state.spare]))
    mesh.x[vertex], mesh.y[vertex] = point
    fit.weights[vertex] = 0
    for channel in range(len(scratch.best)):
        fit.values[vertex, channel] = scratch.best[channel]
        fit.residuals[vertex, channel] = 0
    insert(mesh, vertex, edge)
    edge = first = first_spoke(mesh, vertex)
    while True:
        enter_triangle(fit, edge)
        edge = next_spoke(mesh, edge)
        if edge == first:
            break
    for side in range(neighbours(mesh, vertex, scratch.ring)):
        relax(fit, int(np.int64(scratch.ring[side])))


@inline
def _jump(
    fit: Fit,
    ring: NDArray[np.int32],
    sides: int,
    start: Position,
    home: Position,
    jump: NDArray[np.float64],
) -> Position:
    """Return a place on the lattice near `start`. Jumps follow the shape of the triangles."""
    state, (height, width) = fit.state, fit.picture.valid.shape
    across = down = 0.0
    for leg in range(2):
        x, y = position_of(fit.mesh, ring[int(jump[leg] * sides)])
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
    """List the triangles that a new vertex would destroy, and the edges round them (two more)."""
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
def _try_place(fit: Fit, scratch: Scratch, point: Position, near: int) -> float:
    """Return the change of error from a new vertex; infinite if the place is taken."""
    mesh = fit.mesh
    edge = locate(mesh, point[0], point[1], near)
    a, b, c = triangle_corners(mesh, edge)
    if point in (position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)):
        return np.inf
    triangles = _find_cavity(mesh, scratch, point, edge)
    change = _try_without_cavity(fit, scratch, triangles)
    change += _try_fan(fit, scratch, point, triangles + 2)
    return change + _try_adapting(fit, scratch, triangles + 2)


# A triangle's error, less a constant, is minus the sum of value * (load + residual) at its corners.


@inline
def _try_without_cavity(fit: Fit, scratch: Scratch, triangles: int) -> float:
    change = 0.0
    for triangle in range(triangles):
        edge = int(np.int64(scratch.cavity[triangle]))
        for _ in range(3):
            edge = next_edge(edge)
            vertex = np.uint64(origin(fit.mesh, edge))
            scratch.changes[vertex, WEIGHT] -= fit.terms[np.uint64(edge), WEIGHT]
            for channel in range(len(scratch.trial)):
                residual = residual_part(fit, edge, channel)
                load = fit.terms[np.uint64(edge), LOADS + channel]
                scratch.changes[vertex, LOADS + channel] -= residual
                change += fit.values[vertex, channel] * (load + residual)
    return change


@inline
def _try_fan(fit: Fit, scratch: Scratch, point: Position, sides: int) -> float:
    """Add the new triangles, first with values of 0 at `point`, then with the best ones."""
    mesh, values, loads = fit.mesh, fit.values, fit.picture.loads
    changes, trial = scratch.changes, scratch.trial
    for channel in range(len(trial)):
        trial[channel] = 0
    change, weight = 0.0, 0.0
    for side in range(sides):
        edge = int(np.int64(scratch.rim[side]))
        b, c = np.uint64(origin(mesh, edge)), np.uint64(target(mesh, edge))
        start, end = position_of(mesh, origin(mesh, edge)), position_of(mesh, target(mesh, edge))
        if not cross(point, start, end):
            continue  # The point lies on this edge of the hull.
        gram = triangle_system(fit.picture, point, start, end)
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
        value = best_change(fit.state, 0.0, load, inverse)
        change += value * (weight * value - 2 * trial[channel])
        trial[channel] = value
    return change


@inline
def _try_adapting(fit: Fit, scratch: Scratch, sides: int) -> float:
    """Return how the gain from one more step of the neighbours' values changes; clear `changes`."""
    changes, state, gain = scratch.changes, fit.state, 0.0
    for side in range(sides):
        vertex = np.uint64(origin(fit.mesh, scratch.rim[side]))
        before = fit.weights[vertex] + RIDGE
        after = before + changes[vertex, WEIGHT]
        per_before, per_after = 1 / before, 1 / after
        for channel in range(len(scratch.trial)):
            value = fit.values[vertex, channel]
            residual = fit.residuals[vertex, channel]
            step = best_change(state, value, residual, per_before)
            gain -= step * (2 * residual - step * before)
            residual += changes[vertex, LOADS + channel]
            residual -= changes[vertex, COUPLING] * scratch.trial[channel]
            step = best_change(state, value, residual, per_after)
            gain += step * (2 * residual - step * after)
            changes[vertex, LOADS + channel] = 0
        changes[vertex, WEIGHT] = changes[vertex, COUPLING] = 0
    return -_ADAPTATION * gain
