"""The encoder's search for matches: greedy, with hash chains."""

from typing import NamedTuple

import numpy as np
from numpy import uint64 as unsigned
from numpy.typing import NDArray

from shared_codec.coders.repeats.pixels import Pixels
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Int32, Struct, Structs

#: The least length of a match at a distance that costs few bits, and what another must add to it.
_LEAST_LENGTH, _LEAST_GAIN = 2, 3
#: There is a chain for each of these numbers of pixels: in few colours, short runs say little.
_SPANS, _HASH_BITS = (12, 3), 16
_STIRRER, _MULTIPLIER = 33, 0x1E3779B97F4A7C15
_NONE = -1


class Match(Struct):
    """Some literal pixels, and then some that repeat those at a distance before them."""

    literals: Int32
    length: Int32
    distance: Int32


class _Chains(NamedTuple):
    latest: NDArray[np.int32]  # (span, hash)
    before: NDArray[np.int32]  # (span, place): the last with the same hash.
    depth: int


def parse(pixels: Pixels, width: int, depth: int) -> tuple[Structs[Match], Pixels]:
    """Return matches that cover the pixels, and the literals."""
    latest = np.full((len(_SPANS), 1 << _HASH_BITS), _NONE, np.int32)
    chains = _Chains(latest, np.empty((len(_SPANS), len(pixels)), np.int32), depth)
    matches = Match.zeros(len(pixels) // _LEAST_LENGTH + 1)
    literals = np.empty_like(pixels)
    match_count, literal_count = _parse(pixels, width, chains, matches, literals)
    return matches[:match_count], literals[:literal_count]


@kernel
def _parse(
    pixels: Pixels, width: int, chains: _Chains, matches: Structs[Match], literals: Pixels
) -> tuple[int, int]:
    place = match_count = literal_count = waiting = 0
    recent = width
    while place < len(pixels):
        length, distance = _best_match(pixels, place, (width, 1, recent), chains)
        if length < _LEAST_LENGTH:
            literals[literal_count] = pixels[place]
            length, literal_count, waiting = 1, literal_count + 1, waiting + 1
        else:
            _set(matches[match_count], waiting, length, distance)
            match_count, waiting = match_count + 1, 0
            recent = recent if distance in (width, 1) else distance
        for covered in range(place, min(place + length, len(pixels) - _SPANS[0])):
            if pixels[unsigned(covered)] != pixels[unsigned(covered + 1)]:  # Runs flood a chain.
                _remember(pixels, covered, chains)
        place += length
    if waiting:
        _set(matches[match_count], waiting, 0, width)
    return match_count + (waiting > 0), literal_count


@inline
def _set(match: Match, literals: int, length: int, distance: int) -> None:
    match.literals, match.length, match.distance = literals, length, distance


@inline
def _hash(pixels: Pixels, place: int, chain: int) -> int:
    mixed = 0
    for step in range(_SPANS[chain]):
        mixed = mixed * _STIRRER + pixels[unsigned(place + step)]
    return mixed * _MULTIPLIER >> 64 - _HASH_BITS & (1 << _HASH_BITS) - 1


@inline
def _remember(pixels: Pixels, place: int, chains: _Chains) -> None:
    for chain in range(len(_SPANS)):
        key = unsigned(_hash(pixels, place, chain))
        chains.before[chain, unsigned(place)] = chains.latest[chain, key]
        chains.latest[chain, key] = place


@inline
def _length_at(pixels: Pixels, place: int, distance: int) -> int:
    end = place
    while end < len(pixels) and pixels[unsigned(end)] == pixels[unsigned(end - distance)]:
        end += 1
    return end - place


@inline
def _best_match(
    pixels: Pixels, place: int, cheap: tuple[int, int, int], chains: _Chains
) -> tuple[int, int]:
    """Return the length and the distance of the match to take."""
    best = best_distance = 0
    for distance in cheap:
        length = _length_at(pixels, place, distance) if distance <= place else 0
        if length > best:
            best, best_distance = length, distance
    needed = best + _LEAST_GAIN
    for chain in range(len(_SPANS) if place + _SPANS[0] <= len(pixels) else 0):
        if chain and needed > _SPANS[0]:  # The first chain had all that are long enough.
            break
        candidate = chains.latest[chain, unsigned(_hash(pixels, place, chain))]
        for _ in range(chains.depth):
            if candidate == _NONE or place + needed > len(pixels):
                break
            if pixels[unsigned(candidate + needed - 1)] == pixels[unsigned(place + needed - 1)]:
                length = _length_at(pixels, place, place - candidate)
                if length >= needed:
                    best, best_distance, needed = length, place - candidate, length + 1
            candidate = chains.before[chain, unsigned(candidate)]
    return best, best_distance
