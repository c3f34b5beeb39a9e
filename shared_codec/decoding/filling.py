"""Interpolating holes from the samples that border on them."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.masks import Mask
from shared_codec.container.arrays import native
from shared_codec.decoding.request import Request
from shared_codec.decoding.surfaces import BYTES_PER_SAMPLE, draw_samples
from shared_codec.pictures.strips import strips
from shared_codec.values.ordinals import Values


def fill_holes(plane: Values, is_hole: Mask, request: Request) -> None:
    """Interpolate the holes of a plane (h, w), in place."""
    found: list[tuple[NDArray[np.intp], NDArray[np.intp]]] = []
    for rows, columns in strips(plane.shape, 1):
        y, x = np.nonzero(_is_border(is_hole, rows, columns) & np.isfinite(plane[rows, columns]))
        request = request.reserving(BYTES_PER_SAMPLE * len(x))
        found.append((y + rows.start, x + columns.start))
    y, x = map(np.concatenate, zip(*found, strict=True))
    if len(x):
        values = plane[y, x, np.newaxis].astype(native(plane.dtype))
        for area, pixels in draw_samples(x, y, values, plane.shape):
            np.copyto(plane[area], pixels[..., 0], where=is_hole[area])


def _is_border(is_hole: Mask, rows: slice, columns: slice) -> Mask:
    """Return which pixels of a strip are samples with a hole among their eight neighbours."""
    top, left = max(rows.start - 1, 0), max(columns.start - 1, 0)
    holes = is_hole[top : rows.stop + 1, left : columns.stop + 1]
    near = holes.copy()
    near[1:] |= holes[:-1]
    near[:-1] |= holes[1:]
    beside = near.copy()
    beside[:, 1:] |= near[:, :-1]
    beside[:, :-1] |= near[:, 1:]
    return (beside & ~holes)[
        rows.start - top : rows.stop - top, columns.start - left : columns.stop - left
    ]
