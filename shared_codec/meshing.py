"""Samples and meshes without a file: choosing, triangulating and drawing them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shared_codec import encoding, geometry
from shared_codec.container.arrays import native
from shared_codec.decoding.surfaces import draw_samples
from shared_codec.kernels.progress import reporting
from shared_codec.options import check_options
from shared_codec.samples import Samples, check_canvas


def interpolate(samples: Samples, shape: tuple[int, int] | None = None) -> NDArray[Any]:
    """Return the picture that a file of these samples decodes to.

    Parameters
    ----------
    samples : Samples
    shape : tuple of int, optional
        The height and width to draw at, from edge to edge of the canvas; by default its own.

    Returns
    -------
    ndarray of shape (h, w) or (h, w, channels)
        Of the values' dtype: linear over the Delaunay triangles, the nearest sample outside them.
    """
    dtype, size = samples.values.dtype, None if shape is None else check_canvas(shape)
    has_channels = samples.values.ndim == 2
    values = (samples.values if has_channels else samples.values[:, np.newaxis]).astype(
        native(dtype)
    )
    picture = np.empty((*(size or samples.shape), values.shape[1]), dtype)
    for area, pixels in draw_samples(samples.x, samples.y, values, samples.shape, size=size):
        picture[area] = pixels
    return picture if has_channels else picture[..., 0]


def krige(
    points: ArrayLike, values: ArrayLike, shape: tuple[int, int], *, threads: int | None = None
) -> NDArray[np.floating[Any]]:
    """Return a picture from scattered samples, by local kriging that follows the edges.

    Parameters
    ----------
    points : array_like, shape (n, 2)
        The row and column of each sample, which may be fractional. They must lie in the picture.
    values : array_like, shape (n,) or (n, channels)
        Samples with a value that is not finite are left out.
    shape : tuple of int
        The height and width of the picture.
    threads : int, optional
        As for `decode`.

    Returns
    -------
    ndarray of float, shape (h, w) or (h, w, channels)
        float32 if that holds the values, and otherwise float64. It stays within their range, and a
        pixel with a sample at its very centre has that sample's value.
    """
    check_options({"threads": threads})
    positions = np.asarray(points).T
    known = np.asarray(values)
    sides = check_canvas(shape)
    if known.ndim not in (1, 2) or positions.shape != (2, len(known)) or not known.size:
        raise ValueError(
            "points must have shape (n, 2) and values (n,) or (n, channels), with n from 1, "
            f"not {np.shape(points)} and {known.shape}"
        )
    if not (positions.min() >= -0.5 and (positions.max(axis=1) <= np.subtract(sides, 0.5)).all()):
        raise ValueError(f"some points are outside a picture of shape {sides}; leave them out")
    known = known.astype(np.promote_types(known.dtype, np.float32), copy=False)
    picture = geometry.kriging.krige(positions, known.reshape(len(known), -1), sides, threads)
    return picture.reshape(sides + known.shape[1:])


def triangulate(samples: Samples) -> NDArray[np.int32]:
    """Return the Delaunay triangles over which samples are interpolated.

    Parameters
    ----------
    samples : Samples

    Returns
    -------
    ndarray of int32, shape (triangles, 3)
        Indices into the samples. There are none if the samples lie on one line.
    """
    return geometry.delaunay.triangulate(samples.x.astype(np.int32), samples.y.astype(np.int32))


def select_samples(
    image: ArrayLike,
    density: float,
    *,
    method: str = "mesh",
    effort: int = 2,
    channel_axis: int | str | None = "auto",
    progress: Callable[[float], object] | None = None,
) -> Samples:
    """Return the samples that ``encode(image, density=density)`` keeps.

    Parameters
    ----------
    image : ndarray or masked array, shape (h, w) or (h, w, channels)
    density : float
        The fraction of the pixels to keep.
    method : {"mesh", "tree"}
        Optimised positions and values; or the pixels' own values, left by greedy removal.
    effort, channel_axis, progress : optional
        As for `encode`.

    Returns
    -------
    Samples
        Sorted by row and column, with values of the image's dtype.
    """
    given = {"density": density, "method": method, "effort": effort, "channel_axis": channel_axis}
    options = check_options(given | {"progress": progress})
    array = image if isinstance(image, np.ma.MaskedArray) else np.asarray(image)
    with reporting(progress):
        return encoding.files.selected_samples(array, options)
