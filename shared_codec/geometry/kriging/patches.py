"""Ordinary kriging, in its dual form, of the 3 x 3 pixels around each even row and column."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.kriging import neighbours
from shared_codec.geometry.kriging.batch import LANES, NEIGHBOURS, Batch, Reals
from shared_codec.geometry.kriging.neighbours import Cells
from shared_codec.geometry.kriging.structure import Tensors, metric_at
from shared_codec.kernels.decorators import inline, kernel

#: The nugget is this times the square of the spacing: sparse samples miss more of the detail.
_NUGGET, _LEAST_NUGGET = 0.011, np.float32(0.01)
#: The window of the structure tensor, in local spacings.
_WINDOW = 1.3
#: The diagonal grows by this factor, which keeps the system definite in single precision.
_DAMPING = np.float32(1.0001)
_ZERO, _ONE = np.float32(0), np.float32(1)


class Field(NamedTuple):
    """What is known, and the picture that is being made. Values are from 0 to 1."""

    cells: Cells
    values: Reals  # (samples, channels)
    tensors: Tensors
    is_unknown: NDArray[np.bool_]  # (h, w)
    picture: Reals  # (h, w, channels)


@kernel
def estimate_rows(field: Field, batch: Batch, start: int, stop: int) -> None:
    """Estimate the unknown pixels of some rows, of which the first is even."""
    width = field.is_unknown.shape[1]
    for row in range(start, stop):
        for column in range(width):
            if field.is_unknown[row, column]:
                field.picture[row, column] = 0
    for row in range(start, stop + 1, 2):
        top, bottom, column = max(row - 1, start), min(row + 2, stop), 0
        while column <= width:
            lanes = 0
            while column <= width and lanes < LANES:
                batch.centres[lanes] = column
                lanes += _has_unknown(field, top, bottom, column)
                column += 2
            if lanes:
                batch.centres[lanes:] = batch.centres[0]
                _fit(field, batch, row)
                for pixel_row in range(top, bottom):
                    for across in range(-1, 2):
                        _estimate(batch, pixel_row - row, across)
                        share = np.float32((2 - abs(pixel_row - row)) * (2 - abs(across)) / 4)
                        _blend(field, batch, lanes, (pixel_row, across), share)


@inline
def _has_unknown(field: Field, top: int, bottom: int, centre: int) -> bool:
    for row in range(top, bottom):
        for column in range(max(centre - 1, 0), min(centre + 2, field.is_unknown.shape[1])):
            if field.is_unknown[row, column]:
                return True
    return False


@inline
def _fit(field: Field, batch: Batch, row: int) -> None:
    """Find the metric, the neighbours and the weights of each patch."""
    metric, slots = batch.metric, neighbours.gather(field.cells, row, batch)
    metric[0], metric[1], metric[2] = 1, 0, 1
    neighbours.rank(batch, slots)
    for lane in range(LANES):
        spacing = neighbours.spacing_at(batch, lane)
        metric[0, lane], metric[1, lane], metric[2, lane] = metric_at(
            field.tensors, row, batch.centres[lane], _WINDOW * spacing
        )
        batch.nuggets[lane] = _NUGGET * spacing * spacing + _LEAST_NUGGET
    neighbours.rank(batch, slots)
    neighbours.choose(batch, slots)
    for neighbour in range(NEIGHBOURS):
        for lane in range(LANES):
            slot = neighbours.slot_of(batch, neighbour, lane)
            _place(batch, neighbour, lane, batch.down[slot, lane], batch.across[slot, lane])
            sample = np.uint64(batch.candidates[slot, lane])
            for channel in range(field.values.shape[1]):
                batch.weights[channel, neighbour, lane] = field.values[sample, channel]
    _set_up(batch)
    _factorise(batch.system)
    for channel in range(field.values.shape[1]):
        _solve(batch.system, batch.weights[channel], batch.estimates[0, channel])


@inline
def _place(batch: Batch, index: int, lane: int, down: np.float32, across: np.float32) -> None:
    batch.places[index, 0, lane] = batch.metric[0, lane] * down + batch.metric[1, lane] * across
    batch.places[index, 1, lane] = batch.metric[2, lane] * across


@inline
def _variogram(first: Reals, second: Reals, result: Reals) -> None:
    """Find the distances between places to the power 1.25, which takes only square roots."""
    for lane in range(LANES):
        down, across = first[0, lane] - second[0, lane], first[1, lane] - second[1, lane]
        distance = np.sqrt(down * down + across * across)
        result[lane] = distance * np.sqrt(np.sqrt(distance))


@inline
def _set_up(batch: Batch) -> None:
    """Fill the lower triangle with the covariances of the samples' differences from the first.

    The first column keeps the variogram from that sample, plus the nugget.
    """
    system, places = batch.system, batch.places
    for row in range(1, NEIGHBOURS):
        own, diagonal = system[row, 0], system[row, row]
        _variogram(places[row], places[0], own)
        for column in range(1, row):
            entry, other = system[row, column], system[column, 0]
            _variogram(places[row], places[column], entry)
            for lane in range(LANES):
                entry[lane] = own[lane] + other[lane] - entry[lane]
        for lane in range(LANES):
            own[lane] += batch.nuggets[lane]
            diagonal[lane] = (own[lane] + own[lane]) * _DAMPING


@inline
def _subtract_product(result: Reals, first: Reals, second: Reals) -> None:
    for lane in range(LANES):
        result[lane] -= first[lane] * second[lane]


@inline
def _multiply(result: Reals, factors: Reals) -> None:
    for lane in range(LANES):
        result[lane] *= factors[lane]


@inline
def _factorise(system: Reals) -> None:
    """Replace the lower triangle by Cholesky's factor, with the reciprocals on its diagonal."""
    for row in range(1, NEIGHBOURS):
        for column in range(1, row + 1):
            entry = system[row, column]
            for earlier in range(1, column):
                _subtract_product(entry, system[row, earlier], system[column, earlier])
            if column < row:
                _multiply(entry, system[column, column])
        diagonal = system[row, row]
        for lane in range(LANES):
            diagonal[lane] = _ONE / np.sqrt(
                diagonal[lane] if diagonal[lane] > _LEAST_NUGGET else _LEAST_NUGGET
            )


@inline
def _solve(system: Reals, weights: Reals, constant: Reals) -> None:
    """Turn the values of one channel into weights, which sum to 0, and a constant term."""
    for lane in range(LANES):
        constant[lane], weights[0, lane] = weights[0, lane], _ZERO
    for row in range(1, NEIGHBOURS):
        own = weights[row]
        for lane in range(LANES):
            own[lane] = constant[lane] - own[lane]
        for column in range(1, row):
            _subtract_product(own, system[row, column], weights[column])
        _multiply(own, system[row, row])
    for row in range(NEIGHBOURS - 1, 0, -1):
        own = weights[row]
        for later in range(row + 1, NEIGHBOURS):
            _subtract_product(own, system[later, row], weights[later])
        _multiply(own, system[row, row])
        _subtract_product(constant, own, system[row, 0])
        for lane in range(LANES):
            weights[0, lane] -= own[lane]


@inline
def _estimate(batch: Batch, down: int, across: int) -> None:
    """Estimate one pixel of each patch."""
    variogram, estimates = batch.system[0, 0], batch.estimates
    for lane in range(LANES):
        _place(batch, NEIGHBOURS, lane, np.float32(down), np.float32(across))
    for channel in range(estimates.shape[1]):
        for lane in range(LANES):
            estimates[1, channel, lane] = estimates[0, channel, lane]
    for neighbour in range(NEIGHBOURS):
        _variogram(batch.places[neighbour], batch.places[NEIGHBOURS], variogram)
        for channel in range(estimates.shape[1]):
            estimate, weights = estimates[1, channel], batch.weights[channel, neighbour]
            for lane in range(LANES):
                estimate[lane] += weights[lane] * variogram[lane]


@inline
def _blend(
    field: Field, batch: Batch, lanes: int, pixel: tuple[int, int], share: np.float32
) -> None:
    is_unknown, line = field.is_unknown[pixel[0]], field.picture[pixel[0]]
    for lane in range(lanes):
        column = np.uint64(batch.centres[lane] + pixel[1])
        if column < len(line) and is_unknown[column]:
            for channel in range(line.shape[1]):
                line[column, channel] += share * min(
                    max(batch.estimates[1, channel, lane], _ZERO), _ONE
                )
