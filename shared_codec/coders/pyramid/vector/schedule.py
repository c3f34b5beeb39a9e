"""The order of the passes, and how many states of rANS each one uses."""

from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE, STREAMS, Band
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Struct, Structs

#: The kinds of pass. The first three code a whole plane: the lowest, the next, or any other. A
#: split plane has its likely coefficients first, and the rest later. Each plane has a map's pass.
LAST, LAST_BUT_ONE, WHOLE, LIKELY, REST, MAP, KINDS = range(7)
#: A plane's other passes follow its likely one by so many keys.
LIKELY_LEAD = 2
#: A set is a vector of states. The first bytes, and small frames, cannot pay for more than one.
MOST_SETS = 4
_TWO_SETS_LEAD, _FOUR_SETS_LEAD = 20, 8


class Pass(Struct):
    """One coding pass over one bit plane of a sheared band."""

    key: int
    band: int
    plane: int
    kind: int
    stream: int
    sets: int
    # The encoder's:
    opened: int  # The sets that were open before.
    first_note: int
    last_note: int
    end: int  # The words of its stream, once it is done.


def schedule(bands: Structs[Band], last_split: int, is_large: bool) -> Structs[Pass]:
    """Return all passes. Planes are split from the key `last_split` up."""
    passes = Pass.zeros(3 * int(bands["planes"].sum()))
    return passes[: _fill(bands, last_split, is_large, passes)]


@kernel
def _fill(bands: Structs[Band], last_split: int, is_large: bool, passes: Structs[Pass]) -> int:
    highest, lowest, count = 0, 0, 0
    for band in bands:
        highest = max(highest, band.gain + KEYS_PER_OCTAVE * band.planes)
        lowest = min(lowest, band.gain - LIKELY_LEAD)
    for key in range(highest, lowest - 1, -1):
        for number, band in enumerate(bands):
            plane, lead = divmod(key + LIKELY_LEAD - band.gain, KEYS_PER_OCTAVE)
            if not 0 <= plane < band.planes:
                continue
            is_split = (
                band.gain + KEYS_PER_OCTAVE * plane >= last_split
                and WHOLE <= plane < band.planes - 1
            )
            if lead == LIKELY_LEAD and is_split:
                count = _add(passes, count, key, number, plane, LIKELY)
            elif lead == 0:
                count = _add(passes, count, key, len(bands) + number, plane, MAP)
                count = _add(
                    passes, count, key, number, plane, REST if is_split else min(plane, WHOLE)
                )
    _count_sets(bands, last_split, is_large, passes[:count])
    return count


@inline
def _add(passes: Structs[Pass], count: int, key: int, band: int, plane: int, kind: int) -> int:
    new = passes[count]
    new.key, new.band, new.plane, new.kind = key, band, plane, kind
    return count + 1


@inline
def _count_sets(
    bands: Structs[Band], last_split: int, is_large: bool, passes: Structs[Pass]
) -> None:
    for stream in range(STREAMS):
        sets = 1
        for current in passes:
            band = bands[current.band % len(bands)]
            if band.stream == stream:
                lead = current.key + 2 * min(band.level, 2) - last_split
                doublings = int(lead < _TWO_SETS_LEAD) + int(lead < _FOUR_SETS_LEAD)
                sets = max(sets, 1 << doublings * is_large)
                current.stream, current.sets = stream, sets
