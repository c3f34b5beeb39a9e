"""Between codes and the values that a grid interpolates: centred, with fractions, as YCoCg."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.grid.header import COLOUR_CHANNELS, Header
from shared_codec.coders.grid.lattice import Field


def values_of(codes: NDArray[np.int32], header: Header) -> Field:
    """Return a frame of codes (h, w, channels) as values (channels, h, w)."""
    values = (np.moveaxis(codes, -1, 0).copy() - header.middle) << header.fraction_bits
    if header.colour:
        red, green, blue = values[:COLOUR_CHANNELS]
        orange = red - blue
        purple = blue + (orange >> 1)
        values[:COLOUR_CHANNELS] = purple + (green - purple >> 1), orange, green - purple
    return values


def codes_of(values: Field, header: Header) -> NDArray[np.int32]:
    """Return the nearest codes (h, w, channels) for a frame of values (channels, h, w)."""
    if header.colour:
        luma, orange, greenness = values[:COLOUR_CHANNELS]
        purple = luma - (greenness >> 1)
        blue = purple - (orange >> 1)
        values = np.stack([blue + orange, purple + greenness, blue, *values[COLOUR_CHANNELS:]])
    codes = (values + (1 << header.fraction_bits >> 1) >> header.fraction_bits) + header.middle
    return np.moveaxis(codes.clip(header.lowest, header.highest), 0, -1)
