"""The model: two weighted sums of neighbours give each coefficient's probabilities, with no table.

The *mean* is of the neighbours' signed estimates, and the *scale* of their sizes. Both count in
thresholds of the present plane. *Calm* is how far the scale stays below four thresholds.
"""

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.coders.pyramid.vector.layout import (
    ESTIMATES,
    GROUP,
    LOW_BITS,
    MEAN_TERMS,
    PAIRED_TERMS,
    TAP_TERMS,
    Sheared,
)
from shared_codec.coders.pyramid.vector.schedule import LIKELY, MAP
from shared_codec.coders.pyramid.vector.work import (
    BIAS,
    BONUS,
    BY_MEAN,
    CALM,
    CHANCE,
    COLUMN,
    FIRST,
    INSIDE,
    LEAN,
    LEANING,
    MEAN,
    OTHER,
    PARENT,
    QUICK,
    SECOND,
    SLIP,
    SLIPS,
    SLOW,
    SUMS,
    SYMBOL,
    TERMS,
    WEIGHTS,
    Sheet,
    Work,
)
from shared_codec.entropy.rans.tokens import TOTAL
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import prefetch
from shared_codec.kernels.lanes import (
    Shorts,
    as_lanes,
    as_shorts,
    broadcast_short,
    clip,
    equal,
    lane_sum,
    load,
    load_shorts,
    minimum,
    store,
    times,
    where,
)

#: The threshold of the present plane, as a size or an estimate.
THRESHOLD = 2048
STAMP_MASK = 3
SHEET_BITS = 16
#: A symbol is 0 for a 0, -1 for a 1, and -2 for a first 1 with a minus.
_ONE, _MINUS = -1, -2

_UNIT = 32767  # 1 in Q15.
_MOST_SCALE = 4095
_LEAST_CHANCE, _MOST_CHANCE, _LIKELY_CHANCE = 24, 3950, TOTAL // 10
#: The chance of a minus, or of a later 1, in 1024ths.
_LEAST_OTHER, _EVEN, _MOST_OTHER = 48, 512, 976
#: A later bit leans towards 0 by this, less a quarter of the size.
_MOST_LEAN = 1750
#: A significant coefficient's size has this much for its unknown bits, if it has many.
_UNKNOWN_BITS = 896
_MOST_ESTIMATE = 3000
_FIVE_EIGHTHS = 20480

#: A weight is in Q14, and what is learnt has so many more bits.
_CHANGE_BITS, _MOST_WEIGHT, _MOST_GRADIENT = 12, 32000, 8192
_LEAST_RATE, _RATE_BY_AGE, _FIRST_AGE = 16, 89600, 700
_MEAN_PACE, _SCALE_PACE = 50, 10


@inline
def slips(count: int) -> range:
    """Return where the slips of a row's active groups are on the desk."""
    return range(SLIPS, SLIPS + SLIP * count, SLIP)


@inline
def column_of(desk: Sheet, slip: int) -> int:
    """Return the first column of a slip's group."""
    return int(np.int64(desk[unsigned(slip + COLUMN)]))


@inline
def stamp_of(plane: int) -> int:
    """Return what a size holds to tell that this plane is coded."""
    return plane % 3 + 1


@inline
def _squared(fraction: Shorts, count: int) -> Shorts:
    for _ in range(count):
        fraction = times(fraction, fraction)
    return fraction


@inline
def _term(desk: Sheet, term: int, total: Shorts, feature: Shorts, learns: bool) -> Shorts:
    """Add a weighted feature to a total. To learn, `total` is a gradient, and the sums gain."""
    if not learns:
        return total + times(feature, load_shorts(desk, WEIGHTS + GROUP * term))
    place = SUMS + GROUP * term
    store(desk, place, load_shorts(desk, place) + times(feature, total))
    return total


@inline
def _neighbours(work: Work, band: Sheared, place: int, term: int, is_paired: bool) -> Shorts:
    first = load_shorts(work.sheets, place + band.taps[term, 0])
    return first + load_shorts(work.sheets, place + band.taps[term, 1]) if is_paired else first


@inline
def _sums(
    work: Work, band: Sheared, place: int, above: int, mean: Shorts, scale: Shorts, learns: bool
) -> tuple[Shorts, Shorts]:
    """Add the terms of a group, whose parents are at `above`, to a mean and a scale."""
    for term in range(MEAN_TERMS):
        feature = _neighbours(work, band, place, term, term >= MEAN_TERMS - PAIRED_TERMS)
        mean = _term(work.desk, term, mean, feature, learns)
    for term in range(MEAN_TERMS, TAP_TERMS):
        feature = _neighbours(work, band, place, term, term >= TAP_TERMS - PAIRED_TERMS)
        scale = _term(work.desk, term, scale, feature, learns)
    parents = load(work.sheets, above)
    scale = _term(work.desk, PARENT, scale, as_shorts(parents << SHEET_BITS | parents), learns)
    return mean, _term(work.desk, BIAS, scale, broadcast_short(THRESHOLD // 4), learns)


@inline
def predict(
    work: Work, band: Sheared, here: int, above: int, count: int, plane: int, kind: int
) -> None:
    """Divide the slots of each lane of a row among a first 1 with a minus, any other 1, and a 0."""
    desk, zero = work.desk, broadcast_short(0)
    for slip in slips(count):
        column = column_of(desk, slip)
        bonus = broadcast_short(desk[unsigned(slip + BONUS)])
        mean, scale = _sums(work, band, here + column, above + (column >> 1), zero, bonus, False)
        store(desk, slip + MEAN, mean)
        store(desk, slip + CALM, scale)
    for slip in slips(count):
        place = here + column_of(desk, slip)
        _fetch_ahead(work, band, place)
        _divide(desk, slip, load_shorts(work.sheets, place), stamp_of(plane), kind)


@inline
def _fetch_ahead(work: Work, band: Sheared, place: int) -> None:
    for offset in (LOW_BITS * work.size, 3 * band.stride, ESTIMATES * work.size + 3 * band.stride):
        prefetch(work.sheets, place + offset)
    for term in range(TAP_TERMS - 4, TAP_TERMS):
        prefetch(work.sheets, place + band.taps[term, 0] + 2 * band.stride)


@inline
def _divide(desk: Sheet, slip: int, size: Shorts, stamp: int, kind: int) -> None:
    mean = load_shorts(desk, slip + MEAN)
    scale = _term(desk, BY_MEAN, load_shorts(desk, slip + CALM), abs(mean), False)
    calm = _MOST_SCALE - clip(scale, 0, _MOST_SCALE) << 3
    leaning, calm = times(calm, _MOST_LEAN - (size >> 2)), _squared(calm, 1)
    chance = _term(desk, SLOW, broadcast_short(0), _UNIT - calm >> 2, False)
    chance = _term(desk, QUICK, chance, _UNIT - _squared(calm, 2) >> 2, False)
    chance, is_old = clip(chance, _LEAST_CHANCE, _MOST_CHANCE), size > THRESHOLD - 1
    against = where(
        is_old, times(leaning, load_shorts(desk, WEIGHTS + GROUP * LEAN)), times(mean, calm)
    )
    # A map has no signs and no later 1s.
    least, most = (0, 0) if kind == MAP else (_LEAST_OTHER, _MOST_OTHER)
    other = clip(_EVEN - against, least, most) << 2
    is_due = load_shorts(desk, slip + INSIDE) & (equal(size & STAMP_MASK, stamp) ^ -1)
    if kind == LIKELY:
        is_due &= (chance > _LIKELY_CHANCE) & (is_old ^ -1)
    store(desk, slip + FIRST, times(chance << 3, other) & (is_old ^ -1) & is_due)
    store(desk, slip + SECOND, where(is_old, other, chance) & is_due)
    store(desk, slip + CALM, calm)
    store(desk, slip + CHANCE, chance)
    store(desk, slip + OTHER, other)
    store(desk, slip + LEANING, leaning)


@inline
def record(work: Work, here: int, count: int, plane: int, is_likely: bool) -> None:
    """Take a row's symbols into the magnitudes, the sizes and the estimates."""
    desk, sheets, stamp = work.desk, work.sheets, stamp_of(plane)
    unknown = _UNKNOWN_BITS - (_UNKNOWN_BITS >> plane) & -8
    bits, estimates = (LOW_BITS + plane // SHEET_BITS) * work.size, ESTIMATES * work.size
    for slip in slips(count):
        place, symbol = here + column_of(desk, slip), load_shorts(desk, slip + SYMBOL)
        bit = (symbol < 0) & 1 << plane % SHEET_BITS
        store(sheets, bits + place, load_shorts(sheets, bits + place) | bit)
        old_size, old_estimate = load_shorts(sheets, place), load_shorts(sheets, estimates + place)
        whole = old_size + old_size & -THRESHOLD
        is_minus = (whole > 0) & old_estimate | (symbol < _ONE)
        whole = minimum(whole | (symbol < 0) & THRESHOLD, 2 * THRESHOLD)
        size = where(whole > 0, whole | unknown, load_shorts(desk, slip + CHANCE) >> 2)
        guess = times(load_shorts(desk, slip + MEAN), load_shorts(desk, slip + CALM))
        estimate = minimum(size, _MOST_ESTIMATE)
        estimate = where(
            whole > 0, where(is_minus, -estimate, estimate), times(guess, _FIVE_EIGHTHS)
        )
        if is_likely:  # The other coefficients still count in the last plane's thresholds.
            is_due = load_shorts(desk, slip + SECOND) > 0
            store(sheets, place, where(is_due, size >> 1 & ~STAMP_MASK | stamp, old_size))
            store(sheets, estimates + place, where(is_due, estimate >> 1, old_estimate))
        else:
            store(sheets, place, size & ~STAMP_MASK | stamp)
            store(sheets, estimates + place, estimate)


@inline
def add_gradients(work: Work, band: Sheared, here: int, above: int, slip: int) -> None:
    """Add a group's gradients of the logarithm of the likelihood to the sums."""
    desk, column = work.desk, column_of(work.desk, slip)
    symbol, calm = load_shorts(desk, slip + SYMBOL), load_shorts(desk, slip + CALM)
    second, leaning = load_shorts(desk, slip + SECOND), load_shorts(desk, slip + LEANING)
    is_old = load_shorts(work.sheets, here + column) > THRESHOLD - 1
    surprise = ((symbol < 0) & TOTAL) - second << 2 & (second > 0)
    slope = where(is_old, leaning, (calm >> 3) + times(_squared(calm, 4), _FIVE_EIGHTHS))
    by_scale, by_chance = times(surprise, slope), surprise & (is_old ^ -1)
    by_sign = load_shorts(desk, slip + OTHER) - (equal(symbol, _MINUS) & TOTAL)
    by_mean = times(by_sign & (symbol < 0) & (is_old ^ -1), calm)
    _sums(work, band, here + column, above + (column >> 1), by_mean, by_scale, True)
    _term(desk, BY_MEAN, by_scale, abs(load_shorts(desk, slip + MEAN)), True)
    _term(desk, LEAN, -surprise & is_old, leaning, True)
    _term(desk, SLOW, by_chance, _UNIT - calm >> 7, True)
    _term(desk, QUICK, by_chance, _UNIT - _squared(calm, 2) >> 7, True)


@inline
def learn(desk: Sheet, starts: Sheet, changes: NDArray[np.int32], age: int) -> None:
    """Move the weights along the summed gradients, and spread them over the lanes."""
    rate = _LEAST_RATE + np.int64(unsigned(_RATE_BY_AGE) // unsigned(_FIRST_AGE + age))
    for term in range(TERMS):
        pairs = as_lanes(load_shorts(desk, SUMS + GROUP * term))
        total = lane_sum((pairs >> SHEET_BITS) + (pairs << SHEET_BITS >> SHEET_BITS))
        step = clamp(total, -_MOST_GRADIENT, _MOST_GRADIENT) * rate
        start, most = np.int64(starts[term]) << _CHANGE_BITS, _MOST_WEIGHT << _CHANGE_BITS
        weight = start + changes[term] + step * (_MEAN_PACE if term < MEAN_TERMS else _SCALE_PACE)
        weight = clamp(weight, -most if term < MEAN_TERMS or term == BIAS else 0, most)
        changes[term] = weight - start
        store(desk, WEIGHTS + GROUP * term, broadcast_short(weight >> _CHANGE_BITS))
        store(desk, SUMS + GROUP * term, broadcast_short(0))
