"""From scattered samples to an image."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from skimage.util import img_as_float

import shared_codec as adit
from adit_formats.points import Points
from skimage_adit.interpolation import METHODS, Shape
from skimage_adit.scatter import ChannelAxis, Sampled, Scatter, scatters_of


def reconstruct(
    source: Sampled,
    mask: NDArray[Any] | None = None,
    *,
    method: str | None = None,
    shape: Shape | None = None,
    channel_axis: ChannelAxis = "auto",
    preserve_range: bool = False,
) -> NDArray[np.floating[Any]]:
    """Interpolate an image or a volume from scattered samples.

    Parameters
    ----------
    source : ndarray, (points, values), Samples, Points or ADIT file
        An array, of shape ([planes,] h, w[, channels]), holds the samples that are not masked or
        NaN. `points` has shape (n, 2) or (n, 3), and holds ([plane,] row, column) in pixels of the
        result, which may be fractional; `values` has shape (n[, channels]). A file is a path,
        bytes or a stream.
    mask : ndarray of bool, optional
        For an array: true where a pixel is *unknown*, as in `skimage.restoration`. It has the
        array's shape, with or without the channels.
    method : {"kriging", "linear", "nearest", "biharmonic"}, optional
        "kriging" follows the edges, and is the best for samples that lie where they happen to. It
        is the default for an array and for `points`. "linear" is the format's own picture: linear
        over the Delaunay triangles, and the nearest sample outside them. It is the default for
        `Samples`, `Points` and files, since their samples may have been chosen for it: on such
        samples kriging is 3 dB worse, and "biharmonic" 8 dB. That is scikit-image's slow method of
        inpainting. It is the default for volumes, which kriging does not take. "nearest" is the
        default for a file of labels.
    shape : tuple of int, optional
        That of the result, without the channels. The default is the samples' own canvas, which is
        stretched to any other shape. `points` are not stretched; by default the result just holds
        them.
    channel_axis : int, None or "auto", optional
        The axis of the channels in an array, and in the result. "auto" takes a last axis of at
        most 4.
    preserve_range : bool, optional
        Keep the values' range, rather than scale them as `skimage.util.img_as_float` does.

    Returns
    -------
    ndarray of float, shape ([planes,] h, w[, channels])
        float32 for float32 or float16 values, otherwise float64. Known pixels keep their values.

    Examples
    --------
    >>> reconstruct(([(0, 0), (1.5, 2.25)], [1.0, 3.0]), shape=(3, 4)).shape
    (3, 4)
    """
    if method is not None and method not in METHODS:
        raise ValueError(f"method takes one of {', '.join(METHODS)}, not {method!r}")
    scatters = scatters_of(source, mask, channel_axis)
    axes = len(scatters[0].canvas)
    is_points = isinstance(source, tuple) and not isinstance(source, Points)
    if shape is not None and (np.shape(shape) != (axes,) or min(shape) < 1):
        raise ValueError(f"shape takes {axes} sides, each at least 1, not {shape!r}")
    sides = scatters[0].canvas if shape is None else tuple(shape)
    if method is None and scatters[0].are_labels:
        method = "nearest"
    elif method is None:
        is_unchosen = is_points or isinstance(source, np.ndarray)
        method = "biharmonic" if axes == 3 else "kriging" if is_unchosen else "linear"

    draw = _draw_window if is_points else _draw
    images = [
        _as_float(draw(each, method, sides), each.values.dtype, preserve_range) for each in scatters
    ]
    image = images[0] if len(images) == 1 else np.stack(images, axis=-1)
    if image.ndim > axes and isinstance(channel_axis, int):
        return np.moveaxis(image, -1, channel_axis)
    return image


def _draw(scatter: Scatter, method: str, shape: Shape) -> NDArray[Any]:
    if math.prod(shape) > adit.DEFAULT_MAX_PIXELS:
        raise ValueError(
            f"{' x '.join(map(str, shape))} is too many pixels; choose a smaller shape=, "
            "or leave out points that lie far outside it"
        )
    return METHODS[method](scatter, shape)


def _draw_window(scatter: Scatter, method: str, shape: Shape) -> NDArray[Any]:
    """Draw points, some of which may lie outside the picture."""
    margins = [-int(first) for first in np.rint(scatter.positions.min(axis=1, initial=0))]
    canvas = tuple(
        max(pair) + margin for *pair, margin in zip(scatter.canvas, shape, margins, strict=True)
    )
    positions = scatter.positions + np.array(margins, float)[:, np.newaxis]
    image = _draw(Scatter(positions, scatter.values, canvas), method, canvas)
    return image[
        tuple(slice(start, start + side) for start, side in zip(margins, shape, strict=True))
    ]


def _as_float(image: NDArray[Any], dtype: np.dtype[Any], preserve_range: bool) -> NDArray[Any]:
    """Return an image of values of this dtype, or of values between those, as floats."""
    if dtype.kind == "f":
        return image.astype(np.float32 if dtype.itemsize <= 4 else np.float64, copy=False)
    result = image.astype(np.float64, copy=False)
    if not preserve_range:
        result *= img_as_float(np.ones(1, dtype.newbyteorder("=")))
        np.maximum(result, -1, out=result)  # As that does for the least signed value.
    return result


def triangulate(
    source: Sampled, mask: NDArray[Any] | None = None, *, channel_axis: ChannelAxis = "auto"
) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return the Delaunay triangulation that a file of these samples is rendered over.

    Parameters
    ----------
    source, mask, channel_axis
        As for `reconstruct`; the samples must be at whole positions of one image.

    Returns
    -------
    vertices : ndarray of int, shape (n, 2)
        Row and column of each sample, in the samples' order.
    faces : ndarray of int, shape (m, 3)
        Indices into `vertices`.
    """
    first, *others = scatters_of(source, mask, channel_axis)
    for other in others:  # A file keeps the pixels that are known in every channel.
        own, theirs = (
            np.ravel_multi_index(tuple(each.positions.astype(np.intp)), first.canvas)
            for each in (first, other)
        )
        is_shared = np.isin(own, theirs)
        first = Scatter(first.positions[:, is_shared], first.values[is_shared], first.canvas)
    samples = first.as_samples()
    return np.column_stack([samples.y, samples.x]), adit.triangulate(samples)
