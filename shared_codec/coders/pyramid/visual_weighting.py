"""Visual weights, by which releases up to 1.1 scaled coefficients up where errors show."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import Subbands, interior

#: For each square of the picture, a number of half octaves below `STEPS`.
VisualWeights = NDArray[np.int32]

SQUARE_BITS = 4
STEPS = 6
_FACTOR_BITS = 4
_FACTORS = np.array([16, 23, 32, 45, 64, 91], np.int64)


def squares(height: int, width: int) -> tuple[int, int]:
    """Return the shape of a frame's weights."""
    return -(-height >> SQUARE_BITS), -(-width >> SQUARE_BITS)


def remove(frame: Subbands, weights: VisualWeights) -> None:
    """Scale the signed coefficients of a frame back."""
    for values, factors in _bands_and_factors(frame, weights):
        values[:] = ((values.astype(np.int64) << _FACTOR_BITS + 1) + factors) // (2 * factors)


def _bands_and_factors(
    frame: Subbands, weights: VisualWeights
) -> Iterator[tuple[NDArray[np.int32], NDArray[np.int64]]]:
    """Yield each band with its factors: those of the squares that its coefficients lie in."""
    for band in frame.bands:
        odd_row, odd_column = divmod(int(band["orientation"]), 2)
        rows = 2 * np.arange(band["height"]) + odd_row << band["level"] >> SQUARE_BITS
        columns = 2 * np.arange(band["width"]) + odd_column << band["level"] >> SQUARE_BITS
        steps = weights.take(rows, axis=0, mode="clip").take(columns, axis=1, mode="clip")
        yield interior(frame.coefficients, band), _FACTORS[steps]
