"""Bounds that depend on the value: a share of it, or of its noise."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Noise(NamedTuple):
    """A camera's noise, whose variance is ``gain * max(value - offset, 0) + read_noise**2``."""

    gain: float
    offset: float
    read_noise: float

    @np.errstate(all="ignore")
    def deviation(self, values: ArrayLike) -> NDArray[np.float64]:
        """Return the standard deviation at each value, as float64."""
        signal = np.maximum(np.asarray(values, np.float64) - self.offset, 0)
        return np.hypot(np.sqrt(self.gain) * np.sqrt(signal), self.read_noise)


class Tolerance(NamedTuple):
    """The bounds that a file keeps, as they were given to `encode`. The largest allowance holds."""

    max_error: float = 0
    max_relative_error: float = 0
    max_noise_error: float = 0
    noise: Noise | None = None

    @np.errstate(all="ignore")
    def allowance(self, values: NDArray[Any]) -> NDArray[np.float64]:
        """Return how far off each of these true values may be, as float64."""
        if self.noise:
            return np.maximum(self.max_noise_error * self.noise.deviation(values), self.max_error)
        magnitudes = np.abs(values.astype(np.float64, copy=False))
        return np.maximum(self.max_relative_error * magnitudes, self.max_error)
