"""One part: its records in turn, each improving the picture."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from shared_codec import coders
from shared_codec.coders import masks, stored
from shared_codec.coders.planes import UNREACHED, Estimate, Shape
from shared_codec.coders.table import CODERS, Output
from shared_codec.container.limits import MAX_CODE
from shared_codec.container.previews import read_preview
from shared_codec.container.records import Kind, Record
from shared_codec.decoding.state import PartState
from shared_codec.decoding.streams import joined, misplaced
from shared_codec.errors import DamagedError
from shared_codec.geometry.points import Points
from shared_codec.kernels.progress import checkpoint
from shared_codec.values.mapping import map_in

_MOST_FRAMES_AS_CHANNELS = 4


def read_records(state: PartState, records: Sequence[Record], *, guess: bool = False) -> PartState:
    """Decode records into a state, and return it.

    Samples that have not come yet are holes; with `guess`, a preview stands in for them.
    """
    for record in joined(records):
        coder = CODERS[record.kind]
        if coder.is_indivisible and not record.complete:
            break
        read = _READERS[record.kind if coder.output == Output.OWN else coder.output]
        read(state, record)
    if state.awaited and not (guess and (state.estimate or state.preview is not None)):
        state.add_holes(state.awaited)
    if state.has_frames_as_channels:
        state.swap_back()
    return state


def decode_points(record: Record, shape: Shape, max_samples: int) -> Points:
    """Return the points of a tree or mesh record."""
    _, channels, height, width = shape
    decode = getattr(coders, CODERS[record.kind].package).decode
    return decode(record.payload, record.complete, (height, width), channels, max_samples)


def _read_points(state: PartState, record: Record) -> None:
    if state.shape[0] > 1:
        raise misplaced(record.kind)
    state.show(None)
    state.points = decode_points(record, state.code_shape, math.prod(state.shape[2:]))


def _read_picture(state: PartState, record: Record) -> None:
    decode = getattr(coders, CODERS[record.kind].package).decode_picture
    picture = decode(record, state.code_shape)
    if picture and record.kind.is_pyramid:  # A frame with a link is only a residual.
        for link in state.motion:
            picture.planes[link.frame] += coders.motion.predict(picture.planes, link)
            checkpoint()
    state.show(picture)


def _read_as_channels(state: PartState, record: Record) -> None:
    frames, channels, height, width = state.shape
    if channels > 1 or frames > _MOST_FRAMES_AS_CHANNELS or record.coded:
        raise misplaced(record.kind)
    state.shape, state.has_frames_as_channels = (1, frames, height, width), True


def _read_preview(state: PartState, record: Record) -> None:
    frames, channels, height, width = state.shape
    records, is_tall, _ = read_preview(record)
    shape = (1, channels, frames * height, width) if is_tall else state.shape
    values = read_records(PartState(shape, state.dtype), records).values(is_last=True)
    state.preview = values.swapaxes(0, 1).reshape(channels, frames, height, width).swapaxes(0, 1)


def _read_final_picture(state: PartState, record: Record) -> None:
    decode, earlier = getattr(coders, CODERS[record.kind].package).decode, state.estimate
    if state.preview is not None:
        earlier = Estimate(np.full(state.code_shape, UNREACHED, np.int32), is_blank=True)
    picture = decode(record.coded, record.complete, state.code_shape, state.skip, earlier)
    state.show(picture)
    if state.preview is not None:
        state.unreached = picture.planes == UNREACHED


def _read_bilevel(state: PartState, record: Record) -> None:
    shape, by_contours = state.code_shape, record.kind == Kind.CONTOUR_BILEVEL
    mask = masks.decode_mask(record.coded, record.complete, shape, by_contours)
    state.show(Estimate(np.broadcast_to(mask, shape).astype(np.int32, order="C")))


def _read_value_map(state: PartState, record: Record) -> None:
    if not state.is_blank:
        raise misplaced(record.kind)
    state.value_map = map_in(record, state.dtype, state.shape[1])


def _read_holes(state: PartState, record: Record) -> None:
    if state.value_map.palette is not None:
        raise misplaced(record.kind)
    by_contours = record.kind == Kind.CONTOUR_HOLES
    holes = masks.decode_holes(record.coded, record.complete, state.shape, state.dtype, by_contours)
    if holes is not None and record.complete:
        state.add_holes(holes)
    else:
        state.awaited = state.awaited or holes


def _read_region(state: PartState, record: Record) -> None:
    if state.value_map.palette is not None:
        raise misplaced(record.kind)
    state.restrict(masks.decode_mask(record.payload, True, state.shape))


def _read_motion(state: PartState, record: Record) -> None:
    state.motion = coders.motion.decode(record.payload, state.shape)


def _read_sparse(state: PartState, record: Record) -> None:
    frames, channels, height, width = state.code_shape
    if state.skip is None or state.skip.shape[1] > 1 or not state.holes:
        raise DamagedError("the file is damaged: sparse values have no mask of their own")
    valid = ~np.broadcast_to(state.skip[:, 0], (frames, height, width)).reshape(-1, width)
    decode = getattr(coders, CODERS[record.kind].package).decode
    codes = decode(record.coded, record.complete, valid, channels)
    places = np.flatnonzero(valid)
    pixels = np.zeros((valid.size, channels), np.int32)
    pixels[places[: len(codes)]] = codes
    late, state.awaited, state.unreached = places[len(codes) :], None, False
    if len(late):
        missing = np.zeros((frames, 1, height, width), bool)
        missing.ravel()[late] = True
        gaps = masks.first_gaps(state.holes)._replace(mask=missing)
        if state.preview is not None:
            state.awaited, state.unreached = gaps, missing
        elif state.estimate is None:
            state.add_holes(gaps)
        else:
            state.awaited = gaps
            pixels[late] = np.moveaxis(state.estimate.rounded(), 1, -1)[missing[:, 0]]
    planes = np.moveaxis(pixels.reshape(frames, height, width, channels), -1, 1)
    state.show(Estimate(np.ascontiguousarray(planes)))


def _read_intervals(state: PartState, record: Record) -> None:
    known, skip, predictor = state.intervals(), state.skip, state.predictor
    coders.interval.decode(record.payload, record.complete, known, skip=skip, predictor=predictor)
    if state.preview is not None:
        state.unreached = known.bound == MAX_CODE


def _read_correction(state: PartState, record: Record) -> None:
    values, chosen = state.samples_to_correct()
    current = values[chosen]
    corrected = coders.correction.decode(record.payload, record.complete, current.ravel())
    values[chosen] = corrected.reshape(current.shape)


def _read_low_bits(state: PartState, record: Record) -> None:
    values, _ = state.samples_to_correct()
    coders.low_bits.decode(record.coded, record.complete, values, state.skipped_samples)


def _read_stored(state: PartState, record: Record) -> None:
    state.points = None
    state.corrected = stored.decode(record.payload, record.complete, state.shape, state.dtype)
    if state.preview is not None:
        state.unreached = stored.unreached(len(record.payload), state.shape, state.dtype)


_READERS: dict[Output | Kind, Callable[[PartState, Record], None]] = {
    Output.PICTURE: _read_picture,
    Output.FINAL_PICTURE: _read_final_picture,
    Output.POINTS: _read_points,
    Kind.VALUES: _read_value_map,
    Kind.CHANNEL_VALUES: _read_value_map,
    Kind.HOLES: _read_holes,
    Kind.MOTION: _read_motion,
    Kind.REGION: _read_region,
    Kind.SPARSE: _read_sparse,
    Kind.DELTAS: _read_sparse,
    Kind.STORED: _read_stored,
    Kind.INTERVAL: _read_intervals,
    Kind.CORRECTION: _read_correction,
    Kind.LOW_BITS: _read_low_bits,
    Kind.CONTOUR_HOLES: _read_holes,
    Kind.BILEVEL: _read_bilevel,
    Kind.CONTOUR_BILEVEL: _read_bilevel,
    Kind.PREVIEW: _read_preview,
    Kind.AS_CHANNELS: _read_as_channels,
}
