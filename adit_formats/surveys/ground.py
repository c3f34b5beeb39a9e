"""The surface that is linear over the Delaunay triangles of a survey's points."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.content import Runs

#: Qhull takes about 700 bytes and 10 microseconds for each.
MAX_POINTS = 10_000_000
#: Up to this height, float32 holds millimetres.
_HIGHEST_IN_FLOAT32 = 1 << 14
_STRIP_PIXELS = 1 << 20


class Grid(NamedTuple):
    """The pixels of a map that has north up."""

    left: float
    top: float
    step_x: float
    step_y: float
    height: int
    width: int


class Ground:
    """The points with finite coordinates, (n, 3), and their triangles."""

    def __init__(self, runs: Runs) -> None:
        pieces, count = [], 0
        for table in runs.read():
            if len(table.axes) < 3:
                raise ValueError("this table has no x, y and z, so it has no surface; write .csv")
            points = np.column_stack([table.real(name) for name in table.axes])
            pieces.append(points[np.isfinite(points).all(axis=1)])
            if (count := count + len(pieces[-1])) > MAX_POINTS:
                raise ValueError(
                    f"a surface takes up to {MAX_POINTS} points; pick some with --classes or --box"
                )
        self.points = np.concatenate(pieces)
        if count < 3:
            raise _no_area(count)
        self._least, self._most = self.points[:, :2].min(axis=0), self.points[:, :2].max(axis=0)
        if (self._least == self._most).any():
            raise _no_area(count)
        self._centre = (self._least + self._most) / 2  # Far from 0, Qhull would drop points.

    def _triangulation(self) -> Any:
        from scipy.spatial import Delaunay, QhullError  # Slow to import.

        try:
            return Delaunay(self.points[:, :2] - self._centre)
        except QhullError:
            raise _no_area(len(self.points)) from None

    def grid_of(self, cell: float | None) -> Grid:
        """Return the squares that cover the points, on multiples of their side.

        By default there is about one for each point.
        """
        if cell is None:
            cell = float(f"{math.sqrt(np.prod(self._most - self._least) / len(self.points)):.1g}")
        first, last = np.floor(self._least / cell), np.ceil(self._most / cell)
        width, height = np.minimum(last - first, 1 << 62).astype(int).tolist()
        return Grid(first[0] * cell, last[1] * cell, cell, cell, max(height, 1), max(width, 1))

    def grid_in(self, height: int | None, width: int) -> Grid:
        """Return so many pixels from edge to edge; without a height, nearly square ones."""
        across, up = (self._most - self._least).tolist()
        height = height or max(round(width * up / across), 1)
        return Grid(self._least[0], self._most[1], across / width, up / height, height, width)

    def heights(self, grid: Grid) -> NDArray[np.floating[Any]]:
        """Return the surface at each pixel's centre, (h, w), and NaN outside the points' hull."""
        from scipy.interpolate import LinearNDInterpolator

        surface = LinearNDInterpolator(self._triangulation(), self.points[:, 2])
        is_low = abs(self.points[:, 2]).max() < _HIGHEST_IN_FLOAT32
        heights = np.empty((grid.height, grid.width), np.float32 if is_low else np.float64)
        x = grid.left - self._centre[0] + grid.step_x * (np.arange(grid.width) + 0.5)
        y = grid.top - self._centre[1] - grid.step_y * (np.arange(grid.height) + 0.5)
        for top in range(0, grid.height, rows := max(_STRIP_PIXELS // grid.width, 1)):
            heights[top : top + rows] = surface(x, y[top : top + rows, np.newaxis])
        return heights

    def as_ply(self) -> adit.Spool:
        """Return a binary PLY file, whose faces are anticlockwise from above."""
        used, corners = np.unique(self._triangulation().simplices, return_inverse=True)
        faces = np.empty(corners.size // 3, [("count", "u1"), ("corners", "<i4", 3)])
        faces["count"], faces["corners"] = 3, corners.reshape(-1, 3)
        header = [
            "ply",
            "format binary_little_endian 1.0",
            f"element vertex {len(used)}",
            *(f"property double {axis}" for axis in "xyz"),
            f"element face {len(faces)}",
            "property list uchar int vertex_indices",
            "end_header\n",
        ]
        vertices = self.points[used].astype("<f8")
        return adit.Spool(["\n".join(header).encode(), vertices.tobytes(), faces.tobytes()])


def _no_area(count: int) -> ValueError:
    return ValueError(f"the {count} chosen points span no area, so they have no surface")
