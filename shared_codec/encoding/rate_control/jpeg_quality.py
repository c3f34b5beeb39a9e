"""What `quality` means: the error that JPEG would make in this very picture."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.encoding.rate_control.measures import Tally

Real = NDArray[np.float64]

_PEAK = 255
_SIDE = 8
_SQUARE = 2 * _SIDE  # Chroma has half the resolution.
_MAX_SQUARES = 512
_EXACT_DECIMALS = 6
# The example tables of ITU-T T.81, Annex K.
_LUMA_STEPS = np.array(
    [
        [16, 11, 10, 16, 24, 40, 51, 61],
        [12, 12, 14, 19, 26, 58, 60, 55],
        [14, 13, 16, 24, 40, 57, 69, 56],
        [14, 17, 22, 29, 51, 87, 80, 62],
        [18, 22, 37, 56, 68, 109, 103, 77],
        [24, 35, 55, 64, 81, 104, 113, 92],
        [49, 64, 78, 87, 103, 121, 120, 101],
        [72, 92, 95, 98, 112, 100, 103, 99],
    ]
)
_CHROMA_STEPS = np.full((_SIDE, _SIDE), 99)
_CHROMA_STEPS[:4, :4] = [[17, 18, 24, 47], [18, 21, 26, 66], [24, 26, 56, 99], [47, 66, 99, 99]]
_TO_YCBCR = np.array([[0.299, 0.587, 0.114], [-0.1687, -0.3313, 0.5], [0.5, -0.4187, -0.0813]])
_FREQUENCIES = np.arange(_SIDE)[:, np.newaxis]
_COSINES = np.cos(np.pi * _FREQUENCIES * (np.arange(_SIDE) + 0.5) / _SIDE) / 2
_COSINES[0] /= np.sqrt(2)


def jpeg_error(codes: NDArray[np.int32], peak: float, quality: float) -> Tally:
    """Return JPEG's squared error on a sample of the picture, in units of the peak (in codes)."""
    squares = _squares(codes)
    if squares.max() > peak:
        squares -= codes.min()
    squares *= _PEAK / peak
    quality = max(quality, 1)
    percent = 5000 / quality if quality < 50 else 200 - 2 * quality
    luma, chroma = (
        np.clip(np.floor((steps * percent + 50) / 100), 1, 255)
        for steps in (_LUMA_STEPS, _CHROMA_STEPS)
    )
    if len(squares) in (3, 4):
        planes = _rounded(np.einsum("ij,j...->i...", _TO_YCBCR, squares[:3]))
        planes[0] = _quantised(planes[0] - 128, luma) + 128
        halved = planes[1:].reshape(2, -1, _SIDE, 2, _SIDE, 2).mean(axis=(3, 5))
        planes[1:] = _doubled(_quantised(halved, chroma))
        squares, decoded = squares[:3], np.einsum("ij,j...->i...", np.linalg.inv(_TO_YCBCR), planes)
    else:
        decoded = _quantised(squares - 128, luma) + 128
    errors = (np.clip(decoded, 0, max(_PEAK, squares.max())) - squares) / _PEAK
    return Tally(float(np.square(errors).mean()) * codes.size, codes.size)


def _squares(codes: NDArray[np.int32]) -> Real:
    """Return (channels, n, side, side): squares from all over the picture."""
    frames, _, height, width = codes.shape
    counts = (frames, -(-height // _SQUARE), -(-width // _SQUARE))
    numbers = np.arange(np.prod(counts))
    if len(numbers) > _MAX_SQUARES:  # Golden-ratio steps fall into no pattern of the picture.
        numbers = (np.arange(_MAX_SQUARES) * 0.6180339887 % 1 * len(numbers)).astype(np.intp)
    frame, row, column = (
        axis[:, np.newaxis, np.newaxis] for axis in np.unravel_index(numbers, counts)
    )
    rows = np.minimum(row * _SQUARE + np.arange(_SQUARE)[:, np.newaxis], height - 1)
    columns = np.minimum(column * _SQUARE + np.arange(_SQUARE), width - 1)
    return np.moveaxis(codes[frame, :8, rows, columns], -1, 0).astype(np.float64)


def _quantised(squares: Real, steps: Real) -> Real:
    count = squares.shape[-1] // _SIDE
    blocks = squares.reshape(-1, count, _SIDE, count, _SIDE).swapaxes(2, 3)
    coefficients = _rounded(_COSINES @ blocks @ _COSINES.T / steps) * steps
    return _rounded(_COSINES.T @ coefficients @ _COSINES).swapaxes(2, 3).reshape(squares.shape)


def _rounded(values: Real) -> Real:
    """Round to integers; halves too, which a matrix product misses by the processor's own error."""
    return np.rint(np.round(values, _EXACT_DECIMALS))


def _doubled(squares: Real) -> Real:
    for _ in range(2):
        doubled = squares.repeat(2, axis=-1)
        doubled[..., 1:-1] += (doubled[..., 2:] + doubled[..., :-2] - 2 * doubled[..., 1:-1]) / 4
        squares = doubled.swapaxes(-1, -2)
    return squares
