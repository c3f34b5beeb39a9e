"""A point file as runs of rows, read in blocks so that its size does not matter."""

import contextlib
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import IO, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from adit_formats.points import columns as layout
from adit_formats.points import numbers, text
from adit_formats.points.columns import Cells
from adit_formats.points.model import unguarded
from adit_formats.points.numbers import LARGEST_EXACT_FLOAT, MISSING
from adit_formats.points.text import Lines, Row

#: A column has the first of these that holds all of it.
_TYPES = [np.dtype(np.int64), np.dtype(np.float64), np.dtype(object)]
_TEXT = _TYPES[-1]
#: With these, a block may have comments, quotations or guarded formulas.
_NOT_PLAIN = "#", "//", "%", ">", "!", '"', "'", "(", "["
_LEADING_ZERO = re.compile(r"0(?<![\w.,]0)(?<![eE][-+]0)\d")


class Block(NamedTuple):
    """Some rows: the numbers of their lines, and their kept columns."""

    lines: Sequence[int]
    arrays: list[NDArray[Any]]


class Sheet:
    """The layout of a point file, and its rows. Making one reads the file through once.

    Attributes
    ----------
    head : Cells
        The first rows.
    chosen : list of int
        The columns of x, y and the values.
    kept : list of int
        Those that the blocks have.
    skipped, commented_out : list of int
        The lines with titles, units and comments; and those of them that have the form of points.
    missing : dict of int to set of str
        How each column with gaps spells them.
    rounded : set of int
        The columns that must be numbers, and have more digits than a float holds.
    is_in_doubt : bool
        Whether there is text in a code page that was assumed.
    """

    def __init__(
        self,
        stream: IO[bytes],
        columns: Sequence[str | int] | None,
        decimal: str | None,
        encoding: str | None,
        *,
        keeps_all: bool,
    ) -> None:
        if decimal not in (None, ".", ","):
            raise ValueError(f"decimal takes '.' or ',', not {decimal!r}")
        self._stream, self._mark = stream, decimal
        self._encoding = encoding or text.encoding_of(stream)
        rows, self._delimiter = text.first_rows(Lines(stream, self._encoding))
        self.head = head = layout.find_cells(rows, self._delimiter)
        self.chosen = layout.choose_columns(head, columns)
        self._width = len(head.columns)
        self.kept = [*range(self._width)] if keeps_all and columns is None else self.chosen
        self._numeric = [column for column in self.chosen if layout.is_numeric(head, column)]
        # Text in any other column makes that a column of text, which loses nothing.
        self._strict = {*self.chosen[:2], *self._numeric[:3]} if keeps_all else {*self.chosen}
        self._types = dict.fromkeys(self.kept, _TYPES[0])
        self._is_unsure = encoding is None and self._encoding == text.CODE_PAGE
        self._beyond_floats: set[int] = set()
        self._scan()

    def _scan(self) -> None:
        """Find the columns' types, and what there is to tell."""
        self.skipped: list[int] = []
        self.commented_out: list[int] = []
        self.missing: dict[int, set[str]] = defaultdict(set)
        self.rounded: set[int] = set()
        self._filled: set[int] = set()
        names = "".join(map(self.head.name, self.kept))
        self.is_in_doubt = self._is_unsure and not names.isascii()
        self._is_scanning = True
        self.rows = sum(len(block.lines) for block in self.blocks())
        self._is_scanning = False
        for column in self._beyond_floats:
            self._types[column] = _TEXT if self._types[column].kind == "f" else self._types[column]
        self.kept = [at for at in self.kept if at in self._filled or self.head.name(at)]
        self.missing = {
            at: each
            for at, each in self.missing.items()
            if each and at in self.kept and self._is_of_numbers(at)
        }

    def _is_of_numbers(self, column: int) -> bool:
        return column in self._strict or self._types[column] != _TEXT

    def blocks(self) -> Iterator[Block]:
        """Yield all rows, from the start of the file."""
        lines, last = Lines(self._stream, self._encoding), None
        while block := lines.take():
            first = lines.count - len(block) + 1
            if first > self.head.lines[0] and (plain := self._plain(block, first)):
                last = Row(lines.count, [str(each[-1]) for each in plain.arrays], self._width)
                yield plain
            elif rows := self._data_rows(block, lines):
                last = rows[-1]
                cells = layout.cells_of(self.head.header, rows, self._width)
                yield Block(cells.lines, self._parsed(cells))
        if last:
            layout.check_last_row(last)

    def _plain(self, block: list[str], first: int) -> Block | None:
        """Return a block that numpy's parser reads as `_parsed` would, some ten times as fast."""
        joined = "\n".join(block)
        has_text = len(self.kept) < self._width or _TEXT in self._types.values()
        if not (block[0].strip() and joined.isascii()) or any(
            each in joined for each in _NOT_PLAIN
        ):
            return None
        if self._mark == ",":
            if has_text or "." in joined or self._delimiter == ",":
                return None
            block = joined.replace(",", ".").split("\n")
        dtype = [(f"f{at}", self._types.get(at, _TEXT)) for at in range(self._width)]
        try:
            parsed = np.loadtxt(block, dtype, None, self._delimiter.strip(" ") or None, ndmin=1)
        except ValueError:
            return None
        arrays = [parsed[f"f{at}"] for at in self.kept]
        is_large = (
            each.dtype.kind != "O" and (abs(each) >= LARGEST_EXACT_FLOAT).any() for each in arrays
        )
        has_marks = self._mark or "." not in joined
        has_labels = any(at not in self._strict and self._types[at] != _TEXT for at in self.kept)
        if len(parsed) < len(block) or any(is_large) or not has_marks:
            return None
        if has_labels and _LEADING_ZERO.search(joined.replace(self._delimiter, " ")):
            return None
        if self._is_scanning and numbers.has_too_many_digits("\n".join(block)):
            return None
        self._filled.update(
            at
            for at, each in zip(self.kept, arrays, strict=True)
            if each.dtype != _TEXT or any(each)
        )
        return Block(range(first, first + len(block)), list(map(_trimmed, arrays)))

    def _data_rows(self, block: list[str], lines: Lines) -> list[Row]:
        header, data = self.head.header, []
        top = header.line if header else 0
        ends_in_text = self._width - 1 not in self._numeric
        for row in text.split_rows(block, lines, self._delimiter, ends_in_text):
            marked = row.as_data if row.line > top else None
            if marked and layout.is_marked_data(
                marked, self._width, self._numeric or self.chosen[:2]
            ):
                row = marked
            elif header and (row.line == top or row.cells == header.cells):
                continue
            elif row.is_comment or row.line < self.head.lines[0]:
                self._note_skipped(row)
                continue
            data.append(row)
            self.skipped += [row.line] * (row.has_remark and self._is_scanning)
        return data

    def _note_skipped(self, row: Row) -> None:
        if self._is_scanning:
            self.skipped.append(row.line)
            if len(row.cells) == self._width and all(
                numbers.is_number(row.cells[at]) for at in self._numeric
            ):
                self.commented_out.append(row.line)

    def _parsed(self, cells: Cells) -> list[NDArray[Any]]:
        if self._mark is None:
            judged = [
                cells.columns[at] for at in self.kept if at in self._numeric or at in self._strict
            ]
            self._mark = numbers.decimal_mark(judged, cells.lines, self._delimiter)
        return [self._column(cells, column) for column in self.kept]

    def _column(self, cells: Cells, column: int) -> NDArray[Any]:
        own, is_strict = cells.columns[column], column in self._strict
        self._filled.update([column] * any(own))
        if self._is_scanning:
            self.missing[column] |= {*MISSING}.intersection(own)
        if cells.short_lines and column in self._numeric:  # It may have been cut.
            for line, cell in zip(cells.lines, own, strict=True):
                if not cell and line in cells.short_lines:
                    raise numbers.bad_cell(line, cells.label(column), "is empty")
        values = None
        if is_strict or (self._types[column] != _TEXT and not _LEADING_ZERO.search(" ".join(own))):
            with contextlib.suppress(*[ValueError] * (not is_strict)):
                values = self._numbers(cells, column)
        if values is None:
            self.is_in_doubt |= self._is_unsure and not "".join(own).isascii()
            values = np.array(list(map(unguarded, own)), object)
        self._types[column] = max(self._types[column], values.dtype, key=_TYPES.index)
        return values.astype(self._types[column], copy=False)

    def _numbers(self, cells: Cells, column: int) -> NDArray[Any]:
        is_position, own = column in self.chosen[:2], cells.columns[column]
        if self._mark is None and any("." in cell or "," in cell for cell in own):
            self._mark = numbers.decimal_mark([own], cells.lines, self._delimiter)
        plain = numbers.plain_numbers(
            own, cells.lines, cells.label(column), self._mark or ".", not is_position
        )
        if self._types[column] == _TEXT:
            return np.array(plain, object)
        values = numbers.as_array(plain)
        if (
            values.dtype.kind == "i"
            and not -LARGEST_EXACT_FLOAT < values.min() <= values.max() < LARGEST_EXACT_FLOAT
        ):
            self._beyond_floats.add(column)
        elif self._is_scanning and numbers.has_too_many_digits(" ".join(plain)):
            (self.rounded if column in self._strict else self._beyond_floats).add(column)
        return values


def _trimmed(values: NDArray[Any]) -> NDArray[Any]:
    return np.array([cell.strip() for cell in values], object) if values.dtype == _TEXT else values
