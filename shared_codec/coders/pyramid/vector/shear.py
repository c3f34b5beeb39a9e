"""From a frame's coefficients to the sheets, and back."""

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.coders.planes import FRACTION_BITS
from shared_codec.coders.pyramid.serial import FIRST_GUESS, LATER_GUESS
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE, Band, Subbands
from shared_codec.coders.pyramid.vector.layout import (
    BLOCK_ROWS,
    ESTIMATES,
    GROUP,
    HIGH_BITS,
    LOW_BITS,
    SIGNS,
    Sheared,
)
from shared_codec.coders.pyramid.vector.model import SHEET_BITS, STAMP_MASK, stamp_of
from shared_codec.coders.pyramid.vector.work import Work
from shared_codec.coders.pyramid.wavelet import Area, Flat
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.lanes import (
    LANE_NUMBERS,
    LANES,
    Lanes,
    broadcast,
    equal,
    first_lanes,
    lane_sum,
    load,
    permute,
    store,
    where,
    with_lane,
)
from shared_codec.kernels.structs import Structs

Counts = NDArray[np.int64]

#: The census counts a coefficient at so many keys above the plane of its highest bit.
CENSUS_OFFSET = 2 * KEYS_PER_OCTAVE
#: This shift is what is left to take an estimate, in 2048ths of a step, to Q4.
_ESTIMATE_SHIFT = 2


@inline
def _diagonal(area: Area, height: int, row: int, column: int, step: int) -> Lanes:
    """Return a vector of values, each one `step` rows further than the last, wrapping round."""
    result, place = broadcast(0), area.origin + row * area.stride + column
    if 0 <= row + (LANES - 1) * step < height:
        for lane in range(LANES):
            value = area.values[unsigned(place + lane * (step * area.stride + 1))]
            result = with_lane(result, lane, value)
        return result
    for lane in range(LANES):
        result = with_lane(result, lane, area.values[unsigned(place + lane)])
        row, place = row + step, place + step * area.stride
        if not 0 <= row < height:
            row, place = row - step * height, place - step * height * area.stride
    return result


@kernel
def shear(
    work: Work, sheared: Structs[Sheared], frame: Subbands, blocks: Counts, census: Counts
) -> None:
    """Fill the sheets of the bits and signs, and count the planes of each band.

    `blocks` counts for each band the blocks that have each number of planes. `census` estimates
    how many coefficients become significant at each key.
    """
    for number, band in enumerate(frame.bands):
        own, area = sheared[number], Area(frame.coefficients, band.origin, band.stride)
        for top in range(0, own.height, BLOCK_ROWS):
            for block in range(-(-own.width // GROUP)):
                merged, sample = _shear_block(work, own, area, top, GROUP * block)
                planes = bit_length(merged)
                place = own.map + top // BLOCK_ROWS * own.map_stride + block
                work.sheets[LOW_BITS * work.size + place] = 1 << planes >> 1
                work.sheets[HIGH_BITS * work.size + place] = 1 << planes >> 1 + SHEET_BITS
                blocks[number, planes] += 1
                band.planes = max(band.planes, planes)
                key = band.gain + KEYS_PER_OCTAVE * (bit_length(sample) - 1)
                census[key + CENSUS_OFFSET] += GROUP * BLOCK_ROWS * (sample > 0)


@inline
def _shear_block(work: Work, own: Sheared, area: Area, top: int, left: int) -> tuple[int, int]:
    """Move one block; return the union of its magnitudes' bits, and one of those magnitudes."""
    merged = magnitude = broadcast(0)
    for column in (left + LANES, left):
        row, inside = (top - column) % own.height, first_lanes(own.width - column)
        for target in range(top, min(top + BLOCK_ROWS, own.height)):
            value = _diagonal(area, own.height, row, column, -1) & inside
            place = own.origin + target * own.stride + column
            magnitude = abs(value)
            store(work.sheets, LOW_BITS * work.size + place, magnitude)
            store(work.sheets, HIGH_BITS * work.size + place, magnitude >> SHEET_BITS)
            store(work.sheets, SIGNS * work.size + place, value < 0)
            merged, row = merged | magnitude, row + 1 if row + 1 < own.height else 0
    for flip in (4, 2, 1):
        merged |= permute(merged, load(LANE_NUMBERS, 0) ^ flip)
    return lane_sum(merged & first_lanes(1)), lane_sum(magnitude & first_lanes(1))


@kernel
def settle(
    work: Work, sheared: Structs[Sheared], frame: Subbands, first_integer_level: int, room: Flat
) -> None:
    """Undo `shear`: in Q4 below `first_integer_level`. A row spills into the next one."""
    for number, band in enumerate(frame.bands):
        own = sheared[number]
        _values(work, own, band, band.level < first_integer_level, room)
        area = Area(room, int(np.int64(0)), own.stride)
        for target in range(own.height):
            row, start = target, band.origin + target * band.stride
            for column in range(0, own.width, LANES):
                store(
                    frame.coefficients, start + column, _diagonal(area, own.height, row, column, 1)
                )
                row += LANES
                while row >= own.height:
                    row -= own.height


@inline
def _values(work: Work, own: Sheared, band: Band, is_rough: bool, room: Flat) -> None:
    """Fill `room` with a band's signed values, still sheared."""
    sheets = work.sheets
    size = work.size
    plane = own.plane
    is_deep = band.planes > SHEET_BITS
    for offset in range(0, own.height * own.stride, LANES):
        place = own.origin + offset
        value = load(sheets, LOW_BITS * size + place) & (1 << SHEET_BITS) - 1
        value = value | load(sheets, HIGH_BITS * size + place) << SHEET_BITS if is_deep else value
        estimate = load(sheets, ESTIMATES * size + place)
        if is_rough:
            step = where(equal(load(sheets, place) & STAMP_MASK, stamp_of(plane)), 1, 2) << plane
            inside = where(value > step, LATER_GUESS, FIRST_GUESS) * (step - 1)
            guess = (abs(estimate) >> FRACTION_BITS) * (step >> 1) >> _ESTIMATE_SHIFT
            value = where(value > 0, (value << FRACTION_BITS) + inside, guess)
        store(room, offset, where(estimate, -value, value))
