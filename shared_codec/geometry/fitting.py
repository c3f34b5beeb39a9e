"""A mesh being fitted to a picture, with the steps that optimisers are made of."""

import copy
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry import delaunay
from shared_codec.geometry.moments import new_target
from shared_codec.geometry.ordering import cheapest, insertion_order
from shared_codec.geometry.points import Points
from shared_codec.geometry.region import code_range
from shared_codec.geometry.relocation import Workspace, relocate_vertices
from shared_codec.geometry.removal import hull_corners, new_hole, remove_cheapest
from shared_codec.geometry.surface import (
    Equations,
    Levels,
    Surface,
    TriangleErrors,
    assemble,
    measure_triangles,
    relax,
    removal_costs,
    score_triangles,
)
from shared_codec.kernels.progress import slices

_ITEMS_PER_CALL = 1 << 16
_VALUES_PER_CALL = 1 << 23
_THINNING_SHARE = 1 / 12
_GROWTH_SHARE = 1 / 4  # Of the triangles, those that get a new vertex at a time.
_JUMP_SPREAD = 0.17


class Fitting:
    """A Delaunay mesh over a picture, whose steps lower its squared error in place.

    The corners of the hull never move or go, and pixels outside it count no error. Steps renumber
    the vertices. They are repeatable: their random numbers have a fixed seed.

    Parameters
    ----------
    picture : ndarray of int32, shape (h, w, channels)
        The codes to approach.
    valid : ndarray of bool, shape (h, w)
        The pixels that count, and that may become vertices.
    start : Points
        The first vertices; not all on one line. `region.Region` supplies them for any picture.

    Attributes
    ----------
    surface : Surface
        Has the vertices as ``mesh.x`` and ``mesh.y``, and their unrounded ``values``.
    pinned : ndarray of int32
        The vertices that are corners of the hull.
    """

    def __init__(self, picture: NDArray[np.int32], valid: NDArray[np.bool_], start: Points) -> None:
        mesh, values = self._triangulate(*start)
        hull = mesh.x[self.pinned], mesh.y[self.pinned]
        target = new_target(picture, valid, *hull)
        lowest, highest = np.array(code_range(picture, valid), float)
        self.surface = Surface(mesh, values, Levels(lowest, highest), target)
        self._squared_codes = np.einsum("yxc,yxc,yx->", picture, picture, valid, dtype=float)
        self._random = np.random.default_rng(0)

    @property
    def count(self) -> int:
        """The number of vertices."""
        return len(self.surface.values)

    def points(self) -> Points:
        """Return the vertices, with their values rounded."""
        mesh, values = self.surface.mesh, self.surface.values
        return Points(mesh.x.copy(), mesh.y.copy(), np.rint(values).astype(np.int32))

    def copy(self) -> "Fitting":
        """Return an independent mesh over the same picture, for use in the same thread."""
        other = copy.copy(self)
        other._random = copy.deepcopy(self._random)
        other.set_vertices(self.surface.mesh.x, self.surface.mesh.y, self.surface.values)
        return other

    def set_vertices(self, x: NDArray[np.int32], y: NDArray[np.int32], values: NDArray) -> None:
        """Replace the vertices by distinct valid pixels that have the same hull."""
        mesh, values = self._triangulate(x, y, values)
        self.surface = self.surface._replace(mesh=mesh, values=values)

    def squared_error(self) -> float:
        """Return the sum of squared errors, before rounding, if the hull holds all valid pixels."""
        return max(0.0, float(self._scores().sum() + self._squared_codes))

    def fit_values(self, sweeps: int = 3) -> None:
        """Move all values towards the least-squares ones; each sweep gets 2 to 3 times closer."""
        surface = self.surface
        couplings = np.zeros(len(surface.mesh.origins))
        equations = Equations(np.zeros(self.count), couplings, np.zeros_like(surface.values))
        for start, stop in self.slices(self.triangle_count):
            assemble(surface, equations, start, stop)
        for _ in range(sweeps):
            for start, stop in self.slices(self.count):
                relax(surface, equations, start, stop)

    def relocate(self, trials: int = 6, heat: float = 0) -> None:
        """Try `trials` places near each vertex, each with its best values, and keep the best.

        With `heat`, a move may raise the squared error by about that much (simulated annealing).
        """
        mesh, values = self.surface.mesh, self.surface.values
        scores = self._scores()
        space = Workspace(new_hole(mesh), scores, np.empty_like(mesh.twins), values[0].copy())
        movable = np.delete(np.arange(self.count, dtype=np.int32), self.pinned)
        for start, stop in self.slices(len(movable), trials):
            jumps = self._random.laplace(0, _JUMP_SPREAD, (stop - start, trials, 2))
            tolerances = heat * self._random.standard_exponential(stop - start)
            relocate_vertices(self.surface, space, movable[start:stop], jumps, tolerances)

    def refine(self, count: int) -> None:
        """Add vertices in the worst triangles until there are `count`, or no pixel is left.

        They get their pixels' own values; `fit_values` should follow.
        """
        while self.count < count:
            errors = TriangleErrors(
                np.zeros(self.triangle_count), *np.zeros((2, self.triangle_count), np.int32)
            )
            for start, stop in self.slices(self.triangle_count):
                measure_triangles(self.surface, errors, start, stop)
            quota = min(count - self.count, 1 + int(_GROWTH_SHARE * self.triangle_count))
            worst = cheapest(-errors.squared, quota)
            worst = worst[errors.squared[worst] > 0]
            if not len(worst):
                return
            self.add_pixels(errors.x[worst], errors.y[worst])

    def add_pixels(self, x: NDArray[np.int32], y: NDArray[np.int32]) -> None:
        """Make vertices of some valid pixels in the hull that are none yet; they may repeat."""
        mesh, picture = self.surface.mesh, self.surface.target.picture
        y, x = np.divmod(np.unique(y * np.int64(picture.shape[1]) + x), picture.shape[1])
        values = np.concatenate([self.surface.values, picture[y, x]])
        x, y = (np.concatenate(axis, dtype=np.int32) for axis in ((mesh.x, x), (mesh.y, y)))
        self.set_vertices(x, y, values)

    def thin(self, count: int) -> Points:
        """Remove the least useful vertices until there are `count`, or only the pinned ones.

        Returns those removed, in that order.
        """
        surface, hole, before = self.surface, new_hole(self.surface.mesh), self.points()

        def costs_of(vertices: NDArray[np.int32]) -> NDArray[np.float64]:
            costs = np.empty(len(vertices))
            removal_costs(surface, hole, vertices, costs)
            return costs

        mesh = surface.mesh
        removed = remove_cheapest(mesh, count, costs_of, _THINNING_SHARE)
        kept = np.delete(np.arange(self.count), removed)
        self.set_vertices(mesh.x[kept], mesh.y[kept], surface.values[kept])
        return before.take(removed)

    @property
    def triangle_count(self) -> int:
        """The number of triangles, ghosts included."""
        return int(self.surface.mesh.state["edges"]) // 3

    def slices(self, count: int, effort: int = 1) -> Iterator[tuple[int, int]]:
        """Split `count` vertices or triangles into ranges that a kernel finishes promptly."""
        picture = self.surface.target.picture
        by_area = _VALUES_PER_CALL * self.count // picture.size
        by_count = _ITEMS_PER_CALL // (picture.shape[2] * max(effort, 1))
        return slices(count, min(by_area, by_count))

    def _triangulate(
        self, x: NDArray[np.int32], y: NDArray[np.int32], values: NDArray
    ) -> tuple[delaunay.Triangulation, NDArray[np.float64]]:
        order = insertion_order(x, y)
        mesh = delaunay.new_triangulation(x[order], y[order])
        delaunay.insert_all(mesh, np.arange(len(order)))
        if not mesh.state["has_area"]:
            raise ValueError("a mesh needs three vertices that are not on one line")
        self.pinned = hull_corners(mesh)
        return mesh, values.take(order, axis=0).astype(np.float64)

    def _scores(self) -> NDArray[np.float64]:
        scores = np.zeros(len(self.surface.mesh.origins) // 3)
        for start, stop in self.slices(self.triangle_count):
            score_triangles(self.surface, scores, start, stop)
        return scores
