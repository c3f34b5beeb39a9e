"""Bytes on this machine: in memory, in a pipe, in an open stream or under a path."""

import os
from typing import IO, Any

from shared_codec.kernels.locks import ProcessLock
from shared_codec.storage.base import Blob, Location, Storage, changed_error

#: The operating system reads no more at once.
_LONGEST_READ = 1 << 30


def _read_fully(stream: IO[bytes], count: int | None) -> bytes:
    """Read `count` bytes unless the stream ends; a pipe may deliver them bit by bit."""
    if count is None:
        return stream.read()
    pieces = []
    while count > 0 and (piece := stream.read(min(count, _LONGEST_READ))):
        pieces.append(piece)
        count -= len(piece)
    return b"".join(pieces)


class Memory(Storage):
    """Bytes that are at hand."""

    def __init__(self, data: memoryview) -> None:
        self._data = data

    def read(self, start: int, end: int | None) -> Blob:
        return self._data[start:end]

    def size(self) -> int:
        return len(self._data)


class Pipe(Storage):
    """A stream that cannot seek: all that has been read of it is kept."""

    def __init__(self, stream: IO[bytes], is_own: bool = False) -> None:
        self._stream, self._is_own = stream, is_own
        self._data, self._lock = bytearray(), ProcessLock()

    def read(self, start: int, end: int | None) -> Blob:
        with self._lock:
            self._data += _read_fully(self._stream, None if end is None else end - len(self._data))
            return self._data[start:end]

    def size(self) -> None:
        return None

    def close(self) -> None:
        if self._is_own:
            self._stream.close()


class Stream(Storage):
    """An open file that can seek, from `start` on."""

    def __init__(self, stream: IO[bytes], start: int) -> None:
        self._stream, self._start, self._lock = stream, start, ProcessLock()

    def read(self, start: int, end: int | None) -> Blob:
        with self._lock:
            self._stream.seek(self._start + start)
            return _read_fully(self._stream, None if end is None else end - start)

    def size(self) -> int:
        with self._lock:
            self._stream.seek(0, os.SEEK_END)
            return self._stream.tell() - self._start


class File(Stream):
    """A file that was opened here, by its path."""

    def __init__(self, stream: IO[bytes], path: str) -> None:
        super().__init__(stream, 0)
        self._path, self._stamp = path, self._present_stamp()

    def read(self, start: int, end: int | None) -> Blob:
        end = self.size() if end is None else min(self.size(), end)
        if hasattr(os, "pread") and end - start <= _LONGEST_READ:
            # A forked child shares the file's position, which this does not use.
            data: Blob = os.pread(self._stream.fileno(), max(end - start, 0), start)
        else:
            data = super().read(start, end)
        if self._present_stamp() != self._stamp:
            raise changed_error()
        return data

    def size(self) -> int:
        return self._stamp[0]

    def location(self) -> tuple[Location, None]:
        return self._path, None

    def stamp(self) -> Any:
        return self._stamp

    def _present_stamp(self) -> tuple[int, int]:
        status = os.fstat(self._stream.fileno())
        return status.st_size, status.st_mtime_ns

    def close(self) -> None:
        self._stream.close()

    def __del__(self) -> None:
        self.close()  # A copy that Dask has sent to a worker is never closed.
