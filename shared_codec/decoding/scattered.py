"""Whole files to samples."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.container.arrays import native
from shared_codec.container.contents import Contents
from shared_codec.container.header import Header, Part, Source
from shared_codec.container.limits import CHANNELS_PER_PIXEL
from shared_codec.container.records import Kind
from shared_codec.decoding.canvas import AnyParts, missing_samples, read_part
from shared_codec.decoding.part import decode_points
from shared_codec.decoding.request import Request
from shared_codec.decoding.state import PartState
from shared_codec.decoding.streams import joined
from shared_codec.decoding.surfaces import BYTES_PER_SAMPLE
from shared_codec.errors import DamagedError
from shared_codec.geometry.points import Points
from shared_codec.pictures.strips import strips
from shared_codec.values.mapping import default_map, map_in
from shared_codec.values.ordinals import Values


class Scattered(NamedTuple):
    """Samples in raster order, with values (n, channels) in the machine's byte order."""

    x: NDArray[np.integer]
    y: NDArray[np.integer]
    values: Values


def decode_scattered(contents: AnyParts, request: Request, frame: int) -> Scattered:
    """Return the samples that a file was made from, its mesh, or its pixels without the holes."""
    header = contents.header
    if header.source == Source.SAMPLES:
        assert isinstance(contents, Contents)  # Such a file has no parts.
        return _of_sample_set(contents, request.max_pixels)
    block = Part(range(frame, frame + 1), range(header.height), range(header.width))
    found: list[tuple[NDArray[np.int64], Values]] = []
    for number in header.parts_in(block, contents.part_numbers):
        state = read_part(header, number, contents.records_of(number), request)
        if header.has_meshes and state.points is not None and state.corrected is None:
            points = state.points.in_raster_order()
            return Scattered(points.x, points.y, state.value_map.values(points.codes))
        for places, values in _pixels_of(state, header.part(number), frame, header.width):
            if (
                request.shape
            ):  # They will be drawn, and there may be far more than the file's bytes.
                request = request.reserving(BYTES_PER_SAMPLE * len(places))
            found.append((places, values))
    return _in_raster_order(found, header)


def _pixels_of(
    state: PartState, part: Part, frame: int, width: int
) -> Iterator[tuple[NDArray[np.int64], Values]]:
    """Yield the pixels of a part's frame that are no holes: their numbers, and their values."""
    planes = state.values(is_last=True)
    missing = missing_samples(state, planes)
    missing = np.broadcast_to(False if missing is None else missing, planes.shape)
    place = frame - part.frames.start
    for rows, columns in strips(planes.shape, planes.shape[1]):
        y, x = np.nonzero(~missing[place, :, rows, columns].any(axis=0))
        top, left = part.rows.start + rows.start, part.columns.start + columns.start
        yield (y + top) * width + x + left, planes[place, :, rows, columns][:, y, x].T


def _in_raster_order(found: list[tuple[NDArray[np.int64], Values]], header: Header) -> Scattered:
    """Join the pieces, which are dropped to save memory."""
    numbers = np.concatenate([np.zeros(0, np.int64), *(each for each, _ in found)])
    none = np.zeros((0, header.channels), native(header.dtype))
    values = np.concatenate([none, *(each for _, each in found)])
    found.clear()
    if header.tile_count > 1:
        values = values[np.argsort(numbers, kind="stable")]
        numbers.sort(kind="stable")
    y, x = np.divmod(numbers, header.width)
    return Scattered(x, y, values)


def _of_sample_set(contents: Contents, max_pixels: float) -> Scattered:
    header, records = contents.header, joined(contents.body)
    dtype = native(header.dtype)
    shape = (1, header.channels, header.height, header.width)
    value_map = default_map(dtype)
    if records and records[0].kind.is_values:
        first = records.pop(0)
        if first.complete:
            value_map = map_in(first, dtype, header.channels)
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
        points = decode_points(records[0], shape, int(most)).in_raster_order()
    values = value_map.values(points.codes)
    for record in records[1:]:
        flat = coders.correction.decode(record.payload, record.complete, values.ravel())
        values = flat.reshape(values.shape)
    return Scattered(points.x, points.y, values)
