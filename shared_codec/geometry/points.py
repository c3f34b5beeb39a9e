"""Samples as the coders and the geometry see them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray


class Points(NamedTuple):
    """Distinct lattice positions, each with one code for each channel.

    Attributes
    ----------
    x, y : ndarray of int32, shape (n,)
        Column and row.
    codes : ndarray of int32, shape (n, channels)
        From 0 to `MAX_CODE`.
    """

    x: NDArray[np.int32]
    y: NDArray[np.int32]
    codes: NDArray[np.int32]

    def take(self, indices: NDArray[np.integer] | slice) -> "Points":
        """Return the points at `indices`."""
        return Points(self.x[indices], self.y[indices], self.codes[indices])

    def in_raster_order(self) -> "Points":
        """Return the points sorted by row, then column."""
        return self.take(raster_order(self.x, self.y))


def raster_order(x: NDArray[np.integer], y: NDArray[np.integer]) -> NDArray[np.intp]:
    """Return the indices that sort positions by row, then column."""
    return np.argsort(y.astype(np.int64) << 32 | x.astype(np.int64), kind="stable")
