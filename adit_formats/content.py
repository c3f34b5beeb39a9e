"""What is asked of a reader and what it gives, and how losses are told."""

import gzip
import io
import math
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit

#: Takes a message about what cannot be kept.
Warn = Callable[[str], None]

WAY_OUT = "write .tif or .npy, or use --stretch for an 8-bit picture"
#: The attribute in which a file remembers its source: the ``format``, in ``holds`` the names of
#: what only that format can take back, and the format's own keys.
#: In ``lost`` are the names of what is not kept, and in ``in_original`` those of
#: what only the file's original has.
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

    data: Any  # An array, `adit.Samples` or `Runs`.
    options: dict[str, Any]
    #: Where the pixels lie in the source, once it is unzipped; None if it cannot be kept.
    layout: adit.Layout | None = None
    #: Whether the source's pixels cannot be compressed as they were, and are kept beside ours.
    is_verbatim: bool = False

    def with_layout(self, spans: Iterable[adit.Span] = (), **layout: Any) -> "Content":
        """Return the content with the arguments of an `adit.Layout`, but for the suffix."""
        return self._replace(layout=adit.Layout("", list(spans), **layout))

    def verbatim(self) -> "Content":
        """Return the content of a source with a lossy compression, which is kept whole."""
        return self.with_layout()._replace(is_verbatim=True)

    def with_header(self, name: str, holds: Iterable[str], **header: Any) -> "Content":
        """Return the content, remembering the format `name` and what its writer needs."""
        return self.remembering({"format": name, "holds": list(dict.fromkeys(holds)), **header})

    def calibrated(
        self, spacing: Mapping[str, tuple[float, str | None]], channels: Sequence[Any] = ()
    ) -> "Content":
        """Return the content with the step and the unit of some axes, and its channels' looks."""
        known = {axis: each for axis, each in spacing.items() if 0 < each[0] < math.inf}
        steps = {axis: step for axis, (step, _) in known.items()}
        units = {axis: unit for axis, (_, unit) in known.items() if unit}
        found = zip(adit.pictures.CALIBRATION, (steps, units, list(channels)), strict=True)
        return self._with_attributes({key: value for key, value in found if value})

    def remembering(self, header: Mapping[str, Any]) -> "Content":
        """Return the content with this as its attribute `HEADER`."""
        return self._with_attributes({HEADER: header})

    def _with_attributes(self, more: Mapping[str, Any]) -> "Content":
        metadata = self.options.get("metadata", {})
        attributes = {**(metadata.get("attributes") or {}), **more}
        metadata = {**metadata, "attributes": attributes or None}
        return self._replace(options={**self.options, "metadata": metadata})


class FileBytes:
    """A file that can be sliced as bytes can, from any thread."""

    def __init__(self, stream: IO[bytes]) -> None:
        self.stream, self.lock = stream, threading.RLock()
        self._size = stream.seek(0, io.SEEK_END)

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, span: slice) -> bytes:
        start, end, _ = span.indices(self._size)
        with self.lock:
            self.stream.seek(start)
            return self.stream.read(max(end - start, 0))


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
    keeps_original
        Whether the source is to come back as it was. Only then need a reader find its layout.
    lost, left_pixels
        A reader adds what its content lacks: names, and the reasons to refuse the file. They count
        only if no original is kept.
    """

    warn: Warn = ignore
    options: Mapping[str, Any] = field(default_factory=dict)
    point_options: Mapping[str, Any] = field(default_factory=dict)
    image: int | None = None
    max_pixels: float | None = None
    keeps_original: bool = False
    lost: list[str] = field(default_factory=list)
    left_pixels: list[str] = field(default_factory=list)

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
            pixels = adit.pictures.as_colours(pixels, metadata)
            metadata = {**metadata, "transparency": None}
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

    def pick(self, images: Sequence[str], sizes: Sequence[int] = ()) -> int:
        """Return the number of the image to read, of several that cannot be one array.

        One whose size is over half the sum is the main one, and the original may keep the others.
        """
        if self.image is None and len(images) == 1:
            return 0
        if self.image is not None and self.image < len(images):
            return self.image
        listed = listing([f"{number} ({image})" for number, image in enumerate(images)])
        if self.image is not None:
            raise ValueError(f"there is no image {self.image}; --image takes {listed}")
        problem = f"it holds {len(images)} images that cannot be kept in one file; "
        problem += f"convert each with --image: {listed}"
        if not (self.keeps_original and 2 * max(sizes, default=0) > sum(sizes)):
            raise ValueError(problem)
        self.left_pixels.append(problem)
        return sizes.index(max(sizes))

    def confirm(self, problem: str, is_in_file: bool = True) -> None:
        """Refuse a file whose main image is not all of its pixels, unless that one is picked.

        An original may keep the others, if they are in the file.
        """
        if self.image is None:
            self.left_pixels.append(
                f"{problem}; to take this file's main image alone, use --image 0"
            )
            if not (self.keeps_original and is_in_file):
                raise ValueError(self.left_pixels[-1])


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


def unzipped(stream: IO[bytes]) -> Any:
    """Return a file from its start, inflated if it is gzipped."""
    is_zipped = from_start(stream).read(len(GZIP_SIGNATURE)) == GZIP_SIGNATURE
    stream.seek(0)
    return gzip.GzipFile(fileobj=stream, mode="rb") if is_zipped else stream


def zipped(data: bytes | adit.Spool, suffix: str) -> bytes | adit.Spool:
    """Return a file's bytes, gzipped if its suffix says so."""
    if not suffix.endswith(".gz"):
        return data
    with gzip.GzipFile("", "wb", 6, result := adit.Spool(), mtime=0) as file:
        file.writelines(pieces_of(data))
    return result


def from_start(stream: IO[bytes]) -> IO[bytes]:
    """Return a file, rewound."""
    stream.seek(0)
    return stream


def as_stream(data: bytes | adit.Spool) -> IO[bytes]:
    """Return a file's bytes as a file, from its start."""
    return io.BytesIO(data) if isinstance(data, bytes) else from_start(data)


def pieces_of(data: bytes | adit.Spool) -> Iterable[bytes]:
    """Return a file's bytes, a few at a time if they are many."""
    return [data] if isinstance(data, bytes) else data
