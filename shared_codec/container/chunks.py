"""Several streams in one, in chunks, so that the bytes that matter most come first.

The pyramid interleaves its levels and frames this way, and the container its tiles and groups.
"""

import io
from array import array
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.container.records import Kind

#: A piece shorter than this is not worth a chunk's header: it joins its stream's last chunk.
_MIN_CHUNK_BYTES = 32


class Bytes(Protocol):
    """Bytes, which may be in a file until they are sliced."""

    def __len__(self) -> int: ...

    def __getitem__(self, span: slice, /) -> bytes: ...


class Mark(NamedTuple):
    """The first `end` bytes of a stream hold all that has this key or a higher one."""

    key: float
    end: int


class Embedded(NamedTuple):
    """A payload that can be cut anywhere, with the key that each length reaches."""

    kind: Kind
    payload: bytes
    marks: list[Mark]
    complete: bool
    opening: int  # No shorter prefix gives a picture.


class Piece(NamedTuple):
    """The bytes of one stream from its last piece up to `end`."""

    key: float
    stream: int
    end: int


def interleave(
    streams: Mapping[int, Bytes], count: int, pieces: Sequence[Piece], opening: bytes = b""
) -> tuple[bytes, list[Mark]]:
    """Return `opening` and then the pieces in their order, and a mark for each key.

    Streams have numbers below `count`; if that is 1, there is no need for chunks.
    """
    size = len(opening)
    if count == 1:
        ends = {piece.key: size + piece.end for piece in pieces}
        return opening + streams[0][:], [Mark(*mark) for mark in ends.items()]
    parts: list[bytes] = [opening]
    ends, sent = {}, dict.fromkeys(streams, 0)
    for key, stream, end in _without_short_pieces(pieces):
        header = varint((end - sent[stream]) * count + stream)
        parts += [header, streams[stream][sent[stream] : end]]
        size += len(header) + end - sent[stream]
        ends[key], sent[stream] = size, end
    return b"".join(parts), [Mark(*mark) for mark in ends.items()]


def _without_short_pieces(pieces: Sequence[Piece]) -> list[Piece]:
    kept: list[Piece] = []
    places: dict[int, int] = {}
    # Where each stream's last chunk ended before short pieces joined it.
    grown: dict[int, int] = {}
    for piece in pieces:
        place = places.get(piece.stream)
        if place is not None and piece.end - grown[piece.stream] < _MIN_CHUNK_BYTES:
            kept[place] = kept[place]._replace(end=piece.end)
        elif piece.end:
            places[piece.stream], grown[piece.stream] = len(kept), piece.end
            kept.append(piece)
    return kept


def separate(reader: FieldReader, count: int) -> dict[int, bytes]:
    """Undo `interleave` on the rest of `reader`, which may be cut; absent streams are left out."""
    return {stream: gather(reader.data, edges) for stream, edges in locate(reader, count).items()}


def locate(reader: FieldReader, count: int) -> dict[int, Sequence[int]]:
    """Return for each stream the start and end of each of its chunks, one after the other."""
    if count == 1:
        return {0: (reader.position, len(reader.data))}
    # A chunk may take one byte of the file, so it should not take an object in memory.
    edges: dict[int, array[int]] = defaultdict(lambda: array("q"))
    while reader.remaining > 0:
        try:
            length, stream = divmod(reader.varint("a chunk's header"), count)
        except OutOfBytesError:
            break
        end = reader.position + min(length, reader.remaining)
        edges[stream].extend((reader.position, end) if length else ())
        reader.position = end
    return dict(edges)


def gather(data: bytes | memoryview, edges: Sequence[int]) -> bytes:
    """Return the stream whose chunks `locate` has found in `data`."""
    stream, view = io.BytesIO(), memoryview(data)
    for start, end in zip(edges[::2], edges[1::2], strict=True):
        stream.write(view[start:end])
    return stream.getvalue()
