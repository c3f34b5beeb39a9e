"""Between codes and the centred luma and chroma that the wavelet takes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import Geometry
from shared_codec.kernels.arithmetic import round_shift
from shared_codec.kernels.decorators import inline, kernel

#: Planes of one frame, as (channels, pixels).
Rows = NDArray[np.int32]

COLOURS = 3
#: What luma is: none, the mean of the colours, or the brightness that the eye sees.
NONE, MEAN, SEEN = range(3)
#: That has so many sixteenths of red and of blue.
_RED_SHARE, _BLUE_SHARE, _SHARE_BITS = 4, 1, 4


class Range(NamedTuple):
    """What is added to a picture, and the ends to which it is then clamped."""

    centre: int = 0
    lowest: int = -(1 << 31)
    highest: int = (1 << 31) - 1


def luma_of(geometry: Geometry) -> int:
    """Return what a frame's luma is."""
    return (SEEN if geometry.is_stepped else MEAN) if geometry.has_colour else NONE


@inline
def _third(total: int) -> int:
    """Return ``(total + 1) // 3`` for 31-bit totals, in a form that the compiler vectorises."""
    offset = 1 << 29
    shifted = np.uint64(np.uint32(total + 1 + 3 * offset))
    return int(np.int64(shifted * np.uint64(0xAAAAAAAB) >> np.uint64(33))) - offset


@inline
def _over_green(red: int, blue: int, luma: int) -> int:
    """Return by how much luma exceeds green, given by how much red and blue do."""
    if luma == SEEN:
        return round_shift(_RED_SHARE * red + _BLUE_SHARE * blue, _SHARE_BITS)
    return _third(red + blue)


@kernel
def prepare(codes: Rows, luma: int, centre: int, planes: Rows) -> None:
    """Subtract the centre, and turn any red, green and blue into Y, R - G and B - G."""
    if luma != NONE:
        reds, greens, blues = codes[0], codes[1], codes[2]
        first, second, third = planes[0], planes[1], planes[2]
        for place in range(len(first)):
            green = greens[place]
            red, blue = reds[place] - green, blues[place] - green
            first[place] = green - centre + _over_green(red, blue, luma)
            second[place], third[place] = red, blue
    for channel in range(COLOURS * (luma != NONE), len(planes)):
        source, target = codes[channel], planes[channel]
        for place in range(len(target)):
            target[place] = source[place] - centre


@inline
def _within(value: int, limits: Range) -> np.int32:
    return min(
        max(np.int32(value + limits.centre), np.int32(limits.lowest)), np.int32(limits.highest)
    )


@kernel
def restore(planes: Rows, luma: int, limits: Range) -> None:
    """Undo `prepare` in place."""
    if luma != NONE:
        first, second, third = planes[0], planes[1], planes[2]
        for place in range(len(first)):
            red, blue = second[place], third[place]
            green = first[place] - _over_green(red, blue, luma)
            first[place], second[place] = _within(red + green, limits), _within(green, limits)
            third[place] = _within(blue + green, limits)
    for channel in range(COLOURS * (luma != NONE), len(planes)):
        plane = planes[channel]
        for place in range(len(plane)):
            plane[place] = _within(plane[place], limits)
