"""Whole files to samples."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.container.arrays import native
from shared_codec.container.contents import Contents
from shared_codec.container.header import Part, Source
from shared_codec.container.limits import CHANNELS_PER_PIXEL
from shared_codec.container.records import Kind
from shared_codec.decoding.canvas import AnyParts, Canvas, missing_samples, new_state, paint
from shared_codec.decoding.part import decode_points, read_records
from shared_codec.decoding.request import Request
from shared_codec.decoding.streams import joined
from shared_codec.errors import DamagedError
from shared_codec.geometry.points import Points
from shared_codec.kernels.progress import Report, at_end
from shared_codec.values.mapping import default_map, read_map
from shared_codec.values.ordinals import Values


class Scattered(NamedTuple):
    """Samples in raster order, with values (n, channels) in the machine's byte order."""

    x: NDArray[np.int32]
    y: NDArray[np.int32]
    values: Values


def decode_scattered(contents: AnyParts, request: Request, frame: int, report: Report) -> Scattered:
    """Return the samples that a file was made from, its mesh, or its pixels without the holes."""
    header = contents.header
    if header.source == Source.SAMPLES:
        assert isinstance(contents, Contents)  # Such a file has no parts.
        return _of_sample_set(contents, request.max_pixels, report)
    block = Part(range(frame, frame + 1), range(header.height), range(header.width))
    if header.has_meshes:
        (number,) = header.parts_in(block, contents.part_numbers) or [frame]
        state = read_records(new_state(header, number), contents.records_of(number), report)
        if state.points is not None and state.corrected is None:
            points = state.points.in_raster_order()
            return Scattered(points.x, points.y, state.value_map.values(points.codes))
        values = state.values(at_end(report))
        return _of_pixels(values[0], missing_samples(state, values))
    shape = (1, header.channels, header.height, header.width)
    values, missing = np.zeros(shape, native(header.dtype)), np.zeros(shape, bool)
    paint(Canvas(block, values, None, missing), contents, request, report)
    return _of_pixels(values[0], missing)


def _of_pixels(planes: Values, missing: NDArray[np.bool_] | None) -> Scattered:
    present = np.ones(planes.shape[1:], bool) if missing is None else ~missing.any(axis=(0, 1))
    y, x = (axis.astype(np.int32) for axis in np.nonzero(present))
    return Scattered(x, y, np.ascontiguousarray(planes[:, y, x].T))


def _of_sample_set(contents: Contents, max_pixels: float, report: Report) -> Scattered:
    header, records = contents.header, joined(contents.body)
    dtype, shape = native(header.dtype), (1, header.channels, header.height, header.width)
    value_map = default_map(dtype)
    if records and records[0].kind == Kind.VALUES:
        first = records.pop(0)
        if first.complete:
            value_map = read_map(first.payload, dtype, header.channels)
        else:
            records = []  # Without the map, their codes mean nothing.
    kinds = [record.kind for record in records]
    if (
        value_map.palette is not None
        or kinds[:1] not in ([], [Kind.TREE], [Kind.MESH])
        or any(kind != Kind.CORRECTION for kind in kinds[1:])
    ):
        raise DamagedError("the file is damaged: its records do not make a set of samples")
    nothing = np.zeros(0, np.int32)
    points = Points(nothing, nothing, np.zeros((0, header.channels), np.int32))
    if records:
        most = min(
            max_pixels / -(-header.channels // CHANNELS_PER_PIXEL), header.height * header.width
        )
        points = decode_points(records[0], shape, int(most), report).in_raster_order()
    values = value_map.values(points.codes)
    for record in records[1:]:
        flat = coders.correction.decode(record.payload, record.complete, values.ravel(), report)
        values = flat.reshape(values.shape)
    return Scattered(points.x, points.y, values)
