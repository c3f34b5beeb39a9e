"""An open file, of which only what is asked for is read."""

import bisect
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from shared_codec.container.contents import (
    Contents,
    check_byte_count,
    check_cover,
    contents_after,
    index_of,
    read_contents,
)
from shared_codec.container.fields import FieldReader
from shared_codec.container.header import Header, read_header
from shared_codec.container.index import Index
from shared_codec.container.records import (
    FIRST_BLOCK_BYTES,
    Record,
    end_of_last_block,
    peek_metadata_size,
    read_unchecked,
)
from shared_codec.errors import PARTIAL, DamagedError, Message, TruncatedError
from shared_codec.kernels.locks import ProcessLock, cached_property
from shared_codec.storage.base import Blob, Location, Span, StorageOptions, changed_error
from shared_codec.storage.sources import storage_of

#: More than a header and a record's framing take.
HEADER_BYTES = 128
#: A file of up to this size is read whole in one request, whether or not it has an annex.
_FIRST_READ_BYTES = 1 << 20
#: A gap of up to this fraction of the file is read, to save a request.
_GAP_FRACTION, _MAX_GAP_BYTES = 150, 1 << 17


class SomeParts(NamedTuple):
    """Parts that were found by the index. It stands in for `Contents` in decoding them."""

    header: Header
    metadata: Record | None
    part_numbers: Sequence[int]
    records: dict[int, list[Record]]

    def records_of(self, part: int) -> list[Record]:
        """Return the records of a part."""
        return self.records.get(part, [])


class Reader:
    """The bytes of one version of a file: if it changes, reading it is an error."""

    def __init__(self, source: Location, options: StorageOptions | None = None) -> None:
        self.storage = storage_of(source, options)
        self._prefix: Blob = b""
        self._is_whole = False
        self._contents: dict[tuple[int | None, bool], Contents] = {}
        self._lock = ProcessLock()

    def prefix(self, count: int | None) -> Blob:
        """Return at least the first `count` bytes, or all that there are."""
        with self._lock:
            known = self._prefix
            if self._is_whole or (count is not None and count <= len(known)):
                return known
            if count is None or not known:
                data = self.storage.read(0, count)
            else:
                data = b"".join([known, self.storage.read(len(known), count)])
            if data[: len(known)] != known:
                raise changed_error()
            self._prefix = data
            # Without a size, the end may be that of a dropped connection.
            self._is_whole = (count is None or len(data) < count) and len(
                data
            ) == self.storage.size()
            return data

    def size(self) -> int:
        """Return the size of the file; or, if that is unknown, of what has been read."""
        return self.storage.size() or len(self._prefix)

    def checkable_prefix(self, max_bytes: int | None) -> Blob:
        """Return the whole file, or a prefix that goes on to the end of its checksum's block."""
        if max_bytes is None:
            return self.prefix(None)
        count = max(check_byte_count(max_bytes), HEADER_BYTES)
        reader = FieldReader(memoryview(self.prefix(count))[:count])
        read_header(reader)
        return self.prefix(end_of_last_block(reader))

    @cached_property
    def opening(self) -> Contents:
        """The header and the metadata, checked."""
        data = self.prefix(max(FIRST_BLOCK_BYTES + HEADER_BYTES, self.storage.request_bytes))
        reader = FieldReader(data)  # type: ignore[arg-type]
        header = read_header(reader)
        size = peek_metadata_size(reader)
        end = reader.position + size if size else min(HEADER_BYTES, len(data))
        reader.data = memoryview(self.prefix(end))
        if end > len(reader.data):
            raise TruncatedError("image file is truncated inside its metadata, before the picture")
        return contents_after(header, reader, end, False)

    @cached_property
    def index(self) -> Index | None:
        """The index, if the file has one."""
        index = index_of(self.opening.metadata) if self.opening.header.has_parts else None
        if index:
            numbers = index.numbers if isinstance(index.numbers, range) else set(index.numbers)
            check_cover(self.opening.header, numbers, index.records[-1].complete)
        return index

    def contents(self, max_bytes: int | None, partial: bool) -> Contents:
        """Read in sequence, as `read_contents` does. The last result is kept."""
        with self._lock:
            key = None if max_bytes is None else check_byte_count(max_bytes), partial
            if key not in self._contents:
                data = self._picture() if max_bytes is None else self.checkable_prefix(max_bytes)
                self._contents = {key: read_contents(data, max_bytes=max_bytes, partial=partial)}
            return self._contents[key]

    def _picture(self) -> Blob:
        """Return the whole file, or perhaps only what precedes its annex."""
        is_new = not self._prefix
        start = FieldReader(memoryview(self._prefix or self.prefix(_FIRST_READ_BYTES)))
        if not self._is_whole and (annex := read_header(start).annex):
            return self.prefix(start.position + annex.record_bytes)
        # An older start is read again, which shows if the file has changed.
        size = self.storage.size() if is_new else None
        return self.prefix(size and size + 1)

    def parts(self, numbers: Sequence[int], rounds: int) -> dict[int, list[Record]] | None:
        """Read the first rounds of parts; None if the index proves void, as in a cut file."""
        index, header = self.index, self.opening.header
        assert index is not None
        places = [bisect.bisect_left(index.numbers, number) for number in numbers]
        is_exact = rounds == len(index.rounds) and index.records[-1].max_error == 0
        records = {}
        for number, place, chunks in zip(
            numbers, places, self._chunks(index, places, rounds), strict=True
        ):
            stream = index.stream(place, chunks, header.stream_count)
            if stream is None and self.storage.size() != index.file_size:
                self.index = None
                return None
            if stream is None:
                raise DamagedError(
                    Message(
                        f"the checksum of part {number} fails: the file is damaged, or has changed "
                        "since it was opened; ",
                        PARTIAL,
                        " reads what precedes any damage",
                    )
                )
            records[number] = read_unchecked(stream, is_exact)
        return records

    def _chunks(
        self, index: Index, places: Sequence[int], rounds: int
    ) -> Iterable[Sequence[bytes]]:
        """Return the first chunks of each part, read in as few requests as is sensible."""
        if not places:
            return []
        wanted = [
            [list(index.file_spans(*span)) for span in index.chunk_spans(places, number)]
            for number in range(rounds)
        ]
        known = memoryview(self._prefix)
        gap = min(max(index.file_size // _GAP_FRACTION, self.storage.request_bytes), _MAX_GAP_BYTES)
        needed = (
            span for chunks in wanted for chunk in chunks for span in chunk if span[1] > len(known)
        )
        requests = merged(needed, gap)
        fetched = self.storage.read_spans(requests) if requests else []
        answers = [known, *(memoryview(answer) for answer in fetched)]
        starts = [0, *(start for start, _ in requests)]

        def piece(start: int, end: int) -> memoryview:
            answer = 0 if end <= len(known) else bisect.bisect_right(starts, start) - 1
            return answers[answer][start - starts[answer] : end - starts[answer]]

        joined = (
            [b"".join(piece(*span) for span in chunk) for chunk in chunks] for chunks in wanted
        )
        return zip(*joined, strict=True)


def merged(spans: Iterable[Span], gap: int) -> list[Span]:
    """Join rising spans that are at most `gap` apart."""
    merged: list[Span] = []
    for start, end in spans:
        is_near = bool(merged) and start - merged[-1][1] <= gap
        merged.append((merged.pop()[0] if is_near else start, end))
    return merged
