"""Which bytes of a file a request needs."""

import math
from collections.abc import Sequence

from shared_codec import coders
from shared_codec.container.contents import Contents
from shared_codec.container.header import Header, Part
from shared_codec.container.reader import Reader, SomeParts
from shared_codec.container.records import Kind, Record
from shared_codec.decoding.canvas import new_state
from shared_codec.decoding.part import read_records
from shared_codec.decoding.request import Request
from shared_codec.decoding.state import PartState

#: A prefix with so many bytes for each sample of a reduced picture gives that nearly as the whole
#: file would.
_BYTES_PER_REDUCED_SAMPLE = 3
_LEAST_REDUCTION_FROM_PREFIX = 8
#: Fewer may not hold a coder's header.
_LEAST_PREVIEW_BYTES = 24
#: The fast coder's levels are samples, of which a block's mean needs so many along its side.
_FAST_SAMPLES_ACROSS = 2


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
            if found := _by_index(reader, numbers, least_bytes, request.reduce):
                return found
    return reader.contents(request.max_bytes, request.partial)


def _least_bytes(header: Header, request: Request) -> float:
    if request.reduce < _LEAST_REDUCTION_FROM_PREFIX or request.fill or request.resample != "mean":
        return math.inf
    return _BYTES_PER_REDUCED_SAMPLE * math.prod(header.shape) / request.reduce**2


def _by_index(
    reader: Reader, numbers: list[int], least_bytes: float, reduce: int
) -> SomeParts | None:
    """Read each part up to the first checksum, past `least_bytes`, at which it shows enough."""
    assert reader.index is not None
    header, (*early, last) = reader.opening.header, reader.index.checked_rounds(least_bytes)
    records: dict[int, list[Record]] = {}
    for rounds in [*early, last]:
        found = reader.parts([each for each in numbers if each not in records], rounds)
        if found is None:
            return None
        records |= {
            number: own
            for number, own in found.items()
            if rounds == last or _shows_all(new_state(header, number), own, reduce)
        }
    return SomeParts(header, numbers, records)


def _shows_all(state: PartState, records: Sequence[Record], reduce: int) -> bool:
    """Tell whether the start of a part gives a picture of all of it, and not just its top rows."""
    if not records or any(record.kind.is_holes and not record.complete for record in records):
        return False
    *earlier, last = records
    previews = (record.payload for record in records if record.kind == Kind.PYRAMID)
    if last.max_error is not None or any(len(each) >= _LEAST_PREVIEW_BYTES for each in previews):
        return True
    if last.kind != Kind.FAST:
        return False
    read_records(state, earlier)
    halvings = (reduce // _FAST_SAMPLES_ACROSS).bit_length() - 1
    return coders.fast.holds_level(last.coded, state.code_shape, state.skip, halvings)
