"""Putting the layers of all parts into one file."""

import io
import itertools
import math
import struct
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import NamedTuple

from shared_codec.container.chunks import Bytes, Mark, Piece, interleave
from shared_codec.container.header import Header, Part, write_header
from shared_codec.container.index import write_index
from shared_codec.container.limits import MAX_METADATA_BYTES
from shared_codec.container.metadata import INDEX_TAG, join, split
from shared_codec.container.records import (
    Kind,
    Record,
    RecordHeader,
    checked_pieces,
    write_checked,
    write_record_header,
)
from shared_codec.container.rounds import in_rounds

#: A layer without marks is interleaved with those of other parts in this many slices, if long.
_SLICES = 16
_MIN_SLICE_BYTES = 1024
_MIN_TILE_SLICE_BYTES, _MIN_FRAME_SLICE_BYTES = 256, 64
_PIXELS_PER_PREVIEW_BYTE, _BLANK_TILE_BYTES = 1024, 32
#: A smaller file is as quickly read whole, and with smaller parts the index would show in its size.
_MIN_INDEXED_BYTES, _MIN_INDEXED_PART_BYTES = 1 << 20, 1 << 13
#: But a reader must not need more than this in memory.
_ALWAYS_INDEXED_BYTES = 16 << 20
#: All parts together have about so many stops, which bounds their memory.
_MOST_STOPS = 1 << 16
#: With fewer parts than this, a step between them shows more than requests cost: rounds are split.
_EVEN_ROUNDS, _MAX_SUBDIVISION = 32, 6
#: Records that the picture needs go first, then its first coder, then what refines that.
_STAGES = {Kind.VALUES: 0, Kind.HOLES: 0, Kind.CONTOUR_HOLES: 0, Kind.MOTION: 0}
_STAGES |= {Kind.AS_CHANNELS: 0, Kind.CHANNEL_VALUES: 0}
_STAGES |= {Kind.REGION: 2, Kind.INTERVAL: 2, Kind.FAST: 2, Kind.REPEATS: 2}
_STAGES |= {Kind.CORRECTION: 3, Kind.LOW_BITS: 3}


class Layer(NamedTuple):
    """A record, and the keys that lengths of its payload reach, if it is embedded."""

    record: Record
    marks: Sequence[Mark] = ()


def plain(kind: Kind, payload: bytes, max_error: float | None = None) -> Layer:
    """Return a complete layer without marks, given what its coder wrote."""
    return Layer(Record(kind, kind.prefix + payload, True, max_error))


def promising(layers: Sequence[Layer], max_error: float) -> list[Layer]:
    """Return these layers with the promise that `max_error` holds after the last."""
    *earlier, last = layers
    return [*earlier, last._replace(record=last.record._replace(max_error=max_error))]


def payload_bytes(layers: Sequence[Layer]) -> int:
    """Return the size of these layers without their framing."""
    return sum(len(layer.record.payload) for layer in layers)


def framed_size(layers: Sequence[Layer]) -> int:
    """Return the size of these layers as a part."""
    return payload_bytes(layers) + sum(
        len(write_record_header(layer.record.header())) for layer in layers
    )


class Singly(NamedTuple):
    """A part whose frames are each coded as a part of their own."""

    frames: list[list[Layer]]


class _Stop(NamedTuple):
    """A place where a part's bytes may be interrupted. All parts' stops are sorted together."""

    phase: int  # How many bounds the part has met before: of its own, and later of the file's.
    stage: int
    send_order: float  # The key, negated.
    part: int
    end: int


_STOP = struct.Struct("BBdqq")


class _Stream(NamedTuple):
    """A finished part."""

    data: Bytes
    stops: Bytes  # Kept as the data is: small things that last would fragment the heap.
    promises: list[float]


class Assembly:
    """A file, whose parts may come in any order and from any thread.

    Parameters
    ----------
    header : Header
    metadata : bytes
    wants_index : bool
        If the parts are large, the file has an index in any case.
    keep : callable, optional
        Puts a finished part's bytes somewhere else than in memory.
    """

    def __init__(
        self,
        header: Header,
        metadata: bytes,
        wants_index: bool = False,
        keep: Callable[[bytes], Bytes] = bytes,
    ) -> None:
        self._header = header
        self._metadata = metadata
        self._wants_index = wants_index
        self._keep = keep
        self._streams: dict[int, _Stream] = {}
        self._only: list[Record] = []  # Those of a file without parts.
        self._sizes: list[int] = []
        self._has_previews = False

    def add(self, number: int, part: list[Layer] | Singly) -> None:
        """Take a part."""
        header = self._header
        if isinstance(part, Singly):
            for single, layers in zip(header.single_frames_of(number), part.frames, strict=True):
                self._add_stream(single, layers)
        elif header.part_count > 1:
            self._add_stream(number, part)
        else:
            self._only = [layer.record for layer in part]

    def _add_stream(self, number: int, layers: list[Layer]) -> None:
        header, (data, stops) = self._header, _serialise(number, layers)
        if number >= header.part_count:
            stops = _few(stops)
        elif header.tile_count > 1 and _is_own_preview(layers, header.part(number)):
            stops = [stop._replace(stage=0, send_order=-math.inf) for stop in stops]
        elif header.tile_count > 1:
            stops = _many(stops)
        stops = _thinned(stops, max(_MOST_STOPS // header.part_count, _SLICES))
        promises = [each.record.max_error for each in layers if each.record.max_error is not None]
        self._streams[number] = _Stream(
            self._keep(data), self._keep(b"".join(itertools.starmap(_STOP.pack, stops))), promises
        )
        self._sizes.append(payload_bytes(layers))
        if any(layer.marks for layer in layers):
            self._has_previews = True

    def pieces(self) -> Iterator[bytes]:
        """Yield the file, once it has all its parts."""
        metadata = self._metadata
        header = write_header(self._header._replace(has_parts=bool(self._streams)))
        if not self._streams:
            opening = [Record(Kind.METADATA, metadata)] * bool(metadata)
            return iter([write_checked(header, opening + self._only)])
        records, chunks, index = self._interleaved()
        if (
            index
            and len(indexed := join(split(metadata) | {INDEX_TAG: index})) <= MAX_METADATA_BYTES
        ):
            metadata = indexed
        records = [Record(Kind.METADATA, metadata).header()] * bool(metadata) + records
        return checked_pieces(header, records, _reading(itertools.chain([metadata], chunks)))

    def _interleaved(self) -> tuple[list[RecordHeader], Iterable[bytes], bytes]:
        """Return a record for each common bound and one for the rest, their bytes and any index."""
        parts = self._streams.values()
        count = self._header._replace(has_parts=True).stream_count
        tightest = max(min(part.promises, default=math.inf) for part in parts)
        promised = {bound for part in parts for bound in part.promises if bound >= tightest}
        bounds = sorted(promised, reverse=True)
        stops = sorted(stop for part in parts for stop in _in_phases(part, bounds))
        pieces = [Piece(-stop.phase, stop.part, stop.end) for stop in stops]
        streams = {number: part.data for number, part in self._streams.items()}
        is_large = sum(self._sizes) >= min(
            max(_MIN_INDEXED_BYTES, _MIN_INDEXED_PART_BYTES * len(parts)), _ALWAYS_INDEXED_BYTES
        )
        chunks: Iterable[bytes]
        if self._wants_index or is_large:
            subdivision = 1 if self._wants_index else max(_EVEN_ROUNDS // len(parts), 1)
            subdivision = min(subdivision, _MAX_SUBDIVISION) * self._has_previews
            chunks, marks, rounds = in_rounds(streams, count, pieces, subdivision)
        else:
            data, marks = interleave(streams, count, pieces)
            chunks, rounds = [data], []
        # Where a phase has no chunk of its own, its bound holds at the same byte as the one before.
        phases = [int(-mark.key) - 1 for mark in marks[1:]]
        phases.append(max(int(-marks[-1].key), len(bounds) - 1))
        edges = itertools.pairwise([0, *(mark.end for mark in marks)])
        records = [
            RecordHeader(
                Kind.PARTS, True, bounds[phase] if phase < len(bounds) else None, False, end - start
            )
            for (start, end), phase in zip(edges, phases, strict=True)
        ]
        records[-1] = records[-1]._replace(last=True)
        return records, chunks, write_index(records, sorted(streams), rounds) if rounds else b""


def assemble(
    header: Header,
    metadata: bytes,
    parts: Sequence[list[Layer] | Singly],
    wants_index: bool = False,
) -> bytes:
    """Return the file that holds these parts."""
    assembly = Assembly(header, metadata, wants_index)
    for number, part in enumerate(parts):
        assembly.add(number, part)
    return b"".join(assembly.pieces())


def _reading(pieces: Iterator[bytes]) -> Callable[[int], bytes]:
    """Return a function that gives the next so many bytes of some pieces."""
    current = io.BytesIO()

    def read(count: int) -> bytes:
        nonlocal current
        found = [current.read(count)]
        while count := count - len(found[-1]):
            current = io.BytesIO(next(pieces))
            found.append(current.read(count))
        return b"".join(found)

    return read


def _is_own_preview(layers: Sequence[Layer], part: Part) -> bool:
    """Tell whether a tile is so short for its area that it should come before the others."""
    has_preview = any(layer.marks for layer in layers)
    most = 0 if has_preview else math.prod(map(len, part)) // _PIXELS_PER_PREVIEW_BYTE
    return payload_bytes(layers) <= max(most, _BLANK_TILE_BYTES)


def _serialise(number: int, layers: Sequence[Layer]) -> tuple[bytes, list[_Stop]]:
    """Return a part's bytes and its stops, in rising order."""
    pieces, ends, size, phase, rank = [], {}, 0, 0, (0, 0, -math.inf)
    for record, marks in layers:
        pieces += [write_record_header(record.header()), record.payload]
        size += len(pieces[-2])
        for key, end in marks or _even_marks(len(record.payload)):
            rank = max(rank, (phase, _STAGES.get(record.kind, 1), -key))
            ends[rank] = size + end
        size = ends[rank] = size + len(record.payload)
        phase += record.max_error is not None
    return b"".join(pieces), [_Stop(*rank, number, end) for rank, end in ends.items()]


def _in_phases(part: _Stream, bounds: Sequence[float]) -> Iterator[_Stop]:
    """Yield a part's stops, with phases that count the file's bounds."""
    phases = [0, *(sum(bound >= own for bound in bounds) for own in part.promises)]
    rank: tuple[int, int, float] = (0, 0, -math.inf)
    for phase, stage, send_order, *place in _STOP.iter_unpack(part.stops[:]):
        rank = max(rank, (phases[phase], stage, send_order))
        yield _Stop(*rank, *place)


def _thinned(stops: list[_Stop], most: int) -> list[_Stop]:
    """Return about so many stops, at lengths that grow by one factor, and the end of each stage."""
    if len(stops) <= most:
        return stops
    growth = max(stops[-1].end / _MIN_TILE_SLICE_BYTES, 1) ** (1 / most)
    kept = stops[:1]
    for stop, following in itertools.pairwise(stops[1:]):
        if stop[:2] != following[:2] or stop.end > max(
            growth * kept[-1].end, _MIN_TILE_SLICE_BYTES
        ):
            kept.append(stop)
    return [*kept, stops[-1]]


def _even_marks(length: int) -> list[Mark]:
    count = max(1, min(_SLICES, length // _MIN_SLICE_BYTES))
    return [Mark(-step / count, length * (step + 1) // count) for step in range(count)]


def _many(stops: list[_Stop]) -> list[_Stop]:
    """Add stops inside long passes, or one tile would be a whole pass ahead of the next."""
    result = stops[:1]
    for before, stop in itertools.pairwise(stops):
        count = min(
            (stop.end - before.end) // max(before.end // _SLICES, _MIN_TILE_SLICE_BYTES), _SLICES
        )
        for step in range(1, count if before[:2] == stop[:2] else 0):
            send_order = stop.send_order - min(stop.send_order - before.send_order, 1) * (
                1 - step / count
            )
            end = before.end + (stop.end - before.end) * step // count
            result.append(stop._replace(send_order=send_order, end=end))
        result.append(stop)
    return result


def _send_order_of(length: int) -> float:
    """Return the negated key that a frame of middling size has at this length."""
    return 8 * (math.log2(max(length, _MIN_FRAME_SLICE_BYTES)) - 17)


def _few(stops: list[_Stop]) -> list[_Stop]:
    """Return stops at fourfold lengths, which cost a frame less than a file of its own would."""
    result, start = [], 0
    for phase, end in {stop.phase: stop.end for stop in stops}.items():
        lengths = (_MIN_FRAME_SLICE_BYTES * 4**step for step in itertools.count())
        inside = [length for length in itertools.takewhile(end.__gt__, lengths) if length > start]
        for length in [*inside, end]:
            result.append(_Stop(phase, 1, _send_order_of(length), stops[0].part, length))
        start = end
    return result
