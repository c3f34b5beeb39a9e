"""The layout for seeking: each part's bytes in a few chunks of growing length."""

import zlib
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from shared_codec.container.chunks import Mark, Piece
from shared_codec.container.fields import varint
from shared_codec.container.index import Round

#: The shares of the file at which rounds end. Within a round, some parts are ahead of the others,
#: which costs a prefix up to a decibel; and each round costs a window a request.
_SHARES = (0.008, 0.018, 0.04, 0.09, 0.19, 0.35, 0.54, 0.76)
#: A reduced picture may stop after these, so they have checksums. Without previews, only they end.
_CHECKED_SHARES = (0.04, 0.19)
#: Large parts are few, so that a step between them shows more; and a request costs them less.
_LARGE_PART_BYTES = 1 << 18
#: Rounds with shorter chunks than this, on average, are not worth their headers.
_MIN_CHUNK_BYTES = 48


class Rounds(NamedTuple):
    """The joined chunks, where each phase ends in them, and what the index says of them."""

    data: bytes
    marks: list[Mark]
    rounds: list[Round]


def in_rounds(
    streams: Mapping[int, bytes], count: int, pieces: Sequence[Piece], has_previews: bool
) -> Rounds:
    """Do as `interleave`, with the pieces joined into rounds. A change of key ends a round."""
    numbers = sorted(streams)
    sent, checksums = dict.fromkeys(numbers, 0), dict.fromkeys(numbers, 0)
    chunks, marks, rounds, size = [], {}, [], 0
    for key, ends, is_checked in _cuts(streams, pieces, has_previews):
        sizes = []
        for number in numbers:
            piece = streams[number][sent[number] : ends[number]]
            chunks.append(varint(len(piece) * count + number) + piece if piece else b"")
            sent[number], checksums[number] = (
                ends[number],
                zlib.crc32(chunks[-1], checksums[number]),
            )
            sizes.append(len(chunks[-1]))
        size = marks[key] = size + sum(sizes)
        rounds.append(
            Round(np.array(sizes), np.array([*checksums.values()]) if is_checked else None)
        )
    return Rounds(b"".join(chunks), [Mark(*mark) for mark in marks.items()], rounds)


def _cuts(
    streams: Mapping[int, bytes], pieces: Sequence[Piece], has_previews: bool
) -> Iterable[tuple[float, dict[int, int], bool]]:
    """Yield for each round its key, where it ends in each stream, and whether it has checksums."""
    total = sum(map(len, streams.values()))
    shares = list(_SHARES if has_previews else _CHECKED_SHARES)
    if has_previews and total > _LARGE_PART_BYTES * len(streams):
        shares += [
            (low * high) ** 0.5 for low, high in zip([0.002, *shares], [*shares, 1], strict=True)
        ]
    waiting = sorted(share for share in shares if share * total >= _MIN_CHUNK_BYTES * len(streams))
    # A part without bytes shows as zeros, so none waits for its first.
    ends = {number: min(len(stream), _MIN_CHUNK_BYTES) for number, stream in streams.items()}
    size = sum(ends.values())
    for piece, following in zip(pieces, [*pieces[1:], None], strict=True):
        size += max(piece.end - ends[piece.stream], 0)
        ends[piece.stream] = max(piece.end, ends[piece.stream])
        passed = [share for share in waiting if size >= share * total]
        if passed or following is None or following.key != piece.key:
            del waiting[: len(passed)]
            yield piece.key, ends, following is None or not set(passed).isdisjoint(_CHECKED_SHARES)
