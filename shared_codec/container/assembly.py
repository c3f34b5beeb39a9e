"""Putting the layers of all parts into one file."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

from shared_codec.container.chunks import Mark, Piece, interleave
from shared_codec.container.header import Header, write_header
from shared_codec.container.records import Kind, Record, write_checked, write_heading

#: A layer without marks is interleaved with those of other parts in this many slices, if long.
_SLICES = 16
_MIN_SLICE_BYTES = 1024
#: Records that the picture needs go first, then its first coder, then what refines that.
_STAGES = {Kind.VALUES: 0, Kind.HOLES: 0, Kind.MOTION: 0}
_STAGES |= {Kind.REGION: 2, Kind.INTERVAL: 2, Kind.CORRECTION: 3}


class Layer(NamedTuple):
    """A record, and the keys that lengths of its payload reach, if it is embedded."""

    record: Record
    marks: Sequence[Mark] = ()


def plain(kind: Kind, payload: bytes, max_error: float | None = None) -> Layer:
    """Return a complete layer without marks."""
    return Layer(Record(kind, payload, True, max_error))


def promising(layers: Sequence[Layer], max_error: float) -> list[Layer]:
    """Return these layers with the promise that `max_error` holds after the last."""
    *earlier, last = layers
    return [*earlier, last._replace(record=last.record._replace(max_error=max_error))]


def payload_bytes(layers: Sequence[Layer]) -> int:
    """Return the size of these layers without their framing."""
    return sum(len(layer.record.payload) for layer in layers)


def assemble(header: Header, metadata: bytes, parts: Sequence[Sequence[Layer]]) -> bytes:
    """Return the file that holds these parts."""
    records = [Record(Kind.METADATA, metadata)] if metadata else []
    if header.part_count == 1:
        records += [layer.record for layer in parts[0]]
    else:
        records += _interleaved(parts)
    return write_checked(write_header(header), records)


def _interleaved(parts: Sequence[Sequence[Layer]]) -> list[Record]:
    """Return one record for each bound that all parts reach, and one for what follows the last."""
    promises = [{layer.record.max_error for layer in layers} - {None} for layers in parts]
    tightest = max(min(bounds, default=math.inf) for bounds in promises)  # type: ignore[type-var]
    bounds = sorted((bound for bound in set().union(*promises) if bound >= tightest), reverse=True)
    streams, order = [], []
    for number, layers in enumerate(parts):
        stream, places = _serialise(layers, bounds)
        streams.append(stream)
        order += [(rank, number, end) for rank, end in places]
    pieces = [Piece(-rank[0], number, end) for rank, number, end in sorted(order)]
    data, marks = interleave(streams, pieces)
    records, start = [], 0
    for key, end in marks:
        # Where a phase has no chunk of its own, the next bound holds at the same byte.
        later = [-mark.key for mark in marks if mark.key < key]
        phase = int(min(later)) - 1 if later else max(int(-key), len(bounds) - 1)
        bound = bounds[phase] if phase < len(bounds) else None
        records.append(Record(Kind.PARTS, data[start:end], True, bound))
        start = end
    return records


def _serialise(
    layers: Sequence[Layer], bounds: Sequence[float]
) -> tuple[bytes, list[tuple[tuple[float, ...], int]]]:
    """Return a part's bytes, and rising ranks for the places where they may be interrupted."""
    pieces, places, size, phase = [], [], 0, 0
    for layer in layers:
        record = layer.record
        pieces += [write_heading(record), record.payload]
        size += len(pieces[-2])
        stage = _STAGES.get(record.kind, 1)
        for key, end in [*layer.marks] or _even_marks(len(record.payload)):
            places.append(((phase, stage, -key), size + end))
        size += len(record.payload)
        places.append((places[-1][0], size))
        if record.max_error is not None:
            phase = sum(bound >= record.max_error for bound in bounds)
    ranks = itertools.accumulate((rank for rank, _ in places), max)
    return b"".join(pieces), list(
        {rank: end for rank, (_, end) in zip(ranks, places, strict=True)}.items()
    )


def _even_marks(length: int) -> list[Mark]:
    count = max(1, min(_SLICES, length // _MIN_SLICE_BYTES))
    return [Mark(-step / count, length * (step + 1) // count) for step in range(count)]
