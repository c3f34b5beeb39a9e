"""A mesh on a lattice that is being fitted to a picture, with its number of vertices steered."""

import math

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh.header import lattice_shape
from shared_codec.encoding.mesh_annealing import (
    CORNERS,
    LOADS,
    STATE,
    Annealing,
    Scratch,
    measure_all,
    relax_vertices,
    visit_vertices,
)
from shared_codec.encoding.mesh_seeding import seed_positions
from shared_codec.geometry import delaunay
from shared_codec.geometry.moments import new_target
from shared_codec.geometry.ordering import curve_order, insertion_order
from shared_codec.geometry.removal import hull_corners, new_hole
from shared_codec.progress import Report, silent

P = dict(
    trials=4,
    spread=0.2,
    births=0.3,
    bspread=0.5,
    adapt=0.5,
    crowd=0.0,
    stiff=10,
    gain=1,
    p0=0.3,
    rho=0.4,
    lo=0.05,
    hi=1.5,
    over=2,
    thin=0.4,
    heat=0.1,
    k=3.0,
    step=2.5,
    rdo=1.0,
    bp=0.5,
    work=1.0,
    cool=1.0,
    fall=0.3,
)
_VALUES_PER_CALL = 1 << 13
_LEAST_SAVING = 0.1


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
        report: Report = silent,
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
        mesh = delaunay.build(x, y, report)
        hull = hull_corners(mesh)
        planes = (plane[valid] for plane in np.moveaxis(picture, 2, 0))
        self._squared_codes = sum(np.square(plane, dtype=float).sum() for plane in planes)

        state, (count, channels) = np.zeros(1, STATE)[0], (len(x), picture.shape[2])
        state["lowest"], state["highest"], state["pitch"] = *limits, pitch
        state["last_row"], state["last_column"] = np.subtract(lattice_shape(self.shape, pitch), 1)
        state["stiffness"], state["adaptation"] = P["stiff"], P["adapt"]
        state["crowding"] = P["crowd"]
        self.annealing = Annealing(
            state,
            mesh,
            new_target(picture, valid, x[hull], y[hull]),
            picture[y, x].clip(*limits).astype(np.float64),
            np.zeros(count),
            np.zeros((count, channels)),
            np.zeros((len(mesh.origins), LOADS + channels)),
            np.zeros(count, np.int32),
        )
        ring, waiting, cavity, rim = np.empty((4, count + 3), np.int32)
        changes, (trial, best) = np.zeros((count, LOADS + channels)), np.empty((2, channels))
        self._scratch = Scratch(new_hole(mesh), ring, waiting, cavity, rim, changes, trial, best)
        measure_all(self.annealing)
        self.relax(4)
        #: The squared error that a typical vertex saves.
        self.saving = max(P["p0"] * self.squared_error() / count, _LEAST_SAVING)
        self._relative_price = P["rho"]

    @property
    def count(self) -> int:
        """The number of vertices."""
        return int(self.annealing.mesh.state["vertices"])

    def vertices(self) -> NDArray[np.int32]:
        """Return the vertices in use, the corners first."""
        return np.flatnonzero(self.annealing.mesh.spokes[:-1] != delaunay.NONE).astype(np.int32)

    def squared_error(self) -> float:
        """Return the sum of squared errors, with unrounded values."""
        mesh, values = self.annealing.mesh, self.annealing.values
        origins = mesh.origins[: mesh.state["edges"]]
        edges = np.flatnonzero(np.repeat(origins.reshape(-1, 3).min(axis=1) >= 0, 3))
        vertices = self.vertices()
        loads = np.sum(values[origins[edges]] * self.annealing.terms[edges, LOADS:])
        residuals = np.sum(values[vertices] * self.annealing.residuals[vertices])
        return max(float(self._squared_codes - loads - residuals), 0.0)

    def relax(self, sweeps: int) -> None:
        """Move the values towards the least-squares ones."""
        vertices = self.vertices()
        for _ in range(sweeps):
            relax_vertices(self.annealing, vertices)

    def sweep(self, wanted: float, heat: float, report: Report = silent) -> None:
        """Visit each vertex, steering their number towards `wanted`; `heat` is in prices."""
        state = self.annealing.state
        state["wanted"], state["price"] = wanted, self._relative_price * self.saving
        state["crowding"] = P["crowd"] * self.saving
        visits = self._plan_visits()
        savings = np.full(len(visits), np.nan)
        size = max(_VALUES_PER_CALL // self.annealing.values.shape[1], 1)
        for start in range(0, len(visits), size):
            report(start / len(visits))
            self._visit(visits[start : start + size], heat, savings[start : start + size])
        pressure = min(max(P["gain"] * (self.count / wanted - 1), -P["fall"]), 0.5)
        self._relative_price = min(max(self._relative_price * math.exp(pressure), P["lo"]), P["hi"])
        savings = savings[np.isfinite(savings)]
        if len(savings):
            self.saving = max(float(np.median(savings)), _LEAST_SAVING)

    def _plan_visits(self) -> NDArray[np.int32]:
        vertices = self.vertices()
        births = int(P["births"] * len(vertices)) + 1
        visits = np.concatenate([vertices[CORNERS:], ~self._random.choice(vertices, births)])
        if P.get("order"):
            mesh = self.annealing.mesh
            near = np.maximum(visits, ~visits)
            return visits[curve_order(mesh.x[near], mesh.y[near])]
        return self._random.permutation(visits)

    def _visit(self, visits: NDArray[np.int32], heat: float, savings: NDArray[np.float64]) -> None:
        trials = P["trials"]
        jumps = self._random.random((len(visits), trials, 4))
        spread = np.where(visits < 0, P["bspread"], P["spread"])[:, None, None]
        jumps[..., 2:] = spread * self._random.standard_normal((len(visits), trials, 2))
        noise = (
            -heat
            * self.saving
            * np.log(self._random.standard_exponential((len(visits), trials + 2)) + 1e-9)
        )
        visit_vertices(self.annealing, self._scratch, visits, jumps, noise, savings)
