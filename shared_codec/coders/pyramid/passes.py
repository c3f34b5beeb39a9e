"""The bit-plane passes over a band, for the encoder and the decoder alike."""

import numpy as np
from numpy import uint64 as unsigned

from shared_codec.coders.pyramid.bits import code_refinements, code_significance, code_signs
from shared_codec.coders.pyramid.model import (
    CHILD_INFLUENCE,
    CODED,
    COLUMN_NEIGHBOUR,
    CORNER_NEIGHBOUR,
    COUNTER_CAP,
    COUNTER_MASK,
    FAR_SHIFT,
    FIRST_RATE,
    KEY_THRESHOLDS,
    MAX_INFLUENCE,
    PATTERN_SHIFT,
    RATE_STEPS,
    RELATIVE_INFLUENCE,
    ROW_NEIGHBOUR,
    Frame,
    Model,
)
from shared_codec.coders.pyramid.scanning import (
    code_block_flags,
    mark_active_columns,
    mark_candidates,
)
from shared_codec.coders.pyramid.subbands import (
    BLOCK_BITS,
    BLOCK_SIDE,
    CLEAN_UP,
    KEYS_PER_OCTAVE,
    NO_BAND,
    REFINE,
    Band,
    Pass,
)
from shared_codec.entropy.range_coder import RangeCoder, exhausted
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import short_loop
from shared_codec.kernels.structs import Structs

_KEPT_ACROSS_PLANES = ~(CODED | (1 << PATTERN_SHIFT) - 1)


@kernel
def code_passes(
    coders: tuple[RangeCoder, ...],
    models: tuple[Model, ...],
    frame: Frame,
    passes: Structs[Pass],
    words: int,
) -> int:
    """Code passes until a coder runs out or all have used over `words`; return how many are done.

    There is a coder and a model for each stream. Each pass is told where its stream then stands.
    """
    for done, current in enumerate(passes):
        coder, band = coders[current.stream], frame.bands[current.band]
        if band.plane != current.plane:
            _start_plane(frame, band, current.plane)
        words += coder.state.position
        _code_pass(coder, models[current.stream], frame, band, current.kind)
        if exhausted(coder):
            return done
        band.finished = current.kind == CLEAN_UP and current.plane == 0
        current.position = coder.state.position
        words -= coder.state.position
        if words < 0:
            return done + 1
    return len(passes)


@inline
def _code_pass(coder: RangeCoder, model: Model, frame: Frame, band: Band, kind: int) -> None:
    _weigh_influences(frame, band)
    for top in range(0, band.height, BLOCK_SIDE):
        band.rate = _learning_rate(coder)
        if kind == CLEAN_UP:
            code_block_flags(coder, model, frame, band, top)
        words = mark_active_columns(frame, band, top)
        for row in range(top, min(top + BLOCK_SIDE, band.height) if words else top):
            _code_row(coder, model, frame, band, kind, row, words)
        if exhausted(coder):
            return


@inline
def _learning_rate(coder: RangeCoder) -> int:
    """Return by how many bits errors are shifted: a young stream learns faster."""
    young, grown = RATE_STEPS
    return FIRST_RATE + (coder.state.position >= young) + (coder.state.position >= grown)


@inline
def _code_row(
    coder: RangeCoder, model: Model, frame: Frame, band: Band, kind: int, row: int, words: int
) -> None:
    start = band.origin + row * band.stride
    mark_candidates(frame, start, kind, words)
    if kind == REFINE:
        code_refinements(coder, model, frame, band, start, words)
        return
    found = code_significance(coder, model, frame, band, start, words)
    if found:
        code_signs(coder, model, frame, band, start, found)
        _tell_neighbours(frame, band, row, found)
        _tell_dependants(frame, band, row, found)


@inline
def _start_plane(frame: Frame, band: Band, plane: int) -> None:
    """Halve the threshold, which doubles every counter."""
    band.plane = plane
    states = frame.states[band.origin : band.origin + band.height * band.stride]
    for place in range(len(states)):
        state = states[place]
        near = min(np.int32(state & COUNTER_MASK), np.int32(COUNTER_CAP))
        far = min(np.int32(state & COUNTER_MASK << FAR_SHIFT), np.int32(COUNTER_CAP << FAR_SHIFT))
        states[place] = state & _KEPT_ACROSS_PLANES | 2 * (near | far)


@inline
def _tell_neighbours(frame: Frame, band: Band, row: int, count: int) -> None:
    """Count the listed coefficients in their neighbours' states, and wake the blocks of those."""
    states, active, down = frame.states, frame.active, band.stride
    in_row, in_column = ROW_NEIGHBOUR[band.orientation], COLUMN_NEIGHBOUR[band.orientation]
    start = band.origin + row * down
    upper = band.block_origin + (row - 1 >> BLOCK_BITS) * band.block_stride
    lower = band.block_origin + (row + 1 >> BLOCK_BITS) * band.block_stride
    for listed in range(count):
        short_loop()
        column = np.int64(frame.scratch.found[listed])
        states[unsigned(start + column - 1)] += in_row
        states[unsigned(start + column + 1)] += in_row
        for place in (start + column - down, start + column + down):
            states[unsigned(place - 1)] += CORNER_NEIGHBOUR
            states[unsigned(place)] += in_column
            states[unsigned(place + 1)] += CORNER_NEIGHBOUR
        for block in (column - 1 >> BLOCK_BITS, column + 1 >> BLOCK_BITS):
            active[unsigned(upper + block)] = active[unsigned(lower + block)] = 1


@inline
def _threshold(band: Band) -> int:
    key = band.gain + KEYS_PER_OCTAVE * (band.plane + 1)
    return KEY_THRESHOLDS[key % KEYS_PER_OCTAVE] << key // KEYS_PER_OCTAVE


@inline
def _weigh_influences(frame: Frame, band: Band) -> None:
    """Work out what a new coefficient of this band adds to a state in each of its dependants."""
    for dependant in range(len(band.dependants)):
        if band.dependants[dependant] != NO_BAND:
            weight = RELATIVE_INFLUENCE if dependant else CHILD_INFLUENCE
            target = _threshold(frame.bands[band.dependants[dependant]])
            rounded = 2 * weight * _threshold(band) // target + 1 >> 1
            band.influences[dependant] = min(rounded, MAX_INFLUENCE) << FAR_SHIFT


@inline
def _tell_dependants(frame: Frame, band: Band, row: int, count: int) -> None:
    """Count the listed coefficients in the states of their children, siblings and channels."""
    columns = frame.scratch.found
    for dependant in range(len(band.dependants)):
        amount = band.influences[dependant]
        if amount == 0:
            continue
        target = frame.bands[band.dependants[dependant]]
        if dependant:
            states = frame.states[target.origin + row * target.stride :]
            for listed in range(count):
                short_loop()
                states[columns[listed]] += amount
        else:
            states = frame.states[target.origin + 2 * row * target.stride :]
            down = target.stride
            for listed in range(count):
                short_loop()
                corner = 2 * np.int64(columns[listed])
                for place in (corner, corner + 1, corner + down, corner + down + 1):
                    states[unsigned(place)] += amount
