"""The work on one file, as functions that can be sent to a cluster."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_cli import verification
from adit_cli.outputs import Result
from adit_cli.planning import Input, Job, name_of, read_input
from adit_formats import privacy, readers, table, writers
from adit_formats.content import Content, Request, warn_of_lost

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
        content, options = readers.load(adit.fetch(source), suffix, request)
        if self.strip:
            options["metadata"] = privacy.stripped(options.get("metadata", {}))
        blob = adit.encode(content, progress=progress, **options)
        if self.verify:
            verification.check(blob, Content(content, options))
        return Result(blob, notes)


@dataclass(frozen=True)
class Decode:
    """ADIT to the format that the target's suffix names."""

    options: dict[str, Any]
    suffix: str | None
    width: int | None
    stretch: bool

    def __call__(self, source: Any, job: Job, progress: Progress) -> Result:
        """Convert one file."""
        notes: list[str] = []
        options = {**self.options, "progress": progress}
        with adit.open(source) as file:
            description = file.description
            if self.width is not None:
                height = round(self.width * description.height / description.width)
                options["shape"] = max(height, 1), self.width
            suffix = self.suffix or table.suffix_of(job.target) or self.suffix_for(description)
            return Result(writers.convert(file, suffix, options, self.stretch, notes.append), notes)

    def suffix_for(self, description: adit.Description) -> str:
        """Return the suffix for an output whose name the user left open."""
        renders = self.width is not None or not {"shape", "reduce", "fill", "window"}.isdisjoint(
            self.options
        )
        if (description.is_samples and renders) or (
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
    mask, options = read_for_comparison(read_input(path), path, Request())
    if isinstance(mask, adit.Samples):
        raise ValueError(f"--roi takes an image or an array, and {path} holds points")
    if options.get("channel_axis") == -1:
        mask = mask[..., : 3 if mask.shape[-1] >= 3 else 1].max(axis=-1)
    return np.asarray(mask != 0)


def read_for_comparison(data: bytes, path: Input, request: Request) -> Content:
    """Read any file as values that can be subtracted: a palette image as its colours."""
    as_if_lossy = replace(request, options={"max_error": 1})
    if adit.is_adit(data):
        as_if_lossy = replace(as_if_lossy, image=None)
    return readers.load(data, table.suffix_of(name_of(path)), as_if_lossy)
