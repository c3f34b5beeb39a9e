"""The picture of a payload that is cut: what it does not reach is interpolated."""

import numpy as np

from shared_codec.coders.fast.layout import Position
from shared_codec.coders.fast.taps import BANDS, COARSE, COLUMN_OF, NEAREST_TAPS, ROW_OF, TAPS
from shared_codec.coders.planes import UNREACHED, Planes, Shape

#: The weight of each of four neighbours, in 16ths. A preview's errors are alike only over short
#: distances, so their weights fall from the finest level on.
_WEIGHT, _WEIGHTS_OVER_PREVIEW, _WEIGHT_BITS = 4, (4, 2, 0), 4


def conceal(reached: Planes, position: Position, preview: Planes | None, codes: Planes) -> None:
    """Fill `codes`, given the level at which the stream ended; that is right up to `position`."""
    last = int(position["level"])
    codes[..., :: 1 << last, :: 1 << last] = reached
    if preview is not None:
        codes -= preview
    weights = (_WEIGHT,) if preview is None else _WEIGHTS_OVER_PREVIEW
    for number in range(last, -1, -1):
        weight = weights[min(number, len(weights) - 1)]
        level = codes[..., :: 1 << number, :: 1 << number]
        bands = [level[..., ROW_OF[band] :: 2, COLUMN_OF[band] :: 2] for band in range(BANDS)]
        for band in range(position["band"] if number == last else COARSE + 1, BANDS):
            guess = _sum_of_nearest(bands, band) * weight + (1 << _WEIGHT_BITS - 1) >> _WEIGHT_BITS
            is_cut = (number, band) == (last, position["band"])
            frame, row = (position["frame"], position["row"]) if is_cut else (0, 0)
            bands[band][frame, :, row:] = guess[frame, :, row:]
            bands[band][frame + 1 :] = guess[frame + 1 :]
    if preview is not None:
        codes += preview


def only_reached(reached: Planes, position: Position, shape: Shape) -> Planes:
    """Return the codes that are right, and `UNREACHED` for all others."""
    step, codes = 1 << int(position["level"]), np.full(shape, UNREACHED, np.int32)
    level = codes[..., ::step, ::step]
    level[...] = reached
    for band in range(position["band"], BANDS):
        samples = level[..., ROW_OF[band] :: 2, COLUMN_OF[band] :: 2]
        frame, row = (position["frame"], position["row"]) if band == position["band"] else (0, 0)
        samples[frame, :, row:] = samples[frame + 1 :] = UNREACHED
    return codes


def _sum_of_nearest(bands: list[Planes], band: int) -> Planes:
    height, width = bands[band].shape[2:]
    total = np.zeros_like(bands[band])
    for other, down, right in TAPS[band - 1, :NEAREST_TAPS]:
        padded = np.pad(bands[other], ((0, 0), (0, 0), (1, 1), (1, 1)), mode="edge")
        total += padded[..., 1 + down :, 1 + right :][..., :height, :width]
    return total
