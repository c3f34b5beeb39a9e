"""What every source of bytes offers."""

import abc
import os
import re
from collections.abc import Mapping, Sequence
from typing import IO, Any

from shared_codec.errors import AditError, DamagedError, Unchecked

Blob = bytes | bytearray | memoryview
#: An ADIT file: its bytes, its path, its URL, or an open binary file from its present position.
Location = Blob | str | os.PathLike[str] | IO[bytes]
#: For HTTP, ``headers`` and ``timeout``; for other URLs, what fsspec takes.
StorageOptions = Mapping[str, Any]
Span = tuple[int, int]

#: A URL's user and password, and its query.
_SECRETS = re.compile(r"(?<=://)[^/?#]*@|[?#].*", re.DOTALL)


class Storage(abc.ABC):
    """One version of a file, which any thread or forked child may read from anywhere."""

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

    def location(self) -> tuple[Location, StorageOptions | None]:
        """Return what leads another process to the same file."""
        return bytes(self.read(0, None)), None

    def stamp(self) -> Any:
        """Return what tells this version from another in its place, if there is such a thing."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release what was opened here."""


def as_bytes(blob: Unchecked) -> memoryview:
    """Return a view of a file's bytes, or say what to do with anything else."""
    try:
        return memoryview(blob).cast("B")
    except TypeError:
        raise ValueError(
            f"expected the bytes of an ADIT file, not {type(blob).__name__}; `load` reads a path"
        ) from None


def without_secrets(url: str) -> str:
    """Return a URL for a message: without its user, its password and its query."""
    return _SECRETS.sub("", url)


def changed_error() -> AditError:
    """Return the error for a file that is no longer the one that was opened."""
    return DamagedError("the file has changed since it was opened; open it again")
