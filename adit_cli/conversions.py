"""The work on one file, as functions that can be sent to a cluster."""

import io
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_cli import verification
from adit_cli.outputs import Result
from adit_cli.planning import Input, Job, name_of, opened, read_input
from adit_formats import privacy, readers, table, writers
from adit_formats.content import Content, Request, Runs, warn_of_lost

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
        request = replace(self.request, warn=notes.append)
        suffix = self.suffix or table.suffix_of(name_of(job.source))
        for name in job.side_files:
            if name.lower().endswith(_SIDE_FILE_OF_MASK):
                request.confirm(f"its validity mask is in {name}")
        warn_of_lost((f"the side file {name}" for name in job.side_files), notes.append)
        with opened(source) as stream:
            content, options = readers.load(stream, suffix, request)
            if self.strip:
                options["metadata"] = privacy.stripped(options.get("metadata", {}))
            blob = _encoded(content, options, progress)
            if self.verify:
                verification.check(blob, Content(content, options))
        return Result(blob, notes)


def _encoded(data: Any, options: dict[str, Any], progress: Progress) -> bytes | adit.Spool:
    if not isinstance(data, Runs):
        return adit.encode(data, progress=progress, **options)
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
        options = {**self.options, "progress": progress}
        with adit.open(source) as file:
            suffix = self.suffix or table.suffix_of(job.target) or self.suffix_for(file.description)
            return Result(writers.convert(file, suffix, options, self.stretch, notes.append), notes)

    def suffix_for(self, description: adit.Description) -> str:
        """Return the suffix for an output whose name the user left open."""
        renders = not {"width", "shape", "reduce", "fill", "window"}.isdisjoint(self.options)
        if description.is_table and "cell" in self.options:
            return ".tif"
        if ((description.is_samples or description.is_table) and renders) or (
            self.stretch and not description.is_stack and description.channels <= len("RGBA")
        ):
            return ".png"
        return writers.natural_suffix(description)


@dataclass(frozen=True)
class Truncate:
    """ADIT to a shorter ADIT file."""

    max_bytes: int

    def __call__(self, source: Any, job: Job, progress: Progress) -> Result:
        """Convert one file."""
        data = adit.fetch(source, self.max_bytes + 1)
        return Result(adit.truncate(data, self.max_bytes), [])


def read_mask(path: Path) -> NDArray[np.bool_]:
    """Return where the image or array in a file is not zero; of colour, in any band but alpha."""
    mask, options = read_for_comparison(path, Request())[0]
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
    return readers.load(io.BytesIO(data), table.suffix_of(name_of(path)), as_if_lossy), len(data)
