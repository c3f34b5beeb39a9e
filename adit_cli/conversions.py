"""The work on one file, as functions from bytes to bytes that can be sent to a cluster."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_cli.batch import Job, Result, read_input
from adit_formats import readers, writers
from adit_formats.content import Content
from pillow_adit import reading

Progress = Callable[[float], None] | None


@dataclass(frozen=True)
class Encode:
    """Any readable file to ADIT."""

    options: dict[str, Any]
    point_options: dict[str, Any]
    suffix: str | None
    strip: bool

    def __call__(self, data: bytes, job: Job, progress: Progress) -> Result:
        """Convert one file."""
        notes: list[str] = []
        suffix = self.suffix or job.source.suffix.lower()
        content, options = readers.load(
            data, suffix, self.options, self.point_options, notes.append
        )
        if self.strip:
            metadata = options.get("metadata", {})
            for holder in (metadata, metadata.get("per_frame", {})):
                holder.pop("exif", None)
                holder.pop("xmp", None)
                holder.pop("attributes", None)
        return Result(adit.encode(content, progress=progress, **options), notes)


@dataclass(frozen=True)
class Decode:
    """ADIT to the format that the target's suffix names."""

    options: dict[str, Any]
    suffix: str | None
    width: int | None
    stretch: bool

    def __call__(self, data: bytes, job: Job, progress: Progress) -> Result:
        """Convert one file."""
        notes: list[str] = []
        description, options = adit.describe(data), {**self.options, "progress": progress}
        if self.width is not None:
            height = round(self.width * description.height / description.width)
            options["shape"] = max(height, 1), self.width
        suffix = self.suffix or job.target.suffix.lower() or self.suffix_for(description)
        return Result(writers.convert(data, suffix, options, self.stretch, notes.append), notes)

    def suffix_for(self, description: adit.Description) -> str:
        """Return the suffix for an output whose name the user left open."""
        renders = self.width is not None or not {"shape", "reduce", "fill"}.isdisjoint(self.options)
        if description.is_samples and (renders or self.stretch):
            return ".png"
        return writers.natural_suffix(description)


@dataclass(frozen=True)
class Truncate:
    """ADIT to a shorter ADIT file."""

    max_bytes: int

    def __call__(self, data: bytes, job: Job, progress: Progress) -> Result:
        """Convert one file."""
        if len(data) > self.max_bytes and reading.has_palette(adit.describe(data)):
            raise ValueError("cutting a palette image gives noise; use adit encode --max-bytes")
        return Result(adit.truncate(data, self.max_bytes), [])


def read_mask(path: Path) -> NDArray[np.bool_]:
    """Return where the image or array in a file is not zero; of colour, in any band but alpha."""
    mask, options = read_for_comparison(read_input(path), path, {})
    if isinstance(mask, adit.Samples):
        raise ValueError(f"--roi takes an image or an array, and {path} holds points")
    if options.get("channel_axis") == -1:
        mask = mask[..., : 3 if mask.shape[-1] >= 3 else 1].max(axis=-1)
    return np.asarray(mask != 0)


def read_for_comparison(data: bytes, path: Path, point_options: dict[str, Any]) -> Content:
    """Read any file as values that can be subtracted: a palette image as its colours."""
    as_if_lossy = {"max_error": 1}
    return readers.load(data, path.suffix.lower(), as_if_lossy, point_options, lambda note: None)
