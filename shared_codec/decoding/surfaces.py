"""From points to pixels, in strips: meshes and scattered samples."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec import geometry
from shared_codec.coders.masks import Mask
from shared_codec.coders.planes import Planes, Shape
from shared_codec.container.limits import MAX_CODE, MAX_SIDE
from shared_codec.geometry.points import Points
from shared_codec.pictures.strips import STRIP_SAMPLES, strips
from shared_codec.values.ordinals import Values, from_ordinals, to_ordinals

Coordinates = NDArray[np.int32]
Area = tuple[slice, slice]
Counts = NDArray[Any]  # Of int32 or int64.

#: What it takes to triangulate a sample and to draw its share of a strip.
BYTES_PER_SAMPLE = 400
#: The renderer is exact on integers up to this.
_WIDE_BITS = 40
#: A lattice is refined by at most this, to place pixels between its points.
_MAX_REFINEMENT = 1 << 10
#: Each strip goes through all triangles, so it has at least so many pixels for each point.
_PIXELS_PER_POINT = 8


def _strips_for(points: Points, sides: tuple[int, int], unit: int = 1) -> Iterator[Area]:
    samples = max(STRIP_SAMPLES, _PIXELS_PER_POINT * points.codes.size)
    return strips(sides, points.codes.shape[1], unit, samples)


def _rendered(
    points: Points, rows: Coordinates, columns: Coordinates, unit: int = 1
) -> Iterator[tuple[Area, Counts]]:
    """Yield each strip, and its pixels (h, w, channels)."""
    renderer = geometry.render.Renderer(*points)
    for area in _strips_for(points, (len(rows), len(columns)), unit):
        yield area, renderer.draw(columns[area[1]], rows[area[0]])


def draw_codes(points: Points, shape: Shape, is_hole: Mask | None) -> Iterator[tuple[Area, Planes]]:
    """Yield the strips of the planes that a mesh makes at every pixel that is no hole."""
    height, width = shape[2:]
    empty = np.broadcast_to(False, (height, width))
    if is_hole is not None:
        empty = is_hole[0, 0] if is_hole.shape[1] == 1 else np.asarray(is_hole.all(axis=(0, 1)))
    covered = np.count_nonzero(empty) + np.count_nonzero(~empty[points.y, points.x])
    if covered < height * width:
        rows, columns = np.arange(height, dtype=np.int32), np.arange(width, dtype=np.int32)
        for area, pixels in _rendered(points, rows, columns):
            yield area, np.moveaxis(pixels, -1, 0)[np.newaxis]
        return
    # Every pixel is a point, so there is nothing between them.
    for area in _strips_for(points, (height, width)):
        pixels = np.zeros((*(span.stop - span.start for span in area), shape[1]), np.int32)
        _put_points(pixels, area, points.x, points.y, points.codes)
        yield area, np.moveaxis(pixels, -1, 0)[np.newaxis]


def _put_points(pixels: Values, area: Area, x: Counts, y: Counts, values: Values) -> None:
    rows, columns = area
    inside = (rows.start <= y) & (y < rows.stop) & (columns.start <= x) & (x < columns.stop)
    pixels[y[inside] - rows.start, x[inside] - columns.start] = values[inside]


def draw_samples(
    x: Counts,
    y: Counts,
    values: Values,
    canvas: tuple[int, int],
    *,
    reduce: int = 1,
    size: tuple[int, int] | None = None,
    window: Area = (slice(None), slice(None)),
    unit: int = 1,
) -> Iterator[tuple[Area, Values]]:
    """Yield the strips (h, w, channels) of samples that are interpolated over their canvas.

    The pixels lie at the centres of blocks of `reduce`, and only a `window` of them is drawn, in
    strips of whole squares of `unit`. With a `size`, so many pixels reach across that window.
    """
    spans = [range(side)[::reduce][span] for side, span in zip(canvas, window, strict=True)]
    is_plain = size in (None, tuple(map(len, spans))) and reduce == 1
    refinement = 1 if is_plain else min(MAX_SIDE // max(canvas), _MAX_REFINEMENT)
    rows, columns = (
        _pixel_centres(spans[axis], side, refinement, size[axis] if size else None)
        for axis, side in enumerate(canvas)
    )
    usable = np.isfinite(values).all(axis=1)
    if usable.any():
        counts, restore = _as_counts(values[usable])
        scaled_x, scaled_y = (np.asarray(axis[usable] * refinement, np.int32) for axis in (x, y))
    else:
        scaled_x = scaled_y = np.zeros(1, np.int32)
        counts, restore = _as_counts(np.zeros((1, values.shape[1]), values.dtype))
    for area, drawn in _rendered(Points(scaled_x, scaled_y, counts), rows, columns, unit):
        pixels = restore(drawn)
        if is_plain:
            _put_points(pixels, area, x - columns[0], y - rows[0], values)
        yield area, pixels


def _pixel_centres(span: range, side: int, refinement: int, count: int | None) -> Coordinates:
    """Return where pixels lie: at the centres of a span's blocks, or from edge to edge of it."""
    first, length = span[0] * refinement, (span[-1] - span[0]) * refinement
    if count is None:
        centres = (
            (2 * np.arange(span.start, span.stop, span.step) + span.step - 1) * refinement // 2
        )
    elif count == 1:
        centres = np.array([first + length // 2])
    else:
        centres = first + (2 * length * np.arange(count) + count - 1) // (2 * (count - 1))
    return np.minimum(centres, (side - 1) * refinement).astype(np.int32)


def _as_counts(values: Values) -> tuple[Counts, Callable[[Counts], Values]]:
    """Return values (n, channels) as integers that the renderer is exact on, and the way back."""
    if values.dtype.kind == "f":
        return _real_counts(values)
    ordinals = to_ordinals(values)
    if ordinals.max() <= MAX_CODE:
        return ordinals.astype(np.int32, order="C"), lambda drawn: from_ordinals(
            drawn, values.dtype
        )
    origin = ordinals.min()
    shift = max(0, int(ordinals.max() - origin).bit_length() - _WIDE_BITS)

    def restore(drawn: Counts) -> Values:
        return from_ordinals((drawn.astype(origin.dtype) << shift) + origin, values.dtype)

    return (ordinals - origin >> shift).astype(np.int64, order="C"), restore


def _real_counts(values: Values) -> tuple[Counts, Callable[[Counts], Values]]:
    # Halves, so that the span of any two doubles is finite.
    halves = values.astype(np.float64) / 2
    lowest, highest = halves.min(axis=0), halves.max(axis=0)
    unit = np.ldexp(1.0, np.maximum(np.frexp(highest - lowest)[1] - _WIDE_BITS, -1074))
    counts = np.rint((halves - lowest) / unit).astype(np.int64, order="C")
    has_more_digits = values.itemsize * 8 > _WIDE_BITS
    known = [np.unique(channel, return_index=True) for channel in counts.T if has_more_digits]

    @np.errstate(over="ignore")  # The minimum takes that back.
    def restore(drawn: Counts) -> Values:
        # Which of two zeros is the minimum depends on the processor; adding 0.0 settles it.
        pixels = (2 * np.minimum(drawn * unit + lowest, highest) + 0.0).astype(values.dtype)
        # A pixel that has a sample's count gets that sample's very value, as in flat areas.
        for channel, (levels, firsts) in enumerate(known):
            nearest = np.searchsorted(levels[:-1], drawn[..., channel])
            is_level = levels[nearest] == drawn[..., channel]
            np.copyto(pixels[..., channel], values[firsts[nearest], channel], where=is_level)
        return pixels

    return counts, restore
