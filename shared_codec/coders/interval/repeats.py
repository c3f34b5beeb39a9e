"""Exact repeats, which a smooth forecast cannot express: flat areas, text, line art, palettes."""

from typing import NamedTuple

import numpy as np

from shared_codec.coders.interval.forecast import at
from shared_codec.coders.interval.model import HASH_BITS, Learner, Rules, Workspace
from shared_codec.jit import inline

NO_REPEAT = -1
_MULTIPLIER = 0x2F0B4C47
_HASH_MASK = (1 << 32) - 1
_RUN_BITS = 3
_MAX_RUN = (1 << _RUN_BITS) - 1
_FLAT_CONTEXTS = 64


class Repeat(NamedTuple):
    """The code that a sample would have if it repeats, and the hashes of its neighbourhood."""

    code: int
    context: int  # NO_REPEAT if nothing suggests one.
    wide: int
    middle: int
    narrow: int


@inline
def _mix(digest: int, code: int) -> int:
    return ((digest ^ digest >> 15) + code + 1) * _MULTIPLIER & _HASH_MASK


@inline
def suggest(rules: Rules, learner: Learner, work: Workspace, place: int) -> Repeat:
    """Return the likeliest repeat for the sample at `place`."""
    codes, down, green = work.codes, rules.stride, at(work.green_codes, place)
    west, north = at(codes, place - 1), at(codes, place - down)
    north_west, north_east = at(codes, place - down - 1), at(codes, place - down + 1)
    far_west, far_north = at(codes, place - 2), at(codes, place - 2 * down)
    pattern = (west == north_west) + 2 * (north == north_west) + 4 * (north == north_east)
    was_right = np.int64(work.outcomes[np.uint64(place)])
    flat = green + (north if west == north_west else west)
    context = pattern + 8 * (west == far_west) + 16 * (north == far_north) + 32 * was_right
    if pattern & 3 == 0:
        context = NO_REPEAT
    if not rules.hashed:
        return Repeat(flat, context, 0, 0, 0)

    narrow = _mix(at(work.earlier_codes, place), 0)
    middle = _mix(_mix(narrow, west), north)
    wide = _mix(_mix(_mix(_mix(middle, north_west), north_east), far_west), far_north)
    for order, digest in enumerate((wide, middle, narrow)):
        slot = learner.table[digest >> 32 - HASH_BITS]
        if slot[0] == digest and slot[1] and (order < 2 or context == NO_REPEAT or not was_right):
            code, run = np.int64(slot[1] >> _RUN_BITS), np.int64(slot[1] & _MAX_RUN)
            agreement = (
                0 if context == NO_REPEAT else 1 + (code == flat) + (code == flat and pattern == 7)
            )
            context = (
                _FLAT_CONTEXTS + (((order * 4 + agreement) * 2 + was_right) << _RUN_BITS) + run
            )
            return Repeat(code, context, wide, middle, narrow)
    return Repeat(flat, context, wide, middle, narrow)


@inline
def remember(learner: Learner, repeat: Repeat, code: int) -> None:
    """Note which code followed this neighbourhood."""
    for digest in (repeat.wide, repeat.middle, repeat.narrow):
        slot = learner.table[digest >> 32 - HASH_BITS]
        run = np.int64(slot[1] & _MAX_RUN) if slot[0] == digest else 0
        if run and slot[1] >> _RUN_BITS == code:
            slot[1] += run < _MAX_RUN
        elif run > 2:  # One exception does not unseat a long run.
            slot[1] -= run - (run >> 1)
        else:
            slot[0], slot[1] = digest, code << _RUN_BITS | 1
