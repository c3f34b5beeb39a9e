"""Rate-distortion quantisation: the coefficients that give the best picture for their bits.

The wavelet is not orthogonal, so the nearest coefficients do not give the nearest picture. Each
sweep measures the error in the picture itself, moves the coefficients' targets against it, and
quantises them anew. The stream then ends with a whole bit plane of every band.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.planes import FRACTION_BITS, Planes, extremes
from shared_codec.coders.pyramid import (
    chroma_from_luma,
    colour,
    decisions,
    distortion,
    rates,
    wavelet,
)
from shared_codec.coders.pyramid.payload import FrameHeader, Transformed
from shared_codec.coders.pyramid.serial import FIRST_GUESS, LATER_GUESS
from shared_codec.coders.pyramid.subbands import (
    KEYS_PER_OCTAVE,
    LOW,
    Band,
    Geometry,
    band_view,
    blank,
)
from shared_codec.coders.pyramid.transform import analyse, synthesise
from shared_codec.kernels.progress import checkpoint

#: Pictures come scaled to this many bits, so that integer transforms are as good as real ones.
WORKING_BITS = 24
_DAMPING = 0.35
#: The squared error that a bit is worth, over the square of the last key's threshold.
_PRICE = 0.39


class Fineness(NamedTuple):
    """How finely a frame is coded."""

    unit: float  # The size of one of the stream's codes, in those of the picture.
    last_key: int
    price_key: float  # Bits are priced as at this key.

    def threshold(self, key: float) -> float:
        """Return the threshold of a key, in the units of the picture."""
        return self.unit * 2 ** (key / KEYS_PER_OCTAVE)


class _Plan(NamedTuple):
    """What stays the same for a band from sweep to sweep."""

    weight: float
    followers: rates.Followers
    feedback: decisions.Feedback  # But for its correlations.


def best_last_key(has_colour: bool) -> int:
    """Return the key in each octave at which no band has begun a plane that it has not ended."""
    return 1 if has_colour else 3


class Quantiser:
    """The coefficients of one frame, which get better with each sweep.

    Parameters
    ----------
    picture : ndarray of int32, shape (channels, h, w)
        Of up to `WORKING_BITS`, and centred on about 0.
    is_hole : ndarray of bool, shape (channels or 1, h, w), optional
        Where errors do not count.
    geometry : Geometry
    fineness : Fineness
        To start with. Later ones must have the same `last_key`, but for whole octaves.
    """

    def __init__(
        self,
        picture: Planes,
        is_hole: NDArray[np.bool_] | None,
        geometry: Geometry,
        fineness: Fineness,
    ) -> None:
        self._picture, self._is_hole, self._fineness = picture, is_hole, fineness
        self._ends = extremes(picture)
        frame, factors = analyse(picture, geometry), None
        if geometry.has_colour:
            noise = fineness.threshold(fineness.last_key)
            factors = chroma_from_luma.measure(frame, geometry.levels, noise)
            chroma_from_luma.apply(frame, factors, -1)
        self._header = FrameHeader(geometry, 0, 0, 0, chroma_factors=factors)
        self._bands, count = frame.bands, len(frame.coefficients)
        self._coefficients = decisions.Coefficients(
            targets=frame.coefficients.astype(np.float32),
            values=np.zeros(count, np.int32),
            multiples=np.zeros(count, np.int32),
            sizes=np.zeros(count, np.uint8),
            crowds=np.zeros((count, rates.PRICED_PLANES), np.int16),
        )
        self._plans = [self._plan(number) for number in range(len(self._bands))]
        for band, plan in zip(self._bands, self._plans, strict=True):
            rule = self._rule(band, plan)._replace(price=0.0)
            feedback = plan.feedback._replace(damping=0.0, correlations=frame.coefficients)
            decisions.sweep(self._coefficients, band, rule, feedback)

    def aim_at(self, picture: Planes) -> None:
        """Go on with a picture that is a little different."""
        change = self._in_bands(picture - self._picture)
        np.add(self._coefficients.targets, change, out=self._coefficients.targets, casting="unsafe")
        np.add(self._coefficients.values, change, out=self._coefficients.values)
        self._picture, self._ends = picture, extremes(picture)

    def sweep(self, fineness: Fineness) -> None:
        """Choose all coefficients anew."""
        self._fineness, error = fineness, self.decoded()
        np.subtract(self._picture, error, out=error)
        if self._is_hole is not None:
            np.copyto(error, 0, where=self._is_hole)
        correlations = self._in_bands(error, is_adjoint=True)
        for band, plan in zip(self._bands, self._plans, strict=True):
            feedback = plan.feedback._replace(correlations=correlations)
            decisions.sweep(self._coefficients, band, self._rule(band, plan), feedback)
            checkpoint()

    def decoded(self) -> Planes:
        """Return the picture that the coefficients give."""
        frame = blank(self._header.geometry)
        frame.coefficients[:] = self._coefficients.values
        if self._header.chroma_factors is not None:
            chroma_from_luma.apply(frame, self._header.chroma_factors, 1)
        return synthesise(frame, self._header.geometry, limits=colour.Range(0, *self._ends))

    def transformed(self, centre: int) -> Transformed:
        """Return the frame to code down to the last key; `centre` is the stream's code for 0."""
        frame = blank(self._header.geometry)
        for band in self._bands:
            multiples = band_view(self._coefficients.multiples, band)
            np.left_shift(
                multiples, self._last_plane(band), out=band_view(frame.coefficients, band)
            )
        lowest, highest = (end / self._fineness.unit for end in self._ends)
        header = self._header._replace(
            lowest=centre + min(int(np.floor(lowest)), 0),
            centre=centre,
            highest=centre + max(int(np.ceil(highest)), 0),
        )
        return Transformed(header, frame)

    def _in_bands(self, picture: Planes, is_adjoint: bool = False) -> NDArray[np.int32]:
        frame = analyse(picture, self._header.geometry, 0, is_adjoint)
        if self._header.chroma_factors is not None:
            chroma_from_luma.apply(frame, self._header.chroma_factors, -1)
        return frame.coefficients

    def _last_plane(self, band: Band) -> int:
        return max(rates.last_plane(band, self._fineness.last_key), 0)

    def _rule(self, band: Band, plan: _Plan) -> decisions.Rule:
        fineness, codes = self._fineness, 1 << self._last_plane(band)
        step, sixteenth = codes * fineness.unit, (codes - 1) / (codes << FRACTION_BITS)
        price = _PRICE * (fineness.threshold(fineness.price_key) / step) ** 2 / plan.weight
        guesses = FIRST_GUESS * sixteenth, LATER_GUESS * sixteenth
        return decisions.Rule(step, *guesses, price, plan.followers)

    def _plan(self, number: int) -> _Plan:
        band = self._bands[number]
        followers = rates.followers(self._bands, number, self._fineness.last_key)
        return _Plan(distortion.weight(self._header, band), followers, self._feedback(band))

    def _feedback(self, band: Band) -> decisions.Feedback:
        shifts = min(band["level"] + (band["orientation"] == LOW), self._header.geometry.levels)
        own = distortion.energy(self._header, band) / (1 << wavelet.ADJOINT_GROWTH_BITS * shifts)
        weights = distortion.colour_weights(self._header, band)
        is_alike = (self._bands["level"] == band["level"]) & (
            self._bands["orientation"] == band["orientation"]
        )
        origins = self._bands["origin"][is_alike]
        terms = [
            (int(origins[channel] - band["origin"]), weight / weights[band["channel"]] / own)
            for channel, weight in weights.items()
        ]
        offsets, gains = zip(*terms, *[(0, 0.0)] * (3 - len(terms)), strict=True)
        return decisions.Feedback(_DAMPING, np.empty(0, np.int32), float(own), offsets, gains)
