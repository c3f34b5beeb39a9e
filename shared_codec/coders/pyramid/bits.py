"""The three kinds of bit, a row at a time: significance, sign and refinement."""

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.coders.pyramid.model import (
    CHANCE_RATE,
    CHANNEL_KINDS,
    CLASS_OF,
    CLASSES,
    CODED,
    COUNTER_MASK,
    FAR_SHIFT,
    GROWN_RATE,
    PATTERN_MASK,
    PATTERN_SHIFT,
    REFINEMENT_AGES,
    ROW_NEIGHBOUR,
    SIGN_FEATURES,
    SIGN_SHIFT,
    SIGNS_PER_UPDATE,
    Frame,
    Model,
    both_counters,
)
from shared_codec.coders.pyramid.subbands import NO_BAND, WORD_COLUMNS, Band
from shared_codec.entropy.logistic import squash, surprise
from shared_codec.entropy.range_coder import (
    CERTAIN,
    RangeCoder,
    Window,
    code_bit_in,
    exhausted,
    put_window,
    take_window,
)
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import lowest_set_bit, prefetch, select

Weights = NDArray[np.int32]

_NOWHERE = -1
_CACHE_LINE_COLUMNS = 16


@inline
def _joint_class(state: int) -> int:
    near = CLASS_OF[unsigned(state & COUNTER_MASK)]
    return near * CLASSES + CLASS_OF[unsigned(state >> FAR_SHIFT & COUNTER_MASK)]


@inline
def code_significance(
    coder: RangeCoder, model: Model, frame: Frame, band: Band, start: int, words: int
) -> int:
    """Code which candidates reach this plane; list those, and return how many they are."""
    states = frame.states[start:]
    # A decoder ignores the bits it is given, so it spares itself the fetch.
    coefficients = states if coder.state.decoding else frame.coefficients[start:]
    by_joint, chances = model.joint[min(band.channel, 1)], model.chances[min(band.channel, 1)]
    by_pattern = model.pattern[min(band.channel, CHANNEL_KINDS - 1), band.orientation]
    from_west, shift, rate = ROW_NEIGHBOUR[band.orientation], band.plane + 1, band.rate
    window, count, east_of_found = take_window(coder), 0, _NOWHERE
    for word in range(words):
        candidates, found = frame.scratch.candidates[word], 0
        if candidates:
            _fetch_for_signs(frame, band, start + word * WORD_COLUMNS)
        while candidates:
            column = word * WORD_COLUMNS + lowest_set_bit(candidates)
            state = states[unsigned(column)]
            bit = coefficients[unsigned(column)] >> shift & 1
            states[unsigned(column)] = state | CODED
            if rate < GROWN_RATE:
                state = select(column == east_of_found, state + from_west, state)
                window, bit = _code_by_weights(
                    coder, window, by_joint, by_pattern, state, rate, bit
                )
                east_of_found = select(bit != 0, column + 1, _NOWHERE)
            else:
                window, bit = _code_by_chance(coder, window, chances, _joint_class(state), bit)
            found |= select(bit != 0, candidates & -candidates, 0)
            candidates &= candidates - 1
        count = _list_columns(frame.scratch.found, count, word, found)
    put_window(coder, window)
    return count


@inline
def _fetch_word(flat: NDArray[np.int32], place: int) -> None:
    for offset in range(0, WORD_COLUMNS, _CACHE_LINE_COLUMNS):
        prefetch(flat, place + offset)


@inline
def _fetch_for_signs(frame: Frame, band: Band, place: int) -> None:
    """Fetch what new coefficients among a word's columns will touch: a frame outgrows the cache."""
    _fetch_word(frame.coefficients, place)
    for offset in (3 * band.stride, band.earlier[0], band.earlier[1]):
        _fetch_word(frame.states, place + offset)
    for dependant in band.dependants[1:]:
        if dependant != NO_BAND:
            _fetch_word(frame.states, place - band.origin + frame.bands[unsigned(dependant)].origin)


@inline
def _list_columns(columns: NDArray[np.uint32], count: int, word: int, mask: int) -> int:
    while mask:
        columns[unsigned(count)] = word * WORD_COLUMNS + lowest_set_bit(mask)
        count, mask = count + 1, mask & mask - 1
    return count


@inline
def _code_by_weights(
    coder: RangeCoder,
    window: Window,
    by_joint: Weights,
    by_pattern: Weights,
    state: int,
    rate: int,
    bit: int,
) -> tuple[Window, int]:
    """Code a bit by a sum of weights, which learns from few bits."""
    joint, pattern = unsigned(_joint_class(state)), unsigned(state >> PATTERN_SHIFT & PATTERN_MASK)
    probability = squash(by_joint[joint] + by_pattern[pattern])
    window, bit = code_bit_in(coder, window, probability, bit)
    change = surprise(probability, bit) >> rate
    by_joint[joint] += change
    by_pattern[pattern] += change
    return window, bit


@inline
def _code_by_chance(
    coder: RangeCoder, window: Window, chances: Weights, context: int, bit: int
) -> tuple[Window, int]:
    """Code a bit by its context's own probability, which takes half the time."""
    chance = chances[unsigned(context)]
    window, bit = code_bit_in(coder, window, chance >> CHANCE_RATE | 1, bit)
    faded = chance - (chance >> CHANCE_RATE)
    chances[unsigned(context)] = select(bit != 0, faded + CERTAIN - 1, faded)
    return window, bit


@inline
def _signs(states: NDArray[np.int32], place: int, offset: int) -> int:
    """Return the sum of the signs on both sides of a place; the lower bits cannot carry."""
    return states[unsigned(place - offset)] + states[unsigned(place + offset)] >> SIGN_SHIFT


@inline
def code_signs(
    coder: RangeCoder, model: Model, frame: Frame, band: Band, start: int, count: int
) -> None:
    """Code the signs of the coefficients just found, from the signs around them."""
    states, down, top_bit = frame.states, band.stride, 2 << band.plane
    update_mask = 0 if band.rate < GROWN_RATE else SIGNS_PER_UPDATE - 1
    last_channel, channel_before = band.earlier[0], band.earlier[1]
    weights = model.sign[min(band.channel, CHANNEL_KINDS - 1), band.orientation]
    window = take_window(coder)
    for listed in range(count):
        if exhausted(coder):
            break
        place = start + frame.scratch.found[listed]
        features = (
            _signs(states, place, 1),
            _signs(states, place, down),
            _signs(states, place, 2),
            _signs(states, place, 2 * down),
            _signs(states, place + last_channel, 0),
            _signs(states, place + channel_before, 0),
        )
        logit = 0
        for feature in range(SIGN_FEATURES):
            logit += weights[feature] * features[feature]
        probability, coefficient = squash(logit), frame.coefficients[unsigned(place)]
        window, positive = code_bit_in(coder, window, probability, ~coefficient & 1)
        change = surprise(probability, positive) >> band.rate + (band.rate < GROWN_RATE)
        if listed & update_mask == 0:
            for feature in range(SIGN_FEATURES):
                weights[feature] += change * features[feature]
        frame.coefficients[unsigned(place)] = coefficient | top_bit | 1 - positive
        states[unsigned(place)] |= 2 * positive - 1 << SIGN_SHIFT
    put_window(coder, window)


@inline
def code_refinements(
    coder: RangeCoder, model: Model, frame: Frame, band: Band, start: int, words: int
) -> None:
    """Code this plane's bit of the candidates, which are significant already."""
    states, coefficients = frame.states[start:], frame.coefficients[start:]
    chances, shift = model.refinement[min(band.channel, 1)], band.plane + 1
    window = take_window(coder)
    for word in range(words):
        candidates = frame.scratch.candidates[word]
        if candidates:
            _fetch_word(coefficients, word * WORD_COLUMNS + band.stride)
            _fetch_word(states, word * WORD_COLUMNS + band.stride)
        while candidates and not exhausted(coder):
            column = unsigned(word * WORD_COLUMNS + lowest_set_bit(candidates))
            candidates &= candidates - 1
            state, coefficient = states[column], coefficients[column]
            age = min(coefficient >> shift + 1, REFINEMENT_AGES) - 1
            context = age * CLASSES + CLASS_OF[unsigned(both_counters(state))]
            window, bit = _code_by_chance(coder, window, chances, context, coefficient >> shift & 1)
            coefficients[column], states[column] = coefficient | bit << shift, state | CODED
    put_window(coder, window)
