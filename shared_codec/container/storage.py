"""Where a file's bytes come from: memory, a path, an open file or a URL."""

import abc
import errno
import os
import re
import threading
from collections.abc import Sequence
from typing import IO, Any

from shared_codec.container.contents import Blob, as_bytes
from shared_codec.container.header import MAGIC

#: An ADIT file: its bytes, its path, its URL, or an open binary file from its present position.
Location = Blob | str | os.PathLike[str] | IO[bytes]
Span = tuple[int, int]

_URL = re.compile(r"\w[\w+.-]+(::\S*)?://")
_RANGE_NOT_SATISFIABLE = 416
#: The operating system reads no more at once.
_LONGEST_READ = 1 << 30


class Storage(abc.ABC):
    """Bytes that any thread may read from anywhere."""

    #: A request for fewer bytes is no quicker.
    request_bytes = 1024

    @abc.abstractmethod
    def read(self, start: int, end: int | None) -> Blob:
        """Return these bytes, or fewer if the file ends first. None is its end."""

    @abc.abstractmethod
    def size(self) -> int | None:
        """Return the size of the file, if that is known."""

    def read_spans(self, spans: Sequence[Span]) -> list[Blob]:
        """Return several stretches."""
        return [self.read(start, end) for start, end in spans]

    def location(self) -> Location:
        """Return what leads another process to the same file."""
        return bytes(self.read(0, None))

    def stamp(self) -> Any:
        """Return what changes when the file does, if there is such a thing."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release what was opened here."""


def is_url(source: object) -> bool:
    """Tell whether a source is a URL, as in ``https://`` or ``s3://``."""
    return isinstance(source, str) and _URL.match(source) is not None


def storage_of(source: Location) -> Storage:
    """Return the bytes of a source. Nothing is read yet."""
    if isinstance(source, str | os.PathLike):
        if is_url(source):
            return _Remote(str(source))
        file = open(source, "rb", buffering=0)  # noqa: SIM115
        return _Path(file, os.path.abspath(source)) if file.seekable() else _Pipe(file, True)
    if not hasattr(source, "read"):
        return _Memory(as_bytes(source))
    stream: Any = source
    try:
        start = stream.tell()
        stream.seek(start)
    except (AttributeError, OSError, ValueError):
        return _Pipe(stream)
    return _Stream(stream, start)


def _read_fully(stream: IO[bytes], count: int | None) -> bytes:
    """Read `count` bytes unless the stream ends; a pipe may deliver them bit by bit."""
    if count is None:
        return stream.read()
    pieces = []
    while count > 0 and (piece := stream.read(min(count, _LONGEST_READ))):
        pieces.append(piece)
        count -= len(piece)
    return b"".join(pieces)


class _Memory(Storage):
    def __init__(self, data: memoryview) -> None:
        self._data = data

    def read(self, start: int, end: int | None) -> Blob:
        return self._data[start:end]

    def size(self) -> int:
        return len(self._data)


class _Pipe(Storage):
    """A stream that cannot seek: all that has been read of it is kept."""

    def __init__(self, stream: IO[bytes], is_own: bool = False) -> None:
        self._stream, self._is_own = stream, is_own
        self._data, self._lock = bytearray(), threading.Lock()

    def read(self, start: int, end: int | None) -> Blob:
        with self._lock:
            self._data += _read_fully(self._stream, None if end is None else end - len(self._data))
            return self._data[start:end]

    def size(self) -> None:
        return None

    def close(self) -> None:
        if self._is_own:
            self._stream.close()


class _Stream(Storage):
    def __init__(self, stream: IO[bytes], start: int) -> None:
        self._stream, self._start, self._lock = stream, start, threading.Lock()

    def read(self, start: int, end: int | None) -> Blob:
        with self._lock:
            self._stream.seek(self._start + start)
            return _read_fully(self._stream, None if end is None else end - start)

    def size(self) -> int:
        with self._lock:
            self._stream.seek(0, os.SEEK_END)
            return self._stream.tell() - self._start


class _Path(_Stream):
    def __init__(self, stream: IO[bytes], path: str) -> None:
        super().__init__(stream, 0)
        self._path = path

    def read(self, start: int, end: int | None) -> Blob:
        end = min(self.size(), end) if end is not None else self.size()
        if not hasattr(os, "pread") or end - start > _LONGEST_READ:
            return super().read(start, end)
        # A forked child shares the file's position, which this does not use.
        return os.pread(self._stream.fileno(), max(end - start, 0), start)

    def size(self) -> int:
        return os.fstat(self._stream.fileno()).st_size

    def location(self) -> Location:
        return self._path

    def stamp(self) -> Any:
        status = os.fstat(self._stream.fileno())
        return status.st_size, status.st_mtime_ns

    def close(self) -> None:
        self._stream.close()

    def __del__(self) -> None:
        self.close()  # A copy that Dask has sent to a worker is never closed.


class _Remote(Storage):
    request_bytes = 4096

    def __init__(self, url: str) -> None:
        try:
            from fsspec.core import url_to_fs

            self._system, self._path = url_to_fs(url)
        except ImportError as error:
            raise ImportError(
                f'reading a URL needs fsspec: in a clone, pip install ".[remote]" ({error})'
            ) from error
        self._url = url
        self._whole: bytes | None = None  # What a server sends that ignores ranges.

    def read(self, start: int, end: int | None) -> Blob:
        return self.read_spans([(start, end)])[0]  # type: ignore[list-item]

    def read_spans(self, spans: Sequence[Span]) -> list[Blob]:
        if self._whole is None:
            starts, ends = (list(side) for side in zip(*spans, strict=True))
            answers = self._system.cat_ranges([self._path] * len(spans), starts, ends)
            pieces: list[Blob] = list(map(self._checked, answers))
            for piece, (start, end) in zip(pieces, spans, strict=True):
                is_too_long = end is not None and len(piece) > end - start
                if is_too_long or (
                    start and piece[: len(MAGIC)] == MAGIC and len(piece) == self.size()
                ):
                    self._whole = bytes(piece)
        whole = self._whole
        return pieces if whole is None else [memoryview(whole)[start:end] for start, end in spans]

    def _checked(self, answer: Any) -> bytes:
        if not isinstance(answer, BaseException):
            return answer
        if getattr(answer, "status", None) == _RANGE_NOT_SATISFIABLE:
            return b""
        if isinstance(answer, FileNotFoundError):
            raise FileNotFoundError(errno.ENOENT, os.strerror(errno.ENOENT), self._url) from answer
        raise ConnectionError(f"reading {self._url} failed; try again: {answer!r}") from answer

    def size(self) -> int | None:
        return self._system.size(self._path) if self._whole is None else len(self._whole)

    def location(self) -> Location:
        return self._url
