"""The fields that start a grid payload, and the quantiser steps that follow from them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.grid.lattice import moments
from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.limits import MAX_CODE
from shared_codec.errors import DamagedError

COLOUR_CHANNELS = 3
FRACTION_BITS = 4
MAX_STEP = 1 << 30
EXACT = 0

_FACTOR_BITS = 8
# A vertex that reaches further is quantised more finely. These are for each level, in Q8.
SPACE_FACTORS = np.array([256, 180, 128, 90, 64, 45, 32, 22, 16, 11, 8])
TAPERS = 4
_TAPER_FACTORS = [256, 230, 205, 181]  # The ratio from one level in time to the next.
_COLOUR_FACTORS = (256, 627, 543)  # Inverse to the length of the Y, Co and Cg axes in RGB.


class Header(NamedTuple):
    """What a decoder must know before the first vertex."""

    lowest: int
    highest: int
    colour: bool  # Whether the first three channels are stored as YCoCg.
    step: int  # Of the finest vertices, in Q4; or EXACT.
    taper: int = 0  # How much finer the steps of key frames are; below TAPERS.

    @property
    def fraction_bits(self) -> int:
        """The number of fraction bits of all values."""
        return 0 if self.step == EXACT else FRACTION_BITS

    @property
    def middle(self) -> int:
        """The code that a value of 0 stands for."""
        return (self.lowest + self.highest + 1) // 2

    def to_bytes(self) -> bytes:
        """Return the fields as `read_header` takes them."""
        packed = 2 * (TAPERS * self.step + self.taper) + self.colour
        return varint(self.lowest, self.highest - self.lowest, packed)

    def steps(self, level: int, frames: int, channels: int) -> NDArray[np.int64]:
        """Return the steps of a level, for each of the `moments` and each channel."""
        by_channel = np.full(channels, 1 << _FACTOR_BITS)
        if self.colour:
            by_channel[:COLOUR_CHANNELS] = _COLOUR_FACTORS
        by_time = [int(SPACE_FACTORS.take(level, mode="clip")) << _FACTOR_BITS]
        for _ in range(frames.bit_length()):
            by_time.append(by_time[-1] * _TAPER_FACTORS[self.taper] >> _FACTOR_BITS)
        by_frame = [by_time[moment.level] for moment in moments(frames)]
        return (self.step * np.outer(by_frame, by_channel) >> 3 * _FACTOR_BITS).clip(1)


def read_header(reader: FieldReader, channels: int) -> Header:
    """Read and check the fields."""
    lowest = reader.varint("the grid's lowest code", MAX_CODE)
    highest = lowest + reader.varint("the grid's range of codes", MAX_CODE - lowest)
    packed = reader.varint("the grid's step", 2 * TAPERS * (MAX_STEP + 1) - 1)
    (step, taper), colour = divmod(packed // 2, TAPERS), packed % 2
    if colour and channels < COLOUR_CHANNELS:
        raise DamagedError(f"the file is damaged: a grid of {channels} channels claims colour")
    return Header(lowest, highest, bool(colour), step, taper)
