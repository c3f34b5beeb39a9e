"""The least-squares equations of a mesh's values, kept up to date while the mesh changes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.delaunay import (
    Triangulation,
    first_spoke,
    is_ghost,
    next_edge,
    origin,
    position_of,
    previous_edge,
    triangle_corners,
    twin,
)
from shared_codec.geometry.moments import Target, triangle_system
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Struct

#: The first vertices are the corners of the picture, and stay.
CORNERS = 4
#: Added to a vertex's weight, which is 0 if no valid pixel is near.
RIDGE = 0.02
#: Columns of `Fit.terms`: for an edge's origin in its triangle, the weight, the coupling with
#: the edge's target, and a load for each channel.
WEIGHT, COUPLING, LOADS = range(3)


class FitState(Struct):
    """The lattice, and the price of a vertex."""

    pitch: int
    last_column: int  # Of the lattice.
    last_row: int
    spare: int  # How many vertices are not in the mesh.
    lowest: float  # The limits of values.
    highest: float
    wanted: float  # A number of vertices.
    price: float  # The squared error that a vertex must save, at that number.


class Fit(NamedTuple):
    """A mesh over a picture, with the normal equations of its values."""

    state: FitState
    mesh: Triangulation
    picture: Target
    values: NDArray[np.float64]  # (vertices, channels)
    weights: NDArray[np.float64]  # (vertices,): the diagonal of the equations.
    residuals: NDArray[np.float64]  # (vertices, channels): by how much they are not met.
    terms: NDArray[np.float64]  # (edges, 2 + channels)
    spare: NDArray[np.int32]  # The vertices that are not in the mesh.


@kernel
def enter_triangles(fit: Fit, start: int, stop: int) -> None:
    """Add a range of triangles to equations that lack them."""
    for edge in range(3 * start, 3 * stop, 3):
        enter_triangle(fit, edge)


@kernel
def relax_vertices(fit: Fit, vertices: NDArray[np.int32]) -> None:
    """Give each vertex in turn its best values, given the others (Gauss-Seidel)."""
    for vertex in vertices:
        relax(fit, int(np.int64(vertex)))


@inline
def shift_value(fit: Fit, vertex: int, channel: int, change: float) -> None:
    """Change a value, and the residuals with it."""
    mesh, terms, residuals = fit.mesh, fit.terms, fit.residuals
    fit.values[vertex, channel] += change
    residuals[vertex, channel] -= fit.weights[vertex] * change
    edge = first = first_spoke(mesh, vertex)
    while True:
        inward = previous_edge(edge)
        edge = twin(mesh, inward)
        coupling = terms[np.uint64(edge), COUPLING] + terms[np.uint64(inward), COUPLING]
        residuals[origin(mesh, inward), channel] -= coupling * change  # 0 for GHOST.
        if edge == first:
            return


@inline
def best_change(state: FitState, value: float, residual: float, inverse_weight: float) -> float:
    """Return the change of a value that lowers the error most, within the limits."""
    return min(max(residual * inverse_weight, state.lowest - value), state.highest - value)


@kernel
def relax(fit: Fit, vertex: int) -> None:
    """Give a vertex its best values, given the others."""
    inverse = 1 / (fit.weights[vertex] + RIDGE)
    for channel in range(fit.values.shape[1]):
        value, residual = fit.values[vertex, channel], fit.residuals[vertex, channel]
        change = best_change(fit.state, value, residual, inverse)
        shift_value(fit, vertex, channel, change)


@kernel
def enter_triangle(fit: Fit, edge: int) -> None:
    """Work out the terms of a new triangle, and add them to the equations."""
    mesh, terms, loads = fit.mesh, fit.terms, fit.picture.loads
    a, b, c = triangle_corners(mesh, edge)
    edges = edge, next_edge(edge), previous_edge(edge)
    if is_ghost(mesh, edge):
        for side in edges:
            terms[side, COUPLING] = 0
        return
    gram = triangle_system(
        fit.picture, position_of(mesh, a), position_of(mesh, b), position_of(mesh, c)
    )
    pairs = (gram.aa, gram.ab), (gram.bb, gram.bc), (gram.cc, gram.ac)
    for corner in range(3):
        row = np.uint64(edges[corner])
        terms[row, WEIGHT], terms[row, COUPLING] = pairs[corner]
        for channel in range(len(loads)):
            terms[row, LOADS + channel] = loads[channel, corner]
    count_triangle(fit, edge, 1.0)


@kernel
def count_triangle(fit: Fit, edge: int, sign: float) -> None:
    """Add a triangle to the equations, or with a `sign` of -1 take it away."""
    if is_ghost(fit.mesh, edge):
        return
    for side in range(edge - edge % 3, edge - edge % 3 + 3):
        vertex = np.uint64(origin(fit.mesh, side))
        fit.weights[vertex] += sign * fit.terms[np.uint64(side), WEIGHT]
        for channel in range(fit.values.shape[1]):
            fit.residuals[vertex, channel] += sign * residual_part(fit, side, channel)


@inline
def residual_part(fit: Fit, edge: int, channel: int) -> float:
    """Return what the triangle of an edge adds to the residual of the edge's origin."""
    terms, values = fit.terms, fit.values
    a, b, c = triangle_corners(fit.mesh, edge)
    return (
        terms[np.uint64(edge), LOADS + channel]
        - terms[np.uint64(edge), WEIGHT] * values[np.uint64(a), channel]
        - terms[np.uint64(edge), COUPLING] * values[np.uint64(b), channel]
        - terms[np.uint64(previous_edge(edge)), COUPLING] * values[np.uint64(c), channel]
    )
