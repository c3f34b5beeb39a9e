"""The repeats coder, for screenshots and drawings: LZ77 on whole pixels, with static rANS.

As in WebP's lossless format (RFC 9649), distances are in two dimensions, and a literal is a
frequent colour or a residual. `pixels` packs each pixel into one integer. The encoder's `parsing`
finds the matches, and `blocks` codes them. docs/format/repeats.md is the specification.
"""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.planes import Estimate, Planes, Shape, extremes
from shared_codec.coders.repeats import blocks, parsing, pixels
from shared_codec.coders.repeats.pixels import MAX_PIXEL_BITS, Form
from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.container.limits import MAX_CODE, MAX_CODE_BITS
from shared_codec.entropy import rans
from shared_codec.errors import DamagedError
from shared_codec.kernels.lanes import LANES

_TABLES = rans.general_tables(blocks.TABLES)
_MAX_COLOURS = 4096
#: A colour is listed if so many literals have it.
_LEAST_USES = 4
#: By effort, how many earlier places with the same hash are tried.
_DEPTHS = {1: 8, 2: 32, 3: 128}


def can_hold(codes: Planes) -> bool:
    """Tell whether a pixel of codes (frames, channels, h, w) has few enough bits."""
    channels = codes.shape[1]
    return (
        channels * MAX_CODE_BITS <= MAX_PIXEL_BITS or channels * _form(codes).bits <= MAX_PIXEL_BITS
    )


def _form(codes: Planes) -> Form:
    lowest, highest = extremes(codes)
    return Form(codes.shape[3], codes.shape[1], lowest, max((highest - lowest).bit_length(), 1))


def encode(codes: Planes, effort: int = 1) -> bytes:
    """Return the payload for codes that it `can_hold`."""
    (frames, channels, height, width), form = codes.shape, _form(codes)
    packed = np.empty(frames * height * width, np.int64)
    pixels.pack(np.ascontiguousarray(codes).reshape(frames, channels, -1), form, packed)
    matches, literals = parsing.parse(packed, width, _DEPTHS[effort])
    colours, ranks = _frequent_colours(literals)
    block_count = (len(matches) + len(literals)) // (blocks.SIZE // 2) + 1
    numbers = blocks.MATCH_LISTS * (len(matches) + block_count) + (1 + channels) * len(literals)
    padding = (block_count + 1) * (channels + blocks.MATCH_LISTS + 2) * LANES
    picture = blocks.Picture(form, packed, colours)
    header = varint(form.lowest, form.bits, len(colours))
    with rans.writer(_TABLES, numbers + padding + channels * len(colours)) as stream:
        blocks.code_picture(stream, picture, blocks.new_block(channels), matches, ranks)
        return header + rans.finish(stream, _TABLES)


def _frequent_colours(literals: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int32]]:
    """Return the colours to list, the most frequent first; and each literal's rank, or -1."""
    colours, numbers, counts = np.unique(literals, return_inverse=True, return_counts=True)
    order = np.argsort(-counts, kind="stable")[:_MAX_COLOURS]
    order = order[counts[order] >= _LEAST_USES]
    ranks = np.full(len(colours), -1, np.int32)
    ranks[order] = np.arange(len(order))
    return colours[order], ranks[numbers]


def decode(
    payload: bytes | memoryview,
    complete: bool,
    shape: Shape,
    skip: NDArray[np.bool_] | None = None,
    preview: Estimate | None = None,
) -> Estimate | None:
    """Return the codes of a payload, skipped ones too; past a prefix, the preview's or 0."""
    frames, channels, height, width = shape
    reader = FieldReader(payload)
    try:
        lowest = reader.varint("the lowest code", MAX_CODE)
        bits = reader.varint("the bits of a code", MAX_CODE_BITS, 1)
        colours = np.zeros(reader.varint("the number of colours", _MAX_COLOURS), np.int64)
    except OutOfBytesError:
        if complete:
            raise
        return preview
    if channels * bits > MAX_PIXEL_BITS:
        raise DamagedError("the file is damaged: a pixel of repeats has too many bits")
    form = Form(width, channels, lowest, bits)
    packed = np.zeros(frames * height * width, np.int64)
    stream = rans.new_reader(_TABLES, memoryview(payload)[reader.position :])
    reached = 0
    if stream is not None:
        picture = blocks.Picture(form, packed, colours)
        block = blocks.new_block(channels)
        nothing = parsing.Match.zeros(0), np.empty(0, np.int32)
        reached = blocks.code_picture(stream, picture, block, *nothing)
    rans.check_end(reached == len(packed), complete, "a layer of repeats")
    if reached == 0:
        return preview
    codes = preview.rounded().copy() if preview else np.zeros(shape, np.int32)
    pixels.unpack(packed[:reached], form, codes.reshape(frames, channels, -1))
    return Estimate(codes)
