"""The preview of a table: a raster of its mean heights, north up."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.progress import slices
from shared_codec.table import Table

#: With these, the preview takes about a hundredth of the file.
_ROWS_PER_PIXEL, _LEAST_PIXELS, _MOST_PIXELS = 16, 1 << 8, 1 << 18
_LONGEST_SIDE, _LEVELS = 2048, 64
#: Metadata cannot place a pixel that is larger, smaller or further out.
_FARTHEST, _LEAST_PIXEL = 1e200, 1e-200
_SLICE_ROWS = 1 << 17


class Heights:
    """Sums on a grid, which grows with the points and halves its pixels once it is too large."""

    def __init__(self) -> None:
        self._pixel = 0.0
        self._corner = np.zeros(2)  # Its least x and y.
        self._sums = np.zeros((2, 1, 1))  # Of the heights and of the points, by x and y.

    def add(self, table: Table) -> None:
        """Count in those points of a table whose coordinates are finite."""
        spans = list(slices(len(table) if table.axes else 0, _SLICE_ROWS))
        held = [_points(table[slice(*span)]) for span in spans]
        if not (held := [points for points in held if len(points[0])]):
            return
        least = np.min([[x.min(), y.min()] for x, y, _ in held], axis=0)
        most = np.max([[x.max(), y.max()] for x, y, _ in held], axis=0)
        if not self._pixel:
            self._corner, self._pixel = least, _pixel_size(most - least, len(table))
        self._cover(least, most)
        for x, y, z in held:
            places = self._places(x, 0) * self._sums.shape[2] + self._places(y, 1)
            for sums, weights in zip(self._sums.reshape(2, -1), (z, None), strict=True):
                sums += np.bincount(places, weights, len(sums))

    def _places(self, coordinates: NDArray[np.float64], axis: int) -> NDArray[np.intp]:
        places = ((coordinates - self._corner[axis]) / self._pixel).astype(np.intp)
        return places.clip(0, self._sums.shape[1 + axis] - 1, out=places)

    def _cover(self, least: NDArray[np.float64], most: NDArray[np.float64]) -> None:
        while True:
            with np.errstate(over="ignore"):
                before = np.maximum(np.ceil((self._corner - least) / self._pixel), 0)
                last = np.floor((most - self._corner) / self._pixel)
                after = np.maximum(last + 1 - self._sums.shape[1:], 0)
                sides = before + self._sums.shape[1:] + after
                if sides.max() <= _LONGEST_SIDE and sides.prod() <= 2 * _MOST_PIXELS:
                    break
            even = np.pad(self._sums, [(0, 0), *((0, side % 2) for side in self._sums.shape[1:])])
            pairs = even[:, ::2] + even[:, 1::2]
            self._sums, self._pixel = pairs[..., ::2] + pairs[..., 1::2], 2 * self._pixel
        margins = zip(before.astype(int), after.astype(int), strict=True)
        self._sums = np.ascontiguousarray(np.pad(self._sums, [(0, 0), *margins]))
        self._corner = self._corner - before * self._pixel

    def picture(self) -> tuple[NDArray[np.float32], float, dict[str, Any]]:
        """Return the means with NaN for empty pixels, a fitting bound, and the metadata."""
        sums, counts = np.flip(self._sums.transpose(0, 2, 1), 1)
        with np.errstate(all="ignore"):
            means = (sums / counts).astype(np.float32, order="C")
        means[~np.isfinite(means)] = np.nan
        known = np.sort(means[~np.isnan(means)]).astype(np.float64)
        # A few wild heights must not flatten the rest.
        spread = known[-1 - len(known) // 50] - known[len(known) // 50] if len(known) else 0.0
        pixel = self._pixel or 1.0
        x, y = (self._corner + pixel * np.array([0.5, len(means) - 0.5])).tolist()
        origin = tuple(value if abs(value) > _LEAST_PIXEL else 0 for value in (x, y))
        return means, float(spread) / (2 * _LEVELS), {"origin": origin, "scale": (pixel, -pixel)}


def _points(table: Table) -> list[NDArray[np.float64]]:
    x, y, *heights = map(table.real, table.axes)
    points = [x, y, *(heights or [np.zeros(len(x))])]
    if all(-_FARTHEST < each.min() <= each.max() < _FARTHEST for each in points):
        return points
    is_usable = np.logical_and.reduce([abs(each) < _FARTHEST for each in points])
    return [each[is_usable] for each in points]


def _pixel_size(sides: NDArray[np.float64], rows: int) -> float:
    """Return a size of two digits, for about as many pixels as these rows have earned."""
    pixels = min(max(rows / _ROWS_PER_PIXEL, _LEAST_PIXELS), _MOST_PIXELS)
    size = max(
        math.prod(np.sqrt(sides)) / math.sqrt(pixels), sides.max() / min(pixels, _LONGEST_SIDE / 2)
    )
    return float(f"{size:.2g}") if size > _LEAST_PIXEL else 1.0
