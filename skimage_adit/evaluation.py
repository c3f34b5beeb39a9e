"""How good a picture is, and how it improves with the bytes of a file."""

import bisect
import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from shared_codec import pictures
from skimage_adit.files import Source, file_bytes, imread
from skimage_adit.scatter import ChannelAxis, find_channel_axis

_SSIM_WINDOW = 7
_SMALLEST_PREVIEW = 100


class _Measures(NamedTuple):
    psnr: float
    ssim: float
    max_error: float


class Comparison(_Measures):
    """How far an image is from its original. It unpacks as its first three attributes.

    Attributes
    ----------
    psnr, ssim, max_error : float
        `ssim` is NaN where it is not defined.
    max_relative_error : float
        The largest error as a share of the true value.
    max_noise_error : float or None
        The same in standard deviations, if the noise was given.
    """

    max_relative_error: float = 0
    max_noise_error: float | None = None


class RatePoint(NamedTuple):
    """The quality of the picture that the first `size` bytes of a file give."""

    size: int
    bits_per_pixel: float
    psnr: float
    ssim: float
    max_error: float


def compare(
    original: NDArray[Any],
    image: NDArray[Any],
    *,
    data_range: float | None = None,
    channel_axis: ChannelAxis = "auto",
    noise: Sequence[float] | None = None,
) -> Comparison:
    """Measure an image against its original with `skimage.metrics`.

    Parameters
    ----------
    original, image : ndarray, shape ([frames,] h, w[, channels])
        Values that are masked or not finite in the original do not count. If the two are on the
        scales of different dtypes, as after `skimage.util.img_as_float`, `image` is scaled back.
    data_range : float, optional
        The peak. The default is the encoder's: 255 for 8 bits, the range of the bits in use for
        wider integers, and the span of the original's values for floats.
    channel_axis : int, None or "auto", optional
        The axis of the channels; None if there is none. "auto" takes a last axis of at most 4.
    noise : (gain, offset, read_noise), optional
        As for `shared_codec.encode`.

    Returns
    -------
    Comparison
        PSNR in dB, the mean SSIM of all frames and channels, and the largest errors.
    """
    from skimage.metrics import peak_signal_noise_ratio

    if original.shape != image.shape:
        raise ValueError(f"the shapes differ: {original.shape} and {image.shape}")
    valid = ~pictures.holes_in(original)
    if not valid.any():
        return Comparison(math.inf, math.nan, 0)
    true, test = (np.array(np.ma.getdata(array), np.float64) for array in (original, image))
    data_range = data_range or pictures.peak_of(
        true[valid].min(), true[valid].max(), original.dtype
    )
    test *= _scale_between(true[valid], test[valid], original.dtype, image.dtype)
    true[~valid] = test[~valid] = true[valid].min()

    max_error = float(np.abs(true - test).max())
    psnr = math.inf
    if max_error != 0:
        psnr = float(peak_signal_noise_ratio(true[valid], test[valid], data_range=data_range))
    result = Comparison(psnr, _mean_ssim(true, test, data_range, channel_axis), max_error)
    wrong = true != test
    errors = np.abs(true - test)[wrong]
    with np.errstate(divide="ignore"):
        result.max_relative_error = float(np.max(errors / np.abs(true[wrong]), initial=0))
        if noise is not None:
            deviations = adit.Noise(*noise).deviation(true[wrong])
            result.max_noise_error = float(np.max(errors / deviations, initial=0))
    return result


def _scale_between(
    true: NDArray[Any], test: NDArray[Any], true_type: np.dtype[Any], test_type: np.dtype[Any]
) -> float:
    """Return the ratio of two dtypes' ranges if that brings the values much nearer, and else 1."""
    tops = [np.iinfo(each).max if each.kind in "iu" else 1 for each in (true_type, test_type)]
    scale = tops[0] / tops[1]
    is_nearer = scale != 1 and 2 * np.abs(true - scale * test).sum() < np.abs(true - test).sum()
    return scale if is_nearer else 1


def _mean_ssim(
    true: NDArray[Any], test: NDArray[Any], data_range: float, channel_axis: ChannelAxis
) -> float:
    from skimage.metrics import structural_similarity

    axis = find_channel_axis(true, channel_axis)
    if axis is not None:
        true, test = (np.moveaxis(array, axis, 0) for array in (true, test))
    if true.ndim < 2 or min(true.shape[-2:]) < _SSIM_WINDOW:
        return math.nan
    planes = zip(*(array.reshape(-1, *true.shape[-2:]) for array in (true, test)), strict=True)
    return float(np.mean([structural_similarity(*pair, data_range=data_range) for pair in planes]))


def previews(
    source: Source, sizes: int | Iterable[int] = 6, **options: Unpack[adit.DecodeOptions]
) -> Iterator[tuple[int, NDArray[Any]]]:
    """Yield the pictures that ever longer beginnings of a file give.

    Parameters
    ----------
    source : path, bytes or binary file
        An ADIT file.
    sizes : int or iterable of int, optional
        The numbers of bytes; or how many previews, growing by equal factors from the first fair
        one to the whole file.
    **options
        Those of `imread`.

    Yields
    ------
    size : int
        The number of bytes used.
    image : ndarray
        Of the whole file's shape and dtype.
    """
    blob = file_bytes(source, options.get("storage_options"))
    if isinstance(sizes, int | np.integer):
        if sizes < 1:
            raise ValueError(f"sizes takes a count from 1, or numbers of bytes, not {sizes}")
        smallest = min(len(blob), _first_preview(blob) + _SMALLEST_PREVIEW)
        sizes = np.unique(np.rint(np.geomspace(len(blob), smallest, sizes)))
    for size in map(int, sizes):
        options["max_bytes"] = size
        yield min(size, len(blob)), imread(blob, **options)


def _first_preview(blob: bytes) -> int:
    """Return the least size to which a file can be cut."""

    def has_preview(size: int) -> bool:
        try:
            adit.truncate(blob, size)
        except ValueError:
            return False
        return True

    return bisect.bisect(range(len(blob)), False, key=has_preview)


def rate_distortion(
    image: NDArray[Any],
    source: Source | None = None,
    *,
    sizes: int | Iterable[int] = 10,
    **options: Unpack[adit.EncodeOptions],
) -> list[RatePoint]:
    """Measure the previews of a file against the original.

    Parameters
    ----------
    image : ndarray, shape ([frames,] h, w[, channels])
        The original.
    source : path, bytes or binary file, optional
        An ADIT file of it. By default `image` is encoded with `options`.
    sizes : int or iterable of int, optional
        As for `previews`.
    **options
        Those of `shared_codec.encode`. ``data_range`` is also that of `compare`.

    Returns
    -------
    list of RatePoint
        One for each size.
    """
    data_range = options.pop("data_range", None)
    if source is None:
        options["data_range"] = data_range
        blob = adit.encode(image, **options)
    elif options:
        raise ValueError(f"{', '.join(options)} cannot apply to a file that is already encoded")
    else:
        blob = file_bytes(source)
    found = adit.describe(blob)
    pixels = found.frames * found.height * found.width
    channel_axis = "auto" if image.ndim > len(found.shape) else found.channel_axis
    return [
        RatePoint(
            size,
            8 * size / pixels,
            *compare(image, preview, data_range=data_range, channel_axis=channel_axis),
        )
        for size, preview in previews(blob, sizes)
    ]
