"""The bit-plane passes over a band, for the encoder and the decoder alike."""

from typing import Any

import numpy as np
from numpy import uint64 as unsigned

from shared_codec.arithmetic import round_shift
from shared_codec.coders.pyramid.layout import (
    BLOCK_BITS,
    BLOCK_SIDE,
    CLEAN_UP,
    KEYS_PER_OCTAVE,
    NO_BAND,
    PROPAGATE,
    REFINE,
)
from shared_codec.coders.pyramid.model import (
    BLOCK_RATE,
    CHANNEL_KINDS,
    CHILD_INFLUENCE,
    CLASS_OF,
    CLASSES,
    CODED,
    COLUMN_NEIGHBOUR,
    CORNER_NEIGHBOUR,
    COUNTER_CAP,
    COUNTER_MASK,
    FAR_SHIFT,
    KEY_THRESHOLDS,
    LIKELY,
    MAX_INFLUENCE,
    PATTERN_MASK,
    PATTERN_SHIFT,
    REFINEMENT_AGES,
    REFINEMENT_RATE,
    RELATIVE_INFLUENCE,
    ROW_NEIGHBOUR,
    SIGN_FEATURES,
    SIGN_RATE,
    SIGN_SHIFT,
    SIGNIFICANCE_RATE,
    SIGNIFICANT,
    Frame,
    Model,
)
from shared_codec.entropy.logistic import code_weighted_bit, squash, surprise
from shared_codec.entropy.range_coder import RangeCoder, code_bit, exhausted
from shared_codec.jit import inline, kernel

_KEPT_ACROSS_PLANES = ~(CODED | (1 << PATTERN_SHIFT) - 1)


@kernel
def code_passes(coder: RangeCoder, model: Model, frame: Frame, passes: Any) -> bool:
    """Code these passes, all of one stream; return False if the coder runs out."""
    for current in passes:
        band = frame.bands[current.band]
        if band.plane != current.plane:
            _start_plane(frame, band, current.plane)
        for top in range(0, band.height, BLOCK_SIDE):
            if current.kind == CLEAN_UP:
                _code_block_flags(coder, model, frame, band, top)
            run_count = _list_runs(frame, band, top)
            for row in range(top, min(top + BLOCK_SIDE, band.height) if run_count else top):
                _code_row(coder, model, frame, band, current.kind, row, run_count)
            if exhausted(coder):
                return False
        band.finished = current.kind == CLEAN_UP and current.plane == 0
    return True


@inline
def _code_row(
    coder: RangeCoder, model: Model, frame: Frame, band: Any, kind: int, row: int, run_count: int
) -> None:
    start = band.origin + row * band.stride
    count = _list_candidates(frame, start, kind, run_count)
    if kind == REFINE:
        _code_refinements(coder, model, frame, band, start, count)
        return
    count = _code_significance(coder, model, frame, band, kind, start, count)
    if count:
        _code_signs(coder, model, frame, band, start, count)
        _tell_neighbours(frame, band, row, count)
        _tell_relatives(frame, band, row, count)


@inline
def _start_plane(frame: Frame, band: Any, plane: int) -> None:
    """Halve the threshold, which doubles every counter."""
    band.plane = plane
    states = frame.states[band.origin : band.origin + band.height * band.stride]
    for place in range(len(states)):
        state = states[place]
        near = min(state & COUNTER_MASK, COUNTER_CAP)
        far = min(state >> FAR_SHIFT & COUNTER_MASK, COUNTER_CAP)
        states[place] = state & _KEPT_ACROSS_PLANES | 2 * (near | far << FAR_SHIFT)


@inline
def _code_block_flags(coder: RangeCoder, model: Model, frame: Frame, band: Any, top: int) -> None:
    """Code for each idle block of a block row whether it holds a significant coefficient."""
    active = frame.active[band.block_origin + (top >> BLOCK_BITS) * band.block_stride :]
    height = min(BLOCK_SIDE, band.height - top)
    for left in range(0, band.width, BLOCK_SIDE):
        if active[unsigned(left >> BLOCK_BITS)]:
            continue
        corner, width = band.origin + top * band.stride + left, min(BLOCK_SIDE, band.width - left)
        far = bits = 0
        for row in range(0, height, 2):
            for column in range(0, width, 2):
                state = frame.states[unsigned(corner + row * band.stride + column)]
                far += state >> FAR_SHIFT & COUNTER_MASK
        for row in range(0 if coder.state.decoding else height):
            for column in range(width):
                bits |= frame.coefficients[unsigned(corner + row * band.stride + column)]
        context, found = CLASS_OF[min(far, COUNTER_MASK)], int(bits >> band.plane + 1 != 0)
        active[left >> BLOCK_BITS] = code_weighted_bit(
            coder, model.block, context, BLOCK_RATE, found
        )


@inline
def _list_runs(frame: Frame, band: Any, top: int) -> int:
    """List the stretches of active blocks in a block row; return how many there are."""
    active = frame.active[band.block_origin + (top >> BLOCK_BITS) * band.block_stride :]
    count, end = 0, -1
    for left in range(0, band.width, BLOCK_SIDE):
        if active[unsigned(left >> BLOCK_BITS)]:
            if left != end:
                frame.runs[count, 0] = left
                count += 1
            end = min(left + BLOCK_SIDE, band.width)
            frame.runs[count - 1, 1] = end
    return count


@inline
def _both_counters(state: int) -> int:
    return (state & COUNTER_MASK) + (state >> FAR_SHIFT & COUNTER_MASK)


@inline
def _list_candidates(frame: Frame, start: int, kind: int, run_count: int) -> int:
    """List the columns of a row that a pass codes; return how many there are."""
    states, columns = frame.states[start:], frame.columns
    wanted, count = SIGNIFICANT if kind == REFINE else 0, 0
    for run in range(run_count):
        first, end = unsigned(frame.runs[run, 0]), unsigned(frame.runs[run, 1])
        if kind == PROPAGATE:
            for column in range(first, end):
                columns[unsigned(count)], state = column, states[column]
                count += (state & SIGNIFICANT == 0) & (_both_counters(state) >= LIKELY)
        else:
            for column in range(first, end):
                columns[unsigned(count)] = column
                count += states[column] & (SIGNIFICANT | CODED) == wanted
    return count


@inline
def _code_significance(
    coder: RangeCoder, model: Model, frame: Frame, band: Any, kind: int, start: int, count: int
) -> int:
    """Code which listed coefficients reach this plane; keep those listed and return how many."""
    states, coefficients, columns = frame.states[start:], frame.coefficients[start:], frame.columns
    later = min(band.channel, 1)
    by_near, by_far, by_pattern = (
        model.near[later],
        model.far[later],
        model.pattern[band.orientation],
    )
    to_east, shift = ROW_NEIGHBOUR[band.orientation], band.plane + 1
    bias, found = np.int64(band.bias[kind]), 0
    for candidate in range(count):
        column = columns[candidate]
        state = states[column]
        near = CLASS_OF[unsigned(state & COUNTER_MASK)]
        far = CLASS_OF[unsigned(state >> FAR_SHIFT & COUNTER_MASK)]
        joint = unsigned(near * CLASSES + far)
        pattern = unsigned(state >> PATTERN_SHIFT & PATTERN_MASK)
        probability = squash(
            bias + model.joint[joint] + by_near[near] + by_far[far] + by_pattern[pattern]
        )
        bit = code_bit(coder, probability, coefficients[column] >> shift & 1)
        change = round_shift(surprise(probability, bit), SIGNIFICANCE_RATE)
        bias += change
        model.joint[joint] += change
        by_near[near] += change
        by_far[far] += change
        by_pattern[pattern] += change
        states[column] = state | CODED
        states[unsigned(column + 1)] += to_east & -bit
        columns[unsigned(found)] = column
        found += bit
    band.bias[kind] = bias
    return found


@inline
def _sign_at(frame: Frame, place: int) -> int:
    return frame.states[unsigned(place)] >> SIGN_SHIFT


@inline
def _code_signs(
    coder: RangeCoder, model: Model, frame: Frame, band: Any, start: int, count: int
) -> None:
    """Code the signs of the listed coefficients from the signs around them."""
    weights = model.sign[min(band.channel, CHANNEL_KINDS - 1), band.orientation]
    down, last, before_last, top_bit = (
        band.stride,
        band.earlier[0],
        band.earlier[1],
        2 << band.plane,
    )
    for listed in range(count):
        if exhausted(coder):
            return
        place = start + frame.columns[listed]
        features = (
            _sign_at(frame, place - 1) + _sign_at(frame, place + 1),
            _sign_at(frame, place - down) + _sign_at(frame, place + down),
            _sign_at(frame, place - 2) + _sign_at(frame, place + 2),
            _sign_at(frame, place - 2 * down) + _sign_at(frame, place + 2 * down),
            _sign_at(frame, place - down - 1) + _sign_at(frame, place + down + 1),
            _sign_at(frame, place - down + 1) + _sign_at(frame, place + down - 1),
            2 * _sign_at(frame, place + last),
            2 * _sign_at(frame, place + before_last),
        )
        logit = 0
        for feature in range(SIGN_FEATURES):
            logit += weights[feature] * features[feature]
        probability, coefficient = squash(logit), frame.coefficients[unsigned(place)]
        positive = code_bit(coder, probability, ~coefficient & 1)
        change = round_shift(surprise(probability, positive), SIGN_RATE)
        for feature in range(SIGN_FEATURES):
            weights[feature] += change * features[feature]
        frame.coefficients[unsigned(place)] = coefficient | top_bit | 1 - positive
        frame.states[unsigned(place)] |= 2 * positive - 1 << SIGN_SHIFT


@inline
def _tell_neighbours(frame: Frame, band: Any, row: int, count: int) -> None:
    """Count the listed coefficients in their neighbours' states, and wake the blocks of those."""
    states, active, down = frame.states, frame.active, band.stride
    in_row, in_column = ROW_NEIGHBOUR[band.orientation], COLUMN_NEIGHBOUR[band.orientation]
    start = band.origin + row * down
    upper = band.block_origin + (row - 1 >> BLOCK_BITS) * band.block_stride
    lower = band.block_origin + (row + 1 >> BLOCK_BITS) * band.block_stride
    for listed in range(count):
        column = np.int64(frame.columns[listed])
        states[unsigned(start + column - 1)] += in_row
        for place in (start + column - down, start + column + down):
            states[unsigned(place - 1)] += CORNER_NEIGHBOUR
            states[unsigned(place)] += in_column
            states[unsigned(place + 1)] += CORNER_NEIGHBOUR
        for block in (column - 1 >> BLOCK_BITS, column + 1 >> BLOCK_BITS):
            active[unsigned(upper + block)] = active[unsigned(lower + block)] = 1


@inline
def _threshold(band: Any) -> int:
    octave, key = divmod(band.gain + KEYS_PER_OCTAVE * (band.plane + 1), KEYS_PER_OCTAVE)
    return KEY_THRESHOLDS[key] << octave


@inline
def _influence(weight: int, source: Any, target: Any) -> int:
    """Return what a new coefficient of one band adds to a state in another."""
    rounded = (2 * weight * _threshold(source) // _threshold(target) + 1) >> 1
    return min(rounded, MAX_INFLUENCE) << FAR_SHIFT


@inline
def _tell_relatives(frame: Frame, band: Any, row: int, count: int) -> None:
    """Count the listed coefficients in the states of their children, siblings and channels."""
    for relative in range(len(band.relatives)):
        if band.relatives[relative] != NO_BAND:
            target = frame.bands[band.relatives[relative]]
            amount = _influence(RELATIVE_INFLUENCE, band, target)
            states = frame.states[target.origin + row * target.stride :]
            for listed in range(count):
                states[frame.columns[listed]] += amount
    if band.child != NO_BAND:
        target = frame.bands[band.child]
        amount, down = _influence(CHILD_INFLUENCE, band, target), target.stride
        states = frame.states[target.origin + 2 * row * down :]
        for listed in range(count):
            corner = 2 * np.int64(frame.columns[listed])
            for place in (corner, corner + 1, corner + down, corner + down + 1):
                states[unsigned(place)] += amount


@inline
def _code_refinements(
    coder: RangeCoder, model: Model, frame: Frame, band: Any, start: int, count: int
) -> None:
    """Code this plane's bit of the listed coefficients, which are significant already."""
    states, coefficients = frame.states[start:], frame.coefficients[start:]
    probabilities, shift = model.refinement[min(band.channel, 1)], band.plane + 1
    for listed in range(count):
        if exhausted(coder):
            return
        column = frame.columns[listed]
        state, coefficient = states[column], coefficients[column]
        age = unsigned(min(coefficient >> shift + 1, REFINEMENT_AGES) - 1)
        crowd = CLASS_OF[unsigned(_both_counters(state))]
        probability = probabilities[age, crowd]
        bit = code_bit(coder, probability, coefficient >> shift & 1)
        probabilities[age, crowd] += round_shift(surprise(probability, bit), REFINEMENT_RATE)
        coefficients[column], states[column] = coefficient | bit << shift, state | CODED
