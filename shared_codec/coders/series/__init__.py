"""The series coder: the columns of a table's cell, as 64-bit integers, each helped by those before.

A `plan` says how. The encoder turns integers into `codes`; the `model` predicts each, perhaps by a
`kalman` filter; `shares` gives the residuals' probabilities; `loops` joins these.
docs/format/series.md is the specification.
"""

import contextlib
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from shared_codec.coders.series import kalman, loops, plan, shares
from shared_codec.coders.series.codes import Codes, steps_of, to_codes
from shared_codec.coders.series.loops import MAX_TOKENS, Integers
from shared_codec.coders.series.model import MARK_VALUES, Model, Places
from shared_codec.coders.series.plan import MAX_LAG, Plan, Source, mark, signal
from shared_codec.container.fields import FieldReader, signed_varint, varint
from shared_codec.entropy import range_coder
from shared_codec.errors import DamagedError
from shared_codec.kernels.lanes import SHORT_LANES
from shared_codec.kernels.progress import checkpoint
from shared_codec.kernels.scratch import borrowed

_CONSTANT_SIGNAL = 65536
_MAX_INTEGER = (1 << 63) - 1
_MAX_WIDTH = -(-MAX_TOKENS // SHORT_LANES) * SHORT_LANES
_COUNTS = shares.ROWS * _MAX_WIDTH


class Stream(NamedTuple):
    """Coded residuals."""

    tokens: int
    coded: bytes
    raw: bytes


class Series(NamedTuple):
    """What the payload holds of a series that is not constant; see `Codes`."""

    number: int
    plan: Plan
    centre: int
    shift: int
    unit_or_ranks: int
    dictionary: Stream | None
    stream: Stream


class Work:
    """The tracks of the series of one cell, and the model's memory."""

    def __init__(self, slots: int, rows: int, memory: np.ndarray) -> None:
        self._stride = rows + MAX_LAG
        self._counts, ends, tracks = np.split(memory, [_COUNTS, _COUNTS * 3 // 2])
        self._ends, count = ends.view(np.int16), signal(slots, 0).track * self._stride
        self.signals = tracks[:count].view(np.float32)
        self.marks = tracks[count:].view(np.uint8)[: mark(slots, 0).track * self._stride]
        for each in self.signals, self.marks:
            each.reshape(-1, self._stride)[:, :MAX_LAG] = each[: self._stride] = 0
        self.signals[self.place(plan.CONSTANT) :][:rows] = _CONSTANT_SIGNAL
        self._of_keys = (
            kalman.State.zeros(MARK_VALUES),
            np.empty(MARK_VALUES, np.int64),
        )
        self._pairs = np.empty(shares.PAIRS, np.uint16)
        self._uses, self._uses_left = np.empty((2, shares.ROWS), np.int32)
        self.residuals = np.empty(rows, np.int64)
        self._signal_starts = [*range(MAX_LAG, len(self.signals), self._stride)]
        self._mark_starts = [*range(MAX_LAG, len(self.marks), self._stride)]

    def serve(self, plans: Sequence[Plan]) -> None:
        """Write only the tracks that these plans read."""
        signals = {track for each in plans for track, _ in each.inputs}
        marks = {track for each in plans for track, _ in (each.key, *each.contexts)}
        for starts, used in (self._signal_starts, signals), (self._mark_starts, marks):
            starts[:] = [start * (track in used) for track, start in enumerate(starts)]

    def place(self, source: Source) -> int:
        """Return where the first row's signal or mark is."""
        return source.track * self._stride + MAX_LAG - source.lag

    def model(self, slot: int, chosen: Plan, centre: int, shift: int) -> Model:
        """Return the model of the series of this turn."""
        place, signals, marks = self.place, signal(slot, 0).track, mark(slot, 0).track
        first, second, third, fourth = map(place, (*chosen.inputs, *[plan.NOTHING] * 4)[:4])
        places = Places(
            (first, second, third, fourth),
            place(chosen.key),
            (place(chosen.contexts[0]), place(chosen.contexts[1])),
            place(plan.WAY_BACK),
            self._signal_starts[signals + plan.STEP],
            self._signal_starts[signals + plan.RESIDUAL],
            self._mark_starts[plan.EXPECTED_SIZE.track],
            *self._mark_starts[marks : marks + plan.MARKS],
        )
        numbers = int(chosen.predictor), 0.5**chosen.rate, centre, shift
        return Model(*numbers, places, self.signals, self.marks, *self._of_keys)

    def predict(self, slot: int, chosen: Plan, codes: Codes) -> tuple[int, int]:
        """Leave a series' tracks and `residuals`, and return what `loops.predict` does."""
        model = self.model(slot, chosen, codes.centre, codes.shift)
        return loops.predict(model, codes.codes, self.residuals)

    def encode(self, chosen: Plan, rows: int, tokens: int) -> bytes:
        """Return the stream for what `predict` has just left. The contexts may be others."""
        coder = range_coder.new_encoder(2 * rows + 8)
        raw = np.empty(2 * rows + 2, np.uint32)
        first, second = (self.marks[self.place(source) :] for source in chosen.contexts)
        bits = loops.encode(
            coder, raw, (first, second), self._shares(tokens), self.residuals[:rows]
        )
        coded = range_coder.finish(coder)
        raw_bytes = raw[: bits // 32 + 1].astype("<u4").tobytes()[: -(-bits // 8)]
        return varint(tokens, len(coded), len(raw_bytes)) + coded + raw_bytes

    def decode(self, model: Model, stream: Stream, rows: int) -> Integers:
        """Return the codes of a stream."""
        coder = range_coder.new_decoder(stream.coded, True)
        codes = np.empty(rows, np.int64)
        padded = stream.raw + bytes(8 + -len(stream.raw) % 4)
        raw = np.frombuffer(padded, "<u4").astype(np.uint32)
        bits = loops.decode(coder, raw, model, self._shares(stream.tokens), codes)
        if range_coder.is_exhausted(coder) or bits > 8 * len(stream.raw):
            raise DamagedError("the file is damaged: a column of its table ends too early")
        return codes

    def set_steps(self, slot: int, steps: Integers) -> None:
        """Give later series the steps of a differenced one's integers, and not of its codes."""
        self.signals[self.place(signal(slot, plan.STEP)) :][: len(steps)] = steps.astype(float)

    def _shares(self, tokens: int) -> shares.Shares:
        width = -(-tokens // SHORT_LANES) * SHORT_LANES
        tables = self._pairs, self._counts, self._ends, self._uses, self._uses_left
        return shares.Shares(tokens, width, *tables, np.zeros(width))


@contextlib.contextmanager
def working(slots: int, rows: int) -> Iterator[Work]:
    """Lend the memory for so many series of so many rows."""
    tracks = signal(slots, 0).track + -(-mark(slots, 0).track // 4)
    with borrowed(_COUNTS * 3 // 2 + tracks * (rows + MAX_LAG)) as memory:
        yield Work(slots, rows, memory)


def encode(all_series: Sequence[Integers], plans: Sequence[tuple[int, Plan]]) -> bytes:
    """Return the payload for series of one length. One without a plan must be constant.

    The plans stand in the order of coding, each after the number of its series.
    """
    pieces = [*(signed_varint(int(each[0])) for each in all_series), varint(len(plans))]
    with working(len(plans), max(map(len, all_series))) as work:
        work.serve([chosen for _, chosen in plans])
        for slot, (number, chosen) in enumerate(plans):
            checkpoint()
            pieces += [varint(number), _encode_series(work, slot, chosen, all_series[number])]
    return b"".join(pieces)


def _encode_series(work: Work, slot: int, chosen: Plan, integers: Integers) -> bytes:
    """Return the bytes of one series, and leave its tracks."""
    codes = to_codes(integers, chosen.is_differenced, chosen.is_ranked)
    chosen = chosen._replace(is_ranked=codes.dictionary is not None)
    data = plan.write_plan(chosen) + signed_varint(codes.centre) + varint(codes.shift)
    if codes.dictionary is None:
        data += varint(codes.unit)
    else:
        _, tokens = work.predict(slot, Plan(), Codes(codes.dictionary, 0, 1, None, 0, 0))
        data += varint(len(codes.dictionary)) + work.encode(Plan(), len(codes.dictionary), tokens)
    data += work.encode(chosen, len(integers), work.predict(slot, chosen, codes)[1])
    if chosen.is_differenced:
        work.set_steps(slot, steps_of(integers))
    return data


def decode(
    reader: FieldReader, count: int, rows: int, wanted: Collection[int]
) -> dict[int, Integers]:
    """Return the wanted ones of `count` series, by number. A constant one has a single element."""
    origins = [_read_integer(reader) for _ in range(count)]
    listed = range(reader.varint("the number of series", count))
    all_series = [_read_series(reader, slot, count, rows) for slot in listed]
    if len({each.number for each in all_series}) < len(all_series):
        raise DamagedError("the file is damaged: a cell holds a column twice")
    needed = {slot for slot in listed if all_series[slot].number in wanted}
    for slot in reversed(listed):
        needed.update(all_series[slot].plan.slots() if slot in needed else ())
    found = {number: np.array([origins[number]]) for number in wanted}
    with working(len(all_series), rows) as work:
        work.serve([all_series[slot].plan for slot in needed])
        for slot in sorted(needed):
            checkpoint()
            integers = _decode_series(work, slot, all_series[slot], rows)
            if (number := all_series[slot].number) in found:
                found[number] = np.add(integers, origins[number], out=integers)
    return found


def _read_integer(reader: FieldReader) -> int:
    folded = reader.varint("an integer of a table")
    return folded >> 1 ^ -(folded & 1)


def _read_series(reader: FieldReader, slot: int, count: int, rows: int) -> Series:
    number = reader.varint("a series' number", count - 1)
    chosen = plan.read_plan(reader, slot)
    centre, shift = _read_integer(reader), reader.varint("a shift", 63)
    size = reader.varint("a unit or a dictionary", rows if chosen.is_ranked else _MAX_INTEGER, 1)
    dictionary = _read_stream(reader) if chosen.is_ranked else None
    return Series(number, chosen, centre, shift, size, dictionary, _read_stream(reader))


def _read_stream(reader: FieldReader) -> Stream:
    tokens = reader.varint("the number of tokens", MAX_TOKENS, 1)
    coded, raw = reader.varint("a length"), reader.varint("a length")
    return Stream(tokens, reader.take(coded), reader.take(raw))


def _decode_series(work: Work, slot: int, series: Series, rows: int) -> Integers:
    """Return the integers less their origin."""
    if series.dictionary:
        model = work.model(slot, Plan(), 0, 0)
        entries = work.decode(model, series.dictionary, series.unit_or_ranks)
    model = work.model(slot, series.plan, series.centre, series.shift)
    integers = work.decode(model, series.stream, rows)
    if series.dictionary:
        if integers.view(np.uint64).max() >= len(entries):
            raise DamagedError("the file is damaged: a column's code is not in its dictionary")
        integers = entries.take(integers)
    elif series.unit_or_ranks > 1:
        integers *= series.unit_or_ranks
    if series.plan.is_differenced:
        work.set_steps(slot, integers)
        integers.cumsum(out=integers)
    return integers
