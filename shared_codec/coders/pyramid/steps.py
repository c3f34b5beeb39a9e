"""The steps of a stepped frame, whose coefficients are multiples of a step for each band."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid.subbands import Band, Geometry, Subbands
from shared_codec.kernels.arithmetic import round_shift
from shared_codec.kernels.decorators import inline, kernel

#: In 256ths of a code, by channel and level. The last row serves all later channels too.
Steps = NDArray[np.int64]

STEP_BITS, MAX_STEP, MOST_ROWS = 8, 1 << 28, 4
#: A band's step is such a multiple of its level's, by its orientation.
MULTIPLES = (1, 2, 2, 5)
#: A multiple stands for so many sixteenths of a step less, since small values are the likelier.
BIAS = 2


def shape_of(geometry: Geometry) -> tuple[int, int]:
    """Return the shape of a frame's steps."""
    return min(geometry.channels, MOST_ROWS), max(geometry.levels, 1)


@inline
def step_of(steps: Steps, band: Band) -> int:
    """Return the step of a band."""
    return steps[min(band.channel, MOST_ROWS - 1), band.level] * MULTIPLES[band.orientation]


@kernel
def expand(frame: Subbands, steps: Steps) -> None:
    """Turn multiples in Q4 into coefficients in Q4."""
    for band in frame.bands:
        step = step_of(steps, band)
        for row in range(band.height):
            values = frame.coefficients[band.origin + row * band.stride :]
            for column in range(band.width):
                size = round_shift(max(abs(values[column]) - BIAS, 0) * step, STEP_BITS)
                values[column] = -size if values[column] < 0 else size
