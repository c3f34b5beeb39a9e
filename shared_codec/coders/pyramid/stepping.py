"""Finding the multiples of a stepped frame: those that look best, and not the nearest ones."""

import functools

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.planes import Planes, extremes
from shared_codec.coders.pyramid import chroma_from_luma, colour, dead_zone, transform, wavelet
from shared_codec.coders.pyramid.payload import FrameHeader, Transformed
from shared_codec.coders.pyramid.steps import MAX_STEP, STEP_BITS, Steps, shape_of
from shared_codec.coders.pyramid.subbands import (
    DIAGONAL,
    LOW,
    ODD_COLUMN,
    ODD_ROW,
    Band,
    Geometry,
    Subbands,
    band_view,
    blank,
    interior,
)
from shared_codec.coders.pyramid.wavelet import Area
from shared_codec.kernels.progress import checkpoint
from shared_codec.kernels.structs import Structs

#: Steps at scale 1, for codes of 8 bits, from the finest level. The eye forgives fine detail and
#: colour the most. The last row makes errors alike at all scales, for channels that are no colour.
_LUMA_STEPS = (150, 50, 15.5, 6.3, 2.8, 1.35)
_CHROMA_STEPS = (350, 160, 70, 32, 16, 8), (570, 240, 87, 31, 12, 6)
#: JPEG looks better in grey than in colour, at the same quality.
_GREY_STEPS = (115, 40, 13, 5.4, 2.4, 1.2)
_EVEN_STEPS = (60, 36, 18, 9, 4.6, 2.3)
_LEAST_STEP = 8
#: Codes are scaled up to so many bits, so that integer lifting is as good as real lifting.
_WORKING_BITS = 15
#: The eye sees an error's means over squares of 1, 2, 4 and 8 pixels with these weights.
_SEEN_WEIGHTS = (1, 2, 3, 2)


def steps_at(scale: float, geometry: Geometry, visible: int) -> Steps:
    """Return the steps of a frame whose first `visible` channels are seen as grey or colour."""
    seen = [_LUMA_STEPS, *_CHROMA_STEPS] if geometry.has_colour else [_GREY_STEPS] * visible
    rows, levels = shape_of(geometry)
    table = np.array([*seen, *[_EVEN_STEPS] * rows])[:rows, :levels]
    table = table if geometry.levels else np.full((rows, 1), 2 * _EVEN_STEPS[0])
    return np.rint(scale * table).clip(_LEAST_STEP, MAX_STEP).astype(np.int64)


class Stepper:
    """The multiples of one frame, chosen from the finest level to the coarsest.

    Parameters
    ----------
    codes : ndarray of int32, shape (channels, h, w)
        Or differences of codes.
    geometry : Geometry
        Of a stepped frame.
    steps : ndarray of int64
    """

    def __init__(self, codes: Planes, geometry: Geometry, steps: Steps) -> None:
        (lowest, highest), centre = extremes(codes), int(codes[:, ::4, ::4].mean())
        self._bits = max(_WORKING_BITS - (highest - lowest).bit_length(), 0)
        self._geometry, self._steps, self._frame = geometry, steps, blank(geometry)
        self._choices = dead_zone.new_choices(self._frame.coefficients)
        self._factors = np.zeros(
            (min(geometry.levels, chroma_from_luma.PREDICTED_LEVELS), 3), np.int8
        )
        factors = self._factors if geometry.has_colour else None
        self._header = FrameHeader(geometry, lowest, centre, highest, (), factors, steps=steps)
        self._picture = np.left_shift(codes, self._bits, order="C")
        planes = self._as_luma_chroma(self._picture, centre << self._bits)
        for level in range(geometry.levels):
            planes = transform.split_level(self._frame, geometry, planes, level)
            self._choose_level(level, planes)
            checkpoint()
        coarsest = max(geometry.levels - 1, 0)
        for band, plane in zip(self._bands(coarsest, LOW), planes, strict=True):
            interior(self._choices.targets, band)[:] = plane
        self._choose(coarsest, LOW)

    def transformed(self) -> Transformed:
        """Return the frame to code."""
        return Transformed(self._header, Subbands(self._frame.bands, self._choices.multiples))

    def sweep(self, damping: float, is_hole: NDArray[np.bool_] | None) -> None:
        """Move the targets against the picture's error, as it is seen, and choose anew."""
        error = self._decoded()
        np.subtract(self._picture, error, out=error)
        if is_hole is not None:
            error *= ~is_hole
        seen = _seen(self._as_luma_chroma(error, 0))
        _, products = transform.analyse(
            seen, self._geometry._replace(has_colour=False), is_adjoint=True
        )
        for band in self._frame.bands:
            gain = np.float32(
                _gain(int(band["level"]), int(band["orientation"]), self._geometry.levels)
            )
            change = band_view(products, band) * gain
            change -= band_view(self._choices.errors, band)
            change *= np.float32(damping)
            targets = band_view(self._choices.targets, band)
            targets += np.rint(change, out=change).astype(np.int32)
        for level, orientation in dict.fromkeys(
            self._frame.bands[["level", "orientation"]].tolist()
        ):
            self._choose(level, orientation)
        checkpoint()

    def _as_luma_chroma(self, picture: Planes, centre: int) -> Planes:
        planes, rows = np.empty_like(picture), (len(picture), -1)
        colour.prepare(
            picture.reshape(rows), colour.luma_of(self._geometry), centre, planes.reshape(rows)
        )
        return planes

    def _decoded(self) -> Planes:
        header = self._header
        frame = Subbands(self._frame.bands, self._choices.values.copy())
        if header.chroma_factors is not None:
            chroma_from_luma.apply(frame, header.chroma_factors, 1)
        limits = (each << self._bits for each in (header.centre, header.lowest, header.highest))
        return transform.synthesise(frame, self._geometry, limits=colour.Range(*limits))

    def _bands(self, level: int, orientation: int) -> Structs[Band]:
        bands = self._frame.bands
        return bands[(bands["level"] == level) & (bands["orientation"] == orientation)]

    def _choose(self, level: int, orientation: int) -> None:
        is_predicted = orientation != LOW and level < len(self._factors)
        first, second, third = self._factors[level].tolist() if is_predicted else (0, 0, 0)
        unit = 2.0 ** (self._bits - STEP_BITS)
        lines = np.empty((2, self._geometry.width), np.float32)
        rule = dead_zone.Rule(
            (first, second, third), self._steps, unit, self._geometry.has_fine_edges, lines
        )
        dead_zone.choose(self._choices, self._bands(level, orientation), rule)

    def _choose_level(self, level: int, lows: Planes) -> None:
        """Quantise a level's details, and spill their errors into its low bands."""
        if self._geometry.has_colour and level < len(self._factors):
            noise = 2 * self._steps[0, level] * 2.0 ** (self._bits - STEP_BITS)
            self._factors[level] = chroma_from_luma.measure(self._frame, level + 1, noise, level)[
                level
            ]
        (_, height, width), (targets, _, _, errors, *_) = lows.shape, self._choices
        line = np.empty(width + 8, np.int32)
        details = [self._bands(level, each) for each in (ODD_COLUMN, ODD_ROW, DIAGONAL)]
        self._choose(level, DIAGONAL)
        for odd_column, odd_row, diagonal in zip(*details, strict=True):
            dead_zone.spill_down(errors, diagonal, _area(targets, odd_column), height, 1)
            dead_zone.spill_along(errors, diagonal, _area(targets, odd_row), width, line)
        self._choose(level, ODD_COLUMN)
        self._choose(level, ODD_ROW)
        for channel, (odd_column, odd_row, diagonal) in enumerate(zip(*details, strict=True)):
            # The diagonal band's errors must reach the low band by one way alone.
            dead_zone.spill_down(errors, diagonal, _area(errors, odd_column), height, -1)
            low = Area(lows.reshape(-1), channel * height * width, width)
            dead_zone.spill_along(errors, odd_column, low, width, line)
            dead_zone.spill_down(errors, odd_row, low, height, 1)
            dead_zone.spill_down(errors, diagonal, _area(errors, odd_column), height, 1)


def _area(values: wavelet.Flat, band: Band) -> Area:
    return Area(values, int(band["origin"]), int(band["stride"]))


def _seen(error: Planes, scale: int = 0) -> Planes:
    """Return the weighted sum of an error's means over aligned squares."""
    result, (_, height, width) = error * np.int32(_SEEN_WEIGHTS[scale]), error.shape
    if scale + 1 < len(_SEEN_WEIGHTS):
        if height % 2 or width % 2:
            error = np.pad(error, ((0, 0), (0, height % 2), (0, width % 2)))
        rows = error[:, ::2] + error[:, 1::2]
        coarse = _seen(rows[..., ::2] + rows[..., 1::2] + 2 >> 2, scale + 1).repeat(2, 2)
        result[:, ::2] += coarse[..., :width]
        result[:, 1::2] += coarse[:, : height // 2, :width]
    return result


@functools.cache
def _gain(level: int, orientation: int, levels: int) -> float:
    """Return the change of a coefficient that cancels its function's product with a seen error."""
    if levels == 0:
        return 1 / sum(_SEEN_WEIGHTS)
    energy = sum(
        weight * _energy(level, orientation >> 1, scale) * _energy(level, orientation & 1, scale)
        for scale, weight in enumerate(_SEEN_WEIGHTS)
    )
    return (1 << wavelet.ADJOINT_GROWTH_BITS * (level + (orientation == LOW))) / energy


def _energy(level: int, is_odd: int, scale: int) -> float:
    """Return the squared norm of a synthesis function along one axis, under a box of 2**scale."""
    function, taps = np.eye(32)[16 + is_odd], np.array([-1, 0, 9, 0, 9, 0, -1])
    for turn in range(level + 1):
        function = np.kron(function, [1, 0]) if turn else function
        function[::2] -= np.convolve(function, taps, "same")[::2] / 32
        function[1::2] += np.convolve(function, taps, "same")[1::2] / 16
    boxed = np.convolve(function, np.ones(1 << scale) / (1 << scale))
    return round(float(np.square(boxed).sum()), 6)  # So that all processors agree.
