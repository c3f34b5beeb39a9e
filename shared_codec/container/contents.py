"""A file, taken apart and checked, but not decoded."""

import math
import operator
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from shared_codec.container import chunks
from shared_codec.container.fields import FieldReader
from shared_codec.container.folding import Folding, read_folding
from shared_codec.container.header import Header, read_header, write_header
from shared_codec.container.index import Index
from shared_codec.container.metadata import FOLDING_TAG, INDEX_TAG, TOLERANCE_TAG, join, split
from shared_codec.container.records import (
    Kind,
    Record,
    RecordReader,
    peek_framing_size,
    peek_metadata_size,
    read_unchecked,
    write_checked,
)
from shared_codec.errors import DamagedError, Message, Option, TruncatedError, Unchecked, refusal
from shared_codec.kernels.locks import cached_property
from shared_codec.storage.base import Blob, as_bytes


@dataclass(frozen=True)
class Contents:
    """The header and the records of a file, or of a prefix of one."""

    header: Header
    header_bytes: bytes
    metadata: Record | None
    body: list[Record]
    folding: Folding | None = None
    cut_at: int | None = None  # The `max_bytes` that left some of the file out.

    @property
    def annex_start(self) -> int | None:
        """Where the picture's records end, if anything follows them."""
        return self.header.annex and len(self.header_bytes) + self.header.annex.record_bytes

    @property
    def is_exact(self) -> bool:
        """Whether the file promises that nothing is lost."""
        return bool(self.body) and self.body[-1].max_error == 0

    @property
    def part_numbers(self) -> Sequence[int]:
        """The rising numbers of the parts that have any bytes."""
        return self._part_numbers if self.header.has_parts else [0]

    def records_of(self, part: int) -> list[Record]:
        """Return the records of a part."""
        if not self.header.has_parts:
            return self.body
        # Past a bound that is not the last, a part may stop anywhere.
        stream = chunks.gather(self._interleaved, self._chunks.get(part, ()))
        return read_unchecked(stream, self.is_exact)

    @cached_property
    def _interleaved(self) -> bytes:
        if any(record.kind != Kind.PARTS for record in self.body):
            raise DamagedError("the file is damaged: it has layers outside its parts")
        return b"".join(record.payload for record in self.body)

    @cached_property
    def _chunks(self) -> dict[int, Sequence[int]]:
        found = chunks.locate(FieldReader(self._interleaved), self.header.stream_count)
        check_cover(self.header, found, bool(self.body) and self.body[-1].complete)
        return found

    def check_index(self) -> None:
        """Refuse an index that is false. That of a cut or truncated file is void."""
        index = index_of(self.metadata)
        if index and self.body and self.body[-1].end == index.file_size:
            index.check(self.body, self._interleaved, self.header.stream_count)

    @cached_property
    def _part_numbers(self) -> list[int]:
        return sorted(self._chunks)


def index_of(metadata: Record | None) -> Index | None:
    """Return the index in a file's metadata, if there is one."""
    payload = split(metadata.payload).get(INDEX_TAG) if metadata and metadata.complete else None
    return Index(payload, metadata.end) if metadata and payload is not None else None


def check_cover(header: Header, numbers: Collection[int], is_finished: bool) -> None:
    """Refuse parts that overlap, and a finished file that lacks some."""
    if numbers == range(header.part_count):
        return
    covered = 0
    for number in numbers:
        if number >= header.stream_count:
            raise DamagedError("the file is damaged: it has a part that cannot exist")
        covered += len(header.part(number).frames)
        is_group = number < header.part_count < header.stream_count
        if is_group and any(single in numbers for single in header.single_frames_of(number)):
            raise DamagedError("the file is damaged: it holds a frame twice")
    if is_finished and covered < header.frames * header.tile_count:
        raise DamagedError("the file is damaged: some of its tiles or frames are missing")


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
        raise ValueError(
            Message(
                Option("max_bytes"), f" must be at least {len(header_bytes)}, this file's header"
            )
        )
    if header.annex:
        reader.data = reader.data[: reader.position + header.annex.record_bytes]
    records = RecordReader(reader, math.inf if max_bytes is None else max_bytes)
    body = list(records)
    is_readable = records.checked_bytes or isinstance(records.fault, TruncatedError)
    if records.fault and not (partial and is_readable):
        raise records.fault
    metadata = body.pop(0) if body and body[0].kind == Kind.METADATA else None
    # A required chunk may change what the pixels mean.
    axes = split(metadata.payload).get(FOLDING_TAG) if metadata and metadata.complete else None
    folding = None if axes is None else read_folding(axes, header)
    is_cut = not (records.has_ended or records.fault)
    return Contents(header, header_bytes, metadata, body, folding, max_bytes if is_cut else None)


def check_byte_count(max_bytes: Unchecked) -> int:
    """Return `max_bytes` if it is a count."""
    if isinstance(max_bytes, bool) or not hasattr(max_bytes, "__index__") or max_bytes < 0:
        raise refusal("max_bytes", "a whole number of bytes", max_bytes)
    return operator.index(max_bytes)


def cut_contents(blob: Blob, max_bytes: int) -> Contents:
    """Return the records of a prefix, for `rewritten` to make a valid file of."""
    reader = FieldReader(as_bytes(blob))
    read_header(reader)
    reader.position += peek_metadata_size(reader)
    smallest = reader.position + peek_framing_size(reader)
    if check_byte_count(max_bytes) < smallest:
        raise ValueError(
            Message(
                Option("max_bytes", max_bytes),
                " is too small for this file's header and metadata; "
                f"the smallest that works is {smallest}",
            )
        )
    return read_contents(blob, max_bytes=max_bytes)


def rewritten(contents: Contents) -> bytes:
    """Return the valid file that has just these contents, and so no annex."""
    metadata = contents.metadata
    if metadata and contents.cut_at is not None:  # These would be void.
        kept = join(
            {
                tag: each
                for tag, each in split(metadata.payload).items()
                if tag not in (INDEX_TAG, TOLERANCE_TAG)
            }
        )
        metadata = metadata._replace(payload=kept) if kept else None
    header = contents.header_bytes
    if contents.header.annex:
        header = write_header(contents.header._replace(annex=None))
    return write_checked(header, ([metadata] if metadata else []) + contents.body)
