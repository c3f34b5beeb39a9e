"""Coding a fitted mesh, with each value in the bin that best trades error against bits.

The error of each choice is handed on to the neighbours that are still to be coded.
"""

import functools
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh import colour, writing
from shared_codec.coders.mesh.header import COLOUR_CHANNELS, Header
from shared_codec.coders.mesh.mixture import counts_below
from shared_codec.coders.mesh.neighbours import Neighbour, Surroundings
from shared_codec.coders.mesh.stream import Stream
from shared_codec.coders.mesh.values import ValueModel, bin_of, code_value, predict, value_of
from shared_codec.coders.mesh.weights import Weights
from shared_codec.encoding.mesh_search.equations import RIDGE, Fit, shift_value
from shared_codec.encoding.mesh_search.lattice import LatticeMesh
from shared_codec.entropy.range_coder import RangeCoder
from shared_codec.geometry.importance import importance_order
from shared_codec.geometry.points import Points
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Structs


class Rounded(NamedTuple):
    """A payload, the samples that it decodes to, and their error as the fitted mesh counts it."""

    pieces: list[bytes]
    points: Points
    squared_error: float


class Rounding:
    """A fitted mesh as it is now, ready to be coded with any coarseness.

    Parameters
    ----------
    fitted : LatticeMesh
        Its picture may be a shrunk copy of the canvas, on the same lattice.
    shape : tuple of int
        The height and width of the canvas.
    header : Header
        Its number of samples, layers and coarseness are filled in.
    progressive : bool
        Whether to make several layers.
    """

    def __init__(
        self, fitted: LatticeMesh, shape: tuple[int, int], header: Header, progressive: bool
    ) -> None:
        self._fit, self._shape = fitted.fit, shape
        self._error = fitted.squared_error()
        mesh, vertices = fitted.fit.mesh, fitted.vertices()
        x, y = mesh.x[vertices], mesh.y[vertices]
        inside = np.flatnonzero((y < fitted.shape[0]) & (x < fitted.shape[1]))
        codes = np.rint(fitted.fit.values[vertices]).astype(np.int32)
        points = Points(-(-x // fitted.pitch), -(-y // fitted.pitch), codes).take(inside)
        samples = len(points.x)
        layers = writing.layer_count(samples) if progressive else 1
        self._header = header._replace(samples=samples, layers=layers)
        ranking = importance_order(points) if layers > 1 else np.arange(samples)
        order = writing.stream_order(points, ranking, self._header)
        self._points, self._vertices = points.take(order), vertices[inside][order]

    def code(self, coarseness: int, bit_price: float, weights: Weights | None = None) -> Rounded:
        """Return the mesh coded so that a bit is worth `bit_price` of squared error."""
        header = self._header._replace(coarseness=coarseness)
        goal = self._copy()
        # A constant channel, such as an opaque alpha, gets its nearest value at any price.
        prices = np.where(np.ptp(self._points.codes, axis=0), bit_price, 0.0)
        if header.rotated:
            prices[:COLOUR_CHANNELS] = bit_price
            goal.values[:] = colour.rotate(goal.values, header.limits)
            goal.residuals[:] = colour.rotate(goal.residuals, (0, 0))
        choose = functools.partial(_choose_values, goal, self._vertices, prices)
        encoder = writing.encoder_for(self._points)
        stream = Stream(encoder, header, self._shape, self._points, weights, choose)
        pieces, points = writing.write(stream), stream.result()
        added = _added_error(self._copy(), self._vertices, points.codes)
        return Rounded(pieces, points, max(self._error + added, 0.0))

    def _copy(self) -> Fit:
        source = self._fit
        return source._replace(values=source.values.copy(), residuals=source.residuals.copy())


@kernel
def _choose_values(
    goal: Fit,
    vertices: NDArray[np.int32],
    prices: NDArray[np.float64],
    coder: RangeCoder,
    model: ValueModel,
    _: NDArray[np.int32],
    start: int,
    surroundings: Structs[Surroundings],
    neighbours: Structs[Neighbour],
) -> int:
    for row in range(len(surroundings)):
        sample = start + row
        vertex = int(np.int64(vertices[sample]))
        weight = goal.weights[vertex] + RIDGE
        for channel in range(goal.values.shape[1]):
            predict(model, sample, channel, surroundings[row], neighbours[row])
            best = goal.values[vertex, channel] + goal.residuals[vertex, channel] / weight
            chosen = _cheapest_bin(model, best, prices[channel] / weight)
            code_value(coder, model, sample, channel, chosen)
            change = model.values[sample, channel] - goal.values[vertex, channel]
            shift_value(goal, vertex, channel, change)
    return start + len(surroundings)


@inline
def _cheapest_bin(model: ValueModel, best: float, bit_price: float) -> int:
    state, mixture = model.state, model.mixture
    nearest = bin_of(model, clamp(round(best), state.lowest, state.highest))
    chosen, least = nearest, np.inf
    for option in (nearest, nearest - 1, nearest + 1, bin_of(model, state.expected)):
        bin_ = clamp(option, 0, mixture.state.bins - 1)
        counts = counts_below(mixture, bin_ + 1) - counts_below(mixture, bin_)
        cost = (value_of(model, bin_) - best) ** 2 - bit_price * np.log2(counts)
        if cost < least:
            chosen, least = bin_, cost
    return chosen


@kernel
def _added_error(goal: Fit, vertices: NDArray[np.int32], codes: NDArray[np.int32]) -> float:
    """Give vertices their codes, and return by how much the squared error grows."""
    added = 0.0
    for sample in range(len(vertices)):
        vertex = int(np.int64(vertices[sample]))
        for channel in range(codes.shape[1]):
            change = codes[sample, channel] - goal.values[vertex, channel]
            added += change * (change * goal.weights[vertex] - 2 * goal.residuals[vertex, channel])
            shift_value(goal, vertex, channel, change)
    return added
