"""URLs of any scheme that fsspec knows, such as ``s3://``."""

from collections.abc import Sequence
from typing import Any

from shared_codec.kernels.locks import cached_property
from shared_codec.storage.base import Blob, Location, Span, Storage, StorageOptions

try:
    from fsspec.core import url_to_fs
except ImportError as error:
    raise ImportError('this URL needs fsspec: in a clone, pip install ".[remote]"') from error


class StoredObject(Storage):
    """A file in one of fsspec's file systems."""

    request_bytes = 4096

    def __init__(self, url: str, options: StorageOptions) -> None:
        self._url, self._options = url, dict(options)

    def _located(self) -> tuple[Any, str]:
        """Ask anew each time: fsspec keeps a file system for each process."""
        return url_to_fs(self._url, **self._options)

    def read(self, start: int, end: int | None) -> Blob:
        return self.read_spans([(start, self.size() if end is None else end)])[0]

    def read_spans(self, spans: Sequence[Span]) -> list[Blob]:
        system, path = self._located()
        # Some stores refuse a range that starts past the end.
        wanted = [span for span in spans if span[0] < min(span[1], self.size())]
        starts, ends = ([span[side] for span in wanted] for side in (0, 1))
        answers = dict(
            zip(wanted, system.cat_ranges([path] * len(wanted), starts, ends), strict=True)
        )
        for answer in answers.values():
            if isinstance(answer, BaseException):
                raise answer
        return [answers.get(span, b"") for span in spans]

    @cached_property
    def _size(self) -> int:
        system, path = self._located()
        return system.size(path)

    def size(self) -> int:
        return self._size

    def location(self) -> tuple[Location, StorageOptions]:
        return self._url, self._options

    def stamp(self) -> Any:
        system, path = self._located()
        return system.ukey(path)
