"""The hierarchy of vertices in space and time, and the interpolation between its levels.

Level 0 has a vertex on every pixel, and each further level every second row and column of the one
before, down to a single vertex. A vertex that is new on a level has the bilinear interpolation of
the coarser level, plus its *correction*. Frames form the same hierarchy in time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

#: Values and corrections stay within this, so no payload can overflow them.
MAX_VALUE = 1 << 27

#: Values of shape (..., rows, columns).
Field = NDArray[np.int32]


class Moment(NamedTuple):
    """A frame, and the two between which it is interpolated."""

    frame: int
    level: int
    keys: tuple[int, ...]  # As places among the `moments`; the first frame has none.


def level_shapes(height: int, width: int) -> list[tuple[int, int]]:
    """Return the rows and columns of vertices of each level, from level 0."""
    count = (max(height, width) - 1).bit_length() + 1
    return [(-(-height >> level), -(-width >> level)) for level in range(count)]


def moments(frames: int) -> list[Moment]:
    """Return the frames from coarse to fine."""
    top = (frames - 1).bit_length()
    order, places = [Moment(0, top, ())], {0: 0}
    for level in reversed(range(top)):
        reach = 1 << level
        for frame in range(reach, frames, 2 * reach):
            before = places[frame - reach]
            places[frame] = len(order)
            order.append(Moment(frame, level, (before, places.get(frame + reach, before))))
    return order


def interpolate(coarse: Field, shape: tuple[int, int]) -> Field:
    """Return the bilinear interpolation of a level on the next finer one, which has `shape`."""
    fine = _doubled(_doubled(coarse.swapaxes(-1, -2), shape[0]).swapaxes(-1, -2), shape[1])
    fine += 2
    fine >>= 2
    return fine


def _doubled(coarse: Field, length: int) -> Field:
    """Return twice the linear interpolation along the last axis; the last vertex extends."""
    fine = np.empty_like(coarse, shape=(*coarse.shape[:-1], length), order="K")
    np.add(coarse, coarse, out=fine[..., ::2])
    np.add(coarse[..., :-1], coarse[..., 1:], out=fine[..., 1:-1:2])
    fine[..., -1] = 2 * coarse[..., -1]
    return fine


def corrected(interpolated: Field, corrections: Field) -> Field:
    """Return the sum, held within `MAX_VALUE`."""
    return np.clip(interpolated + corrections, -MAX_VALUE, MAX_VALUE, order="C")
