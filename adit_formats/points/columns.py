"""Finds the header and the data among the rows, and x, y and the values among the columns."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import shared_codec as adit
from adit_formats.points.numbers import is_number
from adit_formats.points.text import Row
from shared_codec.pictures import HEIGHT_NAMES, POSITION_NAMES

#: As part of a longer name, only these two pairs are sure: "wind east" is no position.
_SURE_NAMES = POSITION_NAMES[1:3]
_WORDS_OF_POSITIONS = {"point", "pos", "position", "coord", "coordinate", "utm", "grid", "map", "m"}
_LABEL_NAMES = {"id", "fid", "objectid", "index", "no", "nr", "number", "point", "pt", "unnamed"}
#: Values with these names come in this order, wherever their columns stand.
_VALUE_ORDER = (HEIGHT_NAMES, {"r", "red"}, {"g", "green"}, {"b", "blue"}, {"a", "alpha"})
_UNIT = re.compile(r"\([^()]*+\)|\[[^][]*+\]")
_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])")
_MOST_PADDING = 50  # A wide header over short rows must not take quadratic memory.
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_WAY_OUT = adit.Message(
    "say which hold x, y and the values with --columns", adit.OnlyInPython(" (columns= in Python)")
)


class Cells(NamedTuple):
    """Some rows of a point file, column by column."""

    header: Row | None
    lines: list[int]
    columns: list[list[str]]
    short_lines: set[int]  # These end before the last column.

    def name(self, column: int) -> str:
        """Return a column's name, or "" if it has none."""
        names = self.header.cells if self.header else []
        return names[column] if column < len(names) else ""

    def label(self, column: int) -> str:
        """Return how a message refers to a column."""
        return f"column {self.name(column)!r}" if self.name(column) else f"column {column + 1}"


def find_cells(rows: list[Row], delimiter: str) -> Cells:
    """Return the data rows and their header. Comments and titles above the header are dropped."""
    if not any(_looks_like_data(row, 0) for row in rows if not row.is_comment):
        rows = [row.as_data or row for row in rows]  # Every name starts with a comment's mark.
    content = [row for row in rows if not row.is_comment]
    if not content:
        raise ValueError("the file has no points")
    typical = sorted(len(row.cells) for row in content[-101:])[min(len(content), 101) // 2]
    first = next((row for row in content if _looks_like_data(row, typical)), None)
    if first is None:
        raise ValueError(f"line {content[0].line}: expected x, y and a value, and found no numbers")

    header = _find_header([row for row in rows if row.line < first.line], first, delimiter)
    if header and not header.is_comment:
        # Below a header, only a row of units is not data.
        below = (row for row in content if row.line > header.line)
        first = next(row for row in below if any(map(is_number, row.cells)))
    names = header.cells if header else None
    data = [row for row in content if row.line >= first.line and row.cells != names]

    return cells_of(header, data, len(names) if names else max(typical, len(first.cells)))


def cells_of(header: Row | None, data: list[Row], width: int) -> Cells:
    """Return rows of data as so many columns."""
    for row in data:
        if len(row.cells) > width:
            raise ValueError(f"line {row.line}: {len(row.cells)} cells, where {width} are expected")
    if width * len(data) > _MOST_PADDING * sum(row.width for row in data):
        row = min(data, key=lambda row: row.width)
        raise ValueError(f"line {row.line}: {row.width} cells, where {width} are expected")
    padded = (row.cells + [""] * (width - len(row.cells)) for row in data)
    columns = [list(column) for column in zip(*padded, strict=True)]
    short_lines = {row.line for row in data if row.width < width}
    return Cells(header, [row.line for row in data], columns, short_lines)


def is_marked_data(row: Row, width: int, chosen: Sequence[int]) -> bool:
    """Tell whether a row only looks like a comment: its chosen columns hold numbers."""
    cells = [row.cells[column] or "0" for column in chosen if column < len(row.cells)]
    return max(chosen) < row.width and len(row.cells) <= width and all(map(is_number, cells))


def check_last_row(row: Row) -> None:
    """Refuse a row of totals."""
    if total := next(filter(_TOTAL.fullmatch, row.cells), None):
        raise ValueError(f"line {row.line}: {total!r} may be no point; remove or rename it")


def _looks_like_data(row: Row, typical_width: int) -> bool:
    numbers = sum(map(is_number, row.cells))
    if len(row.cells) == typical_width:
        return numbers >= 2 or (numbers == 1 and is_number(row.cells[0]) and typical_width > 1)
    return numbers >= 2 and (is_number(row.cells[0]) or numbers >= len(row.cells) - 1 >= 3)


def _find_header(above: list[Row], first: Row, delimiter: str) -> Row | None:
    """Return the last row above the data that names the coordinates, or else the columns."""
    width = len(first.cells)
    for row in reversed(above):
        if not any(_candidates(row.cells)):
            continue
        # Prose splits into any number of words, but delimited cells are meant as columns.
        is_delimited = delimiter != " " and not row.is_comment
        if len(row.cells) == width or (is_delimited and len(row.cells) > width):
            return row
        if not row.is_comment and (is_delimited or row is above[-1]):
            raise ValueError(
                f"line {first.line}: {width} cells, but the header in line {row.line} has "
                f"{len(row.cells)}; correct it, or start it with # if it is a title"
            )
    content = [row for row in above if not row.is_comment]
    return content[-1] if content and len(content[-1].cells) == width else None


def _words(name: str) -> set[str]:
    bare = _UNIT.sub("", name).strip()
    return {word.lower() for word in _WORD.findall(bare)} | {bare.lower()}


def _bare(name: str) -> str:
    return _UNIT.sub("", name).strip().lower()


def _matching(names: Sequence[str], wanted: set[str], is_exact: bool) -> list[int]:
    """Return the columns that are called so, or else those that have such a word in their name."""
    exact = [i for i, name in enumerate(names) if _bare(name) in wanted]
    return (
        exact if exact or is_exact else [i for i, name in enumerate(names) if _words(name) & wanted]
    )


def _candidates(names: Sequence[str]) -> tuple[list[int], list[int]]:
    """Return the columns that may be x, and those that may be y. Exact names come first."""
    for is_exact, pairs in (True, POSITION_NAMES), (False, _SURE_NAMES + POSITION_NAMES):
        for x_names, y_names in pairs:
            x, y = _matching(names, x_names, is_exact), _matching(names, y_names, is_exact)
            if x and y and x != y:
                return x, y
    return [], []


def _is_doubtful(table: Cells, column: int, before: list[int]) -> bool:
    """Tell whether a column may be a value's x component, while those `before` it are positions."""
    words = _words(table.name(column)) - {_bare(table.name(column))}
    is_sure = len(words) < 2 or words & (
        _WORDS_OF_POSITIONS | _SURE_NAMES[0][0] | _SURE_NAMES[1][0]
    )
    return not is_sure and sum(not _is_label(table, other) for other in before) >= 2


def choose_columns(table: Cells, wanted: Sequence[str | int] | None) -> list[int]:
    """Return the columns of x, y and the values. Of these there may be none, beside text."""
    if wanted is not None:
        chosen = [_find_column(table, name) for name in wanted]
        if len(set(chosen)) < max(len(chosen), 3):
            raise ValueError(f"columns takes x, y and at least one value, each once, not {wanted}")
        return chosen

    filled = [column for column, cells in enumerate(table.columns) if any(cells)]
    numeric = [column for column in filled if is_numeric(table, column)]
    x, y = _candidates(table.header.cells if table.header else [])
    if len(x) > 1 or len(y) > 1:
        rivals = " and ".join(map(table.label, x if len(x) > 1 else y))
        raise ValueError(
            adit.Message(f"line {_top_line(table)}: {rivals} may be the same axis; ", _WAY_OUT)
        )
    if x and _is_doubtful(table, x[0], [column for column in numeric if column < min(x + y)]):
        raise ValueError(
            adit.Message(
                f"line {_top_line(table)}: {table.label(x[0])} may be no position; ", _WAY_OUT
            )
        )
    coordinates = x + y or _coordinates_by_order(table, numeric)
    values = [column for column in numeric if column not in coordinates]
    values = [column for column in values if not _is_label(table, column)] or values
    if len(coordinates) < 2 or (len(filled) < 3 and not x):
        raise no_value(table.lines[0])
    return coordinates + sorted(values, key=lambda column: _value_rank(table.name(column)))


def no_value(line: int) -> ValueError:
    """Return the error for a file with too few columns."""
    return ValueError(f"line {line}: expected x, y and a value, but found no value")


def _find_column(table: Cells, wanted: str | int) -> int:
    names = [table.name(column).casefold() for column in range(len(table.columns))]
    key = str(wanted).strip().casefold()
    if key and names.count(key) == 1:
        return names.index(key)
    if key.isdecimal() and 1 <= int(key) <= len(names):
        return int(key) - 1
    choices = ", ".join(filter(None, names))
    raise ValueError(
        f"there is no single column {wanted!r}; give a number from 1 to {len(names)}"
        + (f" or one of {choices}" if choices else "")
    )


def _coordinates_by_order(table: Cells, numeric: list[int]) -> list[int]:
    """Return the first two columns, unless something says that they are not x and y."""
    x_names, y_names = (set().union(*names) for names in zip(*POSITION_NAMES, strict=True))
    named = [column for column in numeric if not (table.header and _is_label(table, column))]
    first, second = ([_words(table.name(column)) for column in named] + [set(), set()])[:2]
    misplaced = first & (y_names | HEIGHT_NAMES) or second & (x_names | HEIGHT_NAMES)
    if misplaced or (len(named) > 3 and (table.header or _counts_up(table.columns[named[0]]))):
        raise ValueError(
            adit.Message(f"line {_top_line(table)}: the columns are not clear; ", _WAY_OUT)
        )
    return named[:2]


def _top_line(table: Cells) -> int:
    return table.header.line if table.header else table.lines[0]


def _counts_up(cells: list[str]) -> bool:
    """Tell whether a column may hold the numbers of the points."""
    return all(map(str.isdecimal, cells)) and len(set(cells)) == len(cells) > 1


def is_numeric(table: Cells, column: int) -> bool:
    """Tell whether a column is meant to hold numbers; a few other cells are then errors."""
    cells = table.columns[column]
    judged = cells[:: 1 + len(cells) // 100]
    is_height = table.name(column).lower() in HEIGHT_NAMES
    return is_height or 2 * sum(map(is_number, judged)) >= len(judged)


def _is_label(table: Cells, column: int) -> bool:
    name = table.name(column)
    if table.header and name in ("", "#"):
        return True
    words = {word.lower() for word in _WORD.findall(name)}
    return bool(words) and (words <= _LABEL_NAMES or "id" in words)


def _value_rank(name: str) -> int:
    words = _words(name)
    ranks = (rank for rank, names in enumerate(_VALUE_ORDER) if words & names)
    return next(ranks, len(_VALUE_ORDER))
