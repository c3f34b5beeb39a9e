"""Chroma from luma: in each subband, chroma is predicted from luma, and blue also from red."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import LOW, MARGIN, Band, Subbands, band_view
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES, Lanes, first_lanes, load, store

#: For each of the finest levels, in 32nds: red by luma, blue by luma, blue by what is left of red.
ChromaFactors = NDArray[np.int8]

PREDICTED_LEVELS = 4
MAX_FACTOR = 31
FACTOR_BITS = 5
_PROBE_ROWS = 12
#: Small coefficients weigh as if they had this size.
_NOISE = 2


def _triples(frame: Subbands, only: int | None) -> Iterator[tuple[int, list[NDArray[np.int32]]]]:
    """Yield the level, and the bands of the three colour channels, of each predicted subband."""
    bands = frame.bands
    is_predicted = (bands["channel"] == 0) & (bands["orientation"] != LOW)
    is_predicted &= only is None or bands["level"] == only
    for band in bands[is_predicted & (bands["level"] < PREDICTED_LEVELS)]:
        triple = band, *bands[band["dependants"][-2:]]
        yield int(band["level"]), [band_view(frame.coefficients, each) for each in triple]


def measure(
    frame: Subbands, levels: int, noise: float = _NOISE, only: int | None = None
) -> ChromaFactors:
    """Return the factors that leave the least, fitted so that no large coefficient dominates.

    With `only`, the factors of all other levels are 0.
    """
    moments = np.zeros((min(levels, PREDICTED_LEVELS), 3, 3)) + np.eye(3)
    for level, triple in _triples(frame, only):
        step = max(1, len(triple[0]) // _PROBE_ROWS)
        sample = np.array([band[::step].ravel() for band in triple], np.float64)
        weights = 1 / (noise + np.abs(sample[1]) + np.abs(sample[2]))
        moments[level] += ((sample * weights)[:, np.newaxis] * sample).sum(axis=2)
    red, blue = (moments[:, 0, 1:] / moments[:, :1, 0]).T
    shared = moments[:, 1, 2] - red * moments[:, 0, 2]
    blue_by_red = shared / (moments[:, 1, 1] - red * moments[:, 0, 1])
    factors = np.rint(np.stack([red, blue, blue_by_red], axis=1) * (1 << FACTOR_BITS))
    return np.clip(factors, -MAX_FACTOR, MAX_FACTOR).astype(np.int8)


def mixture(factors: ChromaFactors | None, band: Band) -> NDArray[np.float64]:
    """Return the matrix that takes what is coded at a band's places to luma and chroma."""
    if factors is None or band["orientation"] == LOW or band["level"] >= PREDICTED_LEVELS:
        return np.eye(3)
    red, blue, blue_by_red = factors[band["level"]] / (1 << FACTOR_BITS)
    return np.array([[1, 0, 0], [red, 1, 0], [blue, blue_by_red, 1]])


def apply(frame: Subbands, factors: ChromaFactors, direction: int) -> None:
    """Subtract the prediction from the signed coefficients (-1), or add it back (+1)."""
    _lift(frame, factors.astype(np.int32), direction)


@inline
def _prediction(luma: Lanes, red: Lanes, by_luma: int, by_red: int) -> Lanes:
    """Return the rounded, weighted sum. Its whole part is summed alone, to fit in a lane."""
    mask = (1 << FACTOR_BITS) - 1
    whole = by_luma * (luma >> FACTOR_BITS) + by_red * (red >> FACTOR_BITS)
    fraction = by_luma * (luma & mask) + by_red * (red & mask)
    return whole + (fraction + (1 << FACTOR_BITS - 1) >> FACTOR_BITS)


@kernel
def _lift(frame: Subbands, factors: NDArray[np.int32], direction: int) -> None:
    values = frame.coefficients
    for band in frame.bands:
        if band.channel or band.orientation == LOW or band.level >= PREDICTED_LEVELS:
            continue
        reds = frame.bands[band.dependants[-2]].origin
        blues = frame.bands[band.dependants[-1]].origin
        red_by_luma, blue_by_luma, blue_by_red = factors[band.level]
        size = band.height * band.stride - MARGIN
        for place in range(0, size, LANES):
            luma, red = load(values, band.origin + place), load(values, reds + place)
            from_luma = _prediction(luma, red, red_by_luma, 0)
            sign = first_lanes(size - place) & direction
            own = red - from_luma if direction < 0 else red
            store(values, reds + place, red + sign * from_luma)
            change = sign * _prediction(luma, own, blue_by_luma, blue_by_red)
            store(values, blues + place, load(values, blues + place) + change)
