"""The order of things in a mesh payload, for both directions.

Each layer is one walk through the quadtree, cut into batches: the positions of a batch, then its
values. A last layer may hold the remainders of the values.
"""

from collections.abc import Callable, Iterator

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh import colour, positions, values
from shared_codec.coders.mesh.header import (
    COARSENESS_PER_OCTAVE,
    COLOUR_CHANNELS,
    Header,
    lattice_shape,
    to_canvas,
)
from shared_codec.coders.mesh.logarithm import OCTAVE
from shared_codec.coders.mesh.neighbours import (
    MAX_NEIGHBOURS,
    Neighbour,
    Surroundings,
    find_neighbours,
)
from shared_codec.coders.mesh.weights import Weights, starting_weights
from shared_codec.entropy.range_coder import RangeCoder, is_exhausted
from shared_codec.geometry import delaunay
from shared_codec.geometry.ordering import insertion_order
from shared_codec.geometry.points import Points
from shared_codec.kernels.progress import slices
from shared_codec.kernels.structs import Structs

_BATCHES = 24
_MIN_BATCH = 160
_VALUES_PER_CALL = 1 << 14
_REMAINDERS_PER_CALL = 1 << 20

#: Takes the place of `values.code_values`, to choose values while it codes them.
ValueCoder = Callable[
    [
        RangeCoder,
        values.ValueModel,
        NDArray[np.int32],
        int,
        Structs[Surroundings],
        Structs[Neighbour],
    ],
    int,
]


class Stream:
    """One payload, being written or read.

    `points` holds lattice positions and values in the order of the stream. A decoder passes zeros,
    with room for as many samples as it is willing to read.
    """

    def __init__(
        self,
        coder: RangeCoder,
        header: Header,
        shape: tuple[int, int],
        points: Points,
        weights: Weights | None = None,
        code_values: ValueCoder = values.code_values,
    ) -> None:
        self.coder, self.header, self.shape, self.points = coder, header, shape, points
        self.code_values = code_values
        self.weights = weights or starting_weights(fitted=header.coarseness is not None)
        self.lattice = lattice_shape(shape, header.pitch)
        self.tree = positions.new_quadtree(self.lattice, len(points.x))
        self.mesh = delaunay.new_triangulation(points.x, points.y)
        self.model = self._new_value_model()
        #: How many samples have a position and a value.
        self.known = 0

    def layers(self) -> Iterator[None]:
        """Code layer after layer, yielding after each; stop early if the stream does."""
        for end in self.header.layer_ends():
            if not self._code_layer(end):
                return
            yield
        if self.header.steps is not None and self._code_remainders():
            yield

    def result(self) -> Points:
        """Return the samples so far, as the picture has them."""
        header, codes = self.header, self.model.values[: self.known]
        return Points(
            to_canvas(self.points.x[: self.known], header.pitch, self.shape[1]),
            to_canvas(self.points.y[: self.known], header.pitch, self.shape[0]),
            colour.rotate_back(codes, header.limits) if header.rotated else codes,
        )

    def _new_value_model(self) -> values.ValueModel:
        header, (samples, count) = self.header, self.points.codes.shape
        channels = values.Channel.zeros(count)
        channels["lowest"], channels["highest"] = header.limits
        channels["step"] = header.steps or int(header.coarseness is None)
        if header.rotated:
            colours = channels[:COLOUR_CHANNELS]
            colours["lowest"], colours["highest"] = colour.rotated_limits(header.limits)
        log_step = (header.coarseness or 0) * OCTAVE // COARSENESS_PER_OCTAVE
        weights = self.weights
        return values.new_value_model(
            samples, channels, log_step, not header.rotated, weights.values, weights.rate
        )

    def _code_layer(self, end: int) -> bool:
        first = self.known
        positions.start_layer(self.tree, end)
        self.model.state["usual_area"] = 6 * self.lattice[0] * self.lattice[1] // end
        # The first layer is one batch: part of it would be no picture.
        size = max(-(-(end - first) // _BATCHES), _MIN_BATCH) if first else end
        return all(
            self._code_batch(start, min(start + size, end)) for start in range(first, end, size)
        )

    def _code_batch(self, start: int, stop: int) -> bool:
        x, y, _ = self.points
        if stop > len(x):
            return False
        for first, last in slices(stop - start, _VALUES_PER_CALL):
            model, span = self.weights.positions, (start + first, start + last)
            if not positions.code_positions(self.coder, model, self.tree, x, y, *span):
                return False
        order = insertion_order(x[start:stop], y[start:stop]) + start
        delaunay.insert_all(self.mesh, order)
        return self._code_values(stop - start)

    def _code_values(self, count: int) -> bool:
        exact = self.points.codes
        for first, last in slices(count, _VALUES_PER_CALL // exact.shape[1]):
            around = Surroundings.zeros(last - first)
            found = Neighbour.zeros((last - first, MAX_NEIGHBOURS))
            start = self.known
            find_neighbours(self.mesh, start, around, found)
            self.known = self.code_values(self.coder, self.model, exact, start, around, found)
            if self.known < start + len(around):
                return False
        return True

    def _code_remainders(self) -> bool:
        exact = self.points.codes
        for first, last in slices(self.known, _REMAINDERS_PER_CALL // exact.shape[1]):
            values.code_remainders(self.coder, self.model, exact, first, last)
        return not is_exhausted(self.coder)
