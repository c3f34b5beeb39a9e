"""How the raster coders hold a picture: int32 of shape (frames, channels, h, w)."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.decorators import kernel

Planes = NDArray[np.int32]
Shape = tuple[int, int, int, int]

#: An estimate of a picture is in Q4: later layers gain from the fraction.
FRACTION_BITS = 4
#: In place of a code: the payload ends before this sample.
UNREACHED = -1


class Estimate(NamedTuple):
    """A picture as far as it is known: codes with no or `FRACTION_BITS` fraction bits."""

    planes: Planes
    fraction_bits: int = 0
    is_blank: bool = False  # All is `UNREACHED`, and what a cut payload lacks must stay so.

    def rounded(self) -> Planes:
        """Return the nearest codes."""
        if not self.fraction_bits:
            return self.planes
        codes = self.planes + (1 << self.fraction_bits - 1)
        return np.right_shift(codes, self.fraction_bits, out=codes)

    def fractional(self) -> Planes:
        """Return a copy in Q4."""
        return self.planes << FRACTION_BITS - self.fraction_bits


def extremes(codes: Planes) -> tuple[int, int]:
    """Return the lowest and the highest code, in one pass."""
    return _extremes(np.ascontiguousarray(codes).reshape(-1))


@kernel
def _extremes(codes: NDArray[np.int32]) -> tuple[int, int]:
    lowest = highest = codes[0]
    for place in range(len(codes)):
        lowest, highest = min(lowest, codes[place]), max(highest, codes[place])
    return int(np.int64(lowest)), int(np.int64(highest))


def has_colour(frame: Planes) -> bool:
    """Tell whether the first three planes of a frame (channels, h, w) are alike, as RGB are."""
    if len(frame) < 3:
        return False
    step = max(1, frame.shape[1] // 32)
    rows = frame[:3, ::step].astype(np.float64)
    red, green, blue = np.diff(rows, axis=2 if rows.shape[2] > 1 else 1)

    def cost(*planes: NDArray[np.floating]) -> float:
        return sum(float(np.log1p(np.abs(plane)).sum()) for plane in planes)

    return cost(red - green, blue - green) <= cost(red, blue)
