"""Pixels as single integers, and a pixel's residuals against its neighbours."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.limits import MAX_CODE
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel

#: All frames, one under the other, in raster order.
Pixels = NDArray[np.int64]

MAX_PIXEL_BITS = 63


class Form(NamedTuple):
    """How the codes are packed: each less `lowest`, in `bits` bits, the first channel lowest."""

    width: int
    channels: int
    lowest: int
    bits: int


@kernel
def pack(codes: NDArray[np.int32], form: Form, pixels: Pixels) -> None:
    """Fill the pixels from codes (frames, channels, area)."""
    pixels[:] = 0
    for frame in range(len(codes)):
        for channel in range(form.channels):
            source, target = codes[frame, channel], pixels[frame * codes.shape[2] :]
            for place in range(len(source)):
                target[place] |= source[place] - form.lowest << channel * form.bits


@kernel
def unpack(pixels: Pixels, form: Form, codes: NDArray[np.int32]) -> None:
    """Undo `pack`, as far as the pixels go."""
    for frame in range(len(codes)):
        for channel in range(form.channels):
            source, target = pixels[frame * codes.shape[2] :], codes[frame, channel]
            for place in range(min(len(source), len(target))):
                target[place] = min(
                    channel_of(form, source[place], channel) + form.lowest, MAX_CODE
                )


@inline
def channel_of(form: Form, pixel: int, channel: int) -> int:
    """Return one of a pixel's codes, less the lowest."""
    return pixel >> channel * form.bits & (1 << form.bits) - 1


@inline
def earlier(pixels: Pixels, place: int, distance: int) -> int:
    """Return an earlier pixel; 0 before the first."""
    return pixels[np.uint64(place - distance)] if distance <= place else 0


@inline
def predict(form: Form, pixels: Pixels, place: int, channel: int) -> int:
    """Return the median edge detector's prediction, as in JPEG-LS."""
    left = channel_of(form, earlier(pixels, place, 1), channel)
    above = channel_of(form, earlier(pixels, place, form.width), channel)
    corner = channel_of(form, earlier(pixels, place, form.width + 1), channel)
    return clamp(left + above - corner, min(left, above), max(left, above))
