"""The valid pixels of any picture, laid out so that a mesh with area can cover them."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry import delaunay
from shared_codec.geometry.ordering import spread_out
from shared_codec.geometry.points import Points
from shared_codec.geometry.removal import hull_corners

_RECTANGLE = 4
_FRAME_SHARE = 1 / 3


def code_range(
    picture: NDArray[np.int32], valid: NDArray[np.bool_]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the lowest and the highest valid code of each channel."""
    planes = (picture[..., channel][valid] for channel in range(picture.shape[2]))
    lowest, highest = np.array([(plane.min(), plane.max()) for plane in planes]).T.copy()
    return lowest, highest


def joined(first: Points, second: Points) -> Points:
    """Return two sets of points as one."""
    return Points(*(np.concatenate(pair) for pair in zip(first, second, strict=True)))


class Region:
    """The valid pixels, of which there must be one, and the corners of their hull.

    Pixels that all lie on one line become the first row of a picture of two rows, with an invalid
    corner in the second. Interpolating along that row is interpolating along the line.

    Parameters
    ----------
    picture : ndarray of int32, shape (h, w, channels)
    valid : ndarray of bool, shape (h, w), or None for all

    Attributes
    ----------
    picture, valid : ndarray
        What to fit a mesh to.
    size : int
        The number of valid pixels.
    corners : Points
        The corners of the hull in that picture, in order.
    extra : int
        How many of those `restore` drops: 1 for a line, else 0.
    """

    def __init__(self, picture: NDArray[np.int32], valid: NDArray[np.bool_] | None) -> None:
        self.picture = np.require(picture, np.int32, ["C", "W"])
        self.valid = (
            np.ones(picture.shape[:2], bool) if valid is None else np.array(valid, order="C")
        )
        self.size = int(self.valid.sum())
        if not self.size:
            raise ValueError("there is no valid pixel to choose")
        rows = np.flatnonzero(self.valid.any(axis=1))
        first = self.valid.argmax(axis=1)[rows]
        last = picture.shape[1] - 1 - self.valid[:, ::-1].argmax(axis=1)[rows]
        ends = delaunay.build(
            np.r_[first, last].astype(np.int32), np.r_[rows, rows].astype(np.int32)
        )
        self.extra = int(not ends.state["has_area"])
        if self.extra:
            self._lay_out_line()
        else:
            corners = hull_corners(ends)
            self.corners = self.pixels(ends.x[corners], ends.y[corners])

    def all_pixels(self) -> Points:
        """Return every valid pixel of `picture`, and the extra corner."""
        y, x = np.nonzero(self.valid)
        return self.pixels(np.r_[x, [0] * self.extra], np.r_[y, [1] * self.extra])

    def frame(self, count: int) -> Points:
        """Return the corners to start a mesh of `count` points from: all, unless they are many."""
        limit = max(min(count + self.extra, _RECTANGLE), int(_FRAME_SHARE * count))
        return self.corners.take(np.sort(spread_out(np.arange(len(self.corners.x)))[:limit]))

    def pixels_within(self, frame: Points) -> Points:
        """Return the valid pixels on and in the polygon that `frame` returned."""
        y, x = np.nonzero(self.valid)
        start = np.stack([frame.x, frame.y], axis=1).astype(np.int64)
        for (from_x, from_y), (run, rise) in zip(start, np.roll(start, -1, 0) - start, strict=True):
            inside = run * (y - from_y) <= rise * (x - from_x)
            x, y = x[inside], y[inside]
        return self.pixels(x, y)

    def evenly_spaced(self, count: int, averaged: bool = False) -> Points:
        """Return the middle pixel of each of `count` equal parts of the original picture.

        This serves where there are too few points for a triangle, or enough for every pixel. If
        `averaged`, each has the mean codes of its part.
        """
        pixels = self.restore(self.all_pixels())
        if count >= self.size:
            return pixels
        parts = np.array_split(np.arange(self.size), count)
        middles = []
        for part in parts:
            x, y = pixels.x[part], pixels.y[part]
            middles.append(part[((x - x.mean()) ** 2 + (y - y.mean()) ** 2).argmin()])
        points = pixels.take(np.array(middles))
        if averaged:
            points.codes[:] = np.rint([pixels.codes[part].mean(axis=0) for part in parts])
        return points

    def topped_up(self, points: Points, count: int) -> Points:
        """Return `restore` of the vertices, with other pixels if a small frame held too few."""
        missing = count + self.extra - len(points.x)
        if missing > 0:
            unused = self.valid.copy()
            unused[points.y, points.x] = False
            y, x = np.nonzero(unused)
            chosen = np.arange(missing) * len(x) // missing
            points = joined(points, self.pixels(x[chosen], y[chosen]))
        return self.restore(points)

    def restore(self, points: Points) -> Points:
        """Return vertices in `picture` as points of the original one."""
        if not self.extra:
            return points
        points = points.take(np.flatnonzero(points.y == 0))
        x, y = self._line[:, points.x]
        return Points(x.copy(), y.copy(), points.codes)

    def pixels(self, x: NDArray[np.integer], y: NDArray[np.integer]) -> Points:
        """Return pixels of `picture` with their own codes."""
        x, y = x.astype(np.int32), y.astype(np.int32)
        return Points(x, y, self.picture[y, x])

    def _lay_out_line(self) -> None:
        y, x = np.nonzero(self.valid)
        along = np.maximum(abs(x - x[0]), y - y[0])
        self._line = np.zeros((2, along[-1] + 1), np.int32)
        self._line[:, along] = x, y
        codes = self.picture[y, x]
        self.picture = np.full((2, along[-1] + 1, codes.shape[1]), codes[0])
        self.valid = np.zeros(self.picture.shape[:2], bool)
        self.picture[0, along], self.valid[0, along] = codes, True
        self.corners = self.pixels(np.array([0, 0, along[-1]]), np.array([0, 1, 0]))
