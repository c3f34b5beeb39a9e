"""The vector coder of a frame's bit planes: sixteen coefficients at a time, through rANS.

`layout` says where the bands lie once `shear` has made their rows independent, and `work` what
else is in memory. `schedule` orders the `passes`. For each row these ask the `model` for the
probabilities, and code the `symbols`. docs/format/vector.md is the specification.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence

import numpy as np

from shared_codec.coders.pyramid import subbands
from shared_codec.coders.pyramid.payload import (
    MAX_LAST_SPLIT,
    MAX_PLANES,
    CodedFrame,
    Decoded,
    FrameHeader,
    Step,
    Transformed,
)
from shared_codec.coders.pyramid.subbands import KEYS_PER_OCTAVE, STREAMS, Band, Geometry, Subbands
from shared_codec.coders.pyramid.vector import shear, symbols
from shared_codec.coders.pyramid.vector.layout import (
    BLOCK_ROWS,
    GROUP,
    HIGH_BITS,
    LOW_BITS,
    MOST_GROUPS,
    SHEETS,
    SIGNS,
    Sheared,
    lay_out,
)
from shared_codec.coders.pyramid.vector.model import SHEET_BITS
from shared_codec.coders.pyramid.vector.passes import RESTART_GROUPS, decode_passes, note_passes
from shared_codec.coders.pyramid.vector.schedule import LIKELY, MAP, MOST_SETS, Pass, schedule
from shared_codec.coders.pyramid.vector.work import (
    DESK,
    Sheet,
    Weights,
    Work,
    new_weights,
    new_work,
)
from shared_codec.entropy.rans.stream import LOWEST_STATE
from shared_codec.kernels.lanes import LANES
from shared_codec.kernels.progress import checkpoint
from shared_codec.kernels.scratch import borrowed
from shared_codec.kernels.structs import Structs

#: Planes are split in two passes until there are this many significant coefficients to a pixel.
_SPLIT_SHARE = 0.2
#: The estimate of a stream's size may be too high by this factor.
_BUDGET_MARGIN = 1.04
#: Room for all states, and for the vector that is read or written past them.
_SPARE_WORDS = (2 * MOST_SETS + 2) * LANES
#: Only a reversible frame whose finest bands have this area pays for more than one set of states.
_LEAST_AREA_FOR_SETS = 1 << 14
_KEYS = (MAX_PLANES + 12) * KEYS_PER_OCTAVE


def encode_frame(
    transformed: Transformed, lowest_key: float, max_bytes: float, weights: Weights | None = None
) -> CodedFrame:
    """Code all bit planes that end at `lowest_key` or above, or a little over `max_bytes`.

    Only training gives `weights`.
    """
    header = transformed.header._replace(
        geometry=transformed.header.geometry._replace(is_vector=True)
    )
    frame = transformed.frame._replace(bands=subbands.lay_out(header.geometry).table)
    bands = frame.bands
    sheared, size = lay_out(header.geometry, bands)
    blocks, census = np.zeros((len(bands), 32), np.int64), np.zeros(_KEYS, np.int64)
    with borrowed((DESK + SHEETS * size) // 2) as memory:
        sheets = memory.view(np.int16)
        sheets[: DESK + LOW_BITS * size] = 0
        work = new_work(
            sheets, size, np.empty(0, np.uint16), weights or new_weights(header.geometry.is_stepped)
        )
        shear.shear(work, sheared, frame, blocks, census)
        last_split = _last_split(census, header.geometry)
        passes = _schedule(header.geometry, bands, last_split)
        is_end = (
            (passes["key"] >= lowest_key) & (passes["kind"] != LIKELY) & (passes["kind"] != MAP)
        )
        wanted = passes[: np.flatnonzero(is_end).max(initial=-1) + 1]
        rooms = _room_for_notes(sheared, wanted, blocks)
        with borrowed(sum(rooms) // 2) as notes:
            streams, done = _code(
                work._replace(words=notes.view(np.uint16)), sheared, wanted, rooms, max_bytes
            )
    ends = dict(
        zip(
            passes[["key", "stream"]][:done].tolist(),
            (2 * passes["end"][:done]).tolist(),
            strict=True,
        )
    )
    steps = [Step(key, stream, end) for (key, stream), end in ends.items()]
    header = header._replace(planes=bands["planes"].tolist(), last_split=last_split)
    return CodedFrame(header, streams[: header.geometry.streams], steps, done == len(passes))


def _schedule(geometry: Geometry, bands: Structs[Band], last_split: int) -> Structs[Pass]:
    is_large = math.prod(geometry.size_at(1)) >= _LEAST_AREA_FOR_SETS and not geometry.is_stepped
    return schedule(bands, last_split, is_large)


def _last_split(census: shear.Counts, geometry: Geometry) -> int:
    from_top = np.searchsorted(
        census[::-1].cumsum(), _SPLIT_SHARE * geometry.height * geometry.width
    )
    return min(max(len(census) - 1 - int(from_top) - shear.CENSUS_OFFSET, 0), MAX_LAST_SPLIT)


def _room_for_notes(
    sheared: Structs[Sheared], passes: Structs[Pass], blocks: shear.Counts
) -> list[int]:
    """Return for each stream the most words that its notes take between two restarts."""
    active = blocks[:, :0:-1].cumsum(axis=1)[:, ::-1]
    of_bands = BLOCK_ROWS * active[passes["band"] % len(blocks), passes["plane"]]
    of_maps = (sheared["height"] * sheared["stride"] // GROUP)[passes["band"]]
    groups = np.where(passes["kind"] == MAP, of_maps, of_bands)
    most = RESTART_GROUPS + int(groups.max(initial=0))
    totals = np.bincount(passes["stream"], groups, STREAMS).tolist()
    return [symbols.NOTE * min(int(total), most) + 2 * _SPARE_WORDS for total in totals]


def _code(
    work: Work, sheared: Structs[Sheared], passes: Structs[Pass], rooms: list[int], max_bytes: float
) -> tuple[list[bytes], int]:
    """Return the streams, and how many passes they hold."""
    cursors, streams = work.cursors, [b""] * STREAMS
    cursors["end"] = np.cumsum(rooms)
    cursors["position"] = starts = cursors["end"] - rooms + _SPARE_WORDS
    firsts, done = [0] * STREAMS, 0

    def write(stream: int) -> None:
        noted = passes[firsts[stream] : done]
        start = symbols.write(work, noted, stream)
        noted["end"][noted["stream"] == stream] += len(streams[stream]) // 2 - start
        streams[stream] += (
            work.words[start : cursors["end"][stream]].astype("<u2", copy=False).tobytes()
        )
        firsts[stream], work.states[stream] = done, LOWEST_STATE
        cursors[stream] = starts[stream], cursors["end"][stream], 0, 0

    budget = (
        int(_BUDGET_MARGIN * 8 * max_bytes) << symbols.COST_BITS if max_bytes < math.inf else -1
    )
    while True:
        count, spent = note_passes(work, sheared, passes[done:], budget)
        done += count
        checkpoint()
        if done == len(passes) or 0 <= budget < spent:
            break
        budget -= spent
        write(int(passes["stream"][done]))
    for stream in range(STREAMS):
        write(stream)
    return streams, done


@contextlib.contextmanager
def decoded(
    header: FrameHeader, streams: Sequence[bytes], skipped_levels: int
) -> Iterator[Decoded]:
    """Lend the frame as far as its streams go."""
    geometry = header.geometry
    bands, count, _ = subbands.lay_out(geometry, min(skipped_levels, geometry.streams - 1))
    bands["planes"] = header.planes[: len(bands)]
    sheared, size = lay_out(geometry, bands)
    sheared["plane"][: len(bands)] = bands["planes"]
    passes = _schedule(geometry, bands, header.last_split)
    sheet_words = DESK + (SIGNS if max(header.planes) > SHEET_BITS else HIGH_BITS) * size
    largest = int(sheared["height"][len(bands) - 1] * sheared["stride"][len(bands) - 1])
    with borrowed(sheet_words // 2 + largest + count) as memory:
        # The sheets come first, so that their vectors are aligned.
        sheets = memory[: sheet_words // 2].view(np.int16)
        room = memory[sheet_words // 2 : -count]
        coefficients = memory[-count:]
        sheets[:] = 0
        work = _reader(
            sheets, size, streams[: int(bands["stream"][-1]) + 1], new_weights(geometry.is_stepped)
        )
        done = _decode(work, sheared, passes)
        bands["finished"], bands["plane"] = 1, sheared["plane"][: len(bands)]
        bands["finished"][passes["band"][done:] % len(bands)] = 0
        result = Decoded.of(header, Subbands(bands, coefficients))
        shear.settle(work, sheared, result.frame, result.first_integer_level, room)
        yield result


def _reader(sheets: Sheet, size: int, streams: Sequence[bytes], weights: Weights) -> Work:
    whole = [memoryview(stream)[: len(stream) & -2] for stream in streams]
    words = np.frombuffer(
        bytearray().join([*whole, bytes(2 * (MOST_GROUPS * GROUP + _SPARE_WORDS))]), "<u2"
    )
    work = new_work(sheets, size, words.astype(np.uint16, copy=False), weights)
    position = 0
    for number, stream in enumerate(whole):
        work.cursors[number] = position, position + len(stream) // 2, 0, 0
        position += len(stream) // 2
    return work


def _decode(work: Work, sheared: Structs[Sheared], passes: Structs[Pass]) -> int:
    """Return how many passes the streams hold."""
    done = 0
    while True:
        count, has_run_out = decode_passes(work, sheared, passes[done:])
        done += count
        checkpoint()
        if has_run_out or done == len(passes):
            return done
        cursor = work.cursors[passes["stream"][done]]
        cursor["sets"] = cursor["groups"] = 0
