"""The sparse coder's loop over samples, which serves both directions."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.sparse.measures import GRADES, divide, grade, half_octaves
from shared_codec.coders.sparse.neighbours import (
    NEIGHBOURS,
    Neighbour,
    Strips,
    find_neighbours,
    new_neighbours,
    new_strips,
    remember,
)
from shared_codec.coders.sparse.prediction import (
    CORRECTIONS,
    FRACTION_BITS,
    correct,
    fit_plane,
    learn,
    sum_neighbours,
    weigh,
)
from shared_codec.coders.sparse.residual import (
    HINTS,
    ResidualModel,
    code_residual,
    new_residual_model,
)
from shared_codec.coders.sparse.surfaces import (
    SurfaceModel,
    code_surface,
    new_surface_model,
    remoteness,
)
from shared_codec.container.limits import MAX_CODE, MAX_CODE_BITS
from shared_codec.entropy.range_coder import RangeCoder, code_uniform, exhausted
from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.structs import Structs

_LEAST_VARIANCE = 1 << 17
_HALF = 1 << (FRACTION_BITS - 1)


class Settings(NamedTuple):
    """The payload's header."""

    highest: int  # The largest code.
    max_error: int
    strip_bits: int  # Strips are 2**strip_bits wide.
    row_bits: int  # A squared vertical offset counts 2**row_bits times: scan lines run along rows.
    tolerance_bits: int  # The larger, the more unlike the samples of one surface may be.
    corrected: int  # 0 predicts by the mean alone, which is faster.


HIGHEST_SETTINGS = Settings(MAX_CODE, MAX_CODE, 20, 6, 24, 1)


class Model(NamedTuple):
    """The samples, and all that has been learnt from those that are done."""

    settings: Settings
    width: int
    positions: NDArray[np.intp]  # In the flattened canvas.
    codes: NDArray[np.int32]  # An encoder's exact codes give way to the decoded ones.
    errors: NDArray[np.int32]  # How far each was from its prediction, in Q4.
    gains: NDArray[np.int64]  # For each channel: on the nearest surface, and on the others.
    strips: Strips
    found: Structs[Neighbour]
    surface: SurfaceModel
    residual: ResidualModel


def new_model(
    positions: NDArray[np.intp], width: int, codes: NDArray[np.int32], settings: Settings
) -> Model:
    """Return the model for `codes` (samples, channels) at `positions`."""
    return Model(
        settings,
        width,
        positions,
        codes,
        np.zeros(codes.shape, np.int32),
        np.zeros((codes.shape[1], 2, CORRECTIONS), np.int64),
        new_strips(width, settings.strip_bits, settings.row_bits),
        new_neighbours(),
        new_surface_model(_LEAST_VARIANCE),
        new_residual_model(_LEAST_VARIANCE),
    )


@kernel
def code_samples(coder: RangeCoder, model: Model, start: int, stop: int) -> int:
    """Code samples `start` to `stop`; return the first that is not done."""
    found = model.found
    for sample in range(start, stop):
        y, x = divmod(model.positions[sample], model.width)
        if sample:
            find_neighbours(model.strips, sample, x, y, found)
            tolerance = _look_up(model)
            leader = code_surface(coder, model.surface, found, tolerance, model.codes[sample, 0])
            weigh(found, leader, tolerance)
            if model.settings.corrected:
                fit_plane(found)
            _code_channels(coder, model, sample, leader)
        else:
            _code_first(coder, model)
        if exhausted(coder):
            return sample
        remember(model.strips, sample, x, y)
    return stop


@inline
def _look_up(model: Model) -> int:
    """Fetch the neighbours' first channel; return within what difference two of them are alike."""
    settings, lengths = model.settings, 0
    for place in range(NEIGHBOURS):
        neighbour = model.found[place]
        neighbour.value = model.codes[np.uint64(neighbour.sample), 0]
        lengths += bit_length(model.errors[np.uint64(neighbour.sample), 0] + _HALF)
    # A geometric mean, so that one neighbour on an edge does not blur the surfaces.
    octaves = divide(lengths, NEIGHBOURS)
    typical_error = divide((NEIGHBOURS + lengths - octaves * NEIGHBOURS) << octaves, NEIGHBOURS)
    tolerance = typical_error << settings.tolerance_bits >> (FRACTION_BITS + 1)
    return tolerance + 2 * settings.max_error + 1


@inline
def _code_first(coder: RangeCoder, model: Model) -> None:
    codes = model.codes[0]
    for channel in range(len(codes)):
        codes[channel] = code_uniform(coder, model.settings.highest + 1, codes[channel])


@inline
def _code_channels(coder: RangeCoder, model: Model, sample: int, leader: int) -> None:
    highest, max_error, found = model.settings.highest, model.settings.max_error, model.found
    step = 2 * max_error + 1
    grain = step << (FRACTION_BITS - 2)
    last_miss = earlier_miss = 0
    situation = remoteness(found[leader]) * GRADES + 2 * min(leader, 3) + (found[leader].dy > 0)
    for channel in range(model.codes.shape[1]):
        base = model.codes[found[leader].sample, channel]
        mean, tilt, spread, error = sum_neighbours(found, model.codes, model.errors, channel, base)
        gains = model.gains[channel, min(leader, 1)]
        corrections = (tilt, (base << FRACTION_BITS) - mean, last_miss, earlier_miss)
        prediction = clamp(mean + correct(gains, corrections), 0, highest << FRACTION_BITS)
        whole = round_shift(prediction, FRACTION_BITS)

        scale = ((3 * error + spread) >> 2) + grain
        level = half_octaves(divide(scale, step))
        expected = clamp((level >> 1) - FRACTION_BITS + 1, 1, MAX_CODE_BITS)
        balance = _compare(spread + grain, scale) * GRADES + _compare(error + grain, scale)
        hints = (2 * min(level, HINTS // 2 - 1) + min(channel, 1), balance, situation)
        difference = 0 if coder.state.decoding else model.codes[sample, channel] - whole
        residual = divide(difference + (max_error if difference > 0 else -max_error), step)
        residual = code_residual(coder, model.residual, expected, hints, residual)

        value = clamp(whole + residual * step, 0, highest)
        miss = (value << FRACTION_BITS) - prediction
        model.codes[sample, channel], model.errors[sample, channel] = value, abs(miss)
        if model.settings.corrected:
            learn(gains, corrections, miss, scale)
        last_miss, earlier_miss = miss, last_miss
        situation = (GRADES - 1) * GRADES + _compare(abs(miss) + grain, scale)


@inline
def _compare(size: int, scale: int) -> int:
    return grade(half_octaves(size) - half_octaves(scale) + 5)
