"""The adaptive probabilities of tokens, for each pair of marks.

A pair's table blends its own counts with the product of those of its two marks, so that a rare
pair starts from a fair guess. It is rebuilt at growing intervals.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.series.model import MARK_VALUES
from shared_codec.entropy.range_coder import RangeCoder, Window, code_share_in, peek_in
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.lanes import SHORT_LANES, count_true, load_shorts

PAIRS = MARK_VALUES * MARK_VALUES
#: The rows of counts are those of each first mark, of each second, of all, and then of the pairs.
_ALL = 2 * MARK_VALUES
ROWS = _ALL + 1 + PAIRS

_TOTAL = 1 << 15
_FINE_BITS = 16
_PRIOR_COUNT, _BLENDED_COUNT, _FIRST_ROWS, _UNSEEN_COUNT = 256, 128, 16, 0.125
_LONGEST_USE = 1024
#: The first token is so likely that a branch is quicker than a search.
_DOMINANT = _TOTAL * 4 // 5


class Shares(NamedTuple):
    """The tables of one series."""

    tokens: int
    width: int  # The tokens, rounded up to whole vectors.
    row_of_pair: NDArray[np.uint16]  # 0 until the pair is seen.
    counts: NDArray[np.int32]  # (ROWS * width,)
    ends: NDArray[np.int16]  # Likewise: the last number of each token's share.
    uses: NDArray[np.int32]  # (ROWS,): how often a table has been used, once it is due.
    uses_left: NDArray[np.int32]
    weights: NDArray[np.float64]  # (width,)


@inline
def start(shares: Shares) -> None:
    """Forget the series before."""
    for pair in range(PAIRS):
        shares.row_of_pair[pair] = 0
    for place in range((_ALL + 1) * shares.width):
        shares.counts[place] = 0
    shares.uses[_ALL] = _ALL  # The last row that is taken.
    shares.ends[(_ALL + 1) * shares.width - 1] = _TOTAL - 1


@inline
def _new_row(shares: Shares) -> int:
    shares.uses[_ALL] += 1
    row = int(np.int64(shares.uses[_ALL]))
    for token in range(shares.width):
        shares.counts[np.uint64(row * shares.width + token)] = 0
        shares.ends[np.uint64(row * shares.width + token)] = _TOTAL - 1
    shares.uses[row] = shares.uses_left[row] = 0
    return row


@inline
def _weigh(shares: Shares, first: int, second: int, seen: int) -> float:
    """Set the prior weight of each token, and return their sum."""
    counts, weights, width = shares.counts, shares.weights, shares.width
    blend = _BLENDED_COUNT / (seen + _FIRST_ROWS)
    for token in range(shares.tokens):
        overall = counts[np.uint64(_ALL * width + token)] + _UNSEEN_COUNT
        by_first = counts[np.uint64(first * width + token)] + blend * overall
        by_second = counts[np.uint64(second * width + token)] + blend * overall
        weights[np.uint64(token)] = by_first * by_second / overall
    sums = 0.0, 0.0, 0.0, 0.0
    for token in range(0, shares.tokens, 4):  # The weights past the tokens are 0.
        four = weights[token:]
        sums = sums[0] + four[0], sums[1] + four[1], sums[2] + four[2], sums[3] + four[3]
    return (sums[0] + sums[1]) + (sums[2] + sums[3])


@inline
def _rebuild(shares: Shares, row: int, first: int, second: int, seen: int) -> None:
    uses, start, end = shares.uses[row], row * shares.width, 0
    trust = _PRIOR_COUNT / _weigh(shares, first, second, seen)
    unit = (_TOTAL - 1 - shares.tokens << _FINE_BITS) / (uses + _PRIOR_COUNT)
    for token in range(shares.tokens - 1):  # The last token has all that is left.
        count = shares.counts[np.uint64(start + token)] + trust * shares.weights[np.uint64(token)]
        end += int(count * unit) + (1 << _FINE_BITS)
        shares.ends[np.uint64(start + token)] = (end >> _FINE_BITS) - 1
    shares.uses_left[row] = min(uses + 4, _LONGEST_USE)
    shares.uses[row] += shares.uses_left[row]


@inline
def _find(shares: Shares, start: int, window: Window) -> int:
    first_size = shares.ends[np.uint64(start)] + 1
    if first_size > _DOMINANT and window.low < window.range // _TOTAL * first_size:
        return 0
    number, token = peek_in(window, _TOTAL), 0
    for place in range(start, start + shares.width, SHORT_LANES):
        token += count_true(load_shorts(shares.ends, place) < number)
    return token


@inline
def code_token(
    coder: RangeCoder, window: Window, shares: Shares, marks: tuple[int, int], seen: int, token: int
) -> tuple[Window, int]:
    """Code a token, of which `seen` came before."""
    pair = np.uint64(MARK_VALUES * marks[0] + marks[1])
    row = int(np.int64(shares.row_of_pair[pair]))
    first = marks[0]
    second = MARK_VALUES + marks[1]
    if not row:
        shares.row_of_pair[pair] = row = _new_row(shares)
    if not shares.uses_left[np.uint64(row)]:
        _rebuild(shares, row, first, second, seen)
    shares.uses_left[np.uint64(row)] -= 1
    start = row * shares.width
    if window.decoding:
        token = _find(shares, start, window)
    # Before a row stands the end of the row before it, which makes 0 here.
    least = shares.ends[np.uint64(start + token - 1)] + 1 & _TOTAL - 1
    size = shares.ends[np.uint64(start + token)] + 1 - least
    shares.counts[np.uint64(start + token)] += 1
    shares.counts[np.uint64(first * shares.width + token)] += 1
    shares.counts[np.uint64(second * shares.width + token)] += 1
    shares.counts[np.uint64(_ALL * shares.width + token)] += 1
    return code_share_in(coder, window, least, size, _TOTAL), token
