"""Between codes and the centred luma and chroma that the wavelet takes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.decorators import inline, kernel

#: Planes of one frame, as (channels, pixels).
Rows = NDArray[np.int32]

COLOURS = 3


class Range(NamedTuple):
    """What is added to a picture, and the ends to which it is then clamped."""

    centre: int = 0
    lowest: int = -(1 << 31)
    highest: int = (1 << 31) - 1


@inline
def _third(total: int) -> int:
    """Return ``(total + 1) // 3`` for 31-bit totals, in a form that the compiler vectorises."""
    offset = 1 << 29
    shifted = np.uint64(np.uint32(total + 1 + 3 * offset))
    return int(np.int64(shifted * np.uint64(0xAAAAAAAB) >> np.uint64(33))) - offset


@kernel
def prepare(codes: Rows, has_colour: bool, centre: int, planes: Rows) -> None:
    """Subtract the centre, and turn any red, green and blue into Y, R - G and B - G."""
    if has_colour:
        reds, greens, blues = codes[0], codes[1], codes[2]
        first, second, third = planes[0], planes[1], planes[2]
        for place in range(len(first)):
            green = greens[place]
            red, blue = reds[place] - green, blues[place] - green
            first[place] = green - centre + _third(red + blue)
            second[place], third[place] = red, blue
    for channel in range(COLOURS * has_colour, len(planes)):
        source, target = codes[channel], planes[channel]
        for place in range(len(target)):
            target[place] = source[place] - centre


@inline
def _within(value: int, limits: Range) -> np.int32:
    return min(
        max(np.int32(value + limits.centre), np.int32(limits.lowest)), np.int32(limits.highest)
    )


@kernel
def restore(planes: Rows, has_colour: bool, limits: Range) -> None:
    """Undo `prepare` in place."""
    if has_colour:
        first, second, third = planes[0], planes[1], planes[2]
        for place in range(len(first)):
            red, blue = second[place], third[place]
            green = first[place] - _third(red + blue)
            first[place], second[place] = _within(red + green, limits), _within(green, limits)
            third[place] = _within(blue + green, limits)
    for channel in range(COLOURS * has_colour, len(planes)):
        plane = planes[channel]
        for place in range(len(plane)):
            plane[place] = _within(plane[place], limits)
