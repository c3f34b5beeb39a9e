"""A Kalman filter that learns the weights of four inputs.

The decoder runs it too, so each operation is one of binary64, unfused, in the order written.
"""

from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.series.plan import INPUTS
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.structs import Struct

Four = tuple[float, float, float, float]

FIRST_NOISE, LEAST_VARIANCE, LEAST_MISS = 4.0, 0.05, 0.01
_MAX_SPREAD, _MAX_STEP, _MAX_SURPRISE = 1e40, 1e15, 64.0


class State(Struct):
    """What a filter has learnt."""

    covariance: Annotated[NDArray[np.float64], (np.float64, (INPUTS, INPUTS))]
    weights: Annotated[NDArray[np.float64], (np.float64, INPUTS)]
    noise: float


class Forecast(NamedTuple):
    """The step that the filter expects, the variance of its error, and the covariance's pull."""

    step: float
    variance: float
    pull: Four


@inline
def start(state: State) -> None:
    """Make a filter that has seen nothing."""
    _forget(state)
    state.noise = FIRST_NOISE


@inline
def _forget(state: State) -> None:
    for row in range(INPUTS):
        state.weights[row] = 0
        for column in range(INPUTS):
            state.covariance[row, column] = row == column


@inline
def _four(numbers: NDArray[np.float64]) -> Four:
    return numbers[0], numbers[1], numbers[2], numbers[3]


@inline
def _dot(first: Four, second: Four) -> float:
    return (first[0] * second[0] + first[1] * second[1]) + (
        first[2] * second[2] + first[3] * second[3]
    )


@inline
def forecast(state: State, inputs: Four) -> Forecast:
    """Return what follows from these inputs. A filter that has diverged starts anew."""
    pull = (
        _dot(_four(state.covariance[0]), inputs),
        _dot(_four(state.covariance[1]), inputs),
        _dot(_four(state.covariance[2]), inputs),
        _dot(_four(state.covariance[3]), inputs),
    )
    spread, step = _dot(pull, inputs), _dot(_four(state.weights), inputs)
    if not (0 <= spread < _MAX_SPREAD and abs(step) < _MAX_STEP):
        _forget(state)
        spread, step, pull = 0.0, 0.0, (0.0, 0.0, 0.0, 0.0)
    noise = state.noise
    return Forecast(step, (noise * noise + LEAST_VARIANCE) + spread, pull)


@inline
def update(state: State, expected: Forecast, step: float, forgetting: float) -> None:
    """Learn from the true step. An outlier moves the weights little, but loosens them."""
    error, pull, noise = step - expected.step, expected.pull, state.noise
    covariance = state.covariance
    trust = 1 / (expected.variance + 0.25 * (error * error))
    growth = 1 + forgetting * (0.5 + min(error * error / expected.variance, _MAX_SURPRISE))
    for row in range(INPUTS):
        gain = pull[row] * trust
        state.weights[row] += gain * error
        for column in range(row):
            lowered = covariance[row, column] - gain * pull[column]
            covariance[row, column] = covariance[column, row] = lowered
        covariance[row, row] = min((covariance[row, row] - gain * pull[row]) * growth, 1.0)
    state.noise = noise + (min(abs(error), 4 * noise + 1) + LEAST_MISS - noise) / 8
