"""What errors in the coefficients do to the picture, estimated without decoding it."""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.pyramid import chroma_from_luma
from shared_codec.coders.pyramid.payload import MAX_PLANES, FrameHeader, Transformed
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE, PROPAGATE_LEAD, Band, Subbands
from shared_codec.kernels.decorators import kernel
from shared_codec.kernels.intrinsics import bit_length

Real = NDArray[np.float64]

#: All keys that a pass can have, and one beyond each end.
KEYS = np.arange(-2 * KEYS_PER_OCTAVE, (MAX_PLANES + 8) * KEYS_PER_OCTAVE)

#: The squared norms of the synthesis functions along one axis: low-pass and high-pass, by level.
_ENERGIES = (
    (1.6406, 3.2098, 6.4086, 12.8156, 25.631, 51.262),
    (0.6549, 0.9344, 1.794, 3.5764, 7.1513, 14.3024),
)
#: Errors in luma and chroma make this quadratic form of squared errors in red, green and blue.
_COLOUR_METRIC = np.array([[9, 0, 0], [0, 2, -1], [0, -1, 2]]) / 3
#: The propagation pass finds about this share of a bit plane's new coefficients.
_PROPAGATED_SHARE = 0.6
#: The functions are not orthogonal, so their errors together are a little larger than their sum.
_OVERLAP = 1.04
#: A band is sampled by about this many rows, in odd steps, which fall into no pattern of a picture.
_PROBE_ROWS = 96


def energy(header: FrameHeader, band: Band) -> float:
    """Return the squared norm of the function that each coefficient of a band stands for."""
    odd_row, odd_column = divmod(int(band["orientation"]), 2)
    if header.geometry.levels == 0:
        return 1
    return _ENERGIES[odd_row][band["level"]] * _ENERGIES[odd_column][band["level"]]


def colour_weights(header: FrameHeader, band: Band) -> dict[int, float]:
    """Return, by channel, what the product of an error in this band and one there counts."""
    channel = int(band["channel"])
    if not header.geometry.has_colour or channel >= len(_COLOUR_METRIC):
        return {channel: 1}
    mixture = chroma_from_luma.mixture(header.chroma_factors, band)
    weighted = (_COLOUR_METRIC * mixture[:, channel]).sum(axis=1)
    return dict(enumerate((mixture.T * weighted).sum(axis=1).tolist()))


def weight(header: FrameHeader, band: Band) -> float:
    """Return the picture's squared error if one coefficient of a band is off by 1."""
    return energy(header, band) * colour_weights(header, band)[band["channel"]]


def errors_by_key(transformed: Transformed) -> Real:
    """Return about the frame's sum of squared errors once the passes down to each of `KEYS` ran."""
    header, frame = transformed
    counts, squares = np.zeros((2, len(frame.bands), MAX_PLANES + 1))
    _tally_by_length(frame, counts, squares)
    weights = np.array([[weight(header, band)] for band in frame.bands])
    squared_steps = np.ldexp(1.0, 2 * np.arange(MAX_PLANES))
    new = counts[:, 1:]
    old = np.cumsum(new[:, ::-1], axis=1)[:, ::-1] - new
    by_significance = weights * (squares[:, 1:] - new * (squared_steps - 1) / 12)
    by_refinement = weights * old * squared_steps / 4
    places = frame.bands["gain"][:, np.newaxis] + KEYS_PER_OCTAVE * np.arange(MAX_PLANES) - KEYS[0]
    early = _PROPAGATED_SHARE * by_significance
    gains = np.bincount(places.ravel(), early.ravel(), len(KEYS))
    late = by_significance - early + by_refinement
    gains += np.bincount(places.ravel() - PROPAGATE_LEAD, late.ravel(), len(KEYS))
    return _OVERLAP * np.append(0, np.cumsum(gains[:-1]))


@kernel
def _tally_by_length(frame: Subbands, counts: Real, squares: Real) -> None:
    """Estimate for each band and bit length how many coefficients have it, and their squares."""
    for number, band in enumerate(frame.bands):
        step = band.height // _PROBE_ROWS | 1
        share = band.height / max(len(range(0, band.height, step)), 1)
        for row in range(0, band.height, step):
            values = frame.coefficients[band.origin + row * band.stride :]
            for column in range(band.width):
                magnitude = abs(values[column])
                length = np.uint64(bit_length(magnitude))
                counts[number, length] += share
                squares[number, length] += share * magnitude * magnitude
