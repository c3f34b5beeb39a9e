"""Where the vertices of a mesh on a lattice start: mostly where the picture bends."""

import math

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh.header import lattice_shape, to_canvas
from shared_codec.geometry.ordering import cheapest

_CELLS_PER_SEED = 4
_LEAST_DETAIL = 0.1  # Of the average, so that flat parts get seeds too.
_BORDER_BONUS = 2


def shrink(
    picture: NDArray[np.int32], valid: NDArray[np.bool_], pitch: int
) -> tuple[NDArray[np.int32], NDArray[np.bool_]]:
    """Return the mean of the valid pixels round each place of a lattice, and which have any."""
    if pitch == 1:
        return picture, valid
    row_starts, column_starts = (
        np.clip(np.arange(places) * pitch - pitch // 2, 0, length - 1)
        for places, length in zip(lattice_shape(valid.shape, pitch), valid.shape, strict=True)
    )

    def block_sums(plane: NDArray[np.generic]) -> NDArray[np.int64]:
        by_column = np.add.reduceat(plane, column_starts, axis=1, dtype=np.int64)
        return np.add.reduceat(by_column, row_starts, axis=0)

    counts = block_sums(valid)
    sums = np.dstack([block_sums(plane * valid) for plane in np.moveaxis(picture, 2, 0)])
    return np.rint(sums / np.maximum(counts, 1)[..., None]).astype(np.int32), counts > 0


def seed_positions(
    picture: NDArray[np.int32],
    valid: NDArray[np.bool_],
    pitch: int,
    count: int,
    random: np.random.Generator,
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the columns and rows of up to `count` places on a lattice, none of them a corner."""
    cell = max(round(math.sqrt(valid.sum() / (_CELLS_PER_SEED * max(count, 1)))), 1)
    small, filled = shrink(picture, valid, cell)
    padded = np.pad(small.astype(np.float64), ((1, 1), (1, 1), (0, 0)), "edge")
    across = padded[1:-1, :-2] + padded[1:-1, 2:] - 2 * small
    down = padded[:-2, 1:-1] + padded[2:, 1:-1] - 2 * small
    detail = np.sum(across**2 + down**2, axis=2) ** 0.4 * filled
    detail += _LEAST_DETAIL * detail.mean() * filled + 1e-6

    y, x = (
        to_canvas(np.arange(places, dtype=np.int32), pitch, length)
        for places, length in zip(lattice_shape(valid.shape, pitch), valid.shape, strict=True)
    )
    chance = detail[np.ix_((y + cell // 2) // cell, (x + cell // 2) // cell)]
    chance[[0, -1]] *= _BORDER_BONUS
    chance[:, [0, -1]] *= _BORDER_BONUS
    # The earliest arrivals of Poisson processes are a weighted draw without repeats.
    arrivals = random.standard_exponential(chance.shape) / chance
    arrivals[np.ix_([0, -1], [0, -1])] = np.inf
    count = min(count, int(np.isfinite(arrivals).sum()))
    rows, columns = np.divmod(cheapest(arrivals.ravel(), count), len(x))
    return x[columns], y[rows]
