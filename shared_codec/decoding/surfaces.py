"""From points to pixels: meshes, scattered samples and filled holes."""

import numpy as np
from numpy.typing import NDArray

from shared_codec import geometry
from shared_codec.coders.masks import Mask
from shared_codec.coders.planes import Planes, Shape
from shared_codec.container.limits import MAX_CODE, MAX_SIDE
from shared_codec.geometry.points import Points
from shared_codec.kernels.progress import Report
from shared_codec.values.ordinals import Values, from_ordinals, to_ordinals

Coordinates = NDArray[np.int32]

#: The renderer is exact on integers up to this.
_WIDE_BITS = 40
#: A lattice is refined by at most this, to place pixels between its points.
_MAX_REFINEMENT = 1 << 10


def draw_codes(points: Points, shape: Shape, is_hole: Mask | None, report: Report) -> Planes:
    """Return the planes that a mesh makes at every pixel that is no hole."""
    height, width = shape[2:]
    planes = np.zeros(shape, np.int32)
    covered = np.zeros((height, width), bool)
    if is_hole is not None:
        covered |= is_hole.all(axis=(0, 1))
    covered[points.y, points.x] = True
    if covered.all():  # Every pixel is a point, so there is nothing between them.
        planes[0, :, points.y, points.x] = points.codes
    else:
        columns, rows = np.arange(width, dtype=np.int32), np.arange(height, dtype=np.int32)
        planes[0] = np.moveaxis(geometry.render.render(*points, columns, rows, report), -1, 0)
    return planes


def draw_samples(
    x: NDArray[np.integer],
    y: NDArray[np.integer],
    values: Values,
    canvas: tuple[int, int],
    report: Report,
    *,
    reduce: int = 1,
    size: tuple[int, int] | None = None,
) -> Values:
    """Return (h, w, channels): samples interpolated over their canvas, reduced or at any size."""
    if size in (None, canvas) and reduce == 1:
        refinement, (rows, columns) = 1, (np.arange(side, dtype=np.int32) for side in canvas)
    else:
        refinement = min(MAX_SIDE // max(canvas), _MAX_REFINEMENT)
        rows, columns = (
            _pixel_centres(side, refinement, reduce, size[axis] if size else None)
            for axis, side in enumerate(canvas)
        )
    usable = np.isfinite(values).all(axis=1)
    if usable.any():
        scaled = (np.asarray(axis[usable] * refinement, np.int32) for axis in (x, y))
        picture = _interpolate(*scaled, values[usable], columns, rows, report=report)
    else:
        picture = np.zeros((len(rows), len(columns), values.shape[1]), values.dtype)
    if refinement == 1 and picture.shape[:2] == canvas:
        picture[y, x] = values
    return picture


def _pixel_centres(side: int, refinement: int, reduce: int, count: int | None) -> Coordinates:
    """Return where pixels lie: at the centres of reduced blocks, or from edge to edge."""
    last = (side - 1) * refinement
    if count is None:
        centres = (2 * np.arange(0, side, reduce) + reduce - 1) * refinement // 2
    elif count == 1:
        centres = np.array([last // 2])
    else:
        centres = (2 * last * np.arange(count) + count - 1) // (2 * (count - 1))
    return np.minimum(centres, last).astype(np.int32)


def _interpolate(*arrays: Values, report: Report) -> Values:
    """Call `render` with values of any dtype, through integers that it is exact on."""
    x, y, values, columns, rows = arrays
    if values.dtype.kind == "f":
        # Halves, so that the span of any two doubles is finite.
        halves = values.astype(np.float64) / 2
        lowest, highest = halves.min(axis=0), halves.max(axis=0)
        unit = np.ldexp(1.0, np.maximum(np.frexp(highest - lowest)[1] - _WIDE_BITS, -1074))
        counts = np.rint((halves - lowest) / unit).astype(np.int64, order="C")
        drawn = geometry.render.render(x, y, counts, columns, rows, report)
        # Which of two zeros is the minimum depends on the processor; adding 0.0 settles it.
        picture = (2 * np.minimum(drawn * unit + lowest, highest) + 0.0).astype(values.dtype)
        if values.itemsize * 8 > _WIDE_BITS:
            _restore_digits(picture, drawn, values, counts)
        return picture
    ordinals = to_ordinals(values)
    if ordinals.max() <= MAX_CODE:
        drawn = geometry.render.render(
            x, y, ordinals.astype(np.int32, order="C"), columns, rows, report
        )
        return from_ordinals(drawn, values.dtype)
    origin = ordinals.min()
    shift = max(0, int(ordinals.max() - origin).bit_length() - _WIDE_BITS)
    counts = (ordinals - origin >> shift).astype(np.int64, order="C")
    drawn = geometry.render.render(x, y, counts, columns, rows, report).astype(ordinals.dtype)
    return from_ordinals((drawn << shift) + origin, values.dtype)


def _restore_digits(picture: Values, drawn: Values, values: Values, counts: Values) -> None:
    """Give pixels that have a sample's count that sample's very value, as in flat areas."""
    for channel in range(values.shape[1]):
        levels, firsts = np.unique(counts[:, channel], return_index=True)
        nearest = np.searchsorted(levels[:-1], drawn[..., channel])
        is_level = levels[nearest] == drawn[..., channel]
        np.copyto(picture[..., channel], values[firsts, channel][nearest], where=is_level)


def fill_holes(plane: Values, is_hole: NDArray[np.bool_], report: Report) -> None:
    """Interpolate the holes of a plane (h, w), in place, from the samples that border on them."""
    if not is_hole.any():
        return
    near = is_hole.copy()
    near[1:] |= is_hole[:-1]
    near[:-1] |= is_hole[1:]
    beside = near.copy()
    beside[:, 1:] |= near[:, :-1]
    beside[:, :-1] |= near[:, 1:]
    y, x = np.nonzero(beside & ~is_hole & np.isfinite(plane))
    if len(x):
        surface = draw_samples(x, y, plane[y, x, np.newaxis], plane.shape, report)
        np.copyto(plane, surface[..., 0], where=is_hole)
