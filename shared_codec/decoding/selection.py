"""Which bytes of a file a request needs."""

import math
from collections.abc import Sequence

from shared_codec.container.contents import Contents
from shared_codec.container.header import Header, Part
from shared_codec.container.reader import Reader, SomeParts
from shared_codec.container.records import Kind, Record
from shared_codec.decoding.request import Request

#: A prefix with so many bytes for each sample of a reduced picture gives that nearly as the whole
#: file would.
_BYTES_PER_REDUCED_SAMPLE = 8
_LEAST_REDUCTION_FROM_PREFIX = 8
#: Fewer may not hold a coder's header.
_LEAST_PICTURE_BYTES = 24


def opening_of(reader: Reader, request: Request) -> Contents:
    """Return contents that have the header, having read no more than the request will need."""
    is_picky = request.window or request.index is not None or request.reduce > 1
    if is_picky and _may_seek(request):
        return reader.opening
    return reader.contents(request.max_bytes, request.partial)


def _may_seek(request: Request) -> bool:
    return request.max_bytes is None and not request.partial


def select(
    reader: Reader, header: Header, request: Request, blocks: Sequence[Part]
) -> Contents | SomeParts:
    """Return the parts that hold these blocks: by the index if that helps, else in sequence."""
    if _may_seek(request) and header.has_parts:
        whole = Part(range(header.frames), range(header.height), range(header.width))
        least_bytes = _least_bytes(header, request)
        if (blocks != [whole] or least_bytes < math.inf) and reader.index:
            present = reader.index.numbers
            numbers = sorted({each for block in blocks for each in header.parts_in(block, present)})
            if found := _by_index(reader, numbers, least_bytes):
                return found
    return reader.contents(request.max_bytes, request.partial)


def _least_bytes(header: Header, request: Request) -> float:
    if request.reduce < _LEAST_REDUCTION_FROM_PREFIX or request.fill or request.resample != "mean":
        return math.inf
    return _BYTES_PER_REDUCED_SAMPLE * math.prod(header.shape) / request.reduce**2


def _by_index(reader: Reader, numbers: list[int], least_bytes: float) -> SomeParts | None:
    found = reader.parts(numbers, least_bytes)
    if found is None or least_bytes == math.inf:
        return found
    rest = reader.parts([each for each in numbers if not _shows_all(found.records[each])])
    return rest and found._replace(records=found.records | rest.records)


def _shows_all(records: Sequence[Record]) -> bool:
    """Tell whether the start of a part gives a picture of all of it, and not just its top rows."""
    if records and records[-1].max_error is not None:
        return True
    pictures = (record for record in records if record.kind in (Kind.PYRAMID, Kind.FAST))
    has_picture = any(len(record.payload) >= _LEAST_PICTURE_BYTES for record in pictures)
    return has_picture and all(record.complete for record in records if record.kind.is_holes)
