"""The valid pixels of any picture, laid out so that a mesh with area can cover them."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry import delaunay
from shared_codec.geometry.points import Points
from shared_codec.geometry.removal import hull_corners


class Region:
    """At least two valid pixels, and the corners of their hull.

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
    corners : Points
        The corners of the hull in that picture, in order.
    extra : int
        How many of those `restore` drops: 1 for a line, else 0.
    """

    def __init__(self, picture: NDArray[np.int32], valid: NDArray[np.bool_] | None) -> None:
        self.picture = picture
        self.valid = np.ones(picture.shape[:2], bool) if valid is None else valid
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
            self.corners = self._pixels(ends.x[corners], ends.y[corners])

    def all_pixels(self) -> Points:
        """Return every valid pixel of `picture`, and the extra corner."""
        y, x = np.nonzero(self.valid)
        return self._pixels(np.r_[x, [0] * self.extra], np.r_[y, [1] * self.extra])

    def restore(self, points: Points) -> Points:
        """Return vertices in `picture` as points of the original one."""
        if not self.extra:
            return points
        points = points.take(np.flatnonzero(points.y == 0))
        x, y = self._line[:, points.x]
        return Points(x.copy(), y.copy(), points.codes)

    def _pixels(self, x: NDArray[np.integer], y: NDArray[np.integer]) -> Points:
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
        self.corners = self._pixels(np.array([0, 0, along[-1]]), np.array([0, 1, 0]))
