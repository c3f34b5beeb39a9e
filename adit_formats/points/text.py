"""From the bytes of a point file to rows of cells."""

import codecs
import csv
import re
import statistics
from typing import NamedTuple

from adit_formats.points.numbers import is_number

#: In order of preference. A space stands for any run of white space.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LINES_TO_JUDGE_BY = 200
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LINE_END = re.compile(r"\r*\n|[\r\x85\u2028\u2029]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# A spreadsheet's error value, such as #N/A or #DIV/0!, is a bad cell and no comment.
_COMMENT = re.compile(r'\s*"?(?!#(N/A|[A-Z/0]+[!?]))(#+|//|%|>|!)')
_TRAILING_COMMENT = re.compile(r"(?<=\d)\s*#.*|\s+(#|//)\s.*")
_UNIT = re.compile(r"\s+(\([^)]*\)|\[[^]]*\])")
_WORD = re.compile(r'"([^"]*)"|(\S+)')


class Row(NamedTuple):
    """The trimmed cells of a line, without the empty ones at its end."""

    line: int
    cells: list[str]
    is_comment: bool


def decode_text(data: bytes, encoding: str | None) -> tuple[str, bool]:
    """Return the text of a file, and whether its code page had to be guessed."""
    encoding = encoding or _marked_encoding(data)
    try:
        text, guessed = data.decode(encoding or "utf-8"), False
    except LookupError:
        raise ValueError(f"encoding takes a name such as cp1251, not {encoding!r}") from None
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"byte {error.start} is not valid in {encoding}") from None
        # Digits are the same in every code page, so a wrong guess can only garble a name.
        text, guessed = data.decode("cp1252", errors="replace"), True
    text = text.rstrip("\0")
    if "\0" in text:
        raise ValueError("this is not a text file; save a spreadsheet as CSV first")
    return text.translate(_INVISIBLE), guessed


def _marked_encoding(data: bytes) -> str | None:
    for mark, encoding in _BYTE_ORDER_MARKS:
        if data.startswith(mark):
            return encoding
    # UTF-16 without a mark: digits have a zero byte on one side.
    even, odd = (data[start:4096:2] for start in (0, 1))
    if 2 * odd.count(0) > len(odd) and not even.count(0):
        return "utf-16-le"
    if 2 * even.count(0) > len(even) and not odd.count(0):
        return "utf-16-be"
    return None


def split_rows(text: str) -> tuple[list[Row], str]:
    """Return the rows that are not empty, and the delimiter that finds the most numbers."""
    lines = _LINE_END.split(text)
    content = [line for line in lines if line.strip() and not _COMMENT.match(line)]
    judged = content[:: 1 + len(content) // _LINES_TO_JUDGE_BY] or [""]
    delimiter = max(_DELIMITERS, key=lambda tried: _typical_score(judged, tried))
    rows = []
    for number, line in enumerate(lines, 1):
        comment = _COMMENT.match(line)
        cells = _split(line[comment.end() :] if comment else line, delimiter)
        if cells:
            rows.append(Row(number, cells, comment is not None))
    return rows, delimiter


def _typical_score(lines: list[str], delimiter: str) -> int:
    """Return the count of numbers in a typical line of data. Odd lines must not decide."""
    return statistics.median_high([_score(line, delimiter) for line in lines[len(lines) // 2 :]])


def _score(line: str, delimiter: str) -> int:
    """Count the numbers of a line. One cell that holds them all is none."""
    cells = _split(line, delimiter)
    if delimiter == "," and any(is_number(cell) and " " in cell for cell in cells):
        return 0  # "1,5 200,5" is two numbers, not three.
    return sum(map(is_number, cells)) if len(cells) > 1 else 0


def _split(line: str, delimiter: str) -> list[str]:
    if "#" in line or "//" in line:
        line = _TRAILING_COMMENT.sub("", line)
    if delimiter == " ":
        line = _UNIT.sub(r"\1", line)
        return [quoted or bare for quoted, bare in _WORD.findall(line)]
    cells = line.split(delimiter)
    if '"' in line and len(line) < csv.field_size_limit():
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    cells = [cell.strip() for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells
