"""Writing a file so that a failure leaves the old one whole, and success leaves its attributes."""

import contextlib
import os
import stat

from shared_codec.container.contents import Blob

#: These name a process's open files, which must be written through and not replaced.
_DESCRIPTORS = ("/dev/stdout", "/dev/stderr", "/dev/fd/", "/proc/")


def write_file(path: str | os.PathLike[str], blob: Blob) -> None:
    """Write bytes to a temporary file beside `path`, and then rename that.

    As with ``open(path, "wb")``, a read-only file is refused, and a file keeps its owner, its
    permissions and its links. Where renaming cannot keep them, the file is overwritten in place,
    once there is known to be room.

    Parameters
    ----------
    path : str or path
    blob : bytes
    """
    try:
        _write(os.fsdecode(path), blob)
    except OSError as error:
        raise type(error)(error.errno, error.strerror or str(error), os.fspath(path)) from error


def _write(path: str, blob: Blob) -> None:
    try:
        old = os.stat(path)
    except FileNotFoundError:
        return _replace(os.path.realpath(path), blob, None)
    if not stat.S_ISREG(old.st_mode) or os.path.abspath(path).startswith(_DESCRIPTORS):
        with open(path, "wb") as stream:
            stream.write(blob)
        return
    os.close(os.open(path, os.O_WRONLY))  # Renaming asks only for the folder's permission.
    if old.st_nlink == 1:
        with contextlib.suppress(PermissionError):  # Not our file to give away, or not our folder.
            return _replace(os.path.realpath(path), blob, old)
    _overwrite(path, blob, old.st_size)


def _replace(path: str, blob: Blob, old: os.stat_result | None) -> None:
    temporary = os.path.join(os.path.dirname(path), f".adit-{os.urandom(8).hex()}.part")
    try:
        with open(temporary, "xb") as stream:
            if old is not None:  # First, so that a private file is never readable by others.
                _copy_attributes(path, old, temporary)
            stream.write(blob)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(temporary, path)
    finally:
        with contextlib.suppress(OSError):
            os.unlink(temporary)


def _copy_attributes(path: str, old: os.stat_result, target: str) -> None:
    new = os.stat(target)
    if (new.st_uid, new.st_gid) != (old.st_uid, old.st_gid):
        os.chown(target, old.st_uid, old.st_gid)
    os.chmod(target, stat.S_IMODE(old.st_mode))
    with contextlib.suppress(AttributeError, OSError):  # Access control lists are among these.
        for name in os.listxattr(path):
            os.setxattr(target, name, os.getxattr(path, name))


def _overwrite(path: str, blob: Blob, old_size: int) -> None:
    """Write the end first: a full disk then shows before any old byte is lost."""
    data = memoryview(blob).cast("B")
    try:
        with open(path, "r+b") as stream:
            stream.seek(old_size)
            stream.write(data[old_size:])
            stream.flush()
            os.fsync(stream.fileno())
    except OSError:
        os.truncate(path, old_size)
        raise
    with open(path, "r+b") as stream:
        stream.write(data[:old_size])
        stream.truncate(len(data))
        os.fsync(stream.fileno())
