"""The payload of a preview: a small part of its own, with its own map from codes to values."""

from collections.abc import Sequence
from typing import NamedTuple

from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.records import Kind, Record, read_unchecked, write_unchecked
from shared_codec.errors import DamagedError

_TALL, _LASTING = 1, 2
_KINDS = (Kind.VALUES, Kind.CHANNEL_VALUES, Kind.MOTION, Kind.PYRAMID, Kind.EXTENDED_PYRAMID)


class Preview(NamedTuple):
    """A picture that stands for the samples that later layers have not reached."""

    records: Sequence[Record]
    is_tall: bool = False  # The frames lie one under the other, as one picture.
    is_lasting: bool = False  # It stands until the codes, which lack their signs, are corrected.


def write_preview(preview: Preview) -> Record:
    """Return the record that holds a preview."""
    coded = varint(_TALL * preview.is_tall + _LASTING * preview.is_lasting)
    coded += write_unchecked(preview.records)
    return Record(Kind.PREVIEW, Kind.PREVIEW.prefix + coded)


def read_preview(record: Record) -> Preview:
    """Undo `write_preview`, as far as a record goes."""
    reader = FieldReader(record.coded if record.complete else record.coded or b"\0")
    if (flags := reader.byte()) > _TALL + _LASTING:
        raise DamagedError("the file is damaged: a preview has flags that do not exist")
    records = read_unchecked(bytes(reader.rest()), record.complete)
    if any(each.kind not in (*_KINDS, Kind.EXTENDED) for each in records):
        raise DamagedError("the file is damaged: a preview holds more than a pyramid")
    return Preview(records, bool(flags & _TALL), bool(flags & _LASTING))


def is_lasting(record: Record) -> bool:
    """Tell that much of a preview's record, from its first byte."""
    return any(flags & _LASTING for flags in record.coded[:1])
