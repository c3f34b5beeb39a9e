"""From an image to scattered samples, and from samples to an image."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.util import img_as_float

import shared_codec as adit
from adit_formats.points import Points
from shared_codec import pictures
from skimage_adit.files import Source, file_bytes

#: Anything that holds samples: an array holds those that are not masked or NaN.
Sampled = adit.Samples | Points | Source | NDArray[Any]
ChannelAxis = int | str | None


def sample(
    image: NDArray[Any],
    density: float = 0.02,
    *,
    method: str = "mesh",
    effort: int = 2,
    channel_axis: ChannelAxis = "auto",
    progress: Callable[[float], None] | None = None,
) -> adit.Samples:
    """Choose the pixels from which an image is best interpolated.

    Parameters
    ----------
    image : ndarray, shape (h, w[, channels])
        Of any integer or float dtype.
    density : float, optional
        The fraction of the pixels to keep.
    method : {"mesh", "tree"}, optional
        The coder to choose for. "tree" keeps the pixels' own values, as in the published method.
    effort : {1, 2, 3}, optional
        Time against quality.
    channel_axis : int, None or "auto", optional
        The axis of the channels; None if there is none. "auto" takes a last axis of at most 4.
    progress : callable, optional
        Takes the finished fraction.

    Returns
    -------
    Samples
        With values of the image's dtype and range.

    Examples
    --------
    >>> from skimage import data
    >>> len(sample(data.camera()[:100, :100], 0.05))
    500
    """
    return adit.select_samples(
        image, density, method=method, effort=effort, channel_axis=channel_axis, progress=progress
    )


def reconstruct(
    source: Sampled,
    mask: NDArray[Any] | None = None,
    *,
    method: str = "linear",
    shape: tuple[int, int] | None = None,
    channel_axis: ChannelAxis = "auto",
    preserve_range: bool = False,
) -> NDArray[np.floating[Any]]:
    """Interpolate an image from scattered samples.

    Parameters
    ----------
    source : Samples, Points, ADIT file or ndarray of shape (h, w[, channels])
        The samples. A file is a path, bytes or a stream.
    mask : ndarray of bool, shape (h, w), optional
        For an array: true where a pixel is *unknown*, as in `skimage.restoration`.
    method : {"linear", "nearest", "biharmonic"}, optional
        "linear" is the format's own picture: linear over the Delaunay triangulation, and the
        nearest sample outside the hull. "biharmonic" is smoother and much slower.
    shape : (int, int), optional
        The height and width of the result. The default is the samples' own canvas.
    channel_axis : int, None or "auto", optional
        The axis of the channels in an array, and in the result. "auto" is the last.
    preserve_range : bool, optional
        Keep the values' range, rather than scale them as `skimage.util.img_as_float` does.

    Returns
    -------
    ndarray of float, shape (h, w[, channels])
        float32 for float32 or float16 values, otherwise float64.
    """
    if method not in _INTERPOLATIONS:
        raise ValueError(f"method takes one of {', '.join(_INTERPOLATIONS)}, not {method!r}")
    sets = _sets_of_samples(source, mask, channel_axis)
    if shape is not None and (np.shape(shape) != (2,) or min(shape) < 1):
        raise ValueError(f"shape takes (height, width), not {shape!r}")
    height, width = sets[0].shape if shape is None else shape
    if height * width > adit.DEFAULT_MAX_PIXELS:
        raise ValueError(f"{height} x {width} is too many pixels; choose a smaller shape=")

    images = [_INTERPOLATIONS[method](each, (height, width), preserve_range) for each in sets]
    image = images[0] if len(sets) == 1 else np.stack(images, axis=-1)
    if image.ndim == 3 and isinstance(channel_axis, int):
        return np.moveaxis(image, -1, channel_axis)
    return image


def triangulate(
    source: Sampled, mask: NDArray[Any] | None = None, *, channel_axis: ChannelAxis = "auto"
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the Delaunay triangulation that a file of these samples is rendered over.

    Parameters
    ----------
    source, mask, channel_axis
        As for `reconstruct`.

    Returns
    -------
    vertices : ndarray of int, shape (n, 2)
        Row and column of each sample, in the samples' order.
    faces : ndarray of int, shape (m, 3)
        Indices into `vertices`.
    """
    samples = to_samples(source, mask, channel_axis)
    return np.column_stack([samples.y, samples.x]), adit.triangulate(samples)


def to_samples(
    source: Sampled, mask: NDArray[Any] | None = None, channel_axis: ChannelAxis = "auto"
) -> adit.Samples:
    """Return the samples that `source` holds."""
    if isinstance(source, np.ndarray):
        return _known_pixels(source, mask, channel_axis)
    if mask is not None:
        raise ValueError("mask goes with an array; samples and files know their own positions")
    if isinstance(source, Points):
        return source.samples
    return source if isinstance(source, adit.Samples) else adit.decode_samples(file_bytes(source))


def _sets_of_samples(
    source: Sampled, mask: NDArray[Any] | None, channel_axis: ChannelAxis
) -> list[adit.Samples]:
    """Return the samples of a source; or those of each channel, if their holes differ."""
    if not isinstance(source, np.ndarray | adit.Samples | Points) and mask is None:
        source = file_bytes(source)
        found = adit.describe(source)
        if found.method == "raster" and found.channels > 1 and not found.is_stack:
            image = pictures.channels_last(adit.decode(source), found)
            if _has_ragged_holes(image):
                source, channel_axis = image, -1
    if isinstance(source, np.ndarray) and source.ndim == 3:
        axis = find_channel_axis(source, channel_axis)
        if axis is not None and _has_ragged_holes(np.moveaxis(source, axis, -1)):
            return [_known_pixels(plane, mask, None) for plane in np.moveaxis(source, axis, 0)]
    return [to_samples(source, mask, channel_axis)]


def _unknown_in(image: NDArray[Any]) -> NDArray[np.bool_]:
    return np.atleast_3d(np.ma.getmaskarray(image) | np.isnan(np.ma.getdata(image)))


def _has_ragged_holes(image: NDArray[Any]) -> bool:
    unknown = _unknown_in(image)
    return bool((unknown != unknown[..., :1]).any())


def find_channel_axis(image: NDArray[Any], channel_axis: ChannelAxis) -> int | None:
    """Return the axis of the channels, settling "auto" as the encoder does."""
    adit.check_options({"channel_axis": channel_axis})
    return pictures.find_channel_axis(image.shape, channel_axis)


def _known_pixels(
    image: NDArray[Any], mask: NDArray[Any] | None, channel_axis: ChannelAxis
) -> adit.Samples:
    axis = find_channel_axis(image, channel_axis)
    if image.ndim != (2 if axis is None else 3):
        raise ValueError(f"shape {image.shape} with channel_axis={axis} is not one image")
    if axis is not None:
        image = np.moveaxis(image, axis, -1)

    pixels = np.ma.getdata(image)
    unknown = _unknown_in(image).any(axis=-1)
    if mask is not None:
        if np.shape(mask) != unknown.shape:
            raise ValueError(f"mask has shape {np.shape(mask)}, but the image {unknown.shape}")
        unknown |= np.asarray(mask, dtype=bool)
    if unknown.all():
        raise ValueError("no pixel is known; true in the mask means unknown")
    y, x = np.nonzero(~unknown)
    return adit.Samples(x, y, pixels[y, x], unknown.shape)


def _as_float(values: NDArray[Any], preserve_range: bool) -> NDArray[Any]:
    if values.dtype.kind == "f":
        return values.astype(np.float32 if values.itemsize <= 4 else np.float64)
    native = values.astype(values.dtype.newbyteorder("="))
    return native.astype(np.float64) if preserve_range else img_as_float(native)


def _linear(samples: adit.Samples, shape: tuple[int, int], preserve_range: bool) -> NDArray[Any]:
    own_shape = shape == tuple(samples.shape)
    return _as_float(adit.interpolate(samples, None if own_shape else shape), preserve_range)


def _nearest(samples: adit.Samples, shape: tuple[int, int], preserve_range: bool) -> NDArray[Any]:
    from scipy.spatial import KDTree

    tree = KDTree(np.column_stack([samples.y, samples.x]))
    rows, columns = (
        (np.arange(side) + 0.5) * (own / side) - 0.5
        for side, own in zip(shape, samples.shape, strict=True)
    )
    nearest = [tree.query(np.column_stack([np.full(shape[1], row), columns]))[1] for row in rows]
    return _as_float(samples.values, preserve_range)[np.array(nearest)]


def _biharmonic(
    samples: adit.Samples, shape: tuple[int, int], preserve_range: bool
) -> NDArray[Any]:
    from skimage.restoration import inpaint_biharmonic

    values = _as_float(samples.values, preserve_range)
    pixel_of_sample = tuple(
        ((positions + 0.5) * (side / own)).astype(np.intp)
        for positions, side, own in zip((samples.y, samples.x), shape, samples.shape, strict=True)
    )
    sums, counts = np.zeros((*shape, values[0].size)), np.zeros((*shape, 1))
    np.add.at(sums, pixel_of_sample, values.reshape(len(values), -1))
    np.add.at(counts, pixel_of_sample, 1)
    image, unknown = sums / np.maximum(counts, 1), counts[..., 0] == 0
    if unknown.any():
        image = inpaint_biharmonic(image, unknown, channel_axis=-1)
    return image.reshape(*shape, *values.shape[1:]).astype(values.dtype)


_INTERPOLATIONS = {"linear": _linear, "nearest": _nearest, "biharmonic": _biharmonic}
