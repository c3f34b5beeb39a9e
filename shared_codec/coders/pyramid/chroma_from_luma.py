"""Chroma from luma: in each subband, chroma is predicted from luma, and blue also from red."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.model import Frame
from shared_codec.coders.pyramid.subbands import LOW, Band, band_view
from shared_codec.kernels.arithmetic import round_shift
from shared_codec.kernels.decorators import kernel

#: For each of the finest levels, in 32nds: red by luma, blue by luma, blue by what is left of red.
ChromaFactors = NDArray[np.int8]

PREDICTED_LEVELS = 4
MAX_FACTOR = 31
_FACTOR_BITS = 5
_PROBE_ROWS = 12
#: Small coefficients weigh as if they had this size.
_NOISE = 2


def _triples(frame: Frame) -> Iterator[tuple[int, list[NDArray[np.int32]]]]:
    """Yield the level, and the bands of the three colour channels, of each predicted subband."""
    bands = frame.bands
    is_predicted = (bands["channel"] == 0) & (bands["orientation"] != LOW)
    for band in bands[is_predicted & (bands["level"] < PREDICTED_LEVELS)]:
        triple = band, *bands[band["dependants"][-2:]]
        yield int(band["level"]), [band_view(frame.coefficients, each) for each in triple]


def measure(frame: Frame, levels: int, noise: float = _NOISE) -> ChromaFactors:
    """Return the factors that leave the least, fitted so that no large coefficient dominates."""
    moments = np.zeros((min(levels, PREDICTED_LEVELS), 3, 3)) + np.eye(3)
    for level, triple in _triples(frame):
        step = max(1, len(triple[0]) // _PROBE_ROWS)
        sample = np.array([band[::step].ravel() for band in triple], np.float64)
        weights = 1 / (noise + np.abs(sample[1]) + np.abs(sample[2]))
        moments[level] += ((sample * weights)[:, np.newaxis] * sample).sum(axis=2)
    red, blue = (moments[:, 0, 1:] / moments[:, :1, 0]).T
    shared = moments[:, 1, 2] - red * moments[:, 0, 2]
    blue_by_red = shared / (moments[:, 1, 1] - red * moments[:, 0, 1])
    factors = np.rint(np.stack([red, blue, blue_by_red], axis=1) * (1 << _FACTOR_BITS))
    return np.clip(factors, -MAX_FACTOR, MAX_FACTOR).astype(np.int8)


def mixture(factors: ChromaFactors | None, band: Band) -> NDArray[np.float64]:
    """Return the matrix that takes what is coded at a band's places to luma and chroma."""
    if factors is None or band["orientation"] == LOW or band["level"] >= PREDICTED_LEVELS:
        return np.eye(3)
    red, blue, blue_by_red = factors[band["level"]] / (1 << _FACTOR_BITS)
    return np.array([[1, 0, 0], [red, 1, 0], [blue, blue_by_red, 1]])


def apply(frame: Frame, factors: ChromaFactors, direction: int) -> None:
    """Subtract the prediction from the signed coefficients (-1), or add it back (+1)."""
    for level, triple in _triples(frame):
        if factors[level].any():
            luma, red, blue = (band.reshape(-1) for band in triple)
            _lift(luma, red, blue, tuple(factors[level].tolist()), direction)


@kernel
def _lift(
    luma: NDArray[np.int32],
    red: NDArray[np.int32],
    blue: NDArray[np.int32],
    factors: tuple[int, int, int],
    direction: int,
) -> None:
    for place in range(len(luma)):
        from_luma = round_shift(factors[0] * luma[place], _FACTOR_BITS)
        own = red[place] - from_luma if direction < 0 else red[place]
        red[place] += direction * from_luma
        blue[place] += direction * round_shift(
            factors[1] * luma[place] + factors[2] * own, _FACTOR_BITS
        )
