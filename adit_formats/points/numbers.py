"""Numbers as people and spreadsheets write them."""

import contextlib
import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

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
#: Up to here, a float holds every whole number.
LARGEST_EXACT_FLOAT = 1 << 53
_PLAIN = re.compile(r"-?\d{1,15}(\.\d+)?", re.ASCII)
_WHOLE = re.compile(r"[-+]?\d+")
#: A float holds any shorter number.
_LONG = re.compile(r"[\d.]{17,}(?:[eE][-+]?\d{1,3})?", re.ASCII)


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


def decimal_mark(
    columns: Sequence[Sequence[str]], lines: Sequence[int], delimiter: str
) -> str | None:
    """Return the decimal mark of the first number that can have only one; None if none has any.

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
    return found.pop() if found else None


def _mark_in(cell: str) -> str:
    return "," if "," in cell else "." if "." in cell else ""


def plain_numbers(
    cells: Sequence[str], lines: Sequence[int], name: str, mark: str, may_lack: bool
) -> list[str]:
    """Return the numbers of a column as Python writes them, or raise an error that names the line.

    If it `may_lack` some, those become NaN.
    """
    pattern, to_python = _PATTERNS[mark], _TO_PYTHON[mark]
    if mark == "." and all(map(_PLAIN.fullmatch, cells)):  # Many times faster.
        return list(cells)
    numbers = []
    for line, cell in zip(lines, cells, strict=True):
        if (may_lack and cell in MISSING) or _NOT_FINITE.fullmatch(cell):
            numbers.append("nan" if cell in MISSING else cell)
            continue
        text = cell.translate(_OTHER_SPELLINGS)
        if not pattern.fullmatch(text):
            raise bad_cell(line, name, _fault(cell, mark))
        numbers.append(text.translate(to_python))
        if not math.isfinite(float(numbers[-1])):
            raise ValueError(f"line {line}: {name} is {cell!r:.40}, which is too large")
    return numbers


def bad_cell(line: int, name: str, fault: str) -> ValueError:
    """Return the error for a cell that is no usable number."""
    return ValueError(f"line {line}: {name} {fault}; correct or remove the line")


def as_array(numbers: list[str]) -> NDArray[Any]:
    """Return plain numbers as int64 or float64; or as they are, if neither holds all whole ones."""
    with contextlib.suppress(ValueError, OverflowError):
        return np.array(numbers, np.int64)
    values = np.array(numbers, np.float64)
    large = (numbers[place] for place in np.flatnonzero(abs(values) >= LARGEST_EXACT_FLOAT))
    return np.array(numbers, object) if any(map(_WHOLE.fullmatch, large)) else values


def has_too_many_digits(text: str) -> bool:
    """Tell whether some text has a fraction that is no float64, written to so many digits."""
    for number in _LONG.findall(text):
        if number.count(".") == 1 and repr(value := float(number)) != number:
            digits = number.lower().partition("e")[0].replace(".", "").strip("0")
            if digits and f"{value:.{len(digits) - 1}e}".replace(".", "")[: len(digits)] != digits:
                return True
    return False


def _fault(cell: str, mark: str) -> str:
    if not cell:
        return "is empty"
    if is_number(cell):
        return f"is {cell!r:.40}, not a number with the decimal mark '{mark}'"
    odd = next(
        (character for character in cell if not (character.isascii() and character.isprintable())),
        None,
    )
    cause = f": it has the character U+{ord(odd):04X}" if odd else ""
    return f"is {cell!r:.40}, not a number{cause}"
