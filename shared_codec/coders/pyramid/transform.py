"""A frame's planes to its subbands and back: colour, and then the wavelet level by level."""

from typing import NamedTuple

import numpy as np

from shared_codec.coders.planes import FRACTION_BITS, Planes
from shared_codec.coders.pyramid import colour, wavelet
from shared_codec.coders.pyramid.subbands import (
    DIAGONAL,
    LOW,
    ODD_COLUMN,
    ODD_ROW,
    Geometry,
    Subbands,
    band_number,
    blank,
    interior,
)
from shared_codec.coders.pyramid.wavelet import Area, Flat, Level, Step
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES
from shared_codec.kernels.scratch import borrowed
from shared_codec.kernels.structs import Structs


class _Room(NamedTuple):
    """Working memory: the low bands of the even levels, those of the odd ones, and a line."""

    lows: tuple[Flat, Flat]
    line: Flat


def _room(geometry: Geometry, finest: int) -> _Room:
    areas = [
        height * width + LANES for height, width in map(geometry.size_at, (finest + 1, finest + 2))
    ]
    even, odd = (np.empty(area, np.int32) for area in (areas[::-1] if finest % 2 else areas))
    return _Room((even, odd), wavelet.new_line(geometry.width))


def analyse(
    codes: Planes, geometry: Geometry, centre: int = 0, is_adjoint: bool = False
) -> Subbands:
    """Return the coefficients of planes (channels, h, w), less their centre.

    With `is_adjoint`, return the products of the planes and the functions that `synthesise` adds
    up. Each low band is then shifted down by `ADJOINT_GROWTH_BITS`, so that none overflows.
    """
    frame = blank(geometry)
    rows = np.require(codes, np.int32, ["C", "W"]).reshape(len(codes), -1)
    with borrowed(rows.size) as planes:
        colour.prepare(rows, colour.luma_of(geometry), centre, planes.reshape(rows.shape))
        if geometry.levels == 0:
            for band, plane in zip(frame.bands, planes.reshape(codes.shape), strict=True):
                interior(frame.coefficients, band)[:] = plane
            return frame
        steps, shift = (
            (wavelet.ADJOINT, wavelet.ADJOINT_GROWTH_BITS) if is_adjoint else (wavelet.SPLITTING, 0)
        )
        _split_levels(frame, geometry, planes, steps, shift, _room(geometry, 0))
    return frame


def synthesise(
    frame: Subbands,
    geometry: Geometry,
    first_integer_level: int = 0,
    last_level: int = 0,
    limits: colour.Range = colour.Range(),  # noqa: B008 (it is immutable)
) -> Planes:
    """Invert the transform down to `last_level`, and return planes (channels, h, w).

    Levels from `first_integer_level` up hold integers and the rest Q4; the result is in Q4 unless
    all are integers. The coefficients are overwritten.
    """
    planes = np.empty((geometry.channels, *geometry.size_at(last_level)), np.int32)
    if geometry.levels == 0:
        for band, plane in zip(frame.bands, planes, strict=True):
            plane[:] = interior(frame.coefficients, band)
    else:
        room = _room(geometry, last_level)
        levels = first_integer_level, last_level
        _join_levels(frame, geometry, planes.reshape(-1), wavelet.JOINING, levels, room)
    colour.restore(planes.reshape(len(planes), -1), colour.luma_of(geometry), limits)
    return planes


def split_level(frame: Subbands, geometry: Geometry, planes: Planes, level: int) -> Planes:
    """Split planes (channels, h, w) into the details of one level, and return the low bands."""
    height, width = geometry.size_at(level + 1)
    lows = np.empty(len(planes) * height * width + LANES, np.int32)
    line = wavelet.new_line(geometry.width)
    _split_level(frame, geometry, planes.reshape(-1), level, lows, (wavelet.SPLITTING, line))
    return lows[:-LANES].reshape(-1, height, width)


@inline
def size_at(geometry: Geometry, level: int) -> tuple[int, int]:
    """Do as `Geometry.size_at`, in a kernel."""
    return -(-geometry.height >> level), -(-geometry.width >> level)


@inline
def _stored(
    frame: Subbands, geometry: Geometry, level: int, channel: int, orientation: int
) -> Area:
    band = frame.bands[band_number(geometry, level, channel, orientation)]
    return Area(frame.coefficients, band.origin, band.stride)


@inline
def _low(frame: Subbands, geometry: Geometry, level: int, channel: int, room: _Room) -> Area:
    if level == geometry.levels - 1:
        return _stored(frame, geometry, level, channel, LOW)
    return Area(room.lows[level & 1], int(np.int64(0)), size_at(geometry, level + 1)[1])


@inline
def _areas(
    frame: Subbands, geometry: Geometry, level: int, channel: int, low: Area
) -> tuple[Area, ...]:
    return (
        low,
        _stored(frame, geometry, level, channel, ODD_COLUMN),
        _stored(frame, geometry, level, channel, ODD_ROW),
        _stored(frame, geometry, level, channel, DIAGONAL),
    )


@inline
def _scale(low: Area, size: tuple[int, int], up: int, down: int) -> None:
    for row in range(size[0] if up or down else 0):
        values = low.values[low.origin + row * low.stride :]
        for column in range(size[1]):
            values[column] = values[column] << up >> down


@kernel
def _split_levels(
    frame: Subbands, geometry: Geometry, planes: Flat, steps: Structs[Step], shift: int, room: _Room
) -> None:
    for channel in range(geometry.channels):
        picture = Area(planes, channel * geometry.height * geometry.width, geometry.width)
        for number in range(geometry.levels):
            height, width = size_at(geometry, number)
            bands = _areas(
                frame, geometry, number, channel, _low(frame, geometry, number, channel, room)
            )
            level = Level(height, width, int(np.int64(1)))
            wavelet.deal(picture, bands, level)
            wavelet.lift(bands, steps, level, room.line)
            picture = bands[LOW]
            _scale(picture, size_at(geometry, number + 1), 0, shift)


@kernel
def _split_level(
    frame: Subbands,
    geometry: Geometry,
    planes: Flat,
    number: int,
    lows: Flat,
    tools: tuple[Structs[Step], Flat],
) -> None:
    height, width = size_at(geometry, number)
    low_height, low_width = size_at(geometry, number + 1)
    level = Level(height, width, int(np.int64(1)))
    for channel in range(geometry.channels):
        low = Area(lows, channel * low_height * low_width, low_width)
        bands = _areas(frame, geometry, number, channel, low)
        wavelet.deal(Area(planes, channel * height * width, width), bands, level)
        wavelet.lift(bands, tools[0], level, tools[1])


@kernel
def _join_levels(
    frame: Subbands,
    geometry: Geometry,
    planes: Flat,
    steps: Structs[Step],
    levels: tuple[int, int],
    room: _Room,
) -> None:
    first_integer_level, last_level = levels
    for channel in range(geometry.channels):
        for number in range(geometry.levels - 1, last_level - 1, -1):
            height, width = size_at(geometry, number)
            bands = _areas(
                frame, geometry, number, channel, _low(frame, geometry, number, channel, room)
            )
            level = Level(height, width, int(np.int64(-1)))
            if number == first_integer_level - 1 < geometry.levels - 1:
                _scale(bands[LOW], size_at(geometry, number + 1), FRACTION_BITS, 0)
            wavelet.lift(bands, steps, level, room.line)
            picture = Area(planes, channel * height * width, width)
            if number > last_level:
                picture = _low(frame, geometry, number - 1, channel, room)
            wavelet.deal(picture, bands, level)
