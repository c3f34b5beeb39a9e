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
from shared_codec.encoding.mesh_search.equations import CORNERS
from shared_codec.encoding.mesh_search.lattice import LatticeMesh
from shared_codec.encoding.mesh_search.rounding import Rounding
from shared_codec.encoding.mesh_search.seeding import shrink
from shared_codec.geometry.points import Points

_LAYER_BYTES = 7
#: Layers cost about a twentieth of a payload, and one with fewer vertices arrives at once anyway.
_MIN_PROGRESSIVE_COUNT = 8192

# The spacing is the usual distance between vertices.
_WORKING_SPACING = 16  # A picture is shrunk as long as the spacing stays this many pixels.
_PITCHES_PER_SPACING = 5.2  # Of the coarsest lattice that is tried.
_SIZE_EXPONENT = 0.55  # Meshes are equally good if error times size to this power is equal.

_SKETCH_SURPLUS, _SKETCH_SWEEPS, _SKETCH_SHARE, _MAX_SKETCHES = 1.3, 4, 0.06, 12
_SURPLUS = 2  # Annealing starts with this many times the vertices,
_THINNING_SHARE = 0.3  # and loses the surplus in this share of its sweeps.
_FIRST_HEAT = 0.07
_CHECKS, _CORRECTIONS = 8, (0.8, 1.25)  # Of the number of vertices, while annealing.
_SWEEPS_PER_VERTEX = 4  # More than this gains nothing in the smallest meshes.

#: Once its neighbours have adapted, a vertex is missed by this share of what it saves.
_MARGINAL_SHARE = 0.1
_ELASTICITIES = (0.3, 2)
#: Times the root of the price of a bit over a vertex's weight. In theory, sqrt(6 / ln 2).
_STEP_FACTOR = 3.0
_MIN_ROTATED_STEP = 3  # Below it, rounding in the rotation of colours costs more than it saves.
_FIRST_STRIDE, _STRIDE_GROWTH, _MAX_STRIDE = 1 / 12, 2.5, 4  # In octaves of the step.


class _Effort(NamedTuple):
    visits: int  # Small meshes get this many,
    sweeps: int  # and large ones this many for each vertex.
    trials: int  # Of coarseness, at the end.


_EFFORTS = {1: _Effort(15_000, 8, 7), 2: _Effort(90_000, 22, 9), 3: _Effort(600_000, 100, 12)}


class Trial(NamedTuple):
    """A payload as a goal sees it. The best trial is the least."""

    missed: bool
    cost: float  # Negative if nothing can be better.
    pieces: list[bytes]
    excess: float  # Its size or error over the goal's limit.
    too_fine: bool  # Whether the next trial should have coarser values.


class Goal(Protocol):
    """What a search is for."""

    def growth(self, excess: float, elasticity: float, roughness: float) -> float:
        """Return by about what factor to change the number of vertices, after a trial.

        The error falls as the power `elasticity` of that number. `roughness` is the share of the
        annealing that is still to come.
        """

    def judge(self, pieces: list[bytes], points: Points, estimate: float) -> Trial:
        """Rate a payload, given its samples and a number that orders payloads by their error."""


def stored_size(pieces: list[bytes]) -> int:
    """Return the bytes that a payload adds to a file of one empty layer."""
    return sum(map(len, pieces)) + _LAYER_BYTES * (len(pieces) - 1)


class Search:
    """One search; the arguments are as in `mesh_budget`."""

    def __init__(
        self,
        picture: NDArray[np.int32],
        valid: NDArray[np.bool_],
        goal: Goal,
        effort: int,
        progressive: bool,
    ) -> None:
        self._picture, self._valid, self._goal = picture, valid, goal
        self._effort, self._progressive = _EFFORTS[effort], progressive
        self._area = int(valid.sum())
        planes = (plane[valid] if self._area else [0] for plane in np.moveaxis(picture, 2, 0))
        summary = np.array([(np.min(codes), np.mean(codes), np.max(codes)) for codes in planes])
        self._means = np.rint(summary[:, 1]).astype(np.int32)
        self._limits = mesh.limits_of(int(summary.min()), int(summary.max()))
        self._is_flat = np.array_equal(summary[:, 0], summary[:, 2])
        self._shrinkage, self._working = 1, (picture, valid)
        self._bits_per_vertex, self._layered = 10.0, False
        self._fitted: LatticeMesh

    def run(self, count: float) -> Trial:
        """Return the best of one sample, all pixels, and a mesh of about `count` vertices."""
        flat = self._flat(math.inf)
        if flat.too_fine or self._is_flat:
            return flat
        count, trials = self._rough_count(count), []
        if count > self._area / 2:
            trials.append(self.exact())
            if trials[0].cost < 0:
                return trials[0]
        self._fit(count)
        picture, valid = self._working
        flat = self._flat(float(np.square(picture[valid] - self._means, dtype=float).sum()))
        best = min(flat, *trials, *self._settle())
        if best.missed and not trials:  # Too few vertices for the error, however fine their values.
            self._fit(self._bounded(_SURPLUS * self._fitted.count))
            best = min(self._settle())
        return self.exact() if best.missed else best

    def exact(self) -> Trial:
        """Return the trial of all valid pixels, without loss."""
        if self._is_flat:
            return self._flat(-1.0)
        y, x = np.nonzero(self._valid)
        points = Points(x.astype(np.int32), y.astype(np.int32), self._picture[y, x])
        layered = self._progressive and self._area >= _MIN_PROGRESSIVE_COUNT
        pieces = mesh.encode(points, self._valid.shape, progressive=layered)
        return self._goal.judge(pieces, points, -1.0)

    def fitted_mesh(self, count: float) -> tuple[Rounding, int, float]:
        """Return a mesh that about meets the goal, with its coarseness and the price of a bit."""
        self._fit(self._rough_count(count))
        return self._rounding(), *self._settings(0)

    def _flat(self, estimate: float) -> Trial:
        points = Points(np.zeros(1, np.int32), np.zeros(1, np.int32), self._means[None])
        return self._goal.judge(mesh.encode(points, self._valid.shape), points, estimate)

    def _bounded(self, count: float) -> float:
        return max(min(count, self._area), CORNERS)

    def _rough_count(self, count: float) -> float:
        """Return about the right number of vertices, from quick meshes."""
        count, too_few, too_many = self._bounded(count), 0.0, math.inf
        for _ in range(_MAX_SKETCHES):
            growth = self._growth(self._sketch(count, self._prepare(count), _SKETCH_SWEEPS))
            too_few, too_many = (count, too_many) if growth > 1 else (too_few, count)
            before, count = count, self._bounded(count * np.clip(growth, 1 / 4, 4))
            if too_few and too_many < math.inf and not 1 / 2 < growth < 2:
                count = math.sqrt(too_few * too_many)
            if 2 / 3 < count / before < 3 / 2:
                break
        return count

    def _prepare(self, count: float) -> int:
        """Shrink the picture to what `count` vertices need; return the coarsest pitch for them."""
        # Triangles also span the invalid pixels, and are long in a narrow picture.
        area = max(self._area, self._valid.size / 8)
        spacing = max(math.sqrt(area / count), max(self._valid.shape) / count)
        shrinkage = max(int(spacing / _WORKING_SPACING), 1)
        if shrinkage != self._shrinkage:
            self._working = shrink(self._picture, self._valid, shrinkage)
            self._shrinkage = shrinkage
        return max(round(spacing / shrinkage / _PITCHES_PER_SPACING), 1)

    def _sketch(self, count: float, pitch: int, sweeps: int) -> Trial:
        seeds = round(_SKETCH_SURPLUS * count)
        self._fitted = LatticeMesh(*self._working, self._limits, pitch, seeds)
        for _ in range(sweeps):
            self._fitted.sweep(count, 0)
        return self._check()

    def _fit(self, count: float) -> None:
        self._layered = self._progressive and count >= _MIN_PROGRESSIVE_COUNT
        pitch, count = self._best_pitch(count)
        self._anneal(count, pitch)

    def _best_pitch(self, count: float) -> tuple[int, float]:
        """Return the pitch that suits the picture, and the number of vertices that goes with it.

        A coarse lattice makes positions cheap, but blurs sharp edges.
        """
        coarsest = self._prepare(count)
        if coarsest == 1:
            return coarsest, count
        sweeps = max(round(_SKETCH_SHARE * self._sweeps(count)), 2 * _SKETCH_SWEEPS)
        best = math.inf, coarsest, 1.0
        for pitch in range(coarsest, 0, -1):
            trial = self._sketch(count, pitch, sweeps)
            cost = self._fitted.squared_error() * stored_size(trial.pieces) ** _SIZE_EXPONENT
            if cost > best[0]:
                break
            best = cost, pitch, self._growth(trial)
        return best[1], self._bounded(count * np.clip(best[2], 1 / 2, 2))

    def _sweeps(self, count: float) -> int:
        visits = self._effort.visits / max(self._picture.shape[2] / 4, 1)
        sweeps = max(self._effort.sweeps, min(visits / count, _SWEEPS_PER_VERTEX * count))
        # Where most pixels are vertices, there is little to choose.
        return max(round(sweeps * (1 - count / self._area)), _CHECKS)

    def _anneal(self, count: float, pitch: int) -> None:
        """Fit a mesh, and correct its number of vertices now and then by coding it."""
        seeds, sweeps = round(_SURPLUS * count), self._sweeps(count)
        self._fitted = LatticeMesh(*self._working, self._limits, pitch, seeds)
        thinning = math.ceil(_THINNING_SHARE * sweeps)
        checks = np.linspace(thinning, sweeps - 1, _CHECKS).round()
        for sweep in range(1, sweeps + 1):
            surplus = _SURPLUS ** max(1 - sweep / thinning, 0)
            self._fitted.sweep(count * surplus, _FIRST_HEAT * (1 - sweep / sweeps))
            if sweep in checks:
                growth = self._growth(self._check(), 1 - sweep / sweeps)
                # Halfway between what was asked for and what the mesh has reached.
                count = self._bounded(
                    math.sqrt(count * self._fitted.count) * np.clip(growth, *_CORRECTIONS)
                )

    def _rounding(self) -> Rounding:
        self._fitted.relax(3)
        rotated = self._picture.shape[2] >= COLOUR_CHANNELS and self._step() >= _MIN_ROTATED_STEP
        pitch = self._fitted.pitch * self._shrinkage
        header = Header(0, 0, self._limits, pitch=pitch, rotated=rotated)
        shape = self._valid.shape
        return Rounding(self._fitted, shape, header, self._layered)

    def _bit_price(self) -> float:
        return _MARGINAL_SHARE * self._fitted.saving / self._bits_per_vertex

    def _step(self) -> float:
        """Return the usual width of a bin at which finer ones would not be worth their bits."""
        weight = self._working[1].size / self._fitted.count / 2
        return _STEP_FACTOR * math.sqrt(self._bit_price() / weight)

    def _settings(self, octaves: float) -> tuple[int, float]:
        """Return the coarseness and the price of a bit, for bins that much wider than `_step`."""
        coarseness = round(COARSENESS_PER_OCTAVE * (math.log2(self._step()) + octaves))
        return min(max(coarseness, 0), MAX_COARSENESS), self._bit_price() * 4**octaves

    def _check(self) -> Trial:
        rounding = self._rounding()
        trial = self._goal.judge(*rounding.code(*self._settings(0)))
        self._bits_per_vertex = 8 * stored_size(trial.pieces) / self._fitted.count
        return trial

    def _growth(self, trial: Trial, roughness: float = 1) -> float:
        fitted = self._fitted
        elasticity = _MARGINAL_SHARE * fitted.saving * fitted.count / (fitted.squared_error() + 1)
        return self._goal.growth(trial.excess, np.clip(elasticity, *_ELASTICITIES), roughness)

    def _settle(self) -> list[Trial]:
        """Find the coarseness that just meets the goal, by growing strides and then bisection."""
        rounding, trials = self._rounding(), []
        too_fine, too_coarse, octaves, stride = -math.inf, math.inf, 0.0, _FIRST_STRIDE
        for _ in range(self._effort.trials):
            trials.append(self._goal.judge(*rounding.code(*self._settings(octaves))))
            if trials[-1].too_fine:
                too_fine = octaves
            else:
                too_coarse = octaves
            if math.isfinite(too_coarse - too_fine):
                octaves = (too_fine + too_coarse) / 2
            else:
                octaves += stride if trials[-1].too_fine else -stride
                stride = min(_STRIDE_GROWTH * stride, _MAX_STRIDE)
        return trials
