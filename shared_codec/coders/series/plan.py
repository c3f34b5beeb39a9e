"""How a series is coded: its predictor, and the signals and marks that the model reads."""

import enum
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from shared_codec.container.fields import FieldReader, varint
from shared_codec.errors import DamagedError

MAX_LAG, MAX_RATE = 2, 15
INPUTS, CONTEXTS = 4, 2

#: Each series leaves these signals and marks in every row, for its own later rows and later series.
STEP, RESIDUAL, SIGNALS = range(3)
RESIDUAL_SIZE, STEP_SIZE, LEVEL, MARKS = range(4)


class Source(NamedTuple):
    """A track of signals or of marks, read so many rows back."""

    track: int
    lag: int = 0


#: The first tracks belong to no series.
NOTHING, CONSTANT, WAY_BACK, EXPECTED_SIZE = Source(0), Source(1), Source(2), Source(1)
COMMON_SIGNALS, COMMON_MARKS = 3, 2


def signal(slot: int, kind: int, lag: int = 0) -> Source:
    """Return a signal of the series that is coded in this turn."""
    return Source(COMMON_SIGNALS + SIGNALS * slot + kind, lag)


def mark(slot: int, kind: int, lag: int = 0) -> Source:
    """Return a mark of the series that is coded in this turn."""
    return Source(COMMON_MARKS + MARKS * slot + kind, lag)


class Predictor(enum.IntEnum):
    """What a code is expected to be."""

    CENTRE = 0
    LAST = 1
    SLOPE = 2  # The last code plus the last step.
    KEYED = 3  # The last code of a row with the same key.
    FILTER = 4  # The last code plus the step that a Kalman filter makes of the inputs.


class Plan(NamedTuple):
    """The choices for one series."""

    predictor: Predictor = Predictor.LAST
    is_differenced: bool = False  # The steps of the integers are coded in their place.
    is_ranked: bool = False  # Codes are ranks in a dictionary, and not multiples of a unit.
    rate: int = 4  # The filter remembers about `2**rate` rows.
    inputs: tuple[Source, ...] = ()
    key: Source = NOTHING
    contexts: tuple[Source, ...] = (NOTHING,) * CONTEXTS

    def slots(self) -> Iterator[int]:
        """Yield the turns of the series whose signals or marks it reads."""
        for sources, common, each in (
            (self.inputs, COMMON_SIGNALS, SIGNALS),
            ((self.key, *self.contexts), COMMON_MARKS, MARKS),
        ):
            yield from ((track - common) // each for track, _ in sources if track >= common)

    def moved(self, slots: Mapping[int, int]) -> "Plan":
        """Return the plan for series with other turns. It does without those that have none."""

        def move(source: Source, common: int, each: int) -> Source:
            slot, kind = divmod(source.track - common, each)
            if slot not in slots:
                return source if slot < 0 else NOTHING
            return Source(common + each * slots[slot] + kind, source.lag)

        return self._replace(
            inputs=tuple(move(source, COMMON_SIGNALS, SIGNALS) for source in self.inputs),
            key=move(self.key, COMMON_MARKS, MARKS),
            contexts=tuple(move(source, COMMON_MARKS, MARKS) for source in self.contexts),
        )


def write_plan(plan: Plan) -> bytes:
    """Return the bytes of a plan."""
    sources = [plan.key, *plan.contexts, *plan.inputs]
    head = varint(4 * plan.predictor + 2 * plan.is_differenced + plan.is_ranked)
    if plan.predictor == Predictor.FILTER:
        head += varint(plan.rate, len(plan.inputs))
    return head + varint(*(track * (MAX_LAG + 1) + lag for track, lag in sources))


def read_plan(reader: FieldReader, slot: int) -> Plan:
    """Undo `write_plan`, for the series of this turn."""
    predictor, flags = divmod(reader.varint("a predictor", 4 * len(Predictor) - 1), 4)
    rate = count = 0
    if predictor == Predictor.FILTER:
        rate, count = reader.varint("a rate", MAX_RATE), reader.varint("the inputs", INPUTS)
    key, *contexts = (
        _read_source(reader, COMMON_MARKS, mark(slot, 0).track, MARKS) for _ in range(1 + CONTEXTS)
    )
    inputs = tuple(
        _read_source(reader, COMMON_SIGNALS, signal(slot, 0).track, SIGNALS) for _ in range(count)
    )
    if key == EXPECTED_SIZE:  # That depends on the key.
        raise _unknown_source()
    return Plan(Predictor(predictor), flags > 1, flags % 2 > 0, rate, inputs, key, tuple(contexts))


def _read_source(reader: FieldReader, common: int, own: int, count: int) -> Source:
    track, lag = divmod(reader.varint("a source"), MAX_LAG + 1)
    if track >= own + count or (track >= own and not lag) or (track < common and lag):
        raise _unknown_source()
    return Source(track, lag)


def _unknown_source() -> DamagedError:
    return DamagedError("the file is damaged: a column is predicted from what is not yet known")
