"""A mixture of logistic bumps over evenly spaced bins: coding a bin, and learning from it.

Each bump has a gate (the logarithm of its share) and the logarithm of its width. Both are sums of
table entries, which follow the gradient of the code length.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh.logarithm import LOG_BITS, OCTAVE, exp2
from shared_codec.entropy.logistic import SQUASH, nudge
from shared_codec.entropy.range_coder import RangeCoder, code_share, peek
from shared_codec.kernels.arithmetic import clamp, round_shift
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.structs import Int32, Struct, Structs

#: Centres, widths and bin edges are values in Q4.
FRACTION_BITS = 4
#: Table entries are octaves in Q16.
WEIGHT_BITS = 16
#: No bin takes more than all but ``2**-RESERVE_BITS``, so a payload's length bounds its values.
RESERVE_BITS = 7

_SHARE_BITS = 14
_GATE_OCTAVES = 14
_LOG_WIDTHS = (OCTAVE, 25 * OCTAVE)
_SHARPNESS_BITS = 35
_POSITION_BITS = 22  # A distance from a bump's centre, in widths.
_BETWEEN_BITS = 16  # Those of its bits that lie between two entries of SQUASH.
_REACH = (len(SQUASH) - 1) << (_BETWEEN_BITS - 1)
_BELOW_BITS = 32  # The part of a bump that lies below an edge.
_COUNT_SHIFT = _SHARE_BITS + _BELOW_BITS - 25
_FLOOR_COUNTS = 1 << 16  # Spread evenly over the bins, for outliers.
_GRADIENT_BITS = 16
_MAX_GRADIENT = 4 << _GRADIENT_BITS


class BumpWeights(Struct):
    """What a context adds to a bump's share and to its width."""

    gate: Int32
    width: Int32


class _Bump(Struct):
    """One logistic distribution of the mixture."""

    centre: int
    gate: int
    share: int
    sharpness: int


class _MixtureState(Struct):
    """The bumps and the bins of the value being coded."""

    bumps: int
    bins: int
    first_edge: int
    step: int
    floor: int
    origin: int
    used: int


class Mixture(NamedTuple):
    """The distribution of one value."""

    state: _MixtureState
    bumps: Structs[_Bump]
    entries: NDArray[np.uint32]  # (bumps, tables): the weights that each bump adds up.
    weights: Structs[BumpWeights]
    rate: int  # Weights move by 2**-rate of the gradient.


def new_mixture(bumps: int, tables: int, weights: Structs[BumpWeights], rate: int) -> Mixture:
    """Return room for a mixture of up to `bumps` bumps."""
    entries = np.zeros((bumps, tables), np.uint32)
    return Mixture(_MixtureState.new(), _Bump.zeros(bumps), entries, weights, rate)


@inline
def shape_bump(
    mixture: Mixture,
    place: int,
    centre: int,
    log_width: int,
    classes: tuple[int, ...],
    start: int,
    stride: int,
) -> None:
    """Set a bump from its centre, a first guess at its width, and its class in each table.

    The tables begin at `start` in the weights, `stride` apart.
    """
    gate = width = 0
    for table in range(len(classes)):
        entry = np.uint64(start + table * stride + classes[table])
        mixture.entries[np.uint64(place), table] = entry
        gate += mixture.weights[entry].gate
        width += mixture.weights[entry].width
    log_width = clamp(log_width + (width >> (WEIGHT_BITS - LOG_BITS)), *_LOG_WIDTHS)
    bump = mixture.bumps[np.uint64(place)]
    bump.centre, bump.gate = centre, gate >> (WEIGHT_BITS - LOG_BITS)
    bump.sharpness = exp2(_SHARPNESS_BITS * OCTAVE - log_width)


@inline
def combine(mixture: Mixture, count: int) -> int:
    """Give the first `count` bumps their shares; return the mixture's mean, in Q4."""
    mixture.state.bumps = count
    highest = mixture.bumps[0].gate
    for place in range(count):
        highest = max(highest, mixture.bumps[place].gate)
    total = moment = 0
    for place in range(count):
        bump = mixture.bumps[place]
        bump.share = exp2(max(bump.gate - highest + _GATE_OCTAVES * OCTAVE, 0))
        total += bump.share
        moment += bump.share * bump.centre
    scale = (1 << 2 * _SHARE_BITS) // total
    for place in range(count):
        mixture.bumps[place].share = mixture.bumps[place].share * scale >> _SHARE_BITS
    return moment // total


@inline
def lay_bins(mixture: Mixture, first: int, step: int, bins: int) -> None:
    """Make `bins` bins of `step` whole values each; the first is centred on the value `first`."""
    state = mixture.state
    state.bins, state.step = bins, step << FRACTION_BITS
    state.first_edge = (first - (step >> 1) << FRACTION_BITS) - (1 << FRACTION_BITS >> 1)
    state.floor = _FLOOR_COUNTS // bins + 1
    state.origin = 0
    state.origin = counts_below(mixture, 0)
    state.used = counts_below(mixture, bins)


@inline
def counts_below(mixture: Mixture, bin_: int) -> int:
    """Return the counts of the bins before this one; every bin has some."""
    state = mixture.state
    edge, total = state.first_edge + bin_ * state.step, 0
    for place in range(state.bumps):
        bump = mixture.bumps[place]
        total += bump.share * _below(_position(bump, edge))
    return (total >> _COUNT_SHIFT) + bin_ * state.floor - state.origin


@inline
def _position(bump: _Bump, edge: int) -> int:
    position = (edge - bump.centre) * bump.sharpness >> (_SHARPNESS_BITS - _POSITION_BITS)
    return clamp(position, -_REACH, _REACH - 1)


@inline
def _below(position: int) -> int:
    """Return the logistic function in Q32, by interpolation."""
    entry = np.uint64(position + _REACH >> _BETWEEN_BITS)
    lower, upper = np.int64(SQUASH[entry]), np.int64(SQUASH[entry + np.uint64(1)])
    between = position + _REACH & (1 << _BETWEEN_BITS) - 1
    return int((lower << _BETWEEN_BITS) + (upper - lower) * between)


@inline
def code_bin(coder: RangeCoder, mixture: Mixture, bin_: int) -> int:
    """Code a bin, and learn from it."""
    state = mixture.state
    total = state.used + (state.used >> RESERVE_BITS)
    if coder.state.decoding:
        wanted = peek(coder, total)
        bin_, above, start, end = 0, state.bins, 0, state.used
        while above - bin_ > 1:
            middle = (bin_ + above) >> 1
            counts = counts_below(mixture, middle)
            if counts <= wanted:
                bin_, start = middle, counts
            else:
                above, end = middle, counts
        if wanted >= end:
            # No encoder writes into the reserve.
            coder.state.limit = -1
    else:
        start, end = counts_below(mixture, bin_), counts_below(mixture, bin_ + 1)
    code_share(coder, start, end - start, total)
    _learn(mixture, bin_, end - start)
    return bin_


@inline
def _learn(mixture: Mixture, bin_: int, counts: int) -> None:
    state = mixture.state
    edge = state.first_edge + bin_ * state.step
    inverse = (1 << _GRADIENT_BITS + _BELOW_BITS) // counts
    for place in range(state.bumps):
        bump = mixture.bumps[place]
        start, end = _position(bump, edge), _position(bump, edge + state.step)
        low, high = _below(start), _below(end)
        mass = bump.share * (high - low) >> _COUNT_SHIFT
        credit = mass * inverse >> _BELOW_BITS
        gate = credit - (bump.share << _GRADIENT_BITS - _SHARE_BITS)
        widening = bump.share * (_pull(start, low) - _pull(end, high)) >> _COUNT_SHIFT
        width = clamp(widening * (inverse >> 16) >> 16, -_MAX_GRADIENT, _MAX_GRADIENT)
        gate, width = round_shift(gate, mixture.rate), round_shift(width, mixture.rate)
        for entry in mixture.entries[np.uint64(place)]:
            weight = mixture.weights[entry]
            weight.gate, weight.width = nudge(weight.gate, gate), nudge(weight.width, width)


@inline
def _pull(position: int, below: int) -> int:
    """Return how fast the part below an edge shrinks as the logarithm of the width grows."""
    density = (below >> 2) * ((1 << _BELOW_BITS) - below) >> (_BELOW_BITS - 2)
    return density * position >> _POSITION_BITS
