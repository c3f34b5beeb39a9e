"""Which bytes of a file a request needs."""

import math
from collections.abc import Sequence

from shared_codec.container.contents import Contents
from shared_codec.container.header import Header, Part
from shared_codec.container.metadata import picture_properties
from shared_codec.container.reader import Reader, SomeParts
from shared_codec.container.records import Record
from shared_codec.decoding.canvas import prepared
from shared_codec.decoding.previews import check_preview
from shared_codec.decoding.request import Request
from shared_codec.decoding.shortcuts import sufficient_start
from shared_codec.pictures.loss import needs_exact_values

#: A prefix with so many bytes for each sample of a reduced picture gives that nearly as the whole
#: file would.
_BYTES_PER_REDUCED_SAMPLE = 3
_LEAST_REDUCTION_FROM_PREFIX = 8
#: A smaller file is as quickly read whole.
_LEAST_SIZE_FOR_PREFIX = 1 << 19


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
            if found := _by_index(reader, numbers, least_bytes, request):
                return found
    contents = reader.contents(request.max_bytes, request.partial)
    check_preview(contents, request.fill)
    return contents


def _least_bytes(header: Header, request: Request) -> float:
    is_averaged = request.resample != "nearest" and not request.fill
    if request.reduce < _LEAST_REDUCTION_FROM_PREFIX or not is_averaged:
        return math.inf
    return _BYTES_PER_REDUCED_SAMPLE * math.prod(header.shape) / request.reduce**2


def _by_index(
    reader: Reader, numbers: list[int], least_bytes: float, request: Request
) -> SomeParts | None:
    """Read each part up to the first checksum, past `least_bytes`, at which it shows enough."""
    assert reader.index is not None
    header, metadata = reader.opening.header, reader.opening.metadata
    *early, last = reader.index.checked_rounds(least_bytes)
    if reader.index.file_size < _LEAST_SIZE_FOR_PREFIX or needs_exact_values(
        picture_properties(metadata)
    ):
        early = []
    records: dict[int, list[Record]] = {}
    for rounds in [*early, last]:
        found = reader.parts([each for each in numbers if each not in records], rounds)
        if found is None:
            return None
        for number, own in found.items():
            state = prepared(header, number, own, request)
            start = own if rounds == last else sufficient_start(state, own, request.reduce)
            records |= {} if start is None else {number: start}
    return SomeParts(header, metadata, numbers, records)
