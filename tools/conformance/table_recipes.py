"""Tables: every type of column, every form of plan, cells in boxes, and faults."""

import itertools
from typing import Any
from unittest import mock

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from shared_codec.coders import cells
from shared_codec.coders.series import plan
from shared_codec.coders.series.plan import Plan, Predictor, mark, signal
from shared_codec.container.header import Section
from shared_codec.container.outline import Box, Cell, Column, Outline, write_outline
from shared_codec.encoding import tables
from tools.conformance.annexes import sections_of, with_sections

_UNKNOWN_SECTION = Section(1 << 20)


def _scan(count: int) -> adit.Table:
    """Return echoes along beams, so that x and y follow z. It takes integers alone to make."""
    random, pulse = np.random.default_rng(count), np.arange(count) // 2
    z = 300 * (np.arange(count) % 2) * random.integers(9, size=count) + pulse // 3
    x = 70 * abs(pulse % 60 - 30) + z // 4 + random.integers(3, size=count)
    columns = {"X": x, "Y": 3 * pulse - z // 7, "Z": z, "echo": np.arange(count) % 2 == 1}
    columns["time"] = (10**9 + 15 * pulse) / 10**6
    return adit.Table(columns, scales=dict.fromkeys("XYZ", 0.01), offsets={"X": 5e5})


def _of_every_type() -> adit.Table:
    random = np.random.default_rng(0)
    numbers = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8", "M8[ms]", "m8[D]"]
    columns: dict[str, Any] = {
        kind: np.frombuffer(random.bytes(40 * np.dtype(kind).itemsize), kind) for kind in numbers
    }
    for kind in "f2", "f4", "f8":
        decimals = random.integers(-99, 99, 36) / 10
        columns[f"tenths {kind}"] = np.r_[decimals, np.nan, -0.0, np.inf, 1 / 3].astype(kind)
    words = random.choice(["oak", "", "Øre 🌲"], 40)
    columns |= {"text": words, "any": words.astype(object), "bytes": np.char.encode(words)}
    return adit.Table(columns | {"ends": np.resize([-(1 << 63), 0, (1 << 63) - 1], 40)})


def _crafted(
    arrays: list[NDArray[Any]], plans: list[tuple[int, Plan]], rows: NDArray[Any]
) -> bytes:
    """Return a file of one cell, with plans that no encoder would choose."""
    piece = cells.encode(cells.split(rows, arrays, [None] * len(arrays)), plans)
    columns = [Column(f"c{number}", each.dtype) for number, each in enumerate(arrays)]
    outline = write_outline(Outline(columns, [], 0, [Cell(len(rows), True, Box())]))
    return with_sections(adit.encode(np.zeros((1, 1), "f4")), {Section.TABLE: [piece, outline]})


def _of_every_plan(magnitude: int) -> bytes:
    random, rows = np.random.default_rng(magnitude), 40
    forms = list(itertools.product(Predictor, (False, True), (False, True)))
    walk = random.integers(-9, 9, rows).cumsum()
    arrays = [(walk + random.integers(3, size=rows)) * 3 << magnitude for _ in forms]
    plans = []
    for slot, form in enumerate(forms):
        before, lag = max(slot - 1, 0), int(slot == 0)
        inputs = (
            signal(before, slot % 2, lag),
            plan.WAY_BACK,
            plan.CONSTANT,
            signal(slot, plan.STEP, 2),
        )
        contexts = (
            plan.EXPECTED_SIZE if slot % 2 else mark(slot, slot % 3, 1),
            mark(before, slot % 3, 2),
        )
        inputs_used = inputs if form[0] == Predictor.FILTER else ()
        key = mark(before, (slot + 1) % 3, lag)
        plans.append((slot + 1, Plan(*form, slot % 16, inputs_used, key, contexts)))
    return _crafted(arrays, plans, np.arange(rows))


def _faulty(sound: bytes) -> dict[str, bytes]:
    first, *others, outline = sections_of(sound)[Section.TABLE]
    values, rows = [np.arange(9) ** 2], np.arange(9)
    impossible = plan.write_plan(Plan(key=mark(0, plan.LEVEL)))
    with mock.patch.object(plan, "write_plan", return_value=impossible):
        keyed_by_itself = _crafted(values, [(1, Plan())], rows)
    return {
        "cut-survey": sound[:-3],
        "checksum-survey": sound[:-1] + bytes([sound[-1] ^ 1]),
        "bad-survey-outline": with_sections(sound, {Section.TABLE: [first, *others, outline[:-1]]}),
        "bad-survey-short": with_sections(sound, {Section.TABLE: [first[:-2], *others, outline]}),
        "bad-survey-rows": _crafted(values, [(0, Plan()), (1, Plan())], rows + (rows > 4)),
        "bad-survey-source": keyed_by_itself,
        "bad-survey-twice": _crafted(values, [(1, Plan())] * 2, rows),
    }


def files() -> dict[str, bytes]:
    """Return all files by name."""
    with mock.patch.multiple(tables, _BATCH_ROWS=300, _BOXED_CELL_ROWS=90):
        boxed = adit.encode(_scan(500))
    small = adit.encode(_scan(60), max_error=0.2, metadata={"attributes": {"by": "plane"}})
    return {
        "survey-scan": adit.encode(_scan(6000)),
        "survey-boxes": boxed,
        "survey-bounded": small,
        "survey-empty": adit.encode(_scan(60)[:0]),
        "survey-types": adit.encode(_of_every_type()),
        "survey-plans": _of_every_plan(0),
        "survey-plans-wrapping": _of_every_plan(57),
        "survey-unknown-section": with_sections(
            small, sections_of(small) | {_UNKNOWN_SECTION: [b"new"]}
        ),
        **_faulty(small),
    }
