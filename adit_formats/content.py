"""What is asked of a reader and what it gives, and how losses are told."""

import gzip
import io
import math
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit

#: Takes a message about what cannot be kept.
Warn = Callable[[str], None]

WAY_OUT = "write .tif or .npy, or use --stretch for an 8-bit picture"
#: The attribute in which a file remembers its source: the ``format``, in ``holds`` the names of
#: what only that format can take back, perhaps the ``spacing`` of the axes X, Y and Z, and the
#: format's own keys.
HEADER = adit.pictures.SOURCE_HEADER
#: The most that a header's bytes may take. As text they grow by a third, to the format's limit.
MAX_HEADER_BYTES = 11 << 20
MAX_PAGES = 250_000
GZIP_SIGNATURE = b"\x1f\x8b"

_CHANNELS_PER_PIXEL = 4
_MOST_NAMED = 12


class Runs(NamedTuple):
    """A table that is read in runs of rows, of which there is at least one."""

    read: Callable[[], Iterator[adit.Table]]  # Starts again at each call.
    rows: int

    def whole(self) -> adit.Table:
        """Return all rows at once."""
        first, *others = self.read()
        columns = {
            name: np.concatenate([each[name] for each in (first, *others)]) for name in first
        }
        return adit.Table(columns, scales=first.scales, offsets=first.offsets, axes=first.axes)


class Content(NamedTuple):
    """An array, samples or a table, and the options of `adit.encode` that store them faithfully."""

    data: NDArray[Any] | adit.Samples | Runs
    options: dict[str, Any]

    def with_header(self, name: str, holds: Iterable[str], **header: Any) -> "Content":
        """Return the content, remembering the format `name` and what its writer needs."""
        metadata = self.options.get("metadata", {})
        entry = {HEADER: {"format": name, "holds": list(dict.fromkeys(holds)), **header}}
        metadata = {**metadata, "attributes": {**(metadata.get("attributes") or {}), **entry}}
        return Content(self.data, {**self.options, "metadata": metadata})


def ignore(note: str) -> None:
    """Take a warning that nobody needs."""


@dataclass(frozen=True)
class Request:
    """How to read a file.

    Attributes
    ----------
    warn
        Takes a message about what cannot be kept.
    options
        The user's options for encoding, which win over what the file implies.
    point_options
        Those of `points.read_points`.
    image
        Which image to take from a file that has several.
    max_pixels
        The limit on a file's declared size. By default it is the decoder's, and does not apply to a
        file that is as large as its pixels.
    """

    warn: Warn = ignore
    options: Mapping[str, Any] = field(default_factory=dict)
    point_options: Mapping[str, Any] = field(default_factory=dict)
    image: int | None = None
    max_pixels: float | None = None

    @property
    def is_lossy(self) -> bool:
        """Whether the options ask for loss."""
        return adit.asks_for_loss(self.options)

    def content(self, data: NDArray[Any] | adit.Samples | Runs, **implied: Any) -> Content:
        """Return the data with the options that the file implies, unless the user gave them."""
        return Content(data, {**implied, **self.options})

    def colours(self, pixels: NDArray[Any], metadata: dict[str, Any], **implied: Any) -> Content:
        """Do as `content` for (..., channels). With loss, a transparent colour becomes alpha."""
        if self.is_lossy and metadata.get("transparency") is not None:
            pixels, metadata = (
                adit.pictures.as_colours(pixels, metadata),
                {**metadata, "transparency": None},
            )
        return self.content(pixels, metadata=metadata, **implied)

    def check_size(self, shape: Sequence[int], channels: int, file_size: int) -> None:
        """Refuse a declared shape, without its channels, that is over a limit."""
        if max(shape[-2:], default=0) > adit.MAX_SIDE:
            raise ValueError(f"its shape is {tuple(shape)}, and a side may have {adit.MAX_SIDE}")
        pixels = math.prod(shape) * -(-channels // _CHANNELS_PER_PIXEL)
        limit = self.max_pixels or max(adit.DEFAULT_MAX_PIXELS, file_size)
        if pixels > limit:
            raise ValueError(
                f"it has {pixels} pixels, over the limit of {limit}; "
                "raise --max-pixels if you trust the file"
            )

    def pick(self, images: Sequence[str]) -> int:
        """Return the number of the image to read, of several that cannot be kept together."""
        if self.image is None and len(images) == 1:
            return 0
        if self.image is not None and self.image < len(images):
            return self.image
        listed = listing([f"{number} ({image})" for number, image in enumerate(images)])
        if self.image is not None:
            raise ValueError(f"there is no image {self.image}; --image takes {listed}")
        raise ValueError(
            f"it holds {len(images)} images that cannot be kept in one file; "
            f"convert each with --image: {listed}"
        )

    def confirm(self, problem: str) -> None:
        """Refuse a file whose main image is not all of its pixels, unless that one is picked."""
        if self.image is None:
            raise ValueError(f"{problem}; to take this file's main image alone, use --image 0")


def listing(names: Sequence[object]) -> str:
    """Return names for a message, however many there are."""
    more = [f"and {len(names) - _MOST_NAMED} more"] * (len(names) > _MOST_NAMED)
    return ", ".join([*map(str, names[:_MOST_NAMED]), *more])


def warn_of_lost(names: Iterable[str], warn: Warn) -> None:
    """Tell of what is not kept, if there is anything."""
    if distinct := list(dict.fromkeys(names)):
        warn(f"not kept: {listing(distinct)}")


def trailing(rest: bytes) -> list[str]:
    """Return the name of the bytes after a file's end, unless they only pad it."""
    return [f"{len(rest)} bytes after the file's end"] if rest.strip(b"\0\xff \t\r\n") else []


def unzipped(data: bytes) -> Any:
    """Return a stream of a file's bytes, inflated if they are gzipped."""
    stream = io.BytesIO(data)
    return gzip.GzipFile(fileobj=stream) if data.startswith(GZIP_SIGNATURE) else stream


def zipped(data: bytes, suffix: str) -> bytes:
    """Return a file's bytes, gzipped if its suffix says so."""
    return gzip.compress(data, compresslevel=6, mtime=0) if suffix.endswith(".gz") else data
