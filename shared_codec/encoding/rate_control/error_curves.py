"""How the squared error of embedded streams falls with their key, as their coefficients suggest."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.pyramid import distortion
from shared_codec.coders.pyramid.payload import Transformed
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE


class ErrorCurve(NamedTuple):
    """The sum of squared errors at rising keys, over some samples. Errors are in peaks."""

    keys: NDArray[np.float64]
    errors: NDArray[np.float64]
    samples: int

    def mean_at(self, key: float) -> float:
        """Return the mean squared error at a key."""
        return float(np.interp(key, self.keys, self.errors)) / max(self.samples, 1)

    def key_at(self, mean: float) -> float:
        """Return the highest key with this mean squared error."""
        return float(np.interp(mean * self.samples, self.errors, self.keys))


def of_frames(
    frames: Sequence[Transformed], frame_keys: Sequence[int], step: float, peak: float, samples: int
) -> ErrorCurve:
    """Return the curve of a part whose codes are `step` apart."""
    keys = distortion.KEYS + coders.pyramid.key_of(step)
    # A frame is sent early by as much as its errors spread to other frames.
    spreads = [2 ** (2 * lead / KEYS_PER_OCTAVE) * (step / peak) ** 2 for lead in frame_keys]
    curves = [
        ErrorCurve(keys + lead, spread * distortion.errors_by_key(frame), 0)
        for frame, lead, spread in zip(frames, frame_keys, spreads, strict=True)
    ]
    return pooled(curves)._replace(samples=samples)


def pooled(curves: Sequence[ErrorCurve]) -> ErrorCurve:
    """Return the curve of streams that are all cut at one key."""
    keys = np.arange(min(each.keys[0] for each in curves), max(each.keys[-1] for each in curves))
    errors = np.zeros_like(keys)
    for curve in curves:
        errors += np.interp(keys, curve.keys, curve.errors)
    return ErrorCurve(keys, errors, sum(curve.samples for curve in curves))
