"""The layout for seeking: each part's bytes in a few chunks of growing length.

A *round* has one chunk of every part. The parts that come late in a round get further in it, so
that none is ever more than half a round ahead of or behind the best order. That halves what a
prefix loses.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.chunks import Bytes, Mark, Piece
from shared_codec.container.fields import varint
from shared_codec.container.index import Round

#: The shares of the file at which rounds end. Up to 1%, a window reads them in one request; each
#: later one costs it another.
_SHARES = (0.001, 0.002, 0.0035, 0.006, 0.0105, 0.02, 0.038, 0.076, 0.15, 0.28, 0.46, 0.7)
#: A reduced picture may stop after these, so they have checksums. Without previews, only they end.
_CHECKED_SHARES = (0.038, 0.15)
#: Rounds with shorter chunks than this, on average, are not worth their headers.
_MIN_CHUNK_BYTES = 48


class Rounds(NamedTuple):
    """The chunks in turn, where each phase ends in them, and what the index says of them."""

    chunks: Iterator[bytes]
    marks: list[Mark]
    rounds: list[Round]


class _Cut(NamedTuple):
    """The end of a round: for each stream, at what size of the best order it stops."""

    key: float
    sizes: NDArray[np.int64]
    is_checked: bool


def in_rounds(
    streams: Mapping[int, Bytes], count: int, pieces: Sequence[Piece], subdivision: int
) -> Rounds:
    """Do as `interleave`, with the pieces joined into rounds. A change of key ends a round.

    Each usual round is made into `subdivision` rounds; 0 is for parts without previews.
    """
    numbers = sorted(streams)
    progress, phase_ends = _progress(numbers, pieces)
    cuts = list(_cuts(phase_ends, len(numbers), subdivision))
    stops = np.array([cut.sizes for cut in cuts]).T
    # A part without bytes shows as zeros, so none waits for its first.
    edges = np.zeros((len(numbers), len(cuts) + 1), np.int64)
    for own, number, sizes in zip(edges, numbers, stops, strict=True):
        own[1:] = np.maximum(np.interp(sizes, *progress[number]), _MIN_CHUNK_BYTES)

    def chunk(place: int, step: int) -> bytes:
        piece = streams[numbers[place]][slice(*edges[place, step : step + 2].tolist())]
        return varint(len(piece) * count + numbers[place]) + piece if piece else b""

    checksums, rounds, marks, size = [0] * len(numbers), [], {}, 0
    for step, cut in enumerate(cuts):
        lengths = []
        for place in range(len(numbers)):
            checksums[place] = zlib.crc32(data := chunk(place, step), checksums[place])
            lengths.append(len(data))
        rounds.append(Round(np.array(lengths), np.array(checksums) if cut.is_checked else None))
        size = marks[cut.key] = size + sum(lengths)
    chunks = (chunk(place, step) for step in range(len(cuts)) for place in range(len(numbers)))
    return Rounds(chunks, [Mark(*mark) for mark in marks.items()], rounds)


def _progress(
    numbers: Sequence[int], pieces: Sequence[Piece]
) -> tuple[dict[int, tuple[list[int], list[int]]], dict[float, int]]:
    """Return each stream's length as a function of the size of all, and that size for each key."""
    progress = {number: ([0], [0]) for number in numbers}
    size, phase_ends = 0, {}
    for piece in pieces:
        sizes, ends = progress[piece.stream]
        if piece.end > ends[-1]:
            sizes += [size, size := size + piece.end - ends[-1]]
            ends += [ends[-1], piece.end]
        phase_ends[piece.key] = size
    return progress, phase_ends


def _cuts(phase_ends: Mapping[float, int], count: int, subdivision: int) -> Iterator[_Cut]:
    total, start = max(phase_ends.values()), 0
    shares = _SHARES if subdivision else _CHECKED_SHARES
    sizes = total * np.array([shares[0] / 2, *shares, 1])
    stagger = (np.arange(count) + 0.5) / count - 0.5 if subdivision else np.zeros(count)
    subdivision = max(subdivision, 1)

    def size_at(step: float | NDArray[np.float64]) -> NDArray[np.int64]:
        return np.interp(step / subdivision, range(len(sizes)), sizes).astype(np.int64)

    checked = [(shares.index(share) + 1) * subdivision for share in _CHECKED_SHARES]
    for place, (key, end) in enumerate(phase_ends.items(), 1):
        for step in range(subdivision, (len(shares) + 1) * subdivision):
            if max(start, _MIN_CHUNK_BYTES * count) < size_at(step) < end:
                yield _Cut(key, size_at(step + stagger).clip(start, end), step in checked)
        yield _Cut(key, np.full(count, end), place == len(phase_ends))
        start = end
