"""The index, which says where each part's bytes lie. docs/format/index.md is the specification.

An indexed file sends its parts in a few rounds, each with at most one chunk of every part.
"""

import bisect
import itertools
import zlib
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.records import (
    MAX_RECORDS,
    Kind,
    Record,
    RecordHeader,
    block_at,
    checksum_bytes,
    read_record_header,
    write_record_header,
)
from shared_codec.errors import PARTIAL, DamagedError, Message

Column = NDArray[np.unsignedinteger[Any]]

MAX_ROUNDS = 255
_WIDTHS = (0, 1, 2, 4, 8)
_CHECKSUM_WIDTH = 4
#: No chunk is larger, and no sum of them overflows.
_MAX_SIZE = 1 << 40


class Round(NamedTuple):
    """For each part, the size of its chunk; and perhaps the CRC-32 of its chunks up to this one."""

    sizes: Column
    checksums: Column | None


def false_index() -> DamagedError:
    """Return the error for an index that does not describe its file."""
    return DamagedError(
        Message("the file is damaged: its index is false; ", PARTIAL, " reads without it")
    )


def write_index(
    records: Sequence[RecordHeader], numbers: Sequence[int], rounds: Sequence[Round]
) -> bytes:
    """Return the payload of the chunk, for the records of parts with these rising numbers."""
    pieces = [write_record_header(record) for record in records]
    pieces += [varint(len(numbers), len(rounds)), _write_column(np.diff([-1, *numbers]) - 1)]
    for sizes, checksums in rounds:
        pieces += [
            _write_column(sizes),
            b"\0" if checksums is None else _write_column(checksums, _CHECKSUM_WIDTH),
        ]
    return b"".join(pieces)


def _write_column(values: NDArray[Any], width: int | None = None) -> bytes:
    width = width or next(width for width in _WIDTHS if not int(values.max()) >> 8 * width)
    return bytes([width]) + (values.astype(f"<u{width}").tobytes() if width else b"")


class Index:
    """An index that has been read, and is at least consistent.

    Attributes
    ----------
    records : list of RecordHeader
    numbers : sequence of int
        Those of the parts, rising. A part's *place* is its position among them.
    rounds : list of Round
    round_starts : list of int
        Where each round starts in the joined payloads, and where the last ends.
    file_size : int
        Of the whole file. One that has been truncated still has the index, which is then void.
    """

    def __init__(self, payload: bytes, start: int) -> None:
        """Read the chunk of a file whose records of parts start at byte `start`."""
        reader = FieldReader(payload)
        self.records: list[RecordHeader] = []
        self._payload_starts = []  # In the file.
        while not (self.records and self.records[-1].last):
            before, record = reader.position, read_record_header(reader)
            if record.kind != Kind.PARTS or len(self.records) == MAX_RECORDS:
                raise false_index()
            self.records.append(record)
            self._payload_starts.append(start := start + reader.position - before)
            start += record.length + checksum_bytes(record.length)
        self.file_size = start
        self._record_starts = [0, *itertools.accumulate(each.length for each in self.records)]

        count = reader.varint("the parts in the index", len(payload) // _CHECKSUM_WIDTH, 1)
        rounds = reader.varint("the rounds in the index", MAX_ROUNDS, 1)
        gaps = _read_column(reader, count)
        self.numbers: Sequence[int] = range(count)
        if gaps is not None:
            self.numbers = (np.cumsum(gaps.astype(np.int64) + 1) - 1).tolist()
        self.rounds = [self._read_round(reader, count) for _ in range(rounds)]
        totals = (int(each.sizes.sum(dtype=np.uint64)) for each in self.rounds)
        self.round_starts = [0, *itertools.accumulate(totals)]
        is_unchecked = self.rounds[-1].checksums is None
        if reader.remaining or is_unchecked or self.round_starts[-1] != self._record_starts[-1]:
            raise false_index()

    @staticmethod
    def _read_round(reader: FieldReader, count: int) -> Round:
        sizes, checksums = _read_column(reader, count), _read_column(reader, count)
        return Round(np.broadcast_to(np.uint8(0), count) if sizes is None else sizes, checksums)

    def checked_rounds(self, least_bytes: float = 0) -> list[int]:
        """Return after how many rounds there are checksums: past `least_bytes`, and at the end."""
        return [
            count
            for count, each in enumerate(self.rounds, 1)
            if each.checksums is not None
            and (self.round_starts[count] >= least_bytes or count == len(self.rounds))
        ]

    def chunk_spans(self, places: Sequence[int], number: int) -> list[tuple[int, int]]:
        """Return where the chunks of a round lie in the joined payloads, for rising places."""
        sizes, first = self.rounds[number].sizes, places[0]
        start = self.round_starts[number] + int(sizes[:first].sum(dtype=np.uint64))
        edges = [*itertools.accumulate(sizes[first : places[-1] + 1].tolist(), initial=start)]
        return [(edges[place - first], edges[place - first + 1]) for place in places]

    def file_spans(self, start: int, end: int) -> Iterator[tuple[int, int]]:
        """Yield where a stretch of the joined payloads lies in the file, between the checksums."""
        while start < end:
            record = bisect.bisect_right(self._record_starts, start) - 1
            inside = start - self._record_starts[record]
            length = min(
                block_at(inside)[1] - inside, end - start, self.records[record].length - inside
            )
            first = self._payload_starts[record] + inside + checksum_bytes(inside + 1)
            yield first, first + length
            start += length

    def stream(self, place: int, chunks: Sequence[bytes], stream_count: int) -> bytes | None:
        """Return a part's bytes from its first chunks; None if their checksum fails."""
        checksums, checksum, pieces = self.rounds[len(chunks) - 1].checksums, 0, []
        for chunk in chunks:
            checksum = zlib.crc32(chunk, checksum)
        if checksums is None or checksum != checksums[place]:
            return None
        for chunk in filter(None, chunks):
            reader = FieldReader(chunk)
            size, number = divmod(reader.varint("a chunk's header"), stream_count)
            if (size, number) != (reader.remaining, self.numbers[place]):
                raise false_index()
            pieces.append(memoryview(chunk)[reader.position :])
        return b"".join(pieces)

    def check(self, records: Sequence[Record], payloads: bytes, stream_count: int) -> None:
        """Refuse an index that is not true in every number, for the whole file's records."""
        listed = [(each.length, each.complete, each.max_error) for each in self.records]
        if listed != [(len(each.payload), each.complete, each.max_error) for each in records]:
            raise false_index()
        places, view = range(len(self.numbers)), memoryview(payloads)
        spans = [self.chunk_spans(places, number) for number in range(len(self.rounds))]
        for place, count in itertools.product(places, self.checked_rounds()):
            chunks: Any = [view[slice(*each[place])] for each in spans[:count]]
            if self.stream(place, chunks, stream_count) is None:
                raise false_index()


def _read_column(reader: FieldReader, count: int) -> Column | None:
    width = reader.byte()
    if width not in _WIDTHS or width * count > reader.remaining:
        raise false_index()
    if not width:
        return None
    column = np.frombuffer(reader.data, f"<u{width}", count, reader.position)
    reader.position += width * count
    if width == _WIDTHS[-1] and column.max() >= _MAX_SIZE:
        raise false_index()
    return column
