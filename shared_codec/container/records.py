"""Records, which follow the header: with checksums in a file, and without inside a part."""

import contextlib
import enum
import io
import math
import struct
import zlib
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import IO, NamedTuple

from shared_codec.container.fields import FieldReader, OutOfBytesError, float64, varint
from shared_codec.container.limits import MAX_METADATA_BYTES
from shared_codec.errors import (
    PARTIAL,
    AditError,
    DamagedError,
    Message,
    OnlyInPython,
    TooLargeError,
    TooNewError,
    TruncatedError,
)

#: A record's blocks double from the first size to the last, so damage costs small files little.
FIRST_BLOCK_BYTES = 1 << 10
MAX_BLOCK_BYTES = 1 << 14
#: No file needs more, and each may cost a pass over the picture.
MAX_RECORDS = 128

_CHECKSUM = struct.Struct("<I")
_LONGEST_HEADER_BYTES = 21
_STATE_SHIFT, _STATE_MASK, _KIND_MASK, _LAST = 4, 7, 15, 128
_OPEN, _COMPLETE, _EXACT, _WHOLE_BOUND, _REAL_BOUND = range(5)


class Kind(enum.IntEnum):
    """What a record holds."""

    METADATA = 0
    PARTS = 1
    VALUES = 2
    HOLES = 3
    MOTION = 4
    REGION = 5
    TREE = 6
    MESH = 7
    PYRAMID = 8
    GRID = 9
    SPARSE = 10
    BILEVEL = 11
    STORED = 12
    INTERVAL = 13
    CORRECTION = 14
    #: In a file, all later kinds have this number, and the first byte of the payload says which one
    #: it is. A record keeps this kind only if it is cut before that byte.
    EXTENDED = 15
    FAST = 16
    REPEATS = 17
    LOW_BITS = 18
    CONTOUR_HOLES = 19
    CONTOUR_BILEVEL = 20
    PREVIEW = 21
    AS_CHANNELS = 22
    EXTENDED_PYRAMID = 23
    DELTAS = 24
    CHANNEL_VALUES = 25

    @property
    def prefix(self) -> bytes:
        """What a payload of this kind starts with."""
        return bytes([self - Kind.FAST]) if self > Kind.EXTENDED else b""

    @property
    def is_correction(self) -> bool:
        """Whether it takes values beyond their codes."""
        return self in (Kind.CORRECTION, Kind.LOW_BITS)

    @property
    def is_pyramid(self) -> bool:
        """Whether it holds a pyramid, or a piece of one."""
        return self in (Kind.PYRAMID, Kind.EXTENDED_PYRAMID)

    @property
    def is_values(self) -> bool:
        """Whether it holds a value map: for all channels, or one for each."""
        return self in (Kind.VALUES, Kind.CHANNEL_VALUES)

    @property
    def is_holes(self) -> bool:
        """Whether it holds holes, by either coder of masks."""
        return self in (Kind.HOLES, Kind.CONTOUR_HOLES)


_LAST_KIND = max(Kind)


class Record(NamedTuple):
    """A layer of the picture, or something that the layers need."""

    kind: Kind
    payload: bytes
    complete: bool = True  # False if its coder's stream goes on in a later record, or was cut.
    max_error: float | None = None  # What holds, in the data's units, once it is decoded.
    end: int = 0  # Where it ends in the file that it was read from.

    def header(self, last: bool = False) -> "RecordHeader":
        """Return what precedes the payload."""
        return RecordHeader(self.kind, self.complete, self.max_error, last, len(self.payload))

    @property
    def coded(self) -> memoryview:
        """What the coder wrote: the payload without its kind's prefix."""
        return memoryview(self.payload)[self.kind > Kind.EXTENDED :]


class RecordHeader(NamedTuple):
    """What precedes a payload."""

    kind: int
    complete: bool
    max_error: float | None
    last: bool
    length: int


def write_record_header(record: RecordHeader) -> bytes:
    """Return the bytes that precede a record's payload."""
    bound = record.max_error
    if bound is None:
        state, extra = _COMPLETE if record.complete else _OPEN, b""
    elif bound == 0:
        state, extra = _EXACT, b""
    elif bound == int(bound) and bound < 1 << 64:
        state, extra = _WHOLE_BOUND, varint(int(bound))
    else:
        state, extra = _REAL_BOUND, float64(bound)
    first = min(record.kind, Kind.EXTENDED) | state << _STATE_SHIFT | _LAST * record.last
    return bytes([first]) + extra + varint(record.length)


def read_record_header(reader: FieldReader) -> RecordHeader:
    """Undo `write_record_header`."""
    first = reader.byte()
    state = first >> _STATE_SHIFT & _STATE_MASK
    bound: float | None = 0 if state == _EXACT else None
    if state == _WHOLE_BOUND:
        bound = reader.varint("a bound")
    elif state == _REAL_BOUND:
        bound = reader.float64()
    if state > _REAL_BOUND or not 0 <= (bound or 0) < math.inf:
        raise DamagedError("the file is damaged: a record has an impossible header")
    length = reader.varint("a record's length")
    return RecordHeader(first & _KIND_MASK, state != _OPEN, bound, bool(first & _LAST), length)


def _record(header: RecordHeader, payload: bytes, end: int) -> Record:
    kind = header.kind
    if kind == Kind.EXTENDED and payload:
        kind = Kind.FAST + payload[0]
    elif kind == Kind.EXTENDED and header.complete and not header.length:
        raise DamagedError("the file is damaged: a record does not say which coder it has")
    if kind > _LAST_KIND:
        raise TooNewError("the file has an unknown coder and needs a newer version of pillow-adit")
    if len(payload) < header.length:
        return Record(Kind(kind), payload, False, None, end)
    return Record(Kind(kind), payload, header.complete, header.max_error, end)


def _blocks(length: int) -> Iterator[tuple[int, int]]:
    """Yield where each block of a payload starts and ends. An empty payload has one."""
    start, size = 0, FIRST_BLOCK_BYTES
    while start < length or start == 0:
        yield start, min(start + size, length)
        start, size = start + size, min(2 * size, MAX_BLOCK_BYTES)


def write_checked(header: bytes, records: Sequence[Record]) -> bytes:
    """Return a file."""
    headers = [record.header(place == len(records)) for place, record in enumerate(records, 1)]
    payloads = io.BytesIO(b"".join(record.payload for record in records))
    return b"".join(checked_pieces(header, headers, payloads.read))


def checked_pieces(
    header: bytes, records: Iterable[RecordHeader], read: Callable[[int], bytes]
) -> Iterator[bytes]:
    """Yield a file, whose payloads `read` gives block by block.

    Each checksum precedes its block, so a cut file uses its every byte.
    """
    yield header
    checksum = zlib.crc32(header)
    for record in records:
        yield (framing := write_record_header(record))
        checksum = zlib.crc32(framing, checksum)
        for start, end in _blocks(record.length):
            checksum = zlib.crc32(block := read(end - start), checksum)
            yield _CHECKSUM.pack(checksum) + block


def under_header(header: bytes, file: IO[bytes]) -> Iterator[bytes]:
    """Yield a file of our own making, which is at its first record, with another header."""

    def records() -> Iterator[RecordHeader]:
        while ahead := file.read(_LONGEST_HEADER_BYTES):
            record = read_record_header(reader := FieldReader(ahead))
            file.seek(-reader.remaining, io.SEEK_CUR)
            yield record

    return checked_pieces(
        header, records(), lambda size: file.read(_CHECKSUM.size + size)[_CHECKSUM.size :]
    )


def block_at(place: int) -> tuple[int, int]:
    """Return the number of the block that holds this byte of a payload, and where that may end."""
    growing = 2 * MAX_BLOCK_BYTES - FIRST_BLOCK_BYTES
    number = (min(place, growing - 1) // FIRST_BLOCK_BYTES + 1).bit_length() - 1
    later = (place - growing) // MAX_BLOCK_BYTES + 1 if place >= growing else 0
    return number + later, FIRST_BLOCK_BYTES * ((2 << number) - 1) + later * MAX_BLOCK_BYTES


def checksum_bytes(length: int) -> int:
    """Return how much the checksums add to a payload of this length."""
    return _CHECKSUM.size * (block_at(max(length - 1, 0))[0] + 1)


def end_of_last_block(reader: FieldReader) -> int:
    """Return where the block ends in which a prefix does. `reader` is at its first record."""
    size = len(reader.data)
    with contextlib.suppress(DamagedError):  # Reading the records will tell.
        for _ in range(MAX_RECORDS):
            header = read_record_header(reader)
            start, length = reader.position, header.length
            reader.position += length + checksum_bytes(length)
            if reader.position >= size:
                ends = (start + end + checksum_bytes(end) for _, end in _blocks(length))
                return next(end for end in ends if end >= size)
            if header.last:
                break
    return size


class RecordReader:
    """Reads the records of a file and checks them.

    Iterating yields them up to byte `limit`, or to the first fault, which is left in `fault`.
    """

    def __init__(self, reader: FieldReader, limit: float = math.inf) -> None:
        self.reader = reader
        self.limit = limit
        self.fault: AditError | None = None
        self.checked_bytes = 0
        self.has_ended = False  # Whether all of the last record has been yielded.
        self._checksum = zlib.crc32(reader.data[: reader.position])

    def __iter__(self) -> Iterator[Record]:
        for _ in range(MAX_RECORDS):
            header = self._next_header()
            if header is None:
                return
            payload, end = self._read_blocks(header.length)
            self.has_ended = header.last and bool(end) and len(payload) == header.length
            if end:
                yield _record(header, payload, end)
            if self.fault or self.reader.position >= self.limit:
                return
            if header.last:
                if self.reader.remaining:
                    self._damaged(f"{self.reader.remaining} stray bytes follow its end")
                return
        self._damaged(f"it has more than {MAX_RECORDS} records")

    def _next_header(self) -> RecordHeader | None:
        start = self.reader.position
        try:
            header = read_record_header(self.reader)
        except OutOfBytesError:
            self._ran_out()
            return None
        except DamagedError:
            self._damaged(f"the record at byte {start} has an impossible header")
            return None
        if header.kind == Kind.METADATA and header.length > MAX_METADATA_BYTES:
            self.fault = TooLargeError(
                f"the file claims {header.length} bytes of metadata; "
                f"the format allows {MAX_METADATA_BYTES}"
            )
            return None
        self._checksum = zlib.crc32(self.reader.data[start : self.reader.position], self._checksum)
        return header

    def _read_blocks(self, length: int) -> tuple[bytes, int]:
        """Return the usable payload, and where that ends in the file: 0 if there is none."""
        reader, blocks, usable_end = self.reader, [], 0
        for start, end in _blocks(length):
            first = reader.position + _CHECKSUM.size
            if first > min(self.limit, len(reader.data)):
                self._ran_out()
                break
            (expected,) = _CHECKSUM.unpack_from(reader.data, reader.position)
            block = reader.data[first : first + end - start]
            reader.position = first + len(block)
            if len(block) < end - start:
                self._ran_out()
            elif (checksum := zlib.crc32(block, self._checksum)) == expected:
                self._checksum, self.checked_bytes = checksum, reader.position
            else:
                self._damaged(f"the checksum of bytes {first} to {reader.position} fails")
                break
            usable_end = int(min(reader.position, self.limit))
            blocks.append(block[: usable_end - first])
        return b"".join(blocks), usable_end

    def _ran_out(self) -> None:
        if len(self.reader.data) < self.limit:
            self.fault = TruncatedError(
                Message(
                    f"image file is truncated after {len(self.reader.data)} bytes; to read what is "
                    "there, pass ",
                    PARTIAL,
                    OnlyInPython(" or set PIL.ImageFile.LOAD_TRUNCATED_IMAGES"),
                )
            )
        self.limit = min(self.limit, self.reader.position)

    def _damaged(self, cause: str) -> None:
        remedy: str = Message(PARTIAL, " reads what precedes the damage")
        if not self.checked_bytes:
            remedy = "nothing intact precedes that, so fetch the file again"
        self.fault = DamagedError(Message(f"the file is damaged: {cause}; ", remedy))


def _peek_header(reader: FieldReader) -> tuple[RecordHeader, int]:
    """Return the next header and its size."""
    ahead = FieldReader(reader.data, reader.position)
    try:
        return read_record_header(ahead), ahead.position - reader.position
    except OutOfBytesError:
        raise TruncatedError("image file is truncated before its picture starts") from None


def peek_framing_size(reader: FieldReader) -> int:
    """Return how many bytes precede the payload of the next record."""
    return _peek_header(reader)[1] + _CHECKSUM.size


def peek_metadata_size(reader: FieldReader) -> int:
    """Return the whole size of the next record if it is metadata within the limit, or else 0."""
    header, size = _peek_header(reader)
    if header.kind != Kind.METADATA or header.length > MAX_METADATA_BYTES:
        return 0
    return size + header.length + checksum_bytes(header.length)


def write_unchecked(records: Sequence[Record]) -> bytes:
    """Return records without checksums."""
    return b"".join(write_record_header(record.header()) + record.payload for record in records)


def read_unchecked(data: bytes, complete: bool) -> list[Record]:
    """Return the records of one part, whose bytes may be cut unless they are `complete`."""
    reader = FieldReader(data)
    records: list[Record] = []
    try:
        while reader.remaining > 0:
            if len(records) == MAX_RECORDS:
                raise DamagedError(f"the file is damaged: a part has over {MAX_RECORDS} records")
            header = read_record_header(reader)
            payload = reader.take(
                header.length if complete else min(header.length, reader.remaining)
            )
            records.append(_record(header, payload, reader.position))
    except OutOfBytesError:
        if complete:
            raise
    return records
