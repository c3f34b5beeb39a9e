"""Decoding parts into their places."""

import functools
from typing import NamedTuple

import numpy as np

from shared_codec.coders import masks
from shared_codec.coders.masks import Mask, Role
from shared_codec.container.arrays import native
from shared_codec.container.contents import Contents
from shared_codec.container.header import Header
from shared_codec.decoding import reduction
from shared_codec.decoding.part import read_records
from shared_codec.decoding.request import Request
from shared_codec.decoding.state import PartState
from shared_codec.kernels.parallel import run_all
from shared_codec.kernels.progress import Report, at_end
from shared_codec.values.ordinals import Values


class Canvas(NamedTuple):
    """Frames being put together, as views with the axes (frames, channels, h, w)."""

    frames: range
    values: Values
    masked: Mask | None  # Where a masked array is masked.
    missing: Mask | None  # Where there is no sample.


def paint(canvas: Canvas, contents: Contents, request: Request, report: Report) -> None:
    """Decode the parts that hold the canvas's frames into it."""
    header, frames, reduce = contents.header, canvas.frames, request.part_reduction

    def paint_part(number: int, share: Report) -> None:
        part = header.part(number)
        first, end = max(part.frames.start, frames.start), min(part.frames.stop, frames.stop)
        rows, columns = (slice(span.start // reduce, -(-span.stop // reduce)) for span in part[1:])
        place = slice(first - frames.start, end - frames.start), slice(None), rows, columns
        wanted = slice(first - part.frames.start, end - part.frames.start)
        decoded = decode_part(contents, number, request, share, canvas.missing is not None)
        for target, source in zip(canvas[1:], decoded, strict=True):
            if target is not None and source is not None:
                copy_planes(target[place], np.broadcast_to(source, decoded[0].shape)[wanted])

    run_all(paint_part, contents.present_parts(frames), request.threads, report)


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
    contents: Contents, number: int, request: Request, report: Report, finds_missing: bool = False
) -> tuple[Values, Mask | None, Mask | None]:
    """Return a part's values, where they are masked, and if asked where there is no sample."""
    records, reduce = contents.records_of(number), request.part_reduction
    if reduce > 1:
        state = new_state(contents.header, number)
        coarse = reduction.from_coarse_levels(state, records, reduce, report)
        if coarse is not None:
            return coarse, None, None
    state = read_records(new_state(contents.header, number), records, report, guess=request.fill)
    values = state.values(at_end(report), is_last=True)
    masked = masks.union([holes for holes in state.holes if holes.role == Role.MASKED])
    if reduce == 1:
        return values, masked, missing_samples(state, values) if finds_missing else None
    values = reduction.block_means(values, masks.union(state.holes), reduce)
    if masked is not None:
        masked = reduction.block_sums(~masked, reduce, np.int64) == 0
    return values, masked, None


def missing_samples(state: PartState, values: Values) -> Mask | None:
    """Return where a part has no sample. A number marks that only if all channels have it."""
    gaps = [np.isnan(values)] if values.dtype.kind == "f" else []
    for holes in state.holes:
        if holes.role == Role.MASKED:
            gaps.append(holes.mask)
        elif holes.role == Role.NO_SAMPLE:
            gaps.append(np.asarray(holes.mask.all(axis=1, keepdims=True)))
    return functools.reduce(np.logical_or, gaps) if gaps else None
