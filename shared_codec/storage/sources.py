"""From what a user names to the storage that reads it."""

import io
import os
import re
import stat
from collections.abc import Mapping
from typing import Any

from shared_codec import storage
from shared_codec.storage import local
from shared_codec.storage.base import Location, Storage, StorageOptions, as_bytes

_URL = re.compile(r"\w[\w+.-]+(::\S*)?://")


def is_url(source: object) -> bool:
    """Tell whether a source is a URL, as in ``https://`` or ``s3://``."""
    return isinstance(source, str) and _URL.match(source) is not None


def storage_of(source: Location, options: StorageOptions | None = None) -> Storage:
    """Return the bytes of a source. Nothing is read yet, and only a URL uses `options`."""
    if not isinstance(options, Mapping | None):
        raise ValueError(f"storage_options takes a dict, not {type(options).__name__}")
    if isinstance(source, str) and is_url(source):
        return _of_url(source, options or {})
    if isinstance(source, str | os.PathLike):
        file = open(source, "rb", buffering=0)  # noqa: SIM115
        if file.seekable() and not _is_pipe(file):
            return local.File(file, os.path.abspath(source))
        return local.Pipe(file, is_own=True)
    if not hasattr(source, "read"):
        return local.Memory(as_bytes(source))
    stream: Any = source
    try:
        start = stream.tell()
        stream.seek(start)
    except (AttributeError, OSError, ValueError):
        return local.Pipe(stream)
    return local.Pipe(stream) if _is_pipe(stream) else local.Stream(stream, start)


def _is_pipe(stream: object) -> bool:
    """Tell a pipe by its kind, since those of Windows pretend to seek."""
    file = getattr(stream, "raw", stream)
    return isinstance(file, io.FileIO) and stat.S_ISFIFO(os.fstat(file.fileno()).st_mode)


def _of_url(url: str, options: StorageOptions) -> Storage:
    scheme, _, rest = url.partition("://")
    if scheme.lower() in ("http", "https"):
        return storage.http.HttpFile(url, options)
    if scheme.lower() == "file":
        from urllib.request import url2pathname  # Slow to import.

        return storage_of(url2pathname(re.sub("^localhost(?=/)", "", rest)))
    return storage.object_stores.StoredObject(url, options)
