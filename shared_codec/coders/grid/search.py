"""Finding the step at which a grid has the size or the error that was asked for."""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.grid.colour import codes_of, values_of
from shared_codec.coders.grid.fitting import choose_taper, fit_grid
from shared_codec.coders.grid.header import EXACT, FRACTION_BITS, MAX_STEP, Header
from shared_codec.coders.grid.lattice import moments
from shared_codec.coders.grid.stream import Grid, code_grid, empty_grid
from shared_codec.coders.planes import has_colour
from shared_codec.entropy.range_coder import finish, is_exhausted, new_encoder
from shared_codec.kernels.progress import checkpoint

_ONE_CODE = 1 << FRACTION_BITS
_FINEST_STEP = _ONE_CODE // 2
_NEARLY_EXACT_STEP = 3 * _ONE_CODE  # Below this, the exact payload may be the smaller one.
_MAX_TRIALS = 12
_SIZE_TOLERANCE = 0.004
_ERROR_TOLERANCE = 0.008
# First guesses, from photographs.
_STEP_AT_ONE_BIT = 0.05  # Of the range of codes.
_STEP_BY_BITS = 0.8
_STEP_BY_DEVIATION = 4.5
# Typical slopes of the logarithms of size and error against that of the step.
_SIZE_SLOPE = 1.0
_ERROR_SLOPE = 1.4
_MAX_LEAP = 3.0


def within_size(volume: NDArray[np.int32], max_bytes: int) -> bytes:
    """Return the best payload of at most `max_bytes`, or else the smallest."""
    header = _header_of(volume)
    best = _write(empty_grid(header, volume.shape))
    if len(best) >= max_bytes or header.lowest == header.highest:
        return best
    least_error = math.inf

    def slack_at(step: float) -> float:
        nonlocal best, least_error
        grid, error = _fit(volume, header, step)
        payload = _write(grid)
        if len(payload) <= max_bytes and (error, len(payload)) < (least_error, len(best)):
            best, least_error = payload, error
        return math.log(max_bytes / len(payload))

    bits = 8 * max_bytes / volume.size
    guess = (header.highest - header.lowest) * _ONE_CODE * _STEP_AT_ONE_BIT / bits**_STEP_BY_BITS
    step = _search(slack_at, guess, _SIZE_SLOPE, _SIZE_TOLERANCE)
    if step < _NEARLY_EXACT_STEP or least_error < 1:
        slack_at(EXACT)
    return best


def within_error(volume: NDArray[np.int32], squared_error: float) -> bytes:
    """Return a small payload whose mean squared error is at most `squared_error`."""
    header = _header_of(volume)
    squared_error = min(squared_error, (header.highest - header.lowest) ** 2)
    best: Grid | None = None

    def slack_at(step: float) -> float:
        nonlocal best
        grid, error = _fit(volume, header, step)
        if error <= squared_error and (not best or step >= best.header.step):
            best = grid
        return math.log(squared_error / max(error, squared_error / 100))

    if squared_error > 0:
        guess = _STEP_BY_DEVIATION * _ONE_CODE * math.sqrt(squared_error)
        _search(slack_at, guess, -_ERROR_SLOPE, _ERROR_TOLERANCE)
    payloads = [_write(best)] if best else []
    if not best or best.header.step < _NEARLY_EXACT_STEP:
        exact, _ = _fit(volume, header, EXACT)
        payloads.insert(0, _write(exact))
    return min(payloads, key=len)


def _search(
    slack_at: Callable[[float], float], step: float, slope: float, tolerance: float
) -> float:
    """Try steps until the slack is from 0 to `tolerance`, and return the last.

    The slack changes by about `slope` times the logarithm of the step.
    """
    bounds = math.log(_FINEST_STEP), math.log(MAX_STEP)
    place = float(np.clip(math.log(step), *bounds))
    nearest: dict[bool, tuple[float, float]] = {}  # The latest trial on each side of the target.
    for trial in range(_MAX_TRIALS):
        slack = slack_at(math.exp(place))
        if 0 <= slack <= tolerance:
            break
        miss = slack - tolerance / 2
        nearest[miss > 0] = place, miss
        if len(nearest) == 2:
            (start, under), (end, over) = nearest[False], nearest[True]
            place = start + (end - start) * float(np.clip(under / (under - over), 0.1, 0.9))
        else:  # Leap ever further, so that a flat stretch is crossed.
            leap = np.clip(-miss / slope * 1.5**trial, -_MAX_LEAP, _MAX_LEAP)
            previous, place = place, float(np.clip(place + leap, *bounds))
            if place == previous:
                break
    return math.exp(place)


def _header_of(volume: NDArray[np.int32]) -> Header:
    colour = has_colour(np.moveaxis(volume[0], -1, 0))
    return Header(int(volume.min()), int(volume.max()), colour, EXACT)


def _fit(volume: NDArray[np.int32], header: Header, step: float) -> tuple[Grid, float]:
    """Return the grid at a step, and its mean squared error."""
    header = header._replace(step=min(round(step), MAX_STEP))
    frames = [volume[moment.frame] for moment in moments(len(volume))]
    values = np.empty((len(volume), volume.shape[3], *volume.shape[1:3]), np.int32)
    for place, codes in enumerate(frames):
        checkpoint()
        values[place] = values_of(codes, header)
    header = header._replace(taper=choose_taper(values, header.step))
    grid = fit_grid(values, header, (step / max(header.step, 1)) ** 2)
    total = 0.0
    for place, codes in enumerate(frames):
        checkpoint()
        total += np.square(codes_of(values[place], header) - codes, dtype=float).sum()
    return grid, total / volume.size


def _write(grid: Grid) -> bytes:
    capacity = 1024 + 12 * sum(int(np.count_nonzero(level)) for level in grid.numbers)
    while True:
        encoder = new_encoder(capacity)
        code_grid(encoder, grid)
        if not is_exhausted(encoder):
            return grid.header.to_bytes() + finish(encoder)
        capacity *= 4
