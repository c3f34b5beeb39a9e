"""How good a picture is: its squared error, or its structural similarity."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.masks import Mask
from shared_codec.kernels.progress import slices
from shared_codec.options import SSIM_WINDOW
from shared_codec.values.ordinals import Values, distances

Real = NDArray[np.float64]

#: The constants of scikit-image's `structural_similarity`.
_LUMINANCE_FLOOR, _CONTRAST_FLOOR = 0.01**2, 0.03**2
_STRIP_SAMPLES = 1 << 15


class Tally(NamedTuple):
    """A sum over samples, to be pooled with those of other parts."""

    total: float
    samples: int


class Comparison(NamedTuple):
    """A picture (frames, channels, h, w) before and after coding, and its holes."""

    original: Values
    decoded: Values
    skip: Mask | None


#: Takes rows of one plane: the original, the decoded ones and their holes; and the peak.
Measure = Callable[[Values, Values, Mask | None, float], Tally]


def mean_of(tallies: list[Tally]) -> float:
    """Return the mean over all parts."""
    return sum(each.total for each in tallies) / max(sum(each.samples for each in tallies), 1)


def squared_error(original: Values, decoded: Values, skip: Mask | None, peak: float) -> Tally:
    """Return the squared errors of the samples, in units of the peak."""
    if skip is not None:
        original, decoded = original[~skip], decoded[~skip]
    if original.itemsize == 1:  # Several times as quick.
        errors = np.subtract(original, decoded, dtype=np.int32)
        return Tally(
            int(np.square(errors, out=errors).sum(dtype=np.int64)) / peak / peak, errors.size
        )
    errors = distances(original, decoded)
    errors = np.multiply(errors, 1 / peak, dtype=np.float64)
    return Tally(float(np.square(errors, out=errors).sum()), errors.size)


def dissimilarity(original: Values, decoded: Values, skip: Mask | None, peak: float) -> Tally:
    """Return 1 less the structural similarity, over all windows; holes count as 0."""
    first, second = (
        (each if skip is None else np.where(skip, 0, each)) / np.float64(peak)
        for each in (original, decoded)
    )
    first_mean, second_mean = _window_means(first), _window_means(second)
    product, squares = first_mean * second_mean, first_mean**2 + second_mean**2
    unbiased = SSIM_WINDOW**2 / (SSIM_WINDOW**2 - 1)
    covariance = unbiased * (_window_means(first * second) - product)
    variances = unbiased * (_window_means(first**2 + second**2) - squares)
    similarity = (2 * product + _LUMINANCE_FLOOR) / (squares + _LUMINANCE_FLOOR)
    similarity *= (2 * covariance + _CONTRAST_FLOOR) / (variances + _CONTRAST_FLOOR)
    return Tally(float((1 - similarity).sum()), similarity.size)


# Flat floats have a peak of 1, however vast they are.
@np.errstate(over="ignore", invalid="ignore")
def tally(measure: Measure, comparison: Comparison, peak: float) -> Tally:
    """Measure in strips of rows, which stay in the cache."""
    original, decoded, skip = comparison
    frames, channels, height, width = original.shape
    overlap = SSIM_WINDOW - 1 if measure is dissimilarity else 0
    rows, total, samples = max(_STRIP_SAMPLES // width, 4 * SSIM_WINDOW), 0.0, 0
    for plane in np.ndindex(frames, channels):
        for top, end in slices(height - overlap, rows):
            strip = (*plane, slice(top, end + overlap))
            is_hole = None if skip is None else np.broadcast_to(skip, original.shape)[strip]
            own = measure(original[strip], decoded[strip], is_hole, peak)
            total, samples = total + own.total, samples + own.samples
    return Tally(total, samples)


def _window_means(plane: Real) -> Real:
    height, width = (max(side - SSIM_WINDOW + 1, 0) for side in plane.shape)
    rows = plane[:height].copy()
    for offset in range(1, SSIM_WINDOW):
        rows += plane[offset : offset + height]
    sums = rows[:, :width].copy()
    for offset in range(1, SSIM_WINDOW):
        sums += rows[:, offset : offset + width]
    return sums / SSIM_WINDOW**2


def decibels(mean_error: float) -> float:
    """Return a mean error on a scale that rises about evenly with the logarithm of size."""
    return -10 * math.log10(mean_error) if mean_error > 1e-300 else 3000
