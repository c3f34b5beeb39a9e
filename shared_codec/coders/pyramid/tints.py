"""Tints: what each level's chroma still shares with luma, and blue chroma with red, is removed."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.layout import LOW, band_view
from shared_codec.coders.pyramid.model import Frame
from shared_codec.kernels.arithmetic import round_shift
from shared_codec.kernels.decorators import kernel

#: For each of the finest levels, in 32nds: red by luma, blue by luma, blue by what is left of red.
Tints = NDArray[np.int8]

TINTED_LEVELS = 4
MAX_TINT = 31
_TINT_BITS = 5
_PROBE_ROWS = 12
#: Small coefficients weigh as if they had this size.
_NOISE = 2


def _triples(frame: Frame) -> Iterator[tuple[int, list[NDArray[np.int32]]]]:
    """Yield the level, and the bands of the three colour channels, for each tinted orientation."""
    bands = frame.bands
    is_tinted = (bands["channel"] == 0) & (bands["orientation"] != LOW)
    for band in bands[is_tinted & (bands["level"] < TINTED_LEVELS)]:
        triple = band, *bands[band["relatives"][-2:]]
        yield int(band["level"]), [band_view(frame.coefficients, each) for each in triple]


def measure(frame: Frame, levels: int) -> Tints:
    """Return the tints that leave the least, fitted so that large coefficients do not dominate."""
    moments = np.zeros((min(levels, TINTED_LEVELS), 3, 3)) + np.eye(3)
    for level, triple in _triples(frame):
        step = max(1, len(triple[0]) // _PROBE_ROWS)
        sample = np.array([band[::step].ravel() for band in triple], np.float64)
        weights = 1 / (_NOISE + np.abs(sample[1]) + np.abs(sample[2]))
        moments[level] += ((sample * weights)[:, np.newaxis] * sample).sum(axis=2)
    red, blue = (moments[:, 0, 1:] / moments[:, :1, 0]).T
    shared = moments[:, 1, 2] - red * moments[:, 0, 2]
    blue_by_red = shared / (moments[:, 1, 1] - red * moments[:, 0, 1])
    tints = np.rint(np.stack([red, blue, blue_by_red], axis=1) * (1 << _TINT_BITS))
    return np.clip(tints, -MAX_TINT, MAX_TINT).astype(np.int8)


def apply(frame: Frame, tints: Tints, direction: int) -> None:
    """Subtract the tints from the signed coefficients (-1), or add them back (+1)."""
    for level, triple in _triples(frame):
        if tints[level].any():
            luma, red, blue = (band.reshape(-1) for band in triple)
            _lift(luma, red, blue, tuple(tints[level].tolist()), direction)


@kernel
def _lift(
    luma: NDArray[np.int32],
    red: NDArray[np.int32],
    blue: NDArray[np.int32],
    tints: tuple[int, int, int],
    direction: int,
) -> None:
    for place in range(len(luma)):
        from_luma = round_shift(tints[0] * luma[place], _TINT_BITS)
        own = red[place] - from_luma if direction < 0 else red[place]
        red[place] += direction * from_luma
        blue[place] += direction * round_shift(tints[1] * luma[place] + tints[2] * own, _TINT_BITS)
