"""A rotation of three channels to luma and chroma, which keeps squared errors as they are."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh.header import COLOUR_CHANNELS

_BITS = 14
#: Rows: luma, orange against blue, green against purple. Orthonormal in Q14.
_AXES = np.array([[9459, 9459, 9459], [11585, 0, -11585], [-6689, 13378, -6689]], np.int64)
_ADJUGATE = np.cross(np.roll(_AXES, -1, axis=0), np.roll(_AXES, -2, axis=0)).T
_INVERSE = _ADJUGATE / int(_AXES[0] @ _ADJUGATE[:, 0]) * (1 << _BITS)


def rotated_limits(limits: tuple[int, int]) -> tuple[int, int]:
    """Return the limits of the values that stand for codes within `limits`."""
    reach = (limits[1] - limits[0]) * 7 // 8 + 2  # Over half the diagonal of the colour cube.
    return _middle(limits) - reach, _middle(limits) + reach


def rotate(codes: NDArray[np.floating], limits: tuple[int, int]) -> NDArray[np.float64]:
    """Return unrounded values for codes of shape (n, channels); further channels stay the same."""
    values, middle = codes.astype(np.float64), _middle(limits)
    colours = values[:, :COLOUR_CHANNELS]
    # No matrix product of floats: its rounding depends on the processor.
    colours[:] = ((colours - middle)[:, :, np.newaxis] * _INVERSE).sum(axis=1) + middle
    return values


def rotate_back(values: NDArray[np.int32], limits: tuple[int, int]) -> NDArray[np.int32]:
    """Return the codes that values of shape (n, channels) stand for."""
    codes, middle = values.copy(), _middle(limits)
    colours = (values[:, :COLOUR_CHANNELS] - middle) @ _AXES
    codes[:, :COLOUR_CHANNELS] = (colours + (1 << _BITS >> 1) >> _BITS) + middle
    return codes.clip(*limits)


def _middle(limits: tuple[int, int]) -> int:
    return (limits[0] + limits[1] + 1) // 2
