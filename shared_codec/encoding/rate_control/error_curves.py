"""How the squared error of embedded streams falls with their key, as their coefficients suggest."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.pyramid import distortion
from shared_codec.coders.pyramid.payload import Transformed
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE

#: A bit takes about this many times its key's squared threshold off the squared error.
_GAIN_PER_BIT = 0.48
_SLOPES = 1, 60
#: However small the peak, a threshold counts as no more above it, so that sums stay finite.
_MAX_OCTAVES = 256


class ErrorCurve(NamedTuple):
    """The sum of squared errors at rising keys, over some samples. Errors are in peaks."""

    keys: NDArray[np.floating]
    errors: NDArray[np.float64]
    samples: int

    def key_at(self, mean: float) -> float:
        """Return the highest key with this mean squared error."""
        return float(np.interp(mean * self.samples, self.errors, self.keys))

    def decibels_per_growth(self, key: float, size: float, peak: float) -> float:
        """Return what streams of this size, cut at this key, gain by growing by a factor of e."""
        per_bit = _GAIN_PER_BIT * _squared_threshold(key, peak)
        error = float(np.interp(key, self.keys, self.errors))
        slope = 10 / math.log(10) * 8 * size * per_bit / error if error else math.inf
        return min(max(slope, _SLOPES[0]), _SLOPES[1])


def of_frames(
    frames: Sequence[Transformed], frame_keys: Sequence[int], step: float, peak: float, samples: int
) -> ErrorCurve:
    """Return the curve of a part whose codes are `step` apart."""
    offset, curves = coders.pyramid.key_of(step), []
    for frame, lead in zip(frames, frame_keys, strict=True):
        # A frame is sent early by as much as its errors spread to other frames.
        errors = _squared_threshold(offset + lead, peak) * distortion.errors_by_key(frame)
        curves.append(ErrorCurve(distortion.KEYS + (offset + lead), errors, 0))
    return pooled(curves)._replace(samples=samples)


def _squared_threshold(key: float, peak: float) -> float:
    return 4 ** min(key / KEYS_PER_OCTAVE - math.log2(peak), _MAX_OCTAVES)


def pooled(curves: Sequence[ErrorCurve]) -> ErrorCurve:
    """Return the curve of streams that are all cut at one key."""
    keys = np.arange(min(each.keys[0] for each in curves), max(each.keys[-1] for each in curves))
    errors = np.zeros_like(keys)
    for curve in curves:
        errors += np.interp(keys, curve.keys, curve.errors)
    return ErrorCurve(keys, errors, sum(curve.samples for curve in curves))
