"""The steps of a stepped frame, whose coefficients are multiples of a step for each band."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import ODD_COLUMN, ODD_ROW, Band, Geometry, Subbands
from shared_codec.kernels.arithmetic import round_shift
from shared_codec.kernels.decorators import inline, kernel

#: In 256ths of a code, by channel and level. The last row serves all later channels too.
Steps = NDArray[np.int64]

STEP_BITS, MAX_STEP, MOST_ROWS = 8, 1 << 28, 4
#: A band's step is such a multiple of its level's, by its orientation.
MULTIPLES = (1, 2, 2, 5)
#: A multiple stands for so many sixteenths of a step less, since small values are the likelier.
BIAS = 2
#: The low bands stop short of the bottom and the right edge, so a slope there lives in the last
#: details. If those were dropped, tiles would show seams: fine edges give them steps of fewer bits.
EDGE_BITS = 2


def shape_of(geometry: Geometry) -> tuple[int, int]:
    """Return the shape of a frame's steps."""
    return min(geometry.channels, MOST_ROWS), max(geometry.levels, 1)


@inline
def step_of(steps: Steps, band: Band) -> int:
    """Return the step of a band."""
    return steps[min(band.channel, MOST_ROWS - 1), band.level] * MULTIPLES[band.orientation]


@inline
def edge_bits(band: Band, has_fine_edges: bool) -> tuple[int, int]:
    """Return by how many bits the step is finer in a band's last row, and in its last column."""
    bits = EDGE_BITS * (has_fine_edges and band.level > 0)
    return bits * (band.orientation == ODD_ROW), bits * (band.orientation == ODD_COLUMN)


@kernel
def expand(frame: Subbands, steps: Steps, has_fine_edges: bool) -> None:
    """Turn multiples in Q4 into coefficients in Q4."""
    for band in frame.bands:
        step, last = step_of(steps, band), band.width - 1
        row_bits, column_bits = edge_bits(band, has_fine_edges)
        for row in range(band.height):
            values = frame.coefficients[band.origin + row * band.stride :]
            bits = STEP_BITS + row_bits * (row == band.height - 1)
            for column in range(last):
                values[column] = _value(values[column], step, bits)
            values[last] = _value(values[last], step, bits + column_bits)


@inline
def _value(multiple: int, step: int, bits: int) -> int:
    size = round_shift(max(abs(multiple) - BIAS, 0) * step, bits)
    return -size if multiple < 0 else size
