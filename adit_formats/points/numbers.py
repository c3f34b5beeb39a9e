"""Numbers as people and spreadsheets write them."""

import math
import re
from collections.abc import Sequence
from decimal import Decimal

import shared_codec as adit

_MARKS = ".,"
_OTHER_SPELLINGS = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "d": "e", "D": "e"}
    | dict.fromkeys("\N{NO-BREAK SPACE}\N{NARROW NO-BREAK SPACE}\N{THIN SPACE}", " ")
    | {"\N{RIGHT SINGLE QUOTATION MARK}": "'"}
)
_NOT_FINITE = re.compile(r"[-+]?(nan|inf|infinity)", re.IGNORECASE)
#: How pandas and R write NaN.
MISSING = ("", "NA")
_DOUBLE_DIGITS = 15
_SHORT_AND_PLAIN = re.compile(rf"(?=.{{1,{_DOUBLE_DIGITS}}}$)-?\d+(\.\d+)?")


def _pattern(mark: str, grouping: str) -> re.Pattern[str]:
    whole = rf"(\d+|[1-9]\d?\d?(?P<group>[{grouping} '])\d{{3}}((?P=group)\d{{3}})*)"
    return re.compile(rf"[-+]?({whole}([{mark}]\d*)?|[{mark}]\d+)([eE][-+]?\d{{1,3}})?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("", "", ", '"),
    ",": str.maketrans(",", ".", ". '"),
}


def is_number(cell: str) -> bool:
    """Tell whether a cell is a number, with either decimal mark."""
    return bool(_possible_marks(cell) or _NOT_FINITE.fullmatch(cell))


def _possible_marks(cell: str) -> str:
    cell = cell.translate(_OTHER_SPELLINGS)
    return "".join(mark for mark in _MARKS if _PATTERNS[mark].fullmatch(cell))


def decimal_mark(columns: Sequence[Sequence[str]], lines: Sequence[int], delimiter: str) -> str:
    """Return the decimal mark of a file, from the first number that can have only one.

    Raises
    ------
    ValueError
        If no number settles it and it matters, as for ``1,234`` between tabs.
    """
    usual = {";": _MARKS}.get(delimiter, ".")
    doubt = None
    for column in columns:
        marked = [row for row, cell in enumerate(column) if "," in cell or "." in cell]
        for row in marked:
            if len(marks := _possible_marks(column[row])) == 1:
                return marks
        # Beside bare numbers, "1.234" between semicolons may well be a thousand.
        bare_beside = delimiter == ";" and len(marked) < len(column)
        for row in marked:
            if is_number(column[row]) and (bare_beside or _mark_in(column[row]) not in usual):
                doubt = doubt or (lines[row], column[row])
    found = {_mark_in(cell) for column in columns for cell in column if is_number(cell)} - {""}
    if doubt is None and len(found) > 1:
        doubt = next(
            (line, cell)
            for column in columns
            for line, cell in zip(lines, column, strict=True)
            if "," in cell
        )
    if doubt:
        line, cell = doubt
        raise ValueError(
            adit.Message(
                f"line {line}: the '{_mark_in(cell)}' in {cell!r} may mark decimals or thousands; "
                "name the decimal mark with --decimal",
                adit.OnlyInPython(" (decimal= in Python)"),
            )
        )
    return found.pop() if found else "."


def _mark_in(cell: str) -> str:
    return "," if "," in cell else "." if "." in cell else ""


def parse_column(
    cells: Sequence[str], lines: Sequence[int], name: str, mark: str, short_lines: set[int] | None
) -> list[Decimal]:
    """Return the exact numbers of a column, or raise a ValueError that names the line.

    A value may be NaN, infinite or missing, but not missing from one of the `short_lines`, which
    may have been cut. For a coordinate, which must be finite, those are None.
    """
    pattern, to_python = _PATTERNS[mark], _TO_PYTHON[mark]
    if mark == "." and all(map(_SHORT_AND_PLAIN.fullmatch, cells)):  # Many times faster.
        return list(map(Decimal, cells))
    numbers = []
    for line, cell in zip(lines, cells, strict=True):
        is_missing = cell in MISSING and short_lines is not None and line not in short_lines
        if is_missing or (short_lines is not None and _NOT_FINITE.fullmatch(cell)):
            numbers.append(Decimal("nan" if is_missing else cell))
            continue
        text = cell.translate(_OTHER_SPELLINGS)
        if not pattern.fullmatch(text):
            raise ValueError(
                f"line {line}: {name} {_fault(cell, mark)}; correct or remove the line"
            )
        text = text.translate(to_python)
        if not math.isfinite(float(text)):
            raise ValueError(f"line {line}: {name} is {cell!r:.40}, which is too large")
        # Programs print 0.1 as 1.000000000000000056e-01, and mean the double.
        is_long_fraction = len(text) > _DOUBLE_DIGITS and "." in text
        numbers.append(Decimal(repr(float(text)) if is_long_fraction else text))
    return numbers


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "is empty"
    if _NOT_FINITE.fullmatch(cell):
        return f"is {cell!r}, which is no position"
    if is_number(cell):
        return f"is {cell!r:.40}, not a number with the decimal mark '{mark}'"
    odd = next(
        (character for character in cell if not (character.isascii() and character.isprintable())),
        None,
    )
    cause = f": it has the character U+{ord(odd):04X}" if odd else ""
    return f"is {cell!r:.40}, not a number{cause}"
