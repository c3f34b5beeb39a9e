"""The outline of a table: its columns and its cells. docs/format/table.md is the specification."""

import math
import re
import struct
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from shared_codec.container import attributes
from shared_codec.container.annex import Annex
from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.header import Section
from shared_codec.container.limits import (
    MAX_BATCH_ROWS,
    MAX_CELL_ROWS,
    MAX_CELL_VALUES,
    MAX_COLUMNS,
)
from shared_codec.errors import DamagedError, Unchecked

#: Numbers, times, and text of a fixed or of any length, as numpy writes them without a byte order.
TYPES = re.compile(
    r"b1|[ui][1248]|f[248]|[Mm]8\[(?:[YMWDhms]|[munpfa]s)\]|[US][1-9][0-9]{0,5}|O", re.ASCII
)
_BOX = struct.Struct("<4d")


class Box(NamedTuple):
    """A rectangle in real coordinates, with its edges. One that holds no point is inverted."""

    min_x: float = math.inf
    min_y: float = math.inf
    max_x: float = -math.inf
    max_y: float = -math.inf

    @property
    def area(self) -> float:
        """That of a box which holds a point."""
        return (self.max_x - self.min_x) * (self.max_y - self.min_y)

    def meets(self, other: "Box") -> bool:
        """Tell whether two boxes share a point."""
        meet_in_x = self.min_x <= other.max_x and other.min_x <= self.max_x
        return meet_in_x and self.min_y <= other.max_y and other.min_y <= self.max_y

    def joined(self, other: "Box") -> "Box":
        """Return the smallest box that holds both."""
        return Box(*map(min, self[:2], other[:2]), *map(max, self[2:], other[2:]))


class Column(NamedTuple):
    """A column. Its real values are ``stored * scale + offset``."""

    name: str
    dtype: np.dtype[Any]
    scale: float = 1.0
    offset: float = 0.0


class Cell(NamedTuple):
    """Rows that are coded together. The cells of a batch share out a run of the table's rows."""

    rows: int
    starts_batch: bool
    box: Box


class Outline(NamedTuple):
    """All of a table but its values."""

    columns: list[Column]
    axes: list[int]  # The columns of x, y and perhaps z; or none.
    max_error: float
    cells: list[Cell]

    def batches(self) -> Iterator[range]:
        """Yield the numbers of each batch's cells."""
        starts = [number for number, cell in enumerate(self.cells) if cell.starts_batch]
        return map(range, starts, [*starts[1:], len(self.cells)])

    def rows_in(self, cells: range) -> int:
        """Return how many rows these cells have."""
        return sum(self.cells[number].rows for number in cells)


def type_name(dtype: np.dtype[Any]) -> str:
    """Return what an outline calls a dtype."""
    return dtype.str[1:]


def write_outline(outline: Outline) -> bytes:
    """Return the last piece of a table's section."""
    columns = [[name, type_name(dtype), *scaling] for name, dtype, *scaling in outline.columns]
    text = attributes.write({"columns": columns, "axes": outline.axes, "bound": outline.max_error})
    cells = (
        varint(2 * each.rows + each.starts_batch) + _BOX.pack(*each.box) for each in outline.cells
    )
    return varint(len(text)) + text + b"".join(cells)


def read_outline(annex: Annex) -> Outline:
    """Read the outline of a file's table, and check it."""
    count = annex.count(Section.TABLE) - 1
    reader = FieldReader(next(annex.read(Section.TABLE, [count])))
    try:
        facts = attributes.read(FieldReader(reader.take(reader.varint("the size of an outline"))))
        columns = [_column(*each) for each in facts["columns"]]
        _require(0 < len(columns) == len({each.name for each in columns}) <= MAX_COLUMNS)
        axes, most = facts["axes"], min(MAX_CELL_ROWS, MAX_CELL_VALUES // len(columns))
        _require(isinstance(axes, list) and len(axes) == len(set(axes)) in (0, 2, 3))
        _require(
            all(type(axis) is int and axis >= 0 and is_axis(columns[axis].dtype) for axis in axes)
        )
        outline = Outline(
            columns, axes, _real(facts["bound"]), [_cell(reader, most) for _ in range(count)]
        )
        _require(outline.max_error >= 0 and all(cell.starts_batch for cell in outline.cells[:1]))
        _require(all(outline.rows_in(batch) <= MAX_BATCH_ROWS for batch in outline.batches()))
    except (ArithmeticError, LookupError, TypeError, ValueError):
        raise DamagedError("the file is damaged: the outline of its table is not valid") from None
    return outline


def is_axis(dtype: np.dtype[Any]) -> bool:
    """Tell whether a column of this type may hold coordinates."""
    return dtype.kind in "iuf"


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _real(number: Unchecked) -> float:
    _require(type(number) in (int, float) and math.isfinite(number))
    return float(number)


def _column(name: Unchecked, kind: Unchecked, scale: Unchecked, offset: Unchecked) -> Column:
    _require(isinstance(name, str) and TYPES.fullmatch(kind) and _real(scale))
    column = Column(name, np.dtype(kind), _real(scale), _real(offset))
    _require(is_axis(column.dtype) or column[2:] == (1, 0))
    return column


def _cell(reader: FieldReader, most: int) -> Cell:
    rows, starts_batch = divmod(reader.varint("the rows of a cell", 2 * most + 1, 2), 2)
    return Cell(rows, bool(starts_batch), Box(*_BOX.unpack(reader.take(_BOX.size))))
