"""Decoding parts into their places."""

import functools
from typing import NamedTuple

import numpy as np

from shared_codec.coders import masks
from shared_codec.coders.masks import Mask, Role
from shared_codec.container.arrays import native
from shared_codec.container.contents import Contents
from shared_codec.container.header import Header, Part
from shared_codec.container.reader import SomeParts
from shared_codec.decoding import reduction
from shared_codec.decoding.part import read_records
from shared_codec.decoding.request import Request
from shared_codec.decoding.state import PartState
from shared_codec.kernels.parallel import run_all
from shared_codec.kernels.progress import Report, at_end
from shared_codec.values.ordinals import Values

AnyParts = Contents | SomeParts


class Canvas(NamedTuple):
    """A block being put together, as views with the axes (frames, channels, h, w)."""

    block: Part  # In pixels of the full size.
    values: Values
    masked: Mask | None  # Where a masked array is masked.
    missing: Mask | None  # Where there is no sample.


def paint(canvas: Canvas, contents: AnyParts, request: Request, report: Report) -> None:
    """Decode the parts that hold the canvas's block into it."""
    header, reduce = contents.header, request.part_reduction(contents.header)

    def paint_part(number: int, share: Report) -> None:
        spans = zip(header.part(number), canvas.block, (1, reduce, reduce), strict=True)
        wanted, place = (
            (frames, slice(None), *area)
            for frames, *area in zip(*(_overlap(*each) for each in spans), strict=True)
        )
        decoded = decode_part(contents, number, request, share, canvas.missing is not None)
        for target, source in zip(canvas[1:], decoded, strict=True):
            if target is not None and source is not None:
                copy_planes(target[place], np.broadcast_to(source, decoded[0].shape)[wanted])

    run_all(
        paint_part, header.parts_in(canvas.block, contents.part_numbers), request.threads, report
    )


def _overlap(first: range, second: range, reduce: int) -> tuple[slice, slice]:
    """Return where two spans overlap, as an index into each once it is reduced."""
    start, stop = (
        max(first.start, second.start) // reduce,
        -(-min(first.stop, second.stop) // reduce),
    )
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


def new_state(header: Header, number: int) -> PartState:
    """Return the state of a part, before its first record."""
    whole = header.frames, header.height, header.width
    frames, rows, columns = map(len, header.part(number)) if header.has_parts else whole
    return PartState((frames, header.channels, rows, columns), native(header.dtype))


def decode_part(
    contents: AnyParts, number: int, request: Request, report: Report, finds_missing: bool = False
) -> tuple[Values, Mask | None, Mask | None]:
    """Return a part's values, where they are masked, and if asked where there is no sample."""
    records, reduce = contents.records_of(number), request.part_reduction(contents.header)
    if reduce > 1:
        state = new_state(contents.header, number)
        coarse = reduction.from_coarse_levels(state, records, reduce, request.resample, report)
        if coarse is not None:
            return coarse, None, None
    state = read_records(new_state(contents.header, number), records, report, guess=request.fill)
    values = state.values(at_end(report), is_last=True)
    masked = masks.union([holes for holes in state.holes if holes.role == Role.MASKED])
    if reduce == 1:
        return values, masked, missing_samples(state, values) if finds_missing else None
    return *reduction.reduced(
        values, masks.union(state.holes), masked, reduce, request.resample
    ), None


def missing_samples(state: PartState, values: Values) -> Mask | None:
    """Return where a part has no sample. A number marks that only if all channels have it."""
    gaps = [np.isnan(values)] if values.dtype.kind == "f" else []
    for holes in state.holes:
        if holes.role == Role.MASKED:
            gaps.append(holes.mask)
        elif holes.role == Role.NO_SAMPLE:
            gaps.append(np.asarray(holes.mask.all(axis=1, keepdims=True)))
    return functools.reduce(np.logical_or, gaps) if gaps else None
