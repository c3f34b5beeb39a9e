"""Putting the layers of all parts into one file."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from shared_codec.container.chunks import Mark, Piece, interleave
from shared_codec.container.header import Header, write_header
from shared_codec.container.index import write_index
from shared_codec.container.limits import MAX_METADATA_BYTES
from shared_codec.container.metadata import INDEX_TAG, join, split
from shared_codec.container.records import Kind, Record, write_checked, write_record_header
from shared_codec.container.rounds import in_rounds

#: A layer without marks is interleaved with those of other parts in this many slices, if long.
_SLICES = 16
_MIN_SLICE_BYTES = 1024
_MIN_TILE_SLICE_BYTES, _MIN_FRAME_SLICE_BYTES = 256, 64
#: A smaller file is as quickly read whole, and with smaller parts the index would show in its size.
_MIN_INDEXED_BYTES, _MIN_INDEXED_PART_BYTES = 1 << 20, 1 << 13
#: With fewer parts than this, a step between them shows more than requests cost: rounds are split.
_EVEN_ROUNDS, _MAX_SUBDIVISION = 32, 6
#: Records that the picture needs go first, then its first coder, then what refines that.
_STAGES = {Kind.VALUES: 0, Kind.HOLES: 0, Kind.CONTOUR_HOLES: 0, Kind.MOTION: 0}
_STAGES |= {Kind.AS_CHANNELS: 0}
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
    return payload_bytes(layers) + sum(len(write_record_header(layer.record)) for layer in layers)


class Singly(NamedTuple):
    """A part whose frames are each coded as a part of their own."""

    frames: list[list[Layer]]


def assemble(
    header: Header,
    metadata: bytes,
    parts: Sequence[list[Layer] | Singly],
    wants_index: bool = False,
) -> bytes:
    """Return the file that holds these parts. If they are large, it has an index in any case."""
    numbered: dict[int, list[Layer]] = {}
    for number, part in enumerate(parts):
        if isinstance(part, Singly):
            numbered.update(zip(header.single_frames_of(number), part.frames, strict=True))
        else:
            numbered[number] = part
    header = header._replace(has_parts=len(numbered) > 1)
    if header.has_parts:
        size = sum(map(payload_bytes, numbered.values()))
        is_large = size >= max(_MIN_INDEXED_BYTES, _MIN_INDEXED_PART_BYTES * len(numbered))
        subdivision = 1 if wants_index else max(_EVEN_ROUNDS // len(numbered), 1)
        records, index = _interleaved(
            header, numbered, wants_index or is_large, min(subdivision, _MAX_SUBDIVISION)
        )
        if (
            index
            and len(indexed := join(split(metadata) | {INDEX_TAG: index})) <= MAX_METADATA_BYTES
        ):
            metadata = indexed
    else:
        records = [layer.record for layer in numbered[0]]
    opening = [Record(Kind.METADATA, metadata)] if metadata else []
    return write_checked(write_header(header), opening + records)


class _Stop(NamedTuple):
    """A place where a part's bytes may be interrupted. All parts' stops are sorted together."""

    phase: int  # How many of the file's bounds the part has met before.
    stage: int
    send_order: float  # The key, negated.
    part: int
    end: int


def _interleaved(
    header: Header, parts: Mapping[int, Sequence[Layer]], has_index: bool, subdivision: int
) -> tuple[list[Record], bytes]:
    """Return a record for each bound that all parts reach, and one for the rest; and any index."""
    promises = [
        [layer.record.max_error for layer in layers if layer.record.max_error is not None]
        for layers in parts.values()
    ]
    tightest = max(min(bounds, default=math.inf) for bounds in promises)
    bounds = sorted({bound for own in promises for bound in own if bound >= tightest}, reverse=True)
    streams, stops = {}, []
    for number, layers in parts.items():
        streams[number], own = _serialise(number, layers, bounds)
        if number >= header.part_count:
            own = _few(own)
        stops += _many(own) if number < header.part_count and header.tile_count > 1 else own
    pieces = [Piece(-stop.phase, stop.part, stop.end) for stop in sorted(stops)]
    if has_index:
        has_previews = any(layer.marks for layers in parts.values() for layer in layers)
        data, marks, rounds = in_rounds(
            streams, header.stream_count, pieces, subdivision * has_previews
        )
    else:
        data, marks = interleave(streams, header.stream_count, pieces)
    # Where a phase has no chunk of its own, its bound holds at the same byte as the one before.
    phases = [int(-mark.key) - 1 for mark in marks[1:]] + [
        max(int(-marks[-1].key), len(bounds) - 1)
    ]
    edges = itertools.pairwise([0, *(mark.end for mark in marks)])
    records = [
        Record(Kind.PARTS, data[start:end], True, bounds[phase] if phase < len(bounds) else None)
        for (start, end), phase in zip(edges, phases, strict=True)
    ]
    return records, write_index(records, sorted(streams), rounds) if has_index else b""


def _serialise(
    number: int, layers: Sequence[Layer], bounds: Sequence[float]
) -> tuple[bytes, list[_Stop]]:
    """Return a part's bytes and its stops, in rising order."""
    pieces, ends, size, phase, rank = [], {}, 0, 0, (0, 0, -math.inf)
    for record, marks in layers:
        pieces += [write_record_header(record), record.payload]
        size += len(pieces[-2])
        for key, end in marks or _even_marks(len(record.payload)):
            rank = max(rank, (phase, _STAGES.get(record.kind, 1), -key))
            ends[rank] = size + end
        size = ends[rank] = size + len(record.payload)
        if record.max_error is not None:
            phase = sum(bound >= record.max_error for bound in bounds)
    return b"".join(pieces), [_Stop(*rank, number, end) for rank, end in ends.items()]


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
