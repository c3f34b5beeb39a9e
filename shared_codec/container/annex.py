"""The annex: what follows the picture, in pieces that are each read and checked by themselves.

docs/format/annex.md is the specification.
"""

import io
import itertools
import struct
import zlib
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO, NamedTuple

from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.header import AnnexHeader, Section, read_header, write_header
from shared_codec.container.limits import MAX_FILE_BYTES
from shared_codec.container.reader import HEADER_BYTES, Reader, merged
from shared_codec.container.records import under_header
from shared_codec.errors import DamagedError, TruncatedError
from shared_codec.storage.base import Blob
from shared_codec.storage.writing import Spool

_CHECKSUM = struct.Struct("<I")
#: Pieces are read in requests of about this size.
_READ_BYTES = 16 << 20


class _Piece(NamedTuple):
    start: int
    end: int
    checksum: int


class AnnexWriter:
    """Collects pieces, in temporary files once they are many."""

    def __init__(self) -> None:
        self._spools: dict[Section, Spool] = defaultdict(Spool)
        self._entries: dict[Section, list[bytes]] = defaultdict(list)

    def add(self, section: Section, piece: Blob) -> None:
        """Append a piece to a section."""
        self._spools[section].write(piece)
        self._entries[section].append(varint(len(piece)) + _CHECKSUM.pack(zlib.crc32(piece)))

    def after(self, picture: IO[bytes]) -> Iterator[bytes]:
        """Yield the bytes of the file that is a picture's file with this annex."""
        size, sections = picture.seek(0, io.SEEK_END), sorted(self._entries)
        picture.seek(0)
        header = read_header(reader := FieldReader(picture.read(HEADER_BYTES)))
        directory = b"".join(
            varint(len(self._entries[each])) + b"".join(self._entries[each]) for each in sections
        )
        sizes = size - picture.seek(reader.position), len(directory)
        annex = AnnexHeader(Section(sum(sections)), *sizes, zlib.crc32(directory))
        yield from under_header(write_header(header._replace(annex=annex)), picture)
        yield directory
        for section in sections:
            yield from self._spools[section]


class Annex:
    """The annex of an open file, whose directory has been read."""

    def __init__(self, reader: Reader) -> None:
        header, start = reader.opening.header.annex, reader.opening.annex_start
        assert header and start
        self._storage, self._pieces = reader.storage, {}
        self.end = start + header.directory_bytes
        place = _Piece(start, self.end, header.directory_checksum)
        directory = FieldReader(_checked(self._storage.read(start, self.end), place))
        for bit in range(header.sections.bit_length()):
            if header.sections >> bit & 1:
                count = directory.varint("the pieces of a section", directory.remaining, 1)
                self._pieces[1 << bit] = [self._next_piece(directory) for _ in range(count)]

    def _next_piece(self, directory: FieldReader) -> _Piece:
        start = self.end
        self.end = self.end + directory.varint("a piece's size", MAX_FILE_BYTES)
        return _Piece(start, self.end, *_CHECKSUM.unpack(directory.take(_CHECKSUM.size)))

    def count(self, section: int) -> int:
        """Return how many pieces a section has."""
        return len(self._pieces[section])

    def end_of(self, section: Section) -> int:
        """Return where a section ends in the file."""
        return self._pieces[section][-1].end

    def read(self, section: int, numbers: Sequence[int]) -> Iterator[memoryview]:
        """Yield some pieces of a section, whose numbers rise."""
        wanted = [self._pieces[section][number] for number in numbers]
        totals = itertools.accumulate(piece.end - piece.start for piece in wanted)
        rounds = itertools.groupby(
            zip(totals, wanted, strict=True), lambda at: at[0] // _READ_BYTES
        )
        for _, group in rounds:
            pieces = [piece for _, piece in group]
            spans = merged((piece[:2] for piece in pieces), 0)
            answers = zip(spans, self._storage.read_spans(spans), strict=True)
            (start, end), data = next(answers)
            for piece in pieces:
                if piece.end > end:
                    (start, end), data = next(answers)
                yield _checked(memoryview(data)[piece.start - start : piece.end - start], piece)

    def check(self) -> None:
        """Test every checksum, and that nothing follows."""
        for section, pieces in self._pieces.items():
            for _ in self.read(section, range(len(pieces))):
                pass
        if self._storage.read(self.end, self.end + 1):
            raise DamagedError("the file is damaged: stray bytes follow its end")


def _checked(data: Blob, piece: _Piece) -> memoryview:
    if len(data) < piece.end - piece.start:
        raise TruncatedError(
            f"the file is truncated before byte {piece.end}, after its picture; fetch it again"
        )
    if zlib.crc32(data) != piece.checksum:
        raise DamagedError(
            f"the file is damaged: the checksum of bytes {piece.start} to {piece.end} fails; "
            "its picture is before them, and may be whole"
        )
    return memoryview(data)
