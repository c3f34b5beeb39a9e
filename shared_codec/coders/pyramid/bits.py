"""The three kinds of bit, a row at a time: significance, sign and refinement."""

from typing import Any

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.arithmetic import lowest_set_bit
from shared_codec.coders.pyramid.layout import WORD_COLUMNS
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
    SIGNS_PER_LESSON,
    Frame,
    Model,
    both_counters,
)
from shared_codec.entropy.logistic import squash, surprise
from shared_codec.entropy.range_coder import CERTAIN, RangeCoder, code_bit, exhausted
from shared_codec.jit import inline

Weights = NDArray[np.int32]

_NOWHERE = 1 << 30


@inline
def _joint_class(state: int) -> int:
    near = CLASS_OF[unsigned(state & COUNTER_MASK)]
    return near * CLASSES + CLASS_OF[unsigned(state >> FAR_SHIFT & COUNTER_MASK)]


@inline
def code_significance(
    coder: RangeCoder, model: Model, frame: Frame, band: Any, start: int, words: int
) -> int:
    """Code which candidates reach this plane; list those, and return how many they are."""
    states, coefficients = frame.states[start:], frame.coefficients[start:]
    by_joint, chances = model.joint[min(band.channel, 1)], model.chances[min(band.channel, 1)]
    by_pattern = model.pattern[min(band.channel, CHANNEL_KINDS - 1), band.orientation]
    from_west, shift, rate = ROW_NEIGHBOUR[band.orientation], band.plane + 1, band.rate
    found, east_of_found = 0, _NOWHERE
    for word in range(words):
        candidates = frame.scratch.candidates[word]
        while candidates:
            column = word * WORD_COLUMNS + lowest_set_bit(candidates)
            candidates &= candidates - 1
            state, bit = states[unsigned(column)], coefficients[unsigned(column)] >> shift & 1
            states[unsigned(column)] = state | CODED
            # Only if the column is that one; a mask, as the processor could not guess a branch.
            state += from_west & (column ^ east_of_found) - 1 >> 63
            if rate < GROWN_RATE:
                bit = _code_by_weights(coder, by_joint, by_pattern, state, rate, bit)
            else:
                bit = _code_by_chance(coder, chances, _joint_class(state), bit)
            frame.scratch.found[unsigned(found)] = column
            found, east_of_found = found + bit, column + 1 | _NOWHERE & bit - 1
    return found


@inline
def _code_by_weights(
    coder: RangeCoder, by_joint: Weights, by_pattern: Weights, state: int, rate: int, bit: int
) -> int:
    """Code a bit by a sum of weights, which learns from few bits."""
    joint, pattern = unsigned(_joint_class(state)), unsigned(state >> PATTERN_SHIFT & PATTERN_MASK)
    probability = squash(by_joint[joint] + by_pattern[pattern])
    bit = code_bit(coder, probability, bit)
    change = surprise(probability, bit) >> rate
    by_joint[joint] += change
    by_pattern[pattern] += change
    return bit


@inline
def _code_by_chance(coder: RangeCoder, chances: Weights, context: int, bit: int) -> int:
    """Code a bit by its context's own probability, which takes half the time."""
    chance = chances[unsigned(context)]
    bit = code_bit(coder, chance >> CHANCE_RATE | 1, bit)
    chances[unsigned(context)] = chance - (chance >> CHANCE_RATE) + (CERTAIN - 1 & -bit)
    return bit


@inline
def _signs(states: NDArray[np.int32], place: int, offset: int) -> int:
    """Return the sum of the signs on both sides of a place; the lower bits cannot carry."""
    return states[unsigned(place - offset)] + states[unsigned(place + offset)] >> SIGN_SHIFT


@inline
def code_signs(
    coder: RangeCoder, model: Model, frame: Frame, band: Any, start: int, count: int
) -> None:
    """Code the signs of the coefficients just found, from the signs around them."""
    states, down, top_bit = frame.states, band.stride, 2 << band.plane
    lesson_mask = 0 if band.rate < GROWN_RATE else SIGNS_PER_LESSON - 1
    last_channel, channel_before = band.earlier[0], band.earlier[1]
    weights = model.sign[min(band.channel, CHANNEL_KINDS - 1), band.orientation]
    for listed in range(count):
        if exhausted(coder):
            return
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
        positive = code_bit(coder, probability, ~coefficient & 1)
        change = surprise(probability, positive) >> band.rate + (band.rate < GROWN_RATE)
        if listed & lesson_mask == 0:
            for feature in range(SIGN_FEATURES):
                weights[feature] += change * features[feature]
        frame.coefficients[unsigned(place)] = coefficient | top_bit | 1 - positive
        states[unsigned(place)] |= 2 * positive - 1 << SIGN_SHIFT


@inline
def code_refinements(
    coder: RangeCoder, model: Model, frame: Frame, band: Any, start: int, words: int
) -> None:
    """Code this plane's bit of the candidates, which are significant already."""
    states, coefficients = frame.states[start:], frame.coefficients[start:]
    chances, shift = model.refinement[min(band.channel, 1)], band.plane + 1
    for word in range(words):
        candidates = frame.scratch.candidates[word]
        while candidates and not exhausted(coder):
            column = unsigned(word * WORD_COLUMNS + lowest_set_bit(candidates))
            candidates &= candidates - 1
            state, coefficient = states[column], coefficients[column]
            age = min(coefficient >> shift + 1, REFINEMENT_AGES) - 1
            context = age * CLASSES + CLASS_OF[unsigned(both_counters(state))]
            bit = _code_by_chance(coder, chances, context, coefficient >> shift & 1)
            coefficients[column], states[column] = coefficient | bit << shift, state | CODED
