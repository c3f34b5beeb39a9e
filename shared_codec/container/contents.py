"""A file, taken apart and checked, but not decoded."""

import bisect
import functools
import math
import operator
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from shared_codec.container import chunks
from shared_codec.container.fields import FieldReader
from shared_codec.container.folding import Folding, read_folding
from shared_codec.container.header import Header, read_header
from shared_codec.container.metadata import FOLDING_TAG, split
from shared_codec.container.records import (
    Kind,
    Record,
    RecordReader,
    peek_framing_size,
    peek_metadata_size,
    read_unchecked,
    write_checked,
)
from shared_codec.errors import DamagedError, TruncatedError, Unchecked

Blob = bytes | bytearray | memoryview


@dataclass(frozen=True)
class Contents:
    """The header and the records of a file, or of a prefix of one."""

    header: Header
    header_bytes: bytes
    metadata: Record | None
    body: list[Record]
    folding: Folding | None = None

    @property
    def is_exact(self) -> bool:
        """Whether the file promises that nothing is lost."""
        return bool(self.body) and self.body[-1].max_error == 0

    def present_parts(self, frames: range) -> list[int]:
        """Return the numbers of the parts that hold these frames and have any bytes."""
        if not self.header.has_parts:
            return [0]
        header, numbers = self.header, self._part_numbers
        groups = frames[0] // header.group_length, frames[-1] // header.group_length + 1
        singles = header.group_count + frames.start, header.group_count + frames.stop
        edges = [bisect.bisect_left(numbers, row * header.tile_count) for row in groups + singles]
        return numbers[edges[0] : edges[1]] + numbers[edges[2] : edges[3]]

    def records_of(self, part: int) -> list[Record]:
        """Return the records of a part."""
        if not self.header.has_parts:
            return self.body
        # Past a bound that is not the last, a part may stop anywhere.
        stream = chunks.gather(self._interleaved, self._chunks.get(part, ()))
        return read_unchecked(stream, self.is_exact)

    @functools.cached_property
    def _interleaved(self) -> bytes:
        if any(record.kind != Kind.PARTS for record in self.body):
            raise DamagedError("the file is damaged: it has layers outside its parts")
        return b"".join(record.payload for record in self.body)

    @functools.cached_property
    def _chunks(self) -> dict[int, Sequence[int]]:
        found = chunks.locate(FieldReader(self._interleaved), self.header.stream_count)
        self._check_cover(found)
        return found

    def _check_cover(self, numbers: Collection[int]) -> None:
        """Refuse parts that overlap, and a finished file that lacks some."""
        header, covered = self.header, 0
        for number in numbers:
            covered += len(header.part(number).frames)
            is_group = number < header.part_count < header.stream_count
            if is_group and any(single in numbers for single in header.single_frames_of(number)):
                raise DamagedError("the file is damaged: it holds a frame twice")
        if self.body and self.body[-1].complete and covered < header.frames * header.tile_count:
            raise DamagedError("the file is damaged: some of its tiles or frames are missing")

    @functools.cached_property
    def _part_numbers(self) -> list[int]:
        return sorted(self._chunks)


def as_bytes(blob: Unchecked) -> memoryview:
    """Return a view of a file's bytes, or say what to do with anything else."""
    try:
        return memoryview(blob).cast("B")
    except TypeError:
        raise ValueError(
            f"expected the bytes of an ADIT file, not {type(blob).__name__}; `load` reads a path"
        ) from None


def read_contents(blob: Blob, *, max_bytes: int | None = None, partial: bool = False) -> Contents:
    """Check a file up to `max_bytes`; with `partial`, keep what precedes a cut or damage."""
    reader = FieldReader(as_bytes(blob))
    return contents_after(read_header(reader), reader, max_bytes, partial)


def contents_after(
    header: Header, reader: FieldReader, max_bytes: int | None, partial: bool
) -> Contents:
    """Do as `read_contents`, with a reader that has just read the header."""
    header_bytes = bytes(reader.data[: reader.position])
    if max_bytes is not None and check_byte_count(max_bytes) < len(header_bytes):
        raise ValueError(f"max_bytes must be at least {len(header_bytes)}, this file's header")
    records = RecordReader(reader, math.inf if max_bytes is None else max_bytes)
    body = list(records)
    is_readable = records.checked_bytes or isinstance(records.fault, TruncatedError)
    if records.fault and not (partial and is_readable):
        raise records.fault
    metadata = body.pop(0) if body and body[0].kind == Kind.METADATA else None
    # A required chunk may change what the pixels mean.
    axes = split(metadata.payload).get(FOLDING_TAG) if metadata and metadata.complete else None
    folding = None if axes is None else read_folding(axes, header)
    return Contents(header, header_bytes, metadata, body, folding)


def check_byte_count(max_bytes: Unchecked) -> int:
    """Return `max_bytes` if it is a count."""
    if isinstance(max_bytes, bool) or not hasattr(max_bytes, "__index__") or max_bytes < 0:
        raise ValueError(f"max_bytes takes a whole number of bytes, not {max_bytes!r}")
    return operator.index(max_bytes)


def truncate(blob: Blob, max_bytes: int) -> bytes:
    """Return a valid file of at most `max_bytes`, cut from this one. Nothing is encoded again.

    It decodes to what ``decode(blob, max_bytes=max_bytes)`` gives.

    Parameters
    ----------
    blob : bytes
        An ADIT file, or at least its first `max_bytes`.
    max_bytes : int
        The largest size of the result.

    Returns
    -------
    bytes
    """
    reader = FieldReader(as_bytes(blob))
    read_header(reader)
    reader.position += peek_metadata_size(reader)
    smallest = reader.position + peek_framing_size(reader)
    if check_byte_count(max_bytes) < smallest:
        raise ValueError(
            f"max_bytes={max_bytes} is too small for this file's header and metadata; "
            f"the smallest that works is {smallest}"
        )
    contents = read_contents(blob, max_bytes=max_bytes)
    records = [contents.metadata] if contents.metadata else []
    return write_checked(contents.header_bytes, records + contents.body)
