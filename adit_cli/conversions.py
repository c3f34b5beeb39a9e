"""The work on one file, as functions that can be sent to a cluster."""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_cli import verification
from adit_cli.outputs import COPIED, Result
from adit_cli.planning import Input, Job, name_of, opened, read_input
from adit_formats import originals, privacy, readers, table, writers
from adit_formats.content import Content, Request, Runs, as_stream, from_start, warn_of_lost
from adit_formats.decoded import WHOLE_OPTIONS

Progress = Callable[[float], None] | None

_SIDE_FILE_OF_MASK = ".msk"


@dataclass(frozen=True)
class Encode:
    """Any readable file to ADIT."""

    request: Request
    suffix: str | None
    strip: bool
    verify: bool

    def __call__(self, source: Any, job: Job, progress: Progress) -> Result:
        """Convert one file."""
        notes: list[str] = []
        with opened(source) as stream:
            if job.target == job.copy:
                return _copied(stream)
            stream, content = self._read(stream, job, notes)
            stored = originals.with_short_header(content) if content.layout else content
            halves = _halves(progress) if self.verify else (progress, None)
            blob = _encoded(stored.data, stored.options, halves[0])
            if content.layout and not isinstance(content.data, Runs):
                blob = originals.kept(blob, content, stream)
            if content.is_verbatim and len(blob) > (size := stream.seek(0, io.SEEK_END)):
                if job.copy:
                    return _copied(stream)
                notes.append(
                    f"it grows from {size} bytes to {len(blob)}, as its own compression is lossy; "
                    "the source is the smaller archive"
                )
            with adit.open(as_stream(blob)) as file:
                fate = originals.fate_of(file, not self.request.is_lossy)
                if self.verify:
                    verification.check(
                        file, content, stream, replace(self.request, warn=notes.append), halves[1]
                    )
        return Result(blob, notes, fate)

    def _read(self, stream: IO[bytes], job: Job, notes: list[str]) -> tuple[IO[bytes], Content]:
        """Return the source and its content. An ADIT file with an original stands for that."""
        request = replace(self.request, warn=notes.append)
        suffix = self.suffix or table.suffix_of(name_of(job.source))
        for name in job.side_files:
            if name.lower().endswith(_SIDE_FILE_OF_MASK):
                request.confirm(f"its validity mask is in {name}", is_in_file=False)
        lost = [f"the side file {name}" for name in job.side_files]
        warn_of_lost(lost, notes.append)
        if adit.is_adit(from_start(stream).read(table.OPENING_BYTES)):
            with adit.open(from_start(stream)) as file:
                if own := originals.suffix_of(file):
                    options = {"max_pixels": request.max_pixels} if request.max_pixels else {}
                    stream = as_stream(writers.convert(file, own, options, False, notes.append))
                    suffix = own
        content = readers.load(from_start(stream), suffix, request)
        if self.strip:
            metadata = content.options.get("metadata", {})
            stripped = privacy.stripped(metadata)
            content = content._replace(options=content.options | {"metadata": stripped})
            lost += ["what --strip leaves out"] * privacy.differ(metadata, stripped)
        return stream, readers.noting(content, "lost", lost)


def _copied(stream: IO[bytes]) -> Result:
    return Result(from_start(stream).read(), [], COPIED)


def _halves(progress: Progress) -> tuple[Progress, Progress]:
    if not progress:
        return None, None
    return lambda fraction: progress(fraction / 2), lambda fraction: progress((1 + fraction) / 2)


def _encoded(data: Any, options: dict[str, Any], progress: Progress) -> adit.Spool:
    if not isinstance(data, Runs):
        adit.save(file := adit.Spool(), data, progress=progress, **options)
        return file
    encoder, file = adit.TableEncoder(**options), adit.Spool()
    for run in data.read():
        encoder.append(run)
        if progress:
            progress(len(encoder) / max(data.rows, 1))
    encoder.save(file)
    return file


@dataclass(frozen=True)
class Decode:
    """ADIT to the format that the target's suffix names."""

    options: dict[str, Any]
    suffix: str | None
    stretch: bool

    def __call__(self, source: Any, job: Job, progress: Progress) -> Result:
        """Convert one file."""
        notes: list[str] = []
        if job.target == job.copy:
            return Result(adit.fetch(source), [], COPIED)
        options = {**self.options, "progress": progress}
        with adit.open(source) as file:
            suffix = self.suffix or table.suffix_of(job.target) or self.suffix_for(file)
            return Result(writers.convert(file, suffix, options, self.stretch, notes.append), notes)

    def suffix_for(self, file: adit.LazyArray) -> str:
        """Return the suffix for an output whose name the user left open."""
        description = file.description
        renders = not {"width", "shape", "reduce", "fill", "window"}.isdisjoint(self.options)
        if description.is_table and "cell" in self.options:
            return ".tif"
        if ((description.is_samples or description.is_table) and renders) or (
            self.stretch and not description.is_stack and description.channels <= len("RGBA")
        ):
            return ".png"
        return writers.natural_suffix(file, self.options.keys() <= {*WHOLE_OPTIONS})


@dataclass(frozen=True)
class Truncate:
    """ADIT to a shorter ADIT file."""

    max_bytes: int

    def __call__(self, source: Any, job: Job, progress: Progress) -> Result:
        """Convert one file."""
        return Result(adit.truncate(source, self.max_bytes), [])


def read_mask(path: Path) -> NDArray[np.bool_]:
    """Return where the image or array in a file is not zero; of colour, in any band but alpha."""
    mask, options, *_ = read_for_comparison(path, Request())[0]
    if not isinstance(mask, np.ndarray):
        raise ValueError(f"--roi takes an image or an array, and {path} holds points")
    if options.get("channel_axis") == -1:
        mask = mask[..., : 3 if mask.shape[-1] >= 3 else 1].max(axis=-1)
    return np.asarray(mask != 0)


def read_for_comparison(path: Input, request: Request) -> tuple[Content, int]:
    """Return any file as values that can be subtracted, a palette as its colours; and its size."""
    as_if_lossy = replace(request, options={"max_error": 1})
    data = read_input(path)
    if adit.is_adit(data):
        as_if_lossy = replace(as_if_lossy, image=None)
    content = readers.load(io.BytesIO(data), table.suffix_of(name_of(path)), as_if_lossy)
    if adit.is_adit(data) and (tolerance := adit.describe(data).tolerance):
        content.options["noise"] = tolerance.noise
    return content, len(data)
