"""The search for the number of vertices, the lattice and the coarseness that meet a goal."""

import math
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders import mesh
from shared_codec.coders.mesh.header import (
    COARSENESS_PER_OCTAVE,
    COLOUR_CHANNELS,
    MAX_COARSENESS,
    Header,
)
from shared_codec.encoding.mesh_annealing import CORNERS
from shared_codec.encoding.mesh_lattice import LatticeMesh, P
from shared_codec.encoding.mesh_rounding import Rounding
from shared_codec.encoding.mesh_seeding import shrink
from shared_codec.geometry.points import Points
from shared_codec.progress import Report, portion, silent

_LAYER_BYTES = 7
#: Layers cost about a twentieth of a payload, and one with fewer vertices arrives at once anyway.
_MIN_PROGRESSIVE_COUNT = 8192
_WORKING_PITCH = 4  # A picture is shrunk until the lattice has about this pitch in it.
_MIN_ROTATED_STEP = 3  # Below it, the rounding in the rotation of colours costs more than it saves.


class _Effort(NamedTuple):
    visits: int  # Small meshes get this many,
    sweeps: int  # and large ones this many for each vertex.
    trials: int  # Of coarseness, at the end.


_EFFORTS = {1: _Effort(20_000, 6, 6), 2: _Effort(150_000, 30, 10), 3: _Effort(800_000, 120, 14)}
_MAX_SWEEPS_PER_VERTEX = 4
_SKETCH_SWEEPS = 4
_MAX_SKETCHES = 12
_CHECKS = 8


class Trial(NamedTuple):
    """A payload as a goal sees it. The best trial is the least."""

    missed: bool
    cost: float
    pieces: list[bytes]
    growth: float  # By about what factor the number of vertices should change.
    too_fine: bool  # Whether the next trial should have coarser values.


class Goal(Protocol):
    """What a search is for."""

    def judge(self, pieces: list[bytes], points: Points, estimate: float) -> Trial:
        """Rate a payload, given its samples and an estimate of its sum of squared errors."""


def stored_size(pieces: list[bytes]) -> int:
    """Return the bytes that a payload adds to a file of one empty layer."""
    return sum(map(len, pieces)) + _LAYER_BYTES * (len(pieces) - 1)


class Search:
    """One search; the arguments are those of `mesh_budget.within_bytes`."""

    def __init__(
        self,
        picture: NDArray[np.int32],
        valid: NDArray[np.bool_],
        goal: Goal,
        effort: int,
        progressive: bool,
    ) -> None:
        self.picture, self.valid, self.goal = picture, valid, goal
        self.effort, self.progressive = _EFFORTS[effort], progressive
        self.area = int(valid.sum())
        self.bits_per_vertex = 10.0
        self.fitted: LatticeMesh
        self.shrinkage = 1
        planes = [
            plane[valid] if self.area else np.zeros(1) for plane in np.moveaxis(picture, 2, 0)
        ]
        self.means = np.array([[round(plane.mean()) for plane in planes]], np.int32)
        self.limits = mesh.limits_of(int(min(map(np.min, planes))), int(max(map(np.max, planes))))

    def run(self, count: float, report: Report = silent) -> Trial:
        """Return the best trial, given a first guess at the number of vertices."""
        flat = self._flat()
        if flat.too_fine or self.limits[0] == self.limits[1]:
            return flat
        self.fit(count, portion(report, 0, 0.85))
        trials = [flat, *self._settle(portion(report, 0.85, 0.95))]
        if self.fitted.count > self.area / 2 or min(trials).missed:
            trials.append(self._exact(portion(report, 0.95, 1)))
        return min(trials)

    def fit(self, count: float, report: Report = silent) -> None:
        """Fit a mesh that about meets the goal, given a first guess at its number of vertices."""
        self._anneal(self._sketch(count, portion(report, 0, 0.1)), portion(report, 0.1, 1))

    def _flat(self) -> Trial:
        points = Points(np.zeros(1, np.int32), np.zeros(1, np.int32), self.means)
        return self.goal.judge(mesh.encode(points, self.valid.shape), points, math.inf)

    def _exact(self, report: Report) -> Trial:
        y, x = np.nonzero(self.valid)
        points = Points(x.astype(np.int32), y.astype(np.int32), self.picture[y, x])
        progressive = self.progressive and self.area >= _MIN_PROGRESSIVE_COUNT
        pieces = mesh.encode(points, self.valid.shape, progressive=progressive, report=report)
        return self.goal.judge(pieces, points, -1.0)

    def _bounded(self, count: float) -> float:
        return min(max(count, CORNERS), max(self.area, CORNERS))

    def _sketch(self, count: float, report: Report) -> float:
        """Return about the right number of vertices, from quick meshes."""
        count = self._bounded(count)
        for attempt in range(_MAX_SKETCHES):
            hold = portion(report, *[attempt / _MAX_SKETCHES] * 2)
            self._start(count, 1.3, hold)
            for _ in range(_SKETCH_SWEEPS):
                self.fitted.sweep(count, 0, hold)
            growth = self._check(hold).growth * self.fitted.count / count
            before, count = count, self._bounded(count * min(max(growth, 1 / 4), 4))
            if 2 / 3 < count / before < 3 / 2:
                break
        return count

    def _start(self, count: float, surplus: float, report: Report) -> None:
        pitch = max(round(math.sqrt(self.area / count) / P["k"]), 1)
        pitch = P.get("pitch", pitch)
        self.shrinkage = max(pitch // _WORKING_PITCH, 1)
        picture, valid = shrink(self.picture, self.valid, self.shrinkage)
        pitch, seeds = round(pitch / self.shrinkage), round(surplus * count)
        self.fitted = LatticeMesh(picture, valid, self.limits, pitch, seeds, report)

    def _anneal(self, count: float, report: Report) -> None:
        """Fit a mesh, and correct its number of vertices now and then by coding it."""
        self._start(count, P["over"], portion(report, 0, 0))
        sweeps = max(
            self.effort.sweeps, min(self.effort.visits / count, _MAX_SWEEPS_PER_VERTEX * count)
        )
        sweeps = round(sweeps * P["work"])
        thinning = math.ceil(P["thin"] * sweeps)
        checks = set(np.linspace(thinning - 1, sweeps - 2, _CHECKS).round().tolist())
        for sweep in range(sweeps):
            step = portion(report, sweep / sweeps, (sweep + 1) / sweeps)
            surplus = P["over"] ** max(1 - (sweep + 1) / thinning, 0)
            heat = P["heat"] * max(1 - (sweep + 1) / (0.97 * sweeps), 0) ** P["cool"]
            self.fitted.sweep(count * surplus, heat, step)
            if sweep in checks:
                growth = self._check(portion(step, 1, 1)).growth
                count = self._bounded(count * min(max(growth, 0.7), 1.4) ** 0.8)

    def rounding(self, report: Report = silent) -> Rounding:
        """Return the mesh as it is now, ready to be coded."""
        self.fitted.relax(3)
        rotated = self.picture.shape[2] >= COLOUR_CHANNELS and self._step() >= _MIN_ROTATED_STEP
        header = Header(
            0, 0, self.limits, pitch=self.fitted.pitch * self.shrinkage, rotated=rotated
        )
        progressive = (
            self.progressive
            and len(self.fitted.annealing.values) >= P["over"] * _MIN_PROGRESSIVE_COUNT
        )
        return Rounding(self.fitted, self.valid.shape, header, progressive, report)

    def _bit_price(self) -> float:
        return P["bp"] * self.fitted.saving / self.bits_per_vertex

    def _step(self) -> float:
        """Return the usual width of a bin at which finer ones would just not be worth their bits."""
        weight = self.valid.size / self.shrinkage**2 / self.fitted.count / 2
        return P["step"] * math.sqrt(self._bit_price() / weight)

    def settings(self, octaves: float = 0) -> tuple[int, float]:
        """Return the coarseness and price of a bit, for bins that much wider than is natural."""
        coarseness = round(COARSENESS_PER_OCTAVE * (math.log2(self._step()) + octaves))
        return min(max(coarseness, 0), MAX_COARSENESS), P["rdo"] * self._bit_price() * 4**octaves

    def _try(self, rounding: Rounding, octaves: float, report: Report) -> Trial:
        return self.goal.judge(*rounding.code(*self.settings(octaves), report))

    def _check(self, report: Report) -> Trial:
        trial = self._try(self.rounding(report), 0, report)
        self.bits_per_vertex = 8 * stored_size(trial.pieces) / self.fitted.count
        return trial

    def _settle(self, report: Report) -> list[Trial]:
        """Find the coarseness that just meets the goal, by widening steps and then by bisection."""
        rounding, trials = self.rounding(portion(report, 0, 0)), []
        finest, coarsest, octaves, stride = -math.inf, math.inf, 0.0, 1 / 8
        for attempt in range(self.effort.trials):
            step = portion(report, attempt / self.effort.trials, (attempt + 1) / self.effort.trials)
            trials.append(self._try(rounding, octaves, step))
            if trials[-1].too_fine:
                finest = octaves
            else:
                coarsest = octaves
            if math.isfinite(coarsest - finest):
                octaves = (finest + coarsest) / 2
            else:
                octaves, stride = (
                    octaves + (stride if trials[-1].too_fine else -stride),
                    2.5 * stride,
                )
        self.octaves = octaves
        return trials
