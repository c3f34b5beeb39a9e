"""Writing a file so that a failure leaves the old one whole, and success leaves its attributes."""

import contextlib
import errno
import io
import os
import stat
import sys
import tempfile
import threading
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import IO, Any

from shared_codec.storage.base import Blob

#: These name a process's open files, which must be written through and not replaced.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")
#: The folder or the file is not ours, or the file is mounted by itself, as into a container.
_CANNOT_RENAME = (errno.EACCES, errno.EPERM, errno.EROFS, errno.EBUSY)
_COPYFILE_ACL, _COPYFILE_XATTR = 1, 4
_SPOOLED_BYTES, _COPIED_BYTES = 16 << 20, 1 << 20


class Spool(tempfile.SpooledTemporaryFile[bytes]):
    """A binary file in memory, which moves to the folder of temporary files once it is large.

    Parameters
    ----------
    pieces : iterable of bytes, optional
        Its first content. Iterating over a spool gives all its content in pieces.
    """

    def __init__(self, pieces: Iterable[Blob] = ()) -> None:
        super().__init__(_SPOOLED_BYTES)
        self.writelines(pieces)

    def writelines(self, pieces: Iterable[Any]) -> None:
        """Write each piece. The method that this replaces would first take all into memory."""
        for piece in pieces:
            self.write(piece)

    def __iter__(self) -> Iterator[bytes]:
        return pieces_in(self)

    def expect(self, size: int) -> None:
        """Move out of memory now if the file will be large, as seeking far would fill that."""
        if size > _SPOOLED_BYTES:
            self.rollover()

    def __len__(self) -> int:
        place, size = self.tell(), self.seek(0, os.SEEK_END)
        self.seek(place)
        return size

    def __reduce__(self) -> tuple[type["Spool"], tuple[list[bytes]]]:
        return Spool, (list(self),)

    def __del__(self) -> None:
        self.close()


Writable = Blob | Spool


class Shelf:
    """Keeps bytes in a spool, for any thread."""

    def __init__(self) -> None:
        self._spool, self._lock = Spool(), threading.Lock()

    def put(self, data: bytes) -> "Shelved":
        """Return what stands for these bytes."""
        with self._lock:
            start = self._spool.seek(0, os.SEEK_END)
            return Shelved(self._spool, range(start, start + self._spool.write(data)))


@dataclass(frozen=True, slots=True)
class Shelved:
    """Bytes on a `Shelf`, which one thread may slice once all are there."""

    spool: Spool
    places: range

    def __len__(self) -> int:
        return len(self.places)

    def __getitem__(self, span: slice) -> bytes:
        self.spool.seek(self.places[span].start)
        return self.spool.read(len(self.places[span]))


def pieces_in(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield all bytes of a file that can seek, a megabyte at a time."""
    stream.seek(0)
    return iter(lambda: stream.read(_COPIED_BYTES), b"")


def write_file(
    path: str | os.PathLike[str] | IO[bytes], blob: Writable, *, overwrite: bool = True
) -> None:
    """Write bytes to a temporary file beside `path`, and then rename that.

    As with ``open(path, "wb")``, a read-only file is refused, and a file keeps its owner, its
    permissions and its links. Where renaming cannot keep them, the file is overwritten in place,
    and put back if that fails.

    Parameters
    ----------
    path : str, path or binary file
        An open file gets every byte, or there is an error.
    blob : bytes or Spool
    overwrite : bool, optional
        False raises `FileExistsError` for a file that is there, even one that has just appeared.
    """
    if not isinstance(path, str | bytes | os.PathLike):
        return _write_fully(path, blob)
    try:
        _write(os.fsdecode(path), blob, overwrite)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from error


def _write_fully(stream: IO[bytes], blob: Writable) -> None:
    for piece in blob if isinstance(blob, Spool) else [blob]:
        if isinstance(stream, io.RawIOBase):
            _write_unbuffered(stream, memoryview(piece).cast("B"))
        else:
            stream.write(piece)
    getattr(stream, "flush", lambda: None)()


def _write_unbuffered(stream: io.RawIOBase, rest: memoryview) -> None:
    while rest:  # A write may take only some of the bytes.
        if not (count := stream.write(rest)):
            raise BlockingIOError(errno.EAGAIN, "the stream takes no more bytes")
        rest = rest[count:]


def _write(path: str, blob: Writable, overwrite: bool) -> None:
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return _create(os.path.realpath(path), blob, overwrite)
    if not stat.S_ISREG(old.st_mode) or os.path.abspath(path).startswith(_DESCRIPTORS):
        with open(path, "wb") as stream:
            return _write_fully(stream, blob)
    if not overwrite:
        raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST))
    os.close(os.open(path, os.O_WRONLY))  # Renaming asks only for the folder's permission.
    _replace(os.path.realpath(path), blob, old)


def _create(path: str, blob: Writable, overwrite: bool) -> None:
    with _draft(path, blob, None) as draft:
        if not overwrite:  # Of several writers, only one gets the name.
            open(path, "xb").close()
        os.replace(draft, path)


def _replace(path: str, blob: Writable, old: os.stat_result) -> None:
    with contextlib.ExitStack() as stack:
        try:
            # Even for a write in place, the draft proves that there is room, and outlives a crash.
            draft = stack.enter_context(_draft(path, blob, old))
            if old.st_nlink == 1:
                return _rename_over(draft, path)
        except OSError as error:
            if error.errno not in _CANNOT_RENAME:
                raise
        _overwrite(path, blob)


def _rename_over(draft: str, path: str) -> None:
    if sys.platform != "win32":
        return os.replace(draft, path)
    import ctypes

    # This keeps the file's access list. It needs a name for the old file so as never to lose that.
    system, backup = ctypes.WinDLL("kernel32", use_last_error=True), f"{draft}.old"
    if system.ReplaceFileW(path, draft, backup, 0, None, None):
        return os.unlink(backup)
    cause = ctypes.FormatError(ctypes.get_last_error())
    if not os.path.exists(path):
        os.rename(backup, path)
    # Overwriting it in place would spoil what its readers get.
    raise OSError(errno.ETXTBSY, f"{cause} Close whatever has the file open, or use another name")


@contextlib.contextmanager
def _draft(path: str, blob: Writable, old: os.stat_result | None) -> Iterator[str]:
    """Yield the name of a whole new file beside `path`. It is removed unless it is renamed."""
    draft = os.path.join(os.path.dirname(path), f".adit-{os.urandom(8).hex()}.part")
    try:
        with open(draft, "xb") as stream:
            if old is not None:  # First, so that a private file is never readable by others.
                _copy_attributes(path, old, draft)
            _write_fully(stream, blob)
            os.fsync(stream.fileno())
        yield draft
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)


def _copy_attributes(path: str, old: os.stat_result, target: str) -> None:
    new = os.stat(target)
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        os.chown(target, old.st_uid, old.st_gid)
    os.chmod(target, stat.S_IMODE(old.st_mode))
    if sys.platform == "darwin":
        import ctypes

        ctypes.CDLL(None).copyfile(
            os.fsencode(path), os.fsencode(target), None, _COPYFILE_ACL | _COPYFILE_XATTR
        )
    with contextlib.suppress(AttributeError, OSError):  # Access control lists are among these.
        for name in os.listxattr(path):
            os.setxattr(target, name, os.getxattr(path, name))


def _overwrite(path: str, blob: Writable) -> None:
    """Write in place. After any failure, Ctrl-C included, the old bytes are put back."""
    with open(path, "r+b", buffering=0) as stream:
        old = stream.readall()
        stream.seek(0)
        try:
            _write_fully(stream, blob)
            os.fsync(stream.fileno())
        except BaseException:
            changed = stream.tell()
            stream.seek(0)
            _write_fully(stream, old[:changed])
            stream.truncate(len(old))
            raise
        stream.truncate()
