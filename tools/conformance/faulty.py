"""Files that a reader must refuse, or read in spite of something, each for one reason."""

import zlib
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from shared_codec.coders import fast
from shared_codec.coders.masks import Role
from shared_codec.container.assembly import plain
from shared_codec.container.contents import read_contents
from shared_codec.container.fields import varint
from shared_codec.container.header import MAGIC, TILE_UNIT, VERSION, Header, Source, write_header
from shared_codec.container.limits import (
    DEFAULT_MAX_PIXELS,
    MAX_CHANNELS,
    MAX_FRAMES,
    MAX_METADATA_BYTES,
    MAX_SIDE,
)
from shared_codec.container.metadata import FOLDING_TAG
from shared_codec.container.records import (
    FIRST_BLOCK_BYTES,
    MAX_RECORDS,
    Kind,
    Record,
    write_checked,
    write_record_header,
)

Files = Iterator[tuple[str, bytes]]

_SMALL = Header(4, 4, 1, 1, np.dtype(np.uint8))
_PIXELS = Record(Kind.STORED, bytes(range(16)), max_error=0)
_NO_PICTURE = Record(Kind.PYRAMID, b"", complete=False)
#: An interval layer in which all codes are 0, so that it needs no stream.
_ZEROS = Record(Kind.INTERVAL, varint(0, 0, 0, 0))
_UNKNOWN_KIND: Any = max(Kind) + 1
_UNKNOWN_OPTIONAL_TAG, _UNKNOWN_REQUIRED_TAG = 0x3F, 0xBF
_LARGEST_SQUARE = 1 << 14


def crafted(records: Sequence[Record], **fields: Any) -> bytes:
    """Return a file with right checksums. It is 4 x 4 and grey unless `fields` say otherwise."""
    return write_checked(write_header(_SMALL._replace(**fields)), records)


def _changed(blob: bytes, place: int, byte: int) -> bytes:
    return blob[:place] + bytes([byte]) + blob[place + 1 :]


def _chunk(tag: int, payload: bytes) -> bytes:
    return bytes([tag]) + varint(len(payload)) + payload


def _with_metadata(*chunks: bytes) -> bytes:
    return crafted([Record(Kind.METADATA, b"".join(chunks)), _PIXELS])


def _foreign() -> Files:
    yield "foreign-empty", b""
    yield "foreign-png", b"\x89PNG\r\n\x1a\n" + bytes(16)


def _newer() -> Files:
    header = write_header(_SMALL)
    yield "newer-version", write_checked(_changed(header, len(MAGIC), VERSION + 1), [_PIXELS])
    yield "newer-coder", crafted([Record(_UNKNOWN_KIND, b"new")])
    yield "newer-required-chunk", _with_metadata(_chunk(_UNKNOWN_REQUIRED_TAG, b"new"))
    yield "newer-optional-chunk", _with_metadata(_chunk(_UNKNOWN_OPTIONAL_TAG, b"new"))


def _accidents(sound: dict[str, bytes]) -> Files:
    long, layered = sound["pyramid-colour"], sound["interval-nested"]
    header_size = len(read_contents(long).header_bytes)
    assert len(long) > FIRST_BLOCK_BYTES + header_size + 16, "it needs two blocks"
    yield "cut-in-header", long[: header_size - 1]
    yield "cut-after-header", long[:header_size]
    yield "cut-in-checksum", long[: header_size + 5]
    yield "cut-in-metadata", sound["metadata-still"][:30]
    yield "cut-in-layer", long[: len(long) // 2]
    yield "cut-between-layers", layered[: read_contents(layered).body[0].end]
    yield "checksum-of-header", _changed(long, header_size - 1, long[header_size - 1] ^ 1)
    yield "checksum-of-first-block", _changed(long, 100, long[100] ^ 1)
    yield "checksum-of-second-block", long[:-1] + bytes([long[-1] ^ 1])
    yield "checksum-of-last-layer", layered[:-1] + bytes([layered[-1] ^ 1])
    yield "stray-bytes", layered + b"\0"


def _impossible_containers() -> Files:
    header = write_header(_SMALL)
    yield "bad-version", write_checked(_changed(header, len(MAGIC), 0), [_PIXELS])
    yield "bad-dtype", write_checked(_changed(header, len(MAGIC) + 1, 15), [_PIXELS])
    yield "bad-varint", header[:-2] + b"\x80" * 16
    yield "bad-stack-of-samples", crafted([_NO_PICTURE], source=Source.SAMPLES, is_stack=True)
    yield "bad-heading", header + b"\xf8" + bytes(8)
    yield "bad-record-count", crafted([_NO_PICTURE] * (MAX_RECORDS + 1))
    yield "bad-metadata-order", _with_metadata(_chunk(4, b"exif"), _chunk(3, b"profile"))
    yield "bad-metadata-value", _with_metadata(_chunk(1, b"\x09"))
    yield "bad-metadata-place", crafted([_PIXELS, Record(Kind.METADATA, b"")])
    yield "bad-metadata-attributes", _with_metadata(_chunk(12, zlib.compress(b"[]", wbits=-15)))
    axes = Record(Kind.METADATA, _chunk(FOLDING_TAG, varint(2, 0, 2, 2)))
    yield "bad-frame-axes", crafted([axes, _ZEROS], frames=6, is_stack=True)
    two_frames = {"frames": 2, "is_stack": True, "has_parts": True}
    yield "bad-parts-outside", crafted([_PIXELS], **two_frames)
    yield "bad-parts-missing", crafted([_parts_record(3, 1)], **two_frames)
    yield "bad-parts-overlap", crafted([_parts_record(3, 0, 1, 2)], **two_frames)


def _parts_record(count: int, *numbers: int) -> Record:
    part = write_record_header(_ZEROS.header()) + _ZEROS.payload
    return Record(Kind.PARTS, b"".join(varint(len(part) * count + n) + part for n in numbers))


def _impossible_layers(sound: dict[str, bytes]) -> Files:
    no_holes = Record(Kind.HOLES, varint(Role.NO_SAMPLE, 0, 0, 1))
    yield "bad-layers-of-holes", crafted([no_holes] * 10 + [_PIXELS])
    yield "bad-layers-of-intervals", crafted([_ZEROS] * 19)
    yield "bad-layers-of-stored", crafted([_PIXELS] * 2)
    yield "bad-layer-order", crafted([_ZEROS, Record(Kind.VALUES, varint(0, 9, 0, 1))])
    yield "bad-extended", crafted([Record(Kind.EXTENDED, b"")])
    yield "bad-fast-sides", crafted([plain(Kind.FAST, varint(0, 0, 0, 0) + bytes(40)).record])
    sides = {"height": 8, "width": 8}
    flat = plain(Kind.FAST, fast.encode(np.zeros((1, 1, 8, 8), np.int32))).record
    yield "bad-fast-order", crafted([_ZEROS, flat], **sides)
    stateless = plain(Kind.FAST, varint(0, 0, 9, 0) + bytes(400)).record
    yield "bad-fast-states", crafted([stateless._replace(complete=False)], **sides)
    yield "bad-value-map", crafted([Record(Kind.VALUES, varint(0, 9, 0, 0)), _ZEROS])
    circle = [Record(Kind.MOTION, varint(1, 1, 1, 1)), _ZEROS]
    yield "bad-motion", crafted(circle, frames=2, is_stack=True)
    names = ("pyramid-grey", "interval-bare", "tree-density", "mesh-density", "grid-grey")
    quick = ("fast-grey", "repeats-grey", "low_bits-float32", "contour_bilevel")
    for name in (*names, "sparse", "bilevel", "stored", "correction-float64", *quick):
        contents = read_contents(sound[name])
        *earlier, last = contents.body
        records = [*earlier, last._replace(payload=last.payload[: len(last.payload) // 2])]
        yield f"bad-short-{last.kind.name.lower()}", write_checked(contents.header_bytes, records)


def _open_value_map(sound: dict[str, bytes]) -> Files:
    contents = read_contents(sound["samples-tree-real"])
    value_map, *later = contents.body
    records = [value_map._replace(complete=False), *later]
    yield "samples-open-value-map", write_checked(contents.header_bytes, records)


def huge_claims() -> Files:
    """Yield files of under 100 bytes that claim far more."""
    stack = {"is_stack": True, "has_parts": True}
    tiles = {"tile_height": TILE_UNIT, "tile_width": TILE_UNIT, "has_parts": True}
    vast = {"height": MAX_SIDE, "width": MAX_SIDE}
    largest = {"height": _LARGEST_SQUARE, "width": _LARGEST_SQUARE}
    pixel = {"height": 1, "width": 1, "channel_axis": 3, "is_stack": True}
    no_parts = Record(Kind.PARTS, b"")
    yield "huge-side", crafted([_ZEROS], width=1 << 40)
    yield "huge-area", crafted([_ZEROS], **vast)
    yield "huge-frame-count", crafted([no_parts], frames=MAX_FRAMES + 1, **stack)
    yield "huge-frames", crafted([no_parts], frames=MAX_FRAMES, height=64, width=64, **stack)
    yield "huge-tiles", crafted([no_parts], **largest, **tiles)
    yield "huge-channel-count", crafted([_ZEROS], channels=MAX_CHANNELS + 1, channel_axis=2)
    many = {"channels": MAX_CHANNELS, "channel_axis": 2}
    yield "huge-channels", crafted([_ZEROS], height=1024, width=1024, **many)
    planes = {"channels": MAX_CHANNELS, "frames": 128, "has_parts": True}
    yield "huge-planes", crafted([_parts_record(130, 0, 1)], **pixel, **planes)
    opening = write_header(_SMALL) + bytes([Kind.METADATA])
    yield "huge-metadata", opening + varint(1 << 34) + bytes(20)
    yield "huge-metadata-absent", opening + varint(MAX_METADATA_BYTES) + bytes(20)
    yield "huge-layer", write_header(_SMALL) + bytes([Kind.STORED]) + varint(1 << 60) + bytes(20)
    for method, record in (("tree", _tree_claim), ("mesh", _mesh_claim)):
        samples, most = {"method": method, "source": Source.SAMPLES}, DEFAULT_MAX_PIXELS
        yield f"huge-{method}-count", crafted([record(1 << 39)], **vast, **samples)
        yield f"huge-{method}-samples", crafted([record(most)], **largest, **samples)
        yield f"huge-{method}-picture", crafted([record(most)], **largest, method=method)


def _tree_claim(samples: int) -> Record:
    return Record(Kind.TREE, varint(samples, 0, 0) + b"\x55" * 64)


def _mesh_claim(samples: int) -> Record:
    return Record(Kind.MESH, varint(0, samples) + b"\x55" * 64)


def files(sound: dict[str, bytes]) -> dict[str, bytes]:
    """Return all files by name; some are made from the `sound` ones of `recipes`."""
    families = _foreign(), _newer(), _accidents(sound), _impossible_containers()
    families += _impossible_layers(sound), _open_value_map(sound), huge_claims()
    return {name: blob for family in families for name, blob in family}
