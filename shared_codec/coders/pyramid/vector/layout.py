"""Where the sheared bands and their maps lie in the sheets, and which neighbours each one reads."""

from typing import Annotated

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import DIAGONAL, NO_BAND, Band, Geometry, band_number
from shared_codec.coders.pyramid.transform import size_at
from shared_codec.container.limits import MAX_VECTOR_WIDTH
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import SHORT_LANES
from shared_codec.kernels.structs import Struct, Structs

#: A group is a vector of coefficients in one row, and a block so many groups, one under the other.
GROUP, BLOCK_ROWS = SHORT_LANES, 8
MOST_GROUPS = MAX_VECTOR_WIDTH // 2 // GROUP
#: Each sheet has 16 bits of every coefficient. Its size holds in its lowest two bits the plane that
#: was coded last. Only the encoder has the signs; the decoder has them in the estimates.
SIZES, ESTIMATES, LOW_BITS, HIGH_BITS, SIGNS, SHEETS = range(6)
#: The terms that are sums of neighbours: of the mean, and of the scale. The last two of each have
#: a pair of taps.
MEAN_TERMS, TAP_TERMS, PAIRED_TERMS = 7, 15, 2
#: Bands have weights by their orientation, for the first, the second and any later channel.
ROLES = 12

_MARGIN_ROWS = 3
#: Each sheet starts with zeros, which stand for the parent of the coarsest bands.
_FIRST_ORIGIN = (MOST_GROUPS + 2) * GROUP // 2


class Sheared(Struct):
    """A band or its map. Its column x is moved down by x rows, wrapping round.

    So the neighbours to the west and the north both lie in the row before, and no coefficient
    depends on its own row.
    """

    height: int
    width: int
    origin: int
    stride: int
    parent: int  # The origin of the same band, one level coarser.
    parent_stride: int
    map: int  # The origin of its map, which has the highest bit of each block; 0 for a map.
    map_stride: int
    stream: int
    role: int
    plane: int  # The last that a pass has begun.
    taps: Annotated[NDArray[np.int64], (np.int64, (TAP_TERMS, 2))]  # Offsets from a size.


def _taps(has_earlier_channel: bool, orientation: int) -> list[list[tuple[int, int, int, int]]]:
    """Return two taps for each term: rows down, columns right, channels back, flips of the band."""
    cross = [(-1, 0, 0, 0), (0, -1, 0, 0), (1, 0, 0, 0), (0, 1, 0, 0)]
    north, south, west, east = (-2, 0, 0, 0), (2, 0, 0, 0), (0, -2, 0, 0), (0, 2, 0, 0)
    others = [(0, 0, 1, 0), (0, 0, 2, 0)] if has_earlier_channel else [north, west]
    down, right = (orientation & 2) - 1, 2 * (orientation & 1) - 1
    siblings = [
        [(0, 0, 0, flips), (down * (flips >> 1), right * (flips & 1), 0, flips)]
        for flips in (2, 1, 3)
        if flips != (orientation or DIAGONAL)
    ]
    mean = [*([tap] * 2 for tap in [*cross, others[0]]), [north, south], [west, east]]
    return [*mean, *([tap] * 2 for tap in cross + others), *siblings]


_TAPS = np.array([[_taps(flag, each) for each in range(4)] for flag in (False, True)], np.int64)


def lay_out(geometry: Geometry, bands: Structs[Band]) -> tuple[Structs[Sheared], int]:
    """Return the sheared bands and then their maps, and the size of a sheet."""
    sheared = Sheared.zeros(2 * len(bands))
    return sheared, _lay_out(geometry, bands, sheared)


@kernel
def _lay_out(geometry: Geometry, bands: Structs[Band], sheared: Structs[Sheared]) -> int:
    size, count = _FIRST_ORIGIN, len(bands)
    for number, own in enumerate(sheared):
        band = bands[number % count]
        own.height, own.width = size_at(geometry, band.level + 1)
        if number >= count:
            own.height, own.width = -(-own.height // BLOCK_ROWS), -(-own.width // GROUP)
        own.stride = (-(-own.width // GROUP) + 1) * GROUP
        own.origin = size + _MARGIN_ROWS * own.stride
        own.stream, own.role = band.stream, 4 * min(band.channel, 2) + band.orientation
        size += (own.height + 2 * _MARGIN_ROWS) * own.stride
    for number in range(count):
        own, its_map = sheared[number], sheared[count + number]
        own.map, own.map_stride = its_map.origin, its_map.stride
        _link(geometry, bands[number], own, sheared, size)
        _link(geometry, bands[number], its_map, sheared[count:], size)
    return size


@inline
def _link(geometry: Geometry, band: Band, own: Sheared, kin: Structs[Sheared], size: int) -> None:
    parent = band_number(geometry, band.level + 1, band.channel, band.orientation)
    if parent != NO_BAND:
        own.parent, own.parent_stride = kin[parent].origin, kin[parent].stride
    for term, side in np.ndindex(TAP_TERMS, 2):
        down, right, back, flips = _TAPS[min(band.channel, 1), band.orientation, term, side]
        other = band_number(geometry, band.level, band.channel - back, band.orientation ^ flips)
        offset = kin[other].origin - own.origin + (down + right) * own.stride + right
        offset = -2 * own.stride - 1 if other == NO_BAND else offset  # The north-west stands in.
        own.taps[term, side] = offset + size * (ESTIMATES if term < MEAN_TERMS else SIZES)
