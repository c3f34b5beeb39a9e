"""How good a picture is: squared error, structural similarity, and where the eye looks."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.masks import Mask
from shared_codec.coders.planes import Planes
from shared_codec.container.limits import MAX_CODE_BITS
from shared_codec.kernels.progress import slices
from shared_codec.options import SSIM_WINDOW
from shared_codec.values.ordinals import Values, distances

Real = NDArray[np.float64]

#: The constants of scikit-image's `structural_similarity`.
_LUMINANCE_FLOOR, _CONTRAST_FLOOR = 0.01**2, 0.03**2
#: 1 would give every square the step that is best for SSIM at high rates.
_MASKING_STRENGTH = 0.8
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


def visual_weights_of(frame: Planes, peak: float) -> NDArray[np.int32]:
    """Return how much finer each square of a frame (channels, h, w) should be coded.

    Texture hides errors and smooth areas show them; Liu adapts LAR's threshold to the same end.
    Here the step follows the local contrast, as structural similarity weighs it.
    """
    side = 1 << coders.pyramid.visual_weighting.SQUARE_BITS
    picture = np.pad(frame[:3].mean(axis=0) / peak, SSIM_WINDOW // 2, mode="edge")
    variance = np.maximum(_window_means(picture**2) - _window_means(picture) ** 2, 0)
    weights = _CONTRAST_FLOOR / (2 * variance + _CONTRAST_FLOOR)
    weights = np.pad(weights, [(0, -length % side) for length in weights.shape], mode="edge")
    squares = weights.reshape(len(weights) // side, side, -1, side).mean(axis=(1, 3))
    # The scaled coefficients of the deepest codes would overflow.
    most = min(
        coders.pyramid.visual_weighting.STEPS - 1,
        2 * (MAX_CODE_BITS + 1 - int(frame.max()).bit_length()),
    )
    steps = np.rint(most + _MASKING_STRENGTH * np.log2(squares))
    return np.clip(steps, 0, most).astype(np.int32)


def decibels(mean_error: float) -> float:
    """Return a mean error on a scale that rises about evenly with the logarithm of size."""
    return -10 * math.log10(mean_error) if mean_error > 1e-300 else 3000
