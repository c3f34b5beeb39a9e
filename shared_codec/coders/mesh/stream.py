"""The order of things in a mesh payload, for both directions.

Each layer is one walk through the quadtree, cut into batches: the positions of a batch, then its
values. A last layer may hold the remainders of the values.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh import colour, positions, values
from shared_codec.coders.mesh.header import (
    COARSENESS_PER_OCTAVE,
    Header,
    lattice_shape,
    to_canvas,
)
from shared_codec.coders.mesh.logarithm import OCTAVE
from shared_codec.coders.mesh.neighbours import (
    MAX_NEIGHBOURS,
    NEIGHBOUR,
    SURROUNDINGS,
    find_neighbours,
)
from shared_codec.coders.mesh.weights import Weights, starting_weights
from shared_codec.entropy.range_coder import RangeCoder, is_exhausted
from shared_codec.geometry import delaunay
from shared_codec.geometry.ordering import insertion_order
from shared_codec.geometry.points import Points
from shared_codec.progress import Report, silent

_BATCHES = 16
_MIN_BATCH = 256
_VALUES_PER_CALL = 1 << 14

#: Takes the place of `values.code_values`, to choose values while it codes them.
ValueCoder = Callable[
    [RangeCoder, values.ValueModel, NDArray[np.int32], int, NDArray[Any], NDArray[Any]], int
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
        report: Report = silent,
        weights: Weights | None = None,
        code_values: ValueCoder = values.code_values,
    ) -> None:
        self.coder, self.header, self.shape, self.points = coder, header, shape, points
        self.report, self.code_values = report, code_values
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
        header, (samples, channels) = self.header, self.points.codes.shape
        fitted = header.coarseness is not None
        return values.new_value_model(
            (samples, channels),
            colour.rotated_limits(header.limits) if header.rotated else header.limits,
            np.array(header.steps or [1] * channels, np.int64),
            header.coarseness * OCTAVE // COARSENESS_PER_OCTAVE if fitted else -1,
            int(not header.rotated),
            self.weights.values,
            self.weights.rate,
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
        x, y, exact = self.points
        if stop > len(x):
            return False

        def stage(before: float, share: float) -> Report:
            return lambda done: self.report(
                (start + (stop - start) * (before + share * done)) / self.header.samples
            )

        for first, last in _slices(start, stop, 1, stage(0, 0.3)):
            model = self.weights.positions
            if not positions.code_positions(self.coder, model, self.tree, x, y, first, last):
                return False
        order = insertion_order(x[start:stop], y[start:stop]) + start
        delaunay.insert_all(self.mesh, order, stage(0.3, 0.2))
        for first, last in _slices(start, stop, exact.shape[1], stage(0.5, 0.5)):
            around = np.empty(last - first, SURROUNDINGS)
            found = np.empty((last - first, MAX_NEIGHBOURS), NEIGHBOUR)
            find_neighbours(self.mesh, first, around, found)
            self.known = self.code_values(self.coder, self.model, exact, first, around, found)
            if self.known < last:
                return False
        return True

    def _code_remainders(self) -> bool:
        exact = self.points.codes
        for first, last in _slices(0, self.known, exact.shape[1], lambda _: self.report(1)):
            values.code_remainders(self.coder, self.model, exact, first, last)
        return not is_exhausted(self.coder)


def _slices(start: int, stop: int, channels: int, report: Report) -> Iterator[tuple[int, int]]:
    """Cut a range of samples into pieces that are short enough for one call of a kernel."""
    size = max(_VALUES_PER_CALL // channels, 1)
    for first in range(start, stop, size):
        report((first - start) / (stop - start))
        yield first, min(first + size, stop)
