"""Random changes to a file. Its checksums are made right again, so the changes reach the coders."""

import contextlib
import itertools
import math
import random
import zlib
from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from PIL import Image

import shared_codec as adit
from shared_codec.container.chunks import Piece
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.header import (
    DTYPES,
    MAGIC,
    METHODS,
    Header,
    Section,
    Source,
    write_header,
)
from shared_codec.container.index import write_index
from shared_codec.container.metadata import INDEX_TAG, split
from shared_codec.container.records import Kind, Record, write_checked, write_record_header
from shared_codec.container.rounds import in_rounds
from tools.conformance.annexes import sections_of, with_sections

#: The edges of the ranges of fields and of integer types.
_EDGES = [max((1 << bits) + step, 0) for bits in range(66) for step in (-2, -1, 0, 1)]
_BOUNDS = (None, 0, 1, 0.5, 1e300)
_ATTRIBUTES_TAG = b"\x0c"
_HASH_BYTES, _SCALING_BYTES = 32, 25
_SHORT_BYTES = 4000
_INFLATED_BITS, _SIDE_BITS = (21, 27), 20
_OPENING_BYTES = 12  # The fields of a coder are about this long.


@dataclass
class Anatomy:
    """A file in the pieces that mutations change."""

    header: Header
    metadata: list[bytes]  # Each chunk's tag and value.
    parts: dict[int, list[Record]]
    is_complete: bool
    size: int
    sections: dict[Section, list[bytes]]


def dissect(blob: bytes) -> Anatomy | None:
    """Return a file in pieces; None if it is too faulty for that."""
    with contextlib.suppress(adit.AditError):
        contents = read_contents(blob)
        numbers = list(contents.part_numbers)
        by_tag = split(contents.metadata.payload) if contents.metadata else {}
        chunks = [bytes([tag]) + value for tag, value in by_tag.items() if tag != INDEX_TAG]
        parts = {number: contents.records_of(number) for number in numbers}
        if parts and all(parts.values()):
            header, sections = (
                contents.header._replace(annex=None),
                sections_of(blob) if contents.header.annex else {},
            )
            return Anatomy(header, chunks, parts, contents.body[-1].complete, len(blob), sections)
    return None


class Donors:
    """The files that are mutated, and that give pieces to one another."""

    def __init__(self, blobs: Iterable[bytes]) -> None:
        self.files = [anatomy for anatomy in map(dissect, blobs) if anatomy]
        # Long files are slow to read, and those with parts have the most ways of being read.
        self.weights = [
            (1 + 3 * (file.header.has_parts or bool(file.sections))) / max(file.size, _SHORT_BYTES)
            for file in self.files
        ]
        self.chunks = [chunk for file in self.files for chunk in file.metadata]
        self.records: dict[Kind, list[Record]] = defaultdict(list)
        for file in self.files:
            for records in file.parts.values():
                for record in records:
                    self.records[record.kind].append(record)


class Mutator:
    """Makes one mutated file from `original`."""

    def __init__(self, original: Anatomy, donors: Donors, chance: random.Random) -> None:
        self.donors, self.chance = donors, chance
        parts = {number: list(records) for number, records in original.parts.items()}
        sections = {section: list(pieces) for section, pieces in original.sections.items()}
        self.file = replace(
            original, metadata=list(original.metadata), parts=parts, sections=sections
        )

    def mutated(self) -> bytes:
        """Return the file after a few changes."""
        weights: dict[Callable[[], None], int] = {
            self._change_payload: 10,
            self._change_header: 4,
            self._change_record_header: 1,
            self._change_order: 3,
            self._change_metadata: 4 if self.file.metadata else 1,
            self._change_parts: 4 * self.file.header.has_parts,
            self._change_annex: 100 * bool(self.file.sections),
        }
        count = self._pick(1, 1, 1, 2, 2, 4)
        for change in self.chance.choices(list(weights), list(weights.values()), k=count):
            change()
        return self._sometimes_changed(self._written(), 0.02)

    def inflated(self) -> bytes:
        """Return the file with a header that claims one part of millions of samples."""
        header, chance = self.file.header, self.chance
        bits = chance.uniform(*_INFLATED_BITS) - math.log2(header.frames * header.channels)
        width_bits = min(self._pick(bits / 2, chance.uniform(0, bits), bits), _SIDE_BITS)
        width, height = (
            int(2 ** min(each, _SIDE_BITS)) or 1 for each in (width_bits, bits - width_bits)
        )
        self.file.header = header._replace(
            height=height, width=width, tile_height=adit.MAX_SIDE, tile_width=adit.MAX_SIDE
        )
        for records in self.file.parts.values():
            place = chance.randrange(len(records))
            self._open(records, place)
            records[place:] = [records[place], *records[place + 1 :][: self._pick(0, 9)]]
        self.file.is_complete = False
        return self._written()

    def _pick(self, *choices: Any) -> Any:
        return self.chance.choice(choices)

    def _number(self, near: int) -> int:
        if self.chance.random() < 0.3:
            return self.chance.choice(_EDGES)
        small = self.chance.randrange(self._pick(9, 300))
        return self._pick(near + 1, abs(near - 1), 2 * near, near // 2, small, small)

    def _some_record(self) -> tuple[list[Record], int]:
        records = self._pick(*self.file.parts.values())
        return records, self.chance.randrange(len(records))

    def _changed(self, data: bytes, donor: bytes = b"") -> bytes:
        """Return bytes with one change, which is as likely to be among the first as elsewhere."""
        chance = self.chance
        place = chance.randrange(min(self._pick(_OPENING_BYTES, len(data)), len(data)) or 1)
        before, rest, length = data[:place], data[place:], self._pick(1, 2, 8, 60, 400)
        old = rest[0] if rest else 0
        match chance.randrange(10):
            case 0 | 1:
                return before + bytes([old ^ 1 << chance.randrange(8)]) + rest[1:]
            case 2:
                return before + chance.randbytes(1) + rest[1:]
            case 3 | 4:
                digits = next((n for n, byte in enumerate(rest, 1) if byte < 0x80), 1)
                return before + varint(self._number(old)) + rest[digits:]
            case 5:
                return before + chance.randbytes(length) + rest[self._pick(0, length) :]
            case 6:
                return before + rest[self._pick(length, len(rest)) :]
            case 7:
                return before + self._pick(b"\0", b"\xff", chance.randbytes(1)) * 8 * length
            case 8:
                return before + chance.randbytes(8 * length)
        return before + (donor or data)[self._pick(place, chance.randrange(place + 1)) :]

    def _sometimes_changed(self, data: bytes, likelihood: float) -> bytes:
        return self._changed(data) if self.chance.random() < likelihood else data

    def _change_payload(self) -> None:
        records, place = self._some_record()
        record = records[place]
        donor = self._pick(*self.donors.records.get(record.kind, [record]))
        records[place] = record._replace(payload=self._changed(record.payload, donor.payload))
        if self.chance.random() < 0.5:
            self._open(records, place)

    def _open(self, records: list[Record], place: int) -> None:
        """Mark a record as cut, so that what it decodes to is used although it ends early."""
        records[place] = records[place]._replace(complete=False, max_error=None)

    def _change_record_header(self) -> None:
        records, place = self._some_record()
        change = self._pick(
            {"kind": self._pick(*Kind)},
            {"max_error": self._pick(*_BOUNDS)},
            {"complete": not records[place].complete, "max_error": None},
        )
        records[place] = records[place]._replace(**change)

    def _change_order(self) -> None:
        records, place = self._some_record()
        elsewhere = self.chance.randint(0, len(records))
        match self.chance.randrange(6):
            case 0 if len(records) > 1:
                del records[place]
            case 1:
                records.insert(elsewhere, records.pop(place))
            case 2:
                records[elsewhere:elsewhere] = [records[place]] * self._pick(1, 1, 2, 7, 17, 127)
            case 3:
                others = self._pick(*self._pick(*self.donors.files).parts.values())
                records[elsewhere:] = others[self.chance.randrange(len(others)) :]
            case _:
                records.insert(elsewhere, self._pick(*self._pick(*self.donors.records.values())))
                if self.chance.random() < 0.7:
                    self._open(records, elsewhere)

    def _change_header(self) -> None:
        header, chance = self.file.header, self.chance
        size = self._pick("height", "width", "height", "width", "channels", "frames")
        change = self._pick(
            *[{size: max(self._number(getattr(header, size)), 1)}] * 4,
            {"height": chance.randint(1, 9), "width": chance.randint(1, 9)},
            {"height": header.width, "width": header.height},
            *[{"dtype": np.dtype(self._pick("<", ">") + self._pick(*DTYPES))}] * 2,
            {"source": self._pick(*Source)},
            {"method": self._pick(*METHODS)},
            {"channel_axis": self._pick(None, 0, 1, 2)},
            {"has_parts": True, "group_length": self._number(2), "tile_width": self._number(64)},
            self._pick(*self.donors.files).header._asdict(),
        )
        self.file.header = self._writable(header._replace(**change))
        if chance.random() < 0.6:
            for records in self.file.parts.values():
                self._open(records, -1)

    def _writable(self, header: Header) -> Header:
        is_stack, axis = header.is_stack or header.frames > 1, header.channel_axis
        if axis is not None or header.channels > 1:
            axis = 2 + is_stack if axis is None else min(axis, 2 + is_stack)
        marker = header.marker
        if marker is None or header.dtype != self.file.header.dtype:
            bits = self._pick(b"\0" * 8, b"\xff" * 8, self.chance.randbytes(8))
            marker = np.frombuffer(bits, header.dtype)[0]
        tile_width = max(header.tile_width, 1)
        return header._replace(
            is_stack=is_stack, channel_axis=axis, marker=marker, tile_width=tile_width
        )

    def _change_metadata(self) -> None:
        chunks = self.file.metadata
        mode = self._pick(*Image.MODES).encode()
        modes_by_frame = b"\x40" + varint(1, len(mode)) + mode + bytes([1, self._pick(0, 1)])
        if chunks and self.chance.random() < 0.6:
            place = self.chance.randrange(len(chunks))
            chunks[place] = self._changed_chunk(chunks[place]) or chunks[place]
        else:
            new = self._pick(
                b"\0" + mode, modes_by_frame, *self.chance.sample(self.donors.chunks, 2)
            )
            chunks[:] = sorted([new, *(chunk for chunk in chunks if chunk[0] != new[0])])

    def _changed_chunk(self, chunk: bytes) -> bytes:
        """Attributes are mostly changed inside their deflate stream, so that the JSON is read."""
        if chunk[:1] == _ATTRIBUTES_TAG and self.chance.random() < 0.8:
            with contextlib.suppress(zlib.error):
                text = self._changed(zlib.decompress(chunk[1:], -zlib.MAX_WBITS))
                return _ATTRIBUTES_TAG + zlib.compress(text, wbits=-zlib.MAX_WBITS)
        return self._changed(chunk)

    def _change_annex(self) -> None:
        pieces = self._pick(*self.file.sections.values())
        place = self._pick(-1, *[self.chance.randrange(len(pieces))] * 3)
        pieces[place] = self._changed_piece(pieces[place])
        if self.chance.random() < 0.1:
            pieces[:-1] = self.chance.choices(pieces, k=len(pieces) - self._pick(0, 1, 1, 2))

    def _changed_piece(self, piece: bytes) -> bytes:
        """Mostly keep a piece's length, and reach into a table's outline or an original's spans."""
        with contextlib.suppress(adit.AditError, zlib.error):
            reader = FieldReader(piece)
            text = zlib.decompress(reader.take(reader.varint("a size")), -zlib.MAX_WBITS)
            if self.chance.random() < 0.6:
                deflated = zlib.compress(self._changed(text), wbits=-zlib.MAX_WBITS)
                return varint(len(deflated)) + deflated + reader.rest()
        with contextlib.suppress(adit.AditError, zlib.error, ValueError):
            reader = FieldReader(piece)
            flags, _, suffix, notes, _ = (reader.varint("a field") for _ in range(5))
            head = piece[
                : reader.position + _HASH_BYTES + suffix + notes + _SCALING_BYTES * (flags > 1)
            ]
            spans = np.frombuffer(
                zlib.decompress(piece[len(head) :], -zlib.MAX_WBITS), "<u8"
            ).copy()
            if len(spans) and self.chance.random() < 0.7:
                place = self.chance.randrange(len(spans))
                spans[place] = self._pick(1, -1) * self._number(int(spans[place])) % (1 << 64)
                return head + zlib.compress(spans.tobytes(), wbits=-zlib.MAX_WBITS)
        changed = self._changed(piece)
        return changed[: len(piece)] + piece[len(changed) :] if self._pick(0, 1, 1) else changed

    def _change_parts(self) -> None:
        parts = self.file.parts
        number = self._pick(*parts)
        records = parts.pop(number) if self._pick(True, False) else parts[number]
        if not parts or self._pick(True, False):
            parts[self.chance.randrange(max(parts, default=0) + 3)] = list(records)
        self.file.is_complete = self._pick(True, False, False)

    def _written(self) -> bytes:
        header, chunks = self.file.header, self.file.metadata
        if not header.has_parts:
            body = self._pick(*self.file.parts.values())
        elif self.chance.random() < 0.5:
            body = self._interleaved()
        else:
            body, index = self._indexed()
            chunks = sorted([*chunks, bytes([INDEX_TAG]) + self._sometimes_changed(index, 0.3)])
        data = b"".join(chunk[:1] + varint(len(chunk) - 1) + chunk[1:] for chunk in chunks)
        opening = [Record(Kind.METADATA, self._sometimes_changed(data, 0.1))] if chunks else []
        fields = self._sometimes_changed(write_header(header)[len(MAGIC) :], 0.03)
        blob = write_checked(MAGIC + fields, opening + body)
        with contextlib.suppress(adit.AditError):
            return with_sections(blob, self.file.sections) if self.file.sections else blob
        return blob

    def _streams(self) -> tuple[dict[int, bytes], int]:
        """Return the bytes of each part, and how many parts there can be."""
        streams = {
            number: b"".join(
                write_record_header(record.header()) + record.payload for record in records
            )
            for number, records in self.file.parts.items()
        }
        changed = {number: self._sometimes_changed(each, 0.05) for number, each in streams.items()}
        return changed, self.file.header.stream_count if self.file.header.group_length else 1

    def _last_record(self, data: bytes) -> Record:
        bound = self._pick(None, 0) if self.file.is_complete else None
        return Record(Kind.PARTS, self._sometimes_changed(data, 0.1), self.file.is_complete, bound)

    def _interleaved(self) -> list[Record]:
        """Return the records that hold the parts, in two chunks each."""
        (streams, count), firsts, seconds = self._streams(), b"", b""
        for number, stream in streams.items():
            middle = self.chance.randint(0, len(stream))
            firsts += varint(middle * count + number) + stream[:middle]
            seconds += varint((len(stream) - middle) * count + number) + stream[middle:]
        return [
            Record(Kind.PARTS, self._sometimes_changed(firsts, 0.1)),
            self._last_record(seconds),
        ]

    def _indexed(self) -> tuple[list[Record], bytes]:
        """Return the record that holds the parts, and its index."""
        streams, count = self._streams()
        steps = itertools.product((0.1, 0.3, 1), streams.items())
        pieces = [Piece(0, number, int(share * len(each))) for share, (number, each) in steps]
        chunks, _, rounds = in_rounds(streams, count, pieces, self._pick(0, 1))
        data = b"".join(chunks)
        records = [self._last_record(data)]
        return records, write_index([records[0].header(last=True)], sorted(streams), rounds)
