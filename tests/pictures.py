"""Small pictures and measures that several test files share."""

import numpy as np
from skimage import data

GREY = data.camera()[100:228, 180:340]
COLOUR = data.astronaut()[40:168, 150:310]


def smooth(shape, seed=0, noise=0.01):
    """Return floats from about 0 to 1 that vary slowly along every axis."""
    random = np.random.default_rng(seed)
    waves = sum(np.sin(axis * random.uniform(0.05, 0.3)) for axis in np.indices(shape))
    return np.clip(0.5 + waves / (2.2 * len(shape)) + random.normal(0, noise, shape), 0, 1)


def disc(shape, radius=0.3):
    rows, columns = np.indices(shape[:2])
    return np.hypot(rows / shape[0] - 0.5, columns / shape[1] - 0.5) < radius


def clip(frames=6, size=(64, 80)):
    """Return a photograph that drifts, with a little noise in each frame."""
    random = np.random.default_rng(1)
    crops = [GREY[i % 40 :, 2 * (i % 40) :][: size[0], : size[1]] for i in range(frames)]
    noisy = np.stack(crops) + random.normal(0, 0.4, (frames, *size))
    return np.clip(np.rint(noisy), 0, 255).astype(np.uint8)


def screenshot():
    random = np.random.default_rng(2)
    glyphs = random.random((12, 9, 6)) < 0.4
    text = np.block([[glyphs[random.integers(12)] for _ in range(30)] for _ in range(14)])
    picture = np.where(text[..., np.newaxis], [20, 20, 90], [250, 250, 240]).astype(np.uint8)
    picture[:20] = np.linspace([0, 60, 120], [90, 160, 250], picture.shape[1])
    return picture


def psnr(original, decoded, peak=255):
    error = np.mean(np.square(np.asarray(original, np.float64) - decoded))
    return 10 * np.log10(peak**2 / error) if error else np.inf


def largest_error(original, decoded):
    if original.dtype.kind != "f":
        return np.abs(original.astype(object) - decoded.astype(object)).max(initial=0)
    finite = np.isfinite(original)
    assert np.array_equal(original[~finite], decoded[~finite], equal_nan=True)
    return np.abs(original[finite].astype(np.longdouble) - decoded[finite]).max(initial=0)


def assert_identical(original, decoded):
    assert (decoded.shape, decoded.dtype) == (original.shape, original.dtype)
    assert decoded.tobytes() == original.tobytes()


def terrain(height, width):
    """Return 16-bit heights with detail at every scale."""
    spectrum = np.fft.rfft2(np.random.default_rng(3).normal(size=(height, width)))
    frequency = np.hypot(np.fft.fftfreq(height)[:, np.newaxis], np.fft.rfftfreq(width))
    heights = np.fft.irfft2(spectrum / (frequency + 0.002) ** 2, (height, width))
    return np.rint(200 + 9000 * (heights - heights.min()) / np.ptp(heights)).astype(np.uint16)


def block_means(pixels, reduce, is_hole=False, alpha=None):
    """Return the means of (h, w[, channels]) by the manual's definition; NaN without a sample."""
    values = np.atleast_3d(np.asarray(pixels, np.longdouble))
    weights = 1.0 * ~(np.isnan(values) | np.atleast_3d(is_hole))
    if alpha is not None:
        others = np.arange(values.shape[-1]) != alpha
        weights = np.where(others, weights * np.maximum(values[..., [alpha]], 1e-12), weights)

    def sums(array):
        for axis in (0, 1):
            array = np.add.reduceat(array, range(0, array.shape[axis], reduce), axis)
        return array

    with np.errstate(all="ignore"):
        means = sums(np.where(weights > 0, values, 0) * weights) / sums(weights)
    return means if np.ndim(pixels) == 3 else means[..., 0]
