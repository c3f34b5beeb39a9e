"""A mesh on a lattice that is being fitted to a picture, with its number of vertices steered."""

import math

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh.header import lattice_shape
from shared_codec.encoding.mesh_search.annealing import Scratch, visit_vertices
from shared_codec.encoding.mesh_search.equations import (
    CORNERS,
    LOADS,
    Fit,
    FitState,
    enter_triangles,
    relax_vertices,
)
from shared_codec.encoding.mesh_search.seeding import seed_positions
from shared_codec.geometry import delaunay
from shared_codec.geometry.moments import new_target
from shared_codec.geometry.ordering import curve_order
from shared_codec.geometry.removal import hull_corners, new_hole
from shared_codec.kernels.progress import slices

_TRIALS = 4
_BIRTHS = 0.5  # Attempts to add a vertex, for each that is there.
_MOVE_SPREAD, _BIRTH_SPREAD = 0.2, 0.8  # In distances to neighbours.
_FIRST_SAVING = 0.3  # Of the squared error for each vertex.
_LEAST_SAVING = 0.1  # Less is lost in rounding.
# Prices are in savings.
_FIRST_PRICE, _PRICE_RANGE = 0.3, (0.01, 1.5)
_PRICE_GAIN, _PRICE_STEPS = 2, (-0.3, 0.5)  # Of its logarithm, against the surplus of vertices.
_VALUES_PER_CALL = 1 << 12


class LatticeMesh:
    """A mesh that starts as the corners of a picture and some seeds.

    Parameters
    ----------
    picture : ndarray of int32, shape (h, w, channels)
    valid : ndarray of bool, shape (h, w)
        The pixels whose error counts.
    limits : tuple of int
        The lowest and highest value of a vertex.
    pitch : int
        The distance between the rows, and the columns, that vertices may be on.
    seeds : int
        The number of vertices to start with, which is also the most that there can be.
    """

    def __init__(
        self,
        picture: NDArray[np.int32],
        valid: NDArray[np.bool_],
        limits: tuple[int, int],
        pitch: int,
        seeds: int,
    ) -> None:
        self.shape: tuple[int, int] = valid.shape
        self.pitch = pitch
        self._random = np.random.default_rng(0)
        x, y = seed_positions(picture, valid, pitch, max(seeds - CORNERS, 0), self._random)
        order = curve_order(x, y)  # Neighbours are then close in memory.
        if 1 in self.shape:
            # One row or column gets a second, which does not count, to give the mesh area.
            padding = [(0, int(length == 1)) for length in self.shape]
            picture, valid = np.pad(picture, [*padding, (0, 0)], "edge"), np.pad(valid, padding)
        bottom, right = valid.shape[0] - 1, valid.shape[1] - 1
        x = np.concatenate([(0, right, 0, right), x[order]]).astype(np.int32)
        y = np.concatenate([(0, 0, bottom, bottom), y[order]]).astype(np.int32)
        self.fit = _new_fit(picture, valid, x, y, limits)
        state, (count, channels) = self.fit.state, self.fit.values.shape
        state["pitch"] = pitch
        state["last_row"], state["last_column"] = np.subtract(lattice_shape(self.shape, pitch), 1)
        planes = (plane[valid] for plane in np.moveaxis(picture, 2, 0))
        self._squared_codes = sum(np.square(plane, dtype=float).sum() for plane in planes)
        ring, waiting, cavity, rim = np.empty((4, count + 3), np.int32)
        changes = np.zeros((count, LOADS + channels))
        trial, best = np.empty((2, channels))
        hole = new_hole(self.fit.mesh)
        self._scratch = Scratch(hole, ring, waiting, cavity, rim, changes, trial, best)
        self.relax(4)
        #: By how much the squared error would grow without a typical vertex.
        self.saving = max(_FIRST_SAVING * self.squared_error() / count, _LEAST_SAVING)
        self._price = _FIRST_PRICE

    @property
    def count(self) -> int:
        """The number of vertices."""
        return int(self.fit.mesh.state["vertices"])

    def vertices(self) -> NDArray[np.int32]:
        """Return the vertices in use, the corners first."""
        return np.flatnonzero(self.fit.mesh.spokes[:-1] != delaunay.NONE).astype(np.int32)

    def squared_error(self) -> float:
        """Return the sum of squared errors, with unrounded values."""
        mesh, values = self.fit.mesh, self.fit.values
        origins = mesh.origins[: mesh.state["edges"]]
        edges = np.flatnonzero(np.repeat(origins.reshape(-1, 3).min(axis=1) >= 0, 3))
        vertices = self.vertices()
        loads = np.sum(values[origins[edges]] * self.fit.terms[edges, LOADS:])
        residuals = np.sum(values[vertices] * self.fit.residuals[vertices])
        return max(float(self._squared_codes - loads - residuals), 0.0)

    def relax(self, sweeps: int) -> None:
        """Move the values towards the least-squares ones."""
        vertices = np.tile(self.vertices(), sweeps)
        for start, stop in slices(len(vertices), 16 * self._slice_size()):
            relax_vertices(self.fit, vertices[start:stop])

    def sweep(self, wanted: float, heat: float) -> None:
        """Visit each vertex, steering their number towards `wanted`; `heat` is in savings."""
        self.fit.state["wanted"], self.fit.state["price"] = wanted, self._price * self.saving
        visits = self._plan_visits()
        savings = np.full(len(visits), np.nan)
        for start, stop in slices(len(visits), self._slice_size()):
            self._visit(visits[start:stop], heat * self.saving, savings[start:stop])
        pressure = np.clip(_PRICE_GAIN * (self.count / wanted - 1), *_PRICE_STEPS)
        self._price = float(np.clip(self._price * math.exp(pressure), *_PRICE_RANGE))
        savings = savings[np.isfinite(savings)]
        if len(savings):
            self.saving = max(float(np.median(savings)), _LEAST_SAVING)

    def _slice_size(self) -> int:
        return max(_VALUES_PER_CALL // self.fit.values.shape[1], 1)

    def _plan_visits(self) -> NDArray[np.int32]:
        vertices, mesh = self.vertices(), self.fit.mesh
        parents = self._random.choice(vertices, int(_BIRTHS * len(vertices)) + 1)
        visits = np.concatenate([vertices[CORNERS:], ~parents])
        near = np.maximum(visits, ~visits)
        return visits[curve_order(mesh.x[near], mesh.y[near])]

    def _visit(self, visits: NDArray[np.int32], heat: float, savings: NDArray[np.float64]) -> None:
        jumps = self._random.random((len(visits), _TRIALS, 4))
        spread = np.where(visits < 0, _BIRTH_SPREAD, _MOVE_SPREAD)[:, None, None]
        jumps[..., 2:] = spread * self._random.standard_normal((len(visits), _TRIALS, 2))
        noise = self._random.gumbel(0, heat, (len(visits), _TRIALS + 2))
        visit_vertices(self.fit, self._scratch, visits, jumps, noise, savings)


def _new_fit(
    picture: NDArray[np.int32],
    valid: NDArray[np.bool_],
    x: NDArray[np.int32],
    y: NDArray[np.int32],
    limits: tuple[int, int],
) -> Fit:
    mesh = delaunay.build(x, y)
    hull, count, channels = hull_corners(mesh), len(x), picture.shape[2]
    state = FitState.new()
    state["lowest"], state["highest"] = limits
    fit = Fit(
        state,
        mesh,
        new_target(picture, valid, x[hull], y[hull]),
        picture[y, x].clip(*limits).astype(np.float64),
        np.zeros(count),
        np.zeros((count, channels)),
        np.zeros((len(mesh.origins), LOADS + channels)),
        np.zeros(count, np.int32),
    )
    triangles, size = int(mesh.state["edges"]) // 3, 16 * _VALUES_PER_CALL // channels
    for start, stop in slices(triangles, size):
        enter_triangles(fit, start, stop)
    return fit
