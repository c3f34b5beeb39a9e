"""Picks the two marks that say most about a series' residuals."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.series import Work
from shared_codec.coders.series.loops import Integers
from shared_codec.coders.series.model import MARK_VALUES, octaves
from shared_codec.coders.series.plan import Source
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.lanes import LANES, load, store

Numbers = NDArray[np.int32]

#: A mark is judged by the variance that it explains of these features, which share a vector.
_SIZE, _SIGN, _IS_ZERO, _COUNT = range(4)
_PER_HALF_OCTAVE, _PER_SIGN, _PER_ZERO = 6, 16, 32
#: What a value of the mark explains by chance.
_CHANCE = 2 * _PER_SIGN**2


def best_contexts(work: Work, rows: int, candidates: Sequence[Source]) -> tuple[Source, ...]:
    """Return the best mark for `work.residuals`, and the best for what that leaves open."""
    places = np.array([work.place(each) for each in candidates], np.int64)
    features = np.zeros((rows, LANES), np.int32)
    sums = np.empty((len(places), MARK_VALUES, LANES), np.int32)
    picks = _pick(
        work.residuals, work.marks, places, features, features.ravel(), sums, sums.ravel()
    )
    return tuple(candidates[pick] for pick in picks)


@kernel
def _pick(
    residuals: Integers,
    marks: NDArray[np.uint8],
    places: Integers,
    features: Numbers,
    flat_features: Numbers,
    sums: Numbers,
    flat_sums: Numbers,
) -> tuple[int, int]:
    for row in range(len(features)):
        residual = residuals[row]
        features[row, _SIZE] = _PER_HALF_OCTAVE * octaves(1 + abs(np.float64(residual)), 1)
        features[row, _SIGN] = _PER_SIGN * ((residual > 0) - (residual < 0))
        features[row, _IS_ZERO], features[row, _COUNT] = _PER_ZERO * (residual == 0), 1
    _add_up(marks, places, flat_features, flat_sums)
    first = _most_telling(sums)
    for own in sums[first]:
        for feature in range(_COUNT):
            own[feature] = (2 * own[feature] + own[_COUNT]) // max(2 * own[_COUNT], 1)
        own[_COUNT] = 0
    for row in range(len(features)):
        means = load(flat_sums, (first * MARK_VALUES + marks[places[first] + row]) * LANES)
        store(flat_features, row * LANES, load(flat_features, row * LANES) - means)
    _add_up(marks, places, flat_features, flat_sums)
    return first, _most_telling(sums)


@inline
def _add_up(marks: NDArray[np.uint8], places: Integers, features: Numbers, sums: Numbers) -> None:
    for place in range(len(sums)):
        sums[place] = 0
    for row in range(len(features) // LANES):
        own = load(features, row * LANES)
        for candidate in range(len(places)):
            place = (candidate * MARK_VALUES + marks[np.uint64(places[candidate] + row)]) * LANES
            store(sums, place, load(sums, place) + own)


@inline
def _most_telling(sums: Numbers) -> int:
    best, highest = 0, -np.inf
    for candidate in range(len(sums)):
        score = 0.0
        for own in sums[candidate]:
            if own[_COUNT]:
                squares = own[_SIZE] * own[_SIZE] + own[_SIGN] * own[_SIGN]
                score += (squares + own[_IS_ZERO] * own[_IS_ZERO]) / own[_COUNT] - _CHANCE
        if score > highest:
            best, highest = candidate, score
    return best
