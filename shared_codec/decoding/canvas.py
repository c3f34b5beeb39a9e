"""Decoding parts into their places."""

import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shared_codec.coders import masks
from shared_codec.coders.masks import Mask, Role
from shared_codec.container.arrays import native
from shared_codec.container.contents import Contents
from shared_codec.container.header import Header, Part, Scalar, Source
from shared_codec.container.metadata import picture_properties
from shared_codec.container.reader import SomeParts
from shared_codec.container.records import Record
from shared_codec.decoding import memory, shortcuts
from shared_codec.decoding.part import read_records
from shared_codec.decoding.request import Request
from shared_codec.decoding.state import PartState
from shared_codec.kernels.parallel import run_parts
from shared_codec.pictures.colours import Look, look_of
from shared_codec.pictures.reduction import Absent, Weights, reduced
from shared_codec.values.ordinals import Values

AnyParts = Contents | SomeParts


class Pixels(NamedTuple):
    """A decoded block, with the axes (frames, channels, h, w)."""

    values: Values
    masked: Mask | None = None  # Where a masked array is masked.
    weights: Weights | None = None  # How much each mean rests on, if it is to be reduced further.
    missing: Mask | None = None  # Where there is no sample.


def paint(canvas: Pixels, block: Part, contents: AnyParts, request: Request) -> None:
    """Decode the parts that hold a block, which is in pixels of the full size, into a canvas."""
    header, reduce = contents.header, request.part_reduction

    def paint_part(number: int) -> None:
        spans = zip(header.part(number), block, (1, reduce, reduce), strict=True)
        wanted, place = (
            (frames, slice(None), *area)
            for frames, *area in zip(*(_overlap(*each) for each in spans), strict=True)
        )
        decoded = decode_part(contents, number, request, canvas.missing is not None)
        for target, source in zip(canvas, decoded, strict=True):
            if target is not None and source is not None:
                copy_planes(target[place], np.broadcast_to(source, decoded.values.shape)[wanted])

    numbers = header.parts_in(block, contents.part_numbers)
    run_parts(paint_part, numbers, memory.threads_within(header, request))


def _overlap(first: range, second: range, reduce: int) -> tuple[slice, slice]:
    """Return where two spans overlap, as an index into each once it is reduced."""
    start = max(first.start, second.start) // reduce
    stop = -(-min(first.stop, second.stop) // reduce)
    own, other = first.start // reduce, second.start // reduce
    return slice(start - own, stop - own), slice(start - other, stop - other)


def copy_planes(target: Values, source: Values) -> None:
    """Copy an array (frames, channels, h, w) quickly, wherever the channels are in memory."""
    if (target.strides[1] < target.strides[3]) == (source.strides[1] < source.strides[3]):
        target[...] = source
        return
    # numpy is slow where the innermost axis is as short as three.
    for channel in range(source.shape[1]):
        target[:, channel] = source[:, channel]


def prepared(header: Header, number: int, records: Sequence[Record], request: Request) -> PartState:
    """Return the state of a part before these records, unless they would take too much memory."""
    whole = header.frames, header.height, header.width
    frames, rows, columns = map(len, header.part(number)) if header.has_parts else whole
    state = PartState((frames, header.channels, rows, columns), native(header.dtype))
    memory.check_part(state.shape, state.dtype, records, request)
    return state


def read_part(
    header: Header, number: int, records: Sequence[Record], request: Request
) -> PartState:
    """Return the state of a part after these records."""
    state = prepared(header, number, records, request)
    return read_records(state, records, guess=request.fill)


def decode_part(
    contents: AnyParts, number: int, request: Request, finds_missing: bool = False
) -> Pixels:
    """Return a part, reduced as far as parts are; if asked, with where there is no sample."""
    header = contents.header
    records = contents.records_of(number)
    reduce = request.part_reduction
    is_averaged = reduce > 1 and request.resample != "nearest"
    looks = looks_of(contents, header.part(number).frames) if is_averaged else []
    if is_averaged and set(looks) == {Look()}:
        state = prepared(header, number, records, request)
        coarse = shortcuts.from_coarse_levels(state, records, request.reduce, request.resample)
        if coarse is not None:
            return Pixels(*coarse)
    state = read_part(header, number, records, request)
    values = state.values(is_last=True)
    masked = masks.union([holes for holes in state.holes if holes.role == Role.MASKED])
    if is_averaged:
        absent = Absent(_declared_markers(header, state), masked)
        return Pixels(*reduced(values, request.reduce, looks, absent))
    every = np.s_[..., ::reduce, ::reduce]
    missing = missing_samples(state, values) if finds_missing else None
    return Pixels(values[every], None if masked is None else masked[every], None, missing)


def looks_of(contents: AnyParts, frames: Sequence[int]) -> list[Look]:
    """Return what makes the pixels of each frame transparent."""
    header, metadata = contents.header, picture_properties(contents.metadata)
    return [look_of(metadata, header.dtype, header.channels, frame) for frame in frames]


def _declared_markers(header: Header, state: PartState) -> list[Scalar]:
    """Return the user's `nodata`, which a masked array has in its holes alone."""
    if header.nodata is not None:
        return [header.nodata]
    return [] if header.source == Source.ARRAY else state.markers


def missing_samples(state: PartState, values: Values) -> Mask | None:
    """Return where a part has no sample. A number marks that only if all channels have it."""
    gaps = [np.isnan(values)] if values.dtype.kind == "f" else []
    for holes in state.holes:
        if holes.role == Role.MASKED:
            gaps.append(holes.mask)
        elif holes.role == Role.NO_SAMPLE:
            gaps.append(np.asarray(holes.mask.all(axis=1, keepdims=True)))
    return functools.reduce(np.logical_or, gaps) if gaps else None
