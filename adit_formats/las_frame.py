"""What surrounds the points of a LAS file: its header and its records, kept as they are.

laspy would write them anew, and change dates, counts and records that it knows. This needs no
library, so the coordinate system of a table is known without them.
"""

import io
import struct
from collections.abc import Mapping
from typing import IO, Any, NamedTuple

import numpy as np

from adit_formats.content import MAX_HEADER_BYTES

#: The header of version 1.4. Earlier ones end sooner.
FIELDS = np.dtype(
    [
        ("signature", "S4"),
        ("source", "<u2"),
        ("encoding", "<u2"),
        ("project", "V16"),
        ("version", "u1", 2),
        ("system", "S32"),
        ("software", "S32"),
        ("date", "<u4"),
        ("size", "<u2"),
        ("points_start", "<u4"),
        ("record_count", "<u4"),
        ("format", "u1"),
        ("point_bytes", "<u2"),
        ("short_count", "<u4"),
        ("short_counts_by_return", "<u4", 5),
        ("scales", "<f8", 3),
        ("offsets", "<f8", 3),
        ("most_and_least", "<f8", (3, 2)),
        ("waveforms_start", "<u8"),
        ("extended_start", "<u8"),
        ("extended_count", "<u4"),
        ("count", "<u8"),
        ("counts_by_return", "<u8", 15),
    ]
)
#: The bytes of those fields in versions 1.2 and before, 1.3, and later.
_KNOWN_BYTES = 227, 235, FIELDS.itemsize
COMPRESSED = 0x80
_RECORD, _EXTENDED_RECORD = struct.Struct("<2x16sHH32s"), struct.Struct("<2x16sHQ32s")
LASZIP, PROJECTION, SPECIFICATION = b"laszip encoded", b"LASF_Projection", b"LASF_Spec"
_LASZIP_NUMBER, _WAVEFORMS_NUMBER = 22204, 65535


class Record(NamedTuple):
    """A variable-length record, or an extended one."""

    head: bytes
    data: bytes

    @property
    def user(self) -> bytes:
        """Who has defined it."""
        return _RECORD.unpack_from(self.head)[0].partition(b"\0")[0]

    @property
    def number(self) -> int:
        """Which of that user's it is."""
        return _RECORD.unpack_from(self.head)[1]

    @property
    def is_waveforms(self) -> bool:
        """Whether it holds the points' waveforms."""
        return self.number == _WAVEFORMS_NUMBER and len(self.head) == _EXTENDED_RECORD.size


class Frame(NamedTuple):
    """A file without its points and without the record that says how they are compressed."""

    header: bytes
    records: list[Record]
    padding: bytes
    extended: list[Record]

    @classmethod
    def stored_in(cls, header: Mapping[str, Any]) -> "Frame":
        """Return the frame that a file remembers, or raise a ValueError."""
        try:
            data, records, padding, extended = header["frame"]
            lists = [
                [Record(b"" + head, b"" + rest) for head, rest in each]
                for each in (records, extended)
            ]
            if len(data) >= _KNOWN_BYTES[0] and all(
                each.user is not None for each in lists[0] + lists[1]
            ):
                return cls(b"" + data, lists[0], b"" + padding, lists[1])
        except (KeyError, TypeError, ValueError, struct.error):
            pass
        raise ValueError("the LAS header that this file keeps is damaged; write .csv")

    def fields(self) -> Any:
        """Return a copy of the header's fields. Those that its version lacks are 0."""
        return _fields(self.header)

    def with_fields(self, fields: Any) -> "Frame":
        """Return the frame with another header."""
        known = _known_bytes(self.header)
        return self._replace(header=fields.tobytes()[:known] + self.header[known:])

    def before_points(self, laszip: bytes | None = None, points_end: int = 0) -> bytes:
        """Return the start of a file whose points end there, and are compressed so."""
        records, fields = list(self.records), self.fields()
        if laszip is not None:
            records.append(Record(_RECORD.pack(LASZIP, _LASZIP_NUMBER, len(laszip), b""), laszip))
        rest = b"".join(head + data for head, data in records) + self.padding
        fields["format"] = fields["format"] % (COMPRESSED // 2) + COMPRESSED * (laszip is not None)
        fields["record_count"] = len(records)
        fields["points_start"] = len(self.header) + len(rest)
        if self.extended or fields["extended_count"]:
            fields["extended_count"] = len(self.extended)
            fields["extended_start"] = points_end if self.extended else 0
        fields["waveforms_start"] = 0
        for record in self.extended:
            if record.is_waveforms:
                fields["waveforms_start"] = points_end
            points_end += len(record.head) + len(record.data)
        return self.with_fields(fields).header + rest


def _known_bytes(header: bytes) -> int:
    minor = header[FIELDS.fields["version"][1] + 1]  # type: ignore[index]
    return min(_KNOWN_BYTES[min(max(minor - 2, 0), 2)], len(header))


def _fields(header: bytes) -> Any:
    known = header[: _known_bytes(header)]
    return np.frombuffer(bytearray(known.ljust(FIELDS.itemsize, b"\0")), FIELDS)[0]


def point_count(fields: Any) -> int:
    """Return how many points a header declares."""
    return int(fields["count"] or fields["short_count"])


def read_frame(stream: IO[bytes]) -> tuple[Frame, bytes | None, int]:
    """Return a file's frame, the record of its compression, and where its last record ends."""
    stream.seek(0)
    start = _exactly(stream, _KNOWN_BYTES[0])
    header = start + _exactly(stream, max(int(_fields(start)["size"]) - len(start), 0))
    fields = _fields(header)
    before = io.BytesIO(_exactly(stream, int(fields["points_start"]) - len(header)))
    records = [_read_record(before, _RECORD) for _ in range(fields["record_count"])]
    count, first = int(fields["extended_count"]), int(fields["extended_start"])
    if not count and fields["waveforms_start"] >= fields["points_start"]:  # As in version 1.3.
        count, first = 1, int(fields["waveforms_start"])
    stream.seek(min(first, stream.seek(0, io.SEEK_END)) if count else 0)
    extended = []
    for _ in range(count):
        extended.append(_read_record(stream, _EXTENDED_RECORD))
        _check_size(stream.tell() - first)
    laszip = next((each.data for each in records if each.user == LASZIP), None)
    kept = [each for each in records if each.user != LASZIP]
    return Frame(header, kept, before.read(), extended), laszip, stream.tell()


def _read_record(stream: IO[bytes], form: struct.Struct) -> Record:
    head = _exactly(stream, form.size)
    return Record(head, _exactly(stream, form.unpack(head)[2]))


def _check_size(count: int) -> None:
    if count > MAX_HEADER_BYTES:
        raise ValueError(
            f"its records take {count} bytes, and the limit is {MAX_HEADER_BYTES}; "
            "if they are waveforms, move those to a .wdp file"
        )


def _exactly(stream: IO[bytes], count: int) -> bytes:
    _check_size(count)
    if count < 0 or len(data := stream.read(count)) < count:
        raise ValueError("this LAS file is cut or damaged in its header or its records")
    return data
