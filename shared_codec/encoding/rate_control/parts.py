"""The parts that meet a lossy target together, prepared as they are needed."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from shared_codec.coders import masks
from shared_codec.encoding.preparation.holes import find_holes
from shared_codec.encoding.preparation.job import Job, tiled
from shared_codec.encoding.preparation.source import SourcePart, for_loss
from shared_codec.kernels.locks import cached_property
from shared_codec.kernels.parallel import run_all
from shared_codec.options import Options
from shared_codec.pictures.loss import peak_of

Result = TypeVar("Result")


class LossyParts:
    """Some parts of a job that meet a target together."""

    def __init__(self, job: Job, numbers: Sequence[int], threads: int | None) -> None:
        self.job, self.numbers, self.threads = job, numbers, threads
        self.options: Options = job.options
        #: The error that float codes must be fine enough for, in the data's units.
        self.typical_error: float | None = None
        # Many parts are prepared anew when needed, so that memory follows the threads.
        self._prepared = functools.lru_cache(maxsize=1)(
            lambda number, error: for_loss(job.block(number), job.options, error)
        )

    def set_typical_error(self, error: float) -> None:
        """Make the codes of floats fine enough for this error."""
        if self.job.header.dtype.kind == "f":
            self.typical_error = error

    def each(self, work: Callable[[int], Result]) -> list[Result]:
        """Return ``work(place, report)`` for the place of each part among these."""
        return run_all(work, range(len(self.numbers)), self.threads)

    def at(self, place: int) -> SourcePart:
        """Return the source of the part at this place."""
        return self._prepared(self.numbers[place], self.typical_error)

    @cached_property
    def peak(self) -> float:
        """The range against which errors count."""
        dtype = self.job.header.dtype
        if self.options.data_range is not None:
            return self.options.data_range
        ends = [0.0]
        if dtype.itemsize > 1:
            ends = [end for pair in self.each(self._ends) for end in pair] or ends
        return peak_of(min(ends), max(ends), dtype)

    def _ends(self, place: int) -> list[float]:
        values, masked, _region, fill_value = self.job.block(self.numbers[place])
        skip = masks.union(find_holes(values, masked, fill_value, self.options))
        samples = values if skip is None else values[~np.broadcast_to(skip, values.shape)]
        return [samples.min().item(), samples.max().item()] if samples.size else []

    @property
    def has_bounds(self) -> bool:
        """Whether layers follow the picture: for `max_error`, or for a region."""
        return bool(self.options.ladder) or self.options.roi is not None

    def without_bounds(self) -> "LossyParts":
        """Return the same parts for their target alone."""
        job = replace(self.job, options=replace(self.options, max_error=(), roi=None))
        parts = LossyParts(job, self.numbers, self.threads)
        parts.typical_error = self.typical_error
        return parts

    def as_mesh(self) -> "LossyParts":
        """Return the same picture as one part, to be coded as a mesh."""
        header, options = self.job.header, replace(self.options, method="mesh")
        job = replace(self.job, header=tiled(header._replace(method="mesh")), options=options)
        parts = LossyParts(job, [0], self.threads)
        parts.typical_error = self.typical_error
        return parts
