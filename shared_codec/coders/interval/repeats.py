"""Exact repeats, which a smooth prediction cannot express: flat areas, text, line art, palettes."""

from typing import NamedTuple

import numpy as np

from shared_codec.coders.interval.model import (
    CAUSAL,
    HASH_BITS,
    HASH_ORDERS,
    Learner,
    Rules,
    Workspace,
)
from shared_codec.coders.interval.prediction import at
from shared_codec.kernels.decorators import inline

NO_REPEAT = -1
_MULTIPLIER = 0x2F0B4C47
_HASH_MASK = (1 << 32) - 1
_RUN_BITS = 3
_MAX_RUN = (1 << _RUN_BITS) - 1
_FLAT_CONTEXTS = 64
_ALL_FLAT = 7
#: How many causal neighbours each hash covers, besides the earlier channels.
_REACHES = np.array([0, 2, 6, 12, 22])
_CAUSAL = np.array(CAUSAL)


class Repeat(NamedTuple):
    """The code that a sample has if it repeats, and the context that tells how likely that is."""

    code: int
    context: int  # NO_REPEAT if nothing suggests one.


@inline
def suggest(rules: Rules, learner: Learner, work: Workspace, place: int) -> Repeat:
    """Return the likeliest repeat for the sample at `place`."""
    codes, down = work.codes, rules.stride
    west, north = at(codes, place - 1), at(codes, place - down)
    north_west, north_east = at(codes, place - down - 1), at(codes, place - down + 1)
    pattern = (west == north_west) + 2 * (north == north_west) + 4 * (north == north_east)
    further = (west == at(codes, place - 2)) + 2 * (north == at(codes, place - 2 * down))
    was_right = int(np.int64(work.outcomes[np.uint64(place)]))
    code = at(work.green_codes, place) + (north if west == north_west else west)
    flat = Repeat(code, pattern + 8 * further + 32 * was_right if pattern & 3 else NO_REPEAT)
    if not rules.hashed:
        return flat
    _hash_neighbourhoods(rules, work, place)
    for order in range(HASH_ORDERS - 1, 0 if flat.context != NO_REPEAT and was_right else -1, -1):
        slot = learner.table[work.hashes[order] >> 32 - HASH_BITS]
        if slot[0] == work.hashes[order] and slot[1]:
            code, run = divmod(int(np.int64(slot[1])), 1 << _RUN_BITS)
            agreement = (1 + (code == flat.code) * (1 + (pattern == _ALL_FLAT))) * (pattern & 3 > 0)
            situation = (order * 4 + agreement) * 2 + was_right
            return Repeat(code, _FLAT_CONTEXTS + (situation << _RUN_BITS) + run)
    return flat


@inline
def _hash_neighbourhoods(rules: Rules, work: Workspace, place: int) -> None:
    digest, tap = at(work.earlier_codes, place) & _HASH_MASK, 0
    for order in range(HASH_ORDERS):
        while tap < _REACHES[order]:
            neighbour = at(work.codes, place + _CAUSAL[tap, 0] * rules.stride + _CAUSAL[tap, 1])
            digest, tap = digest * _MULTIPLIER + neighbour & _HASH_MASK, tap + 1
        digest = ((digest ^ digest >> 15) + 1) * _MULTIPLIER & _HASH_MASK
        work.hashes[order] = digest


@inline
def remember(learner: Learner, work: Workspace, code: int) -> None:
    """Note which code followed the neighbourhoods that `suggest` has just hashed."""
    for digest in work.hashes:
        slot = learner.table[digest >> 32 - HASH_BITS]
        run = np.int64(slot[1] & _MAX_RUN) if slot[0] == digest else 0
        if run and slot[1] >> _RUN_BITS == code:
            slot[1] += run < _MAX_RUN
        elif run > 2:  # One exception does not unseat a long run.
            slot[1] -= run - (run >> 1)
        else:
            slot[0], slot[1] = digest, code << _RUN_BITS | 1
