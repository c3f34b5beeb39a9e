"""The prediction of each code, and the signals and marks that it leaves."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.series import kalman
from shared_codec.coders.series.kalman import Forecast
from shared_codec.coders.series.plan import Predictor
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import bit_length, select
from shared_codec.kernels.structs import Structs

MARK_VALUES = 64
_MIDDLE_MARK = MARK_VALUES // 2
_FRACTION_BITS, _EXPONENT_BIAS = 52, 1023
_CENTRE, _SLOPE, _KEYED = map(int, (Predictor.CENTRE, Predictor.SLOPE, Predictor.KEYED))


class Places(NamedTuple):
    """Where the tracks that a series reads and writes start; 0 for those that nothing reads."""

    inputs: tuple[int, int, int, int]
    key: int
    contexts: tuple[int, int]
    way_back: int
    step: int
    residual: int
    expected_size: int
    residual_size: int
    step_size: int
    level: int


class Model(NamedTuple):
    """A plan as kernels take it, and their memory."""

    predictor: int
    forgetting: float
    centre: int
    shift: int  # A level is so many bits coarser than a code.
    places: Places
    signals: NDArray[np.float32]
    marks: NDArray[np.uint8]
    filters: Structs[kalman.State]  # For each key.
    last_of_key: NDArray[np.int64]


class Past(NamedTuple):
    """What the earlier rows have left."""

    last: int
    step: int
    noise: float


class Guess(NamedTuple):
    """The expected code of a row."""

    code: int
    key: int
    forecast: Forecast


@inline
def octaves(number: float, bits: int) -> int:
    """Return a logarithm with `bits` of fraction, which is linear between the powers of two."""
    pattern = int(np.float64(number).view(np.int64))
    return pattern - (_EXPONENT_BIAS << _FRACTION_BITS) >> _FRACTION_BITS - bits


@inline
def start(model: Model) -> Past:
    """Forget the series before."""
    for key in range(MARK_VALUES):
        kalman.start(_filter(model, key))
        model.last_of_key[key] = model.centre
    return Past(model.centre, 0, kalman.FIRST_NOISE)


@inline
def _filter(model: Model, key: int) -> kalman.State:
    return model.filters[np.uint64(key)]


@inline
def _mark_at(model: Model, place: int) -> int:
    """Read a mark."""
    return int(np.int64(model.marks[np.uint64(place)]))


@inline
def _signal_at(model: Model, place: int) -> float:
    return np.float64(model.signals[np.uint64(place)])


@inline
def guess(model: Model, past: Past, row: int, is_filtered: bool) -> Guess:
    """Predict a row. The caller makes `is_filtered` a constant, and so gets two tight loops."""
    places, key = model.places, _mark_at(model, model.places.key + row)
    keyed = model.last_of_key[np.uint64(key)]
    if is_filtered:
        model.signals[np.uint64(places.way_back + row)] = np.float64(keyed - past.last)
        inputs = (
            _signal_at(model, places.inputs[0] + row),
            _signal_at(model, places.inputs[1] + row),
            _signal_at(model, places.inputs[2] + row),
            _signal_at(model, places.inputs[3] + row),
        )
        forecast = kalman.forecast(_filter(model, key), inputs)
        code = past.last + int(forecast.step + np.copysign(0.5, forecast.step))
    else:
        variance = past.noise * past.noise + kalman.LEAST_VARIANCE
        forecast, code = Forecast(0.0, variance, (0.0, 0.0, 0.0, 0.0)), past.last
        if model.predictor == _CENTRE:
            code = model.centre
        elif model.predictor == _SLOPE:
            code += past.step
        elif model.predictor == _KEYED:
            code = keyed
    if places.expected_size:
        size = octaves(1 + 8 * forecast.variance, 0)
        model.marks[np.uint64(places.expected_size + row)] = min(size, MARK_VALUES - 1)
    return Guess(code, key, forecast)


@inline
def learn(model: Model, past: Past, guessed: Guess, row: int, code: int, is_filtered: bool) -> Past:
    """Take in a row's true code."""
    step, residual = code - past.last, np.float64(code - guessed.code)
    _leave_tracks(model, row, code, step, residual)
    model.last_of_key[np.uint64(guessed.key)] = code
    if is_filtered:
        state = _filter(model, guessed.key)
        kalman.update(state, guessed.forecast, np.float64(step), model.forgetting)
        return Past(code, step, past.noise)
    return Past(code, step, past.noise + (abs(residual) + kalman.LEAST_MISS - past.noise) / 4)


@inline
def _leave_tracks(model: Model, row: int, code: int, step: int, residual: float) -> None:
    places, signals, marks = model.places, model.signals, model.marks
    if places.step:
        signals[np.uint64(places.step + row)] = np.float64(step)
    if places.residual:
        signals[np.uint64(places.residual + row)] = residual
    if places.residual_size:
        size = min(octaves(1 + abs(residual), 1), MARK_VALUES - 1)
        marks[np.uint64(places.residual_size + row)] = size
    if places.step_size:
        size = min(bit_length(abs(step)), _MIDDLE_MARK - 1)
        marks[np.uint64(places.step_size + row)] = _MIDDLE_MARK + select(step < 0, -size, size)
    if places.level:
        level = clamp(code - model.centre >> model.shift, -_MIDDLE_MARK, _MIDDLE_MARK - 1)
        marks[np.uint64(places.level + row)] = _MIDDLE_MARK + level
