"""What the two kinds of lossy target, a size and a quality, have in common."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from shared_codec.coders import masks
from shared_codec.container.assembly import Layer
from shared_codec.encoding import measures, meshes, survey
from shared_codec.encoding.builder import Builder
from shared_codec.encoding.drafts import Draft, find_movement, pyramid_draft
from shared_codec.encoding.holes import find_holes
from shared_codec.encoding.job import Job, Parts, tiled
from shared_codec.encoding.rasters import encode_exact
from shared_codec.encoding.subject import Subject, for_loss
from shared_codec.options import Options
from shared_codec.parallel import run_all
from shared_codec.progress import Report, at_end, portion, silent

Result = TypeVar("Result")

#: A mesh can beat the pyramid below this rate and size. Above this area it takes too much memory.
_MESH_BITS_PER_SAMPLE = 1.0
_MESH_BYTES = 8000
_MESH_SAMPLES = 160_000_000
#: Up to this size the pyramid's header outweighs all else.
_ALWAYS_MESH_BYTES = 200
#: An exact file is tried as well once the lossy one has this share of its estimated size.
_NEARLY_EXACT = 0.5
#: That estimate knows nothing of repeats.
_NEARLY_EXACT_DRAWING = 0.01


class LossyParts:
    """Some parts of a job that meet a target together."""

    def __init__(self, job: Job, numbers: Sequence[int], threads: int | None) -> None:
        self.job, self.numbers, self.threads = job, numbers, threads
        self.options: Options = job.options
        #: The error that float codes must be fine enough for, in the data's units.
        self.typical_error: float | None = None
        # Many parts are prepared anew when needed, so that memory follows the threads.
        self.subject = functools.lru_cache(maxsize=1)(self._subject)

    def _subject(self, number: int) -> Subject:
        return for_loss(self.job.block(number), self.options, self.typical_error)

    def set_typical_error(self, error: float) -> None:
        """Make the codes of floats fine enough for this error."""
        if self.job.header.dtype.kind == "f":
            self.typical_error = error
            self.subject.cache_clear()

    def each(self, work: Callable[[int, Report], Result], report: Report = silent) -> list[Result]:
        """Return ``work(place, report)`` for the place of each part among these."""
        return run_all(work, range(len(self.numbers)), self.threads, report)

    def at(self, place: int) -> Subject:
        """Return the subject of the part at this place."""
        return self.subject(self.numbers[place])

    @functools.cached_property
    def peak(self) -> float:
        """The range against which errors count."""
        dtype = self.job.header.dtype
        if self.options.data_range is not None:
            return self.options.data_range
        ends = [0.0]
        if dtype.itemsize > 1:
            ends = [end for pair in self.each(self._ends) for end in pair] or ends
        return measures.peak_of(min(ends), max(ends), dtype)

    def _ends(self, place: int, _: Report) -> list[float]:
        values, masked, _region, fill_value = self.job.block(self.numbers[place])
        skip = masks.union(find_holes(values, masked, fill_value, self.options))
        samples = values if skip is None else values[~np.broadcast_to(skip, values.shape)]
        return [samples.min().item(), samples.max().item()] if samples.size else []

    def drafts(
        self, report: Report, lowest_key: float = -math.inf, max_bytes: float = math.inf
    ) -> list[Draft]:
        """Return the embedded stream of each part."""
        peak = self.peak if self.options.perceptual else 0

        def draft(place: int, share: Report) -> Draft:
            subject = self.at(place)
            if self.options.method == "tree":
                return meshes.tree_draft(subject, self.options, share)
            codes, emphases = subject.filled_codes, None
            if self.options.perceptual:
                emphases = [
                    measures.emphasis_of(frame, peak / subject.quantised.step) for frame in codes
                ]
            moving = 0.5 * (len(codes) > 1)
            return pyramid_draft(
                subject,
                portion(share, moving, 1),
                movement=find_movement(codes, False, portion(share, 0, moving)),
                lowest_key=lowest_key,
                max_bytes=max_bytes,
                emphases=emphases,
            )

        return self.each(draft, report)

    def aimed(self, aims: Sequence[meshes.Aim], report: Report) -> Parts:
        """Return a mesh or a grid for each part, with the prelude before it."""

        def layers(place: int, share: Report) -> list[Layer]:
            subject = self.at(place)
            picture = meshes.aimed_layers(subject, self.options, aims[place], share)
            return subject.prelude(at_end(share)) + picture

        return self.each(layers, report)

    @property
    def has_bounds(self) -> bool:
        """Whether layers follow the picture: for `max_error`, or for a region."""
        return bool(self.options.ladder) or self.options.roi is not None

    def finished(self, parts: Parts, report: Report = silent) -> Parts:
        """Return these parts with the layers that bounds and a region call for."""
        if not self.has_bounds:
            return parts
        return self.each(
            lambda place, share: Builder(self.at(place), self.options, parts[place]).finish(share),
            report,
        )

    def exact(self, report: Report) -> Parts:
        """Return the parts without loss."""
        return self.each(
            lambda place, share: encode_exact(
                self.job.block(self.numbers[place]), self.options, share
            ),
            report,
        )

    def may_be_exact_within(self, size: int) -> bool:
        """Tell whether it is worth trying if exact parts take no more than `size`."""

        def likely_size(place: int, _: Report) -> float:
            subject = self.at(place)
            is_drawing = survey.has_repeats(subject.codes, subject.skip)
            return survey.rough_size(subject) * (
                _NEARLY_EXACT_DRAWING if is_drawing else _NEARLY_EXACT
            )

        return self.options.method in ("auto", "raster") and size >= sum(self.each(likely_size))

    def mesh_may_win(self, size: int) -> bool:
        """Tell whether `auto` should try a mesh for a file of this size."""
        header, options = self.job.header, self.options
        samples = math.prod(header.shape)
        most_bytes = max(_MESH_BITS_PER_SAMPLE * samples / 8, _ALWAYS_MESH_BYTES)
        return (
            options.method == "auto"
            and not (header.is_stack or options.perceptual or options.roi is not None)
            and samples <= _MESH_SAMPLES
            and size <= min(_MESH_BYTES, most_bytes)
        )

    def as_mesh(self) -> "LossyParts":
        """Return the same picture as one part, to be coded as a mesh."""
        header, options = self.job.header, replace(self.options, method="mesh")
        job = replace(self.job, header=tiled(header._replace(method="mesh")), options=options)
        parts = LossyParts(job, [0], self.threads)
        parts.typical_error = self.typical_error
        return parts

    def mean_error(self, parts: Parts, measure: measures.Measure, report: Report) -> float:
        """Return the error of the picture that these parts decode to."""
        peak = self.peak

        def decode(place: int, share: Report) -> measures.Comparison:
            subject = self.at(place)
            decoded = Builder(subject, self.options, parts[place]).decoder(share).values(share)
            return measures.Comparison(subject.block.values, decoded, subject.skip)

        def tally(place: int, share: Report) -> measures.Tally:
            return measures.tally(measure, decode(place, share), peak, at_end(share))

        if measure is measures.dissimilarity and len(parts) > 1:  # Its windows span the tiles.
            whole = self._joined(decode, portion(report, 0, 0.5))
            return measures.mean_of([measures.tally(measure, whole, peak, portion(report, 0.5, 1))])
        return measures.mean_of(self.each(tally, report))

    def _joined(
        self, decode: Callable[[int, Report], measures.Comparison], report: Report
    ) -> measures.Comparison:
        """Put the decoded tiles of one group together."""
        header = self.job.header
        original = self.job.load_group(self.numbers[0] // header.tile_count).values
        decoded, is_hole = np.empty(original.shape, original.dtype), np.zeros(original.shape, bool)

        def paint(place: int, share: Report) -> None:
            tile, window = decode(place, share), header.part(self.numbers[place]).window
            decoded[window] = tile.decoded
            if tile.skip is not None:
                is_hole[window] = tile.skip

        self.each(paint, report)
        return measures.Comparison(original, decoded, is_hole if is_hole.any() else None)
