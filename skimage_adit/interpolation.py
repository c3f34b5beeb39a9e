"""The methods of `reconstruct`. Each draws a `Scatter` at a shape, in the values' own range."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from skimage_adit.scatter import Scatter

Shape = tuple[int, ...]


def _edge_to_edge(scatter: Scatter, shape: Shape) -> NDArray[Any]:
    """Return the positions in a picture whose first and last pixels are those of the canvas."""
    if shape == scatter.canvas:
        return scatter.positions
    factors = np.subtract(shape, 1) / np.maximum(np.subtract(scatter.canvas, 1), 1)
    return np.asarray(scatter.positions * factors[:, np.newaxis])


def _kriging(scatter: Scatter, shape: Shape) -> NDArray[Any]:
    if len(shape) != 2:
        raise ValueError(
            "kriging takes one image; for a volume choose another method, "
            "and for many channels give channel_axis"
        )
    values = scatter.values if scatter.values.dtype.kind == "f" else scatter.values.astype(float)
    return adit.krige(_edge_to_edge(scatter, shape).T, values, (shape[0], shape[1]))


def _linear(scatter: Scatter, shape: Shape) -> NDArray[Any]:
    if len(shape) == 2 and scatter.positions.dtype.kind != "f":
        size = None if shape == scatter.canvas else (shape[0], shape[1])
        return adit.interpolate(scatter.as_samples(), size)
    return _linear_off_the_lattice(_edge_to_edge(scatter, shape), scatter.values, shape)


def _linear_off_the_lattice(
    positions: NDArray[Any], values: NDArray[Any], shape: Shape
) -> NDArray[Any]:
    """Interpolate a volume, or fractional points, through SciPy."""
    from scipy.interpolate import griddata
    from scipy.ndimage import maximum_filter
    from scipy.spatial import QhullError

    picture, is_unknown = np.empty(shape + values.shape[1:]), np.ones(shape, bool)
    is_central = (positions % 1 == 0).all(axis=0)
    pixels = tuple(positions[:, is_central].astype(np.intp))
    picture[pixels], is_unknown[pixels] = values[is_central], False
    if not is_unknown.any():
        return picture
    # Qhull is slow on a lattice, so it gets only those pixels that touch an unknown one.
    is_needed = ~is_central
    is_needed[is_central] = maximum_filter(is_unknown, 3)[pixels]
    given, wanted = (positions.T[is_needed], values[is_needed]), np.argwhere(is_unknown)
    found = np.full((len(wanted), *values.shape[1:]), np.nan)
    with contextlib.suppress(QhullError):  # The points are too few, or flat: all is outside them.
        found = griddata(*given, wanted)
    is_outside = np.isnan(found).reshape(len(found), -1).any(axis=1)
    found[is_outside] = griddata(*given, wanted[is_outside], "nearest")
    picture[is_unknown] = found
    return picture


def _nearest(scatter: Scatter, shape: Shape) -> NDArray[Any]:
    from scipy.spatial import KDTree

    tree, sides = KDTree(scatter.positions.T), zip(shape, scatter.canvas, strict=True)
    first, *others = ((np.arange(side) + 0.5) * (own / side) - 0.5 for side, own in sides)
    slices = (np.stack(np.meshgrid(each, *others, indexing="ij"), axis=-1) for each in first)
    return scatter.values[np.concatenate([tree.query(points)[1] for points in slices])]


def _biharmonic(scatter: Scatter, shape: Shape) -> NDArray[Any]:
    from skimage.restoration import inpaint_biharmonic

    values, factors = scatter.values, np.divide(shape, scatter.canvas)[:, np.newaxis]
    nearest = ((scatter.positions + 0.5) * factors).astype(np.intp)
    pixels = np.ravel_multi_index(tuple(nearest), shape, "clip")
    size = int(np.prod(shape))
    counts = np.bincount(pixels, minlength=size)
    sums = [np.bincount(pixels, channel, size) for channel in np.atleast_2d(values.T)]
    image = (sums / np.maximum(counts, 1)).T.reshape(*shape, -1)
    if not counts.all():
        image = inpaint_biharmonic(image, counts.reshape(shape) == 0, channel_axis=-1)
    return np.reshape(image, shape + values.shape[1:])


METHODS = {"kriging": _kriging, "linear": _linear, "nearest": _nearest, "biharmonic": _biharmonic}
