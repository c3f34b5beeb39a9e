"""What `quality` means: the error that JPEG would make in this very picture."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.encoding.rate_control.measures import Tally

Real = NDArray[np.floating]

_PEAK = 255
_SIDE = 8
_SQUARE = 2 * _SIDE  # Chroma has half the resolution.
_MAX_SQUARES = 512
#: So many squares stay in the cache.
_BATCH = 64
_NUDGE = 1e-7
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
_TO_RGB = np.array([[1, 0, 1.402], [1, -0.3441, -0.7141], [1, 1.772, 0]])
_FREQUENCIES = np.arange(_SIDE)[:, np.newaxis]
_COSINES = np.cos(np.pi * _FREQUENCIES * (np.arange(_SIDE) + 0.5) / _SIDE) / 2
_COSINES[0] /= np.sqrt(2)


def jpeg_error(codes: NDArray[np.int32], peak: float, quality: float) -> Tally:
    """Return JPEG's squared error on a sample of the picture, in units of the peak (in codes)."""
    squares = _squares(codes)
    if squares.max() > peak:
        squares -= codes.min()
    quality = max(quality, 1)
    percent = 5000 / quality if quality < 50 else 200 - 2 * quality
    luma, chroma = (
        np.clip(np.floor((steps * percent + 50) / 100), 1, 255)
        for steps in (_LUMA_STEPS, _CHROMA_STEPS)
    )
    if len(squares) == 4:  # JPEG has no alpha.
        squares = squares[:3]
    scale, total = _PEAK / peak, 0.0
    highest = max(_PEAK, squares.max() * scale)
    for start in range(0, squares.shape[-1], _BATCH):
        batch = squares[..., start : start + _BATCH] * scale
        errors = np.clip(_through_jpeg(batch, luma, chroma), 0, highest) - batch
        total += float(np.square(errors, out=errors).sum())
    return Tally(total / _PEAK**2 / squares.size * codes.size, codes.size)


def _through_jpeg(squares: Real, luma: Real, chroma: Real) -> Real:
    if len(squares) != 3:
        return _quantised(squares - 128, luma) + 128
    planes = _rounded(_mixed(_TO_YCBCR, squares))
    planes[:1] = _quantised(planes[:1] - 128, luma) + 128
    planes[1:] = _doubled(_quantised(_halved(planes[1:]), chroma))
    return _mixed(_TO_RGB, planes)


def _squares(codes: NDArray[np.int32]) -> NDArray[np.int32]:
    """Return (channels, side, side, n): squares from all over the picture, for long inner loops."""
    frames, channels, height, width = codes.shape
    counts = (frames, -(-height // _SQUARE), -(-width // _SQUARE))
    numbers = np.arange(np.prod(counts))
    if len(numbers) > _MAX_SQUARES:  # Golden-ratio steps fall into no pattern of the picture.
        numbers = (np.arange(_MAX_SQUARES) * 0.6180339887 % 1 * len(numbers)).astype(np.intp)
    frame, row, column = np.unravel_index(numbers, counts)
    inside = np.arange(_SQUARE)[:, np.newaxis]
    rows = np.minimum(row * _SQUARE + inside, height - 1)[:, np.newaxis]
    columns = np.minimum(column * _SQUARE + inside, width - 1)
    places = (frame * channels * height + rows) * width + columns
    flat = codes.reshape(-1)
    planes = [flat[channel * height * width :].take(places) for channel in range(min(channels, 8))]
    return np.array(planes)


def _mixed(matrix: Real, planes: Real) -> Real:
    return np.einsum("ij,j...->i...", matrix, planes)


def _quantised(squares: Real, steps: Real) -> Real:
    channels, side, _, count = squares.shape
    blocks = squares.reshape(channels, side // _SIDE, _SIDE, side // _SIDE, _SIDE, count)
    steps = steps[:, np.newaxis, :, np.newaxis]
    coefficients = _rounded(_transformed(_COSINES, blocks) / steps) * steps
    return _rounded(_transformed(_COSINES.T, coefficients)).reshape(squares.shape)


def _transformed(basis: Real, blocks: Real) -> Real:
    """Apply a basis along the rows and the columns of blocks (channels, down, 8, across, 8, n)."""
    by_rows = (basis @ blocks).reshape(*blocks.shape[:3], -1)
    return (basis @ by_rows).reshape(blocks.shape)


def _rounded(values: Real) -> Real:
    """Round in place; halves too, which a matrix product misses by the processor's own error."""
    values += _NUDGE
    return np.rint(values, out=values)


def _halved(squares: Real) -> Real:
    rows = squares[:, ::2] + squares[:, 1::2]
    return (rows[:, :, ::2] + rows[:, :, 1::2]) / 4


def _doubled(squares: Real) -> Real:
    """Interpolate linearly to twice the sides."""
    for axis in (1, 2):
        lines = np.moveaxis(squares, axis, 0)
        doubled, quarters = lines.repeat(2, axis=0), np.diff(lines, axis=0) / 4
        doubled[1:-1:2] += quarters
        doubled[2::2] -= quarters
        squares = np.moveaxis(doubled, 0, axis)
    return squares
