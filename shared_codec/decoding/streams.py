"""Which of a part's records are decoded, and with which bytes."""

import itertools
from collections import Counter, defaultdict
from collections.abc import Sequence

from shared_codec.coders.table import CODERS, Output
from shared_codec.container.previews import is_lasting
from shared_codec.container.records import Kind, Record
from shared_codec.errors import DamagedError

_NOT_BEFORE_FINAL_PICTURE = frozenset(
    {Kind.TREE, Kind.MESH, Kind.INTERVAL, Kind.FAST, Kind.REPEATS}
)
_AFTER_PREVIEW = (Kind.FAST, Kind.REPEATS, Kind.SPARSE, Kind.DELTAS, Kind.INTERVAL, Kind.STORED)


def joined(records: Sequence[Record]) -> list[Record]:
    """Return the records to decode: a continued one holds all of its stream so far."""
    records = [record for record in records if record.kind != Kind.EXTENDED]
    kinds = [record.kind for record in records]
    _check_counts([Kind.VALUES if kind.is_values else kind for kind in kinds])
    _check_order(kinds)
    if Kind.AS_CHANNELS in kinds:
        if kinds[0] != Kind.AS_CHANNELS:
            raise misplaced(Kind.AS_CHANNELS)
        return [records[0], *joined(records[1:])]
    if Kind.PREVIEW in kinds:
        records = _with_preview(records)
        kinds = [record.kind for record in records]
    pyramids = [place for place, kind in enumerate(kinds) if kind.is_pyramid]
    if len({kinds[place] for place in pyramids}) > 1:
        raise misplaced(Kind.EXTENDED_PYRAMID)
    if any(CODERS[record.kind].replaces_preview and record.complete for record in records):
        records = [record for record in records if not record.kind.is_pyramid]
    elif pyramids:
        last = pyramids[-1]
        if records[last].complete and Kind.INTERVAL not in kinds[last:]:
            # The exact pyramid makes the bounds that were promised on the way needless.
            records = [record for record in records if record.kind != Kind.INTERVAL]
    streams: dict[Kind, list[memoryview]] = defaultdict(list)
    result: list[Record] = []
    for kind, run in itertools.groupby(records, lambda record: record.kind):
        pieces = list(run)
        if CODERS[kind].is_continued:
            streams[kind] += [piece.coded for piece in pieces]
            if len(streams[kind]) > 1:
                pieces = [pieces[-1]._replace(payload=b"".join([kind.prefix, *streams[kind]]))]
        result += pieces
    return result


def _with_preview(records: list[Record]) -> list[Record]:
    """Put the value map first, and leave the preview out once the layer after it is whole."""
    place = [record.kind for record in records].index(Kind.PREVIEW)
    if not all(record.kind.is_holes for record in records[:place]):
        raise misplaced(Kind.PREVIEW)
    is_corrected = any(record.kind.is_correction and record.complete for record in records)
    if is_lasting(records[place]) and not is_corrected:
        return records[: place + 1]
    end = place + 1
    while end < len(records) and _is_side_information(records[end]):
        end += 1
    layers = [record for record in records[end : end + 1] if record.kind in _AFTER_PREVIEW]
    is_replaced = bool(layers) and layers[0].complete
    rest = records[:place] + records[place + 1 :] if is_replaced else records[:end] + layers
    return sorted(rest, key=lambda record: not record.kind.is_values)


def _is_side_information(record: Record) -> bool:
    return record.complete and (
        record.kind.is_values or record.kind == Kind.MOTION or record.kind.is_holes
    )


def _check_counts(kinds: Sequence[Kind]) -> None:
    """Refuse too many layers of a kind. Adjacent records of a continued stream are one layer."""
    counts: Counter[Kind] = Counter()
    for kind, run in itertools.groupby(kinds):
        if kind not in CODERS:
            raise misplaced(kind)
        counts[kind] += 1 if CODERS[kind].is_continued else len(list(run))
        if counts[kind] > (most := CODERS[kind].most_layers):
            raise DamagedError(
                f"the file is damaged: a part has more than {most} {kind.name} layers"
            )


def _check_order(kinds: Sequence[Kind]) -> None:
    for place, kind in enumerate(kinds):
        is_final = CODERS[kind].output == Output.FINAL_PICTURE
        if is_final and not _NOT_BEFORE_FINAL_PICTURE.isdisjoint(kinds[:place]):
            raise misplaced(kind)


def misplaced(kind: Kind) -> DamagedError:
    """Return the error for a record that may not stand where it does."""
    return DamagedError(f"the file is damaged: a {kind.name} record is misplaced")
