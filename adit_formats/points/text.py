"""From the bytes of a point file to rows of cells."""

import codecs
import csv
import re
import statistics
from collections.abc import Iterator
from typing import NamedTuple

from adit_formats.points.numbers import is_number

#: In order of preference. A space stands for any run of white space.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LINES_TO_JUDGE_BY, _JUDGED_LENGTH = 200, 2000
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
MAX_LINE_LENGTH, MAX_COLUMNS = 100_000, 10_000
_LINE_ENDS = "\n\r\x85\u2028\u2029"
_LINE_END = re.compile(r"\r{0,2}\n|[\r\x85\u2028\u2029]")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\x1a"))
# A spreadsheet's error value, such as #N/A or #DIV/0!, is a bad cell and no comment.
_COMMENT = re.compile(r'\s*"?(?!#(N/A|[A-Z/0]+[!?]))(#+|//|%|>|!)')
_REMARK = re.compile(r"\s(#|//)\s")
_WORD = re.compile(r'"([^"]*+(?:""[^"]*+)*+)"|(\S+)(\s+(?:\([^()]*+\)|\[[^][]*+\]))?')
_LEAST_NUMBERS = 3  # In a row of data: x, y and a value.


class Row(NamedTuple):
    """The trimmed cells of a record, without the empty ones at its end."""

    line: int
    cells: list[str]
    width: int  # With those empty ones.
    is_comment: bool = False
    #: Of a comment that may be data: its cells with the mark, as part of a name.
    as_data: "Row | None" = None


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
    _check_lines(text)
    if "\0" in text:
        raise ValueError("this is not a text file; save a spreadsheet as CSV first")
    return text.translate(_INVISIBLE), guessed


def _check_lines(text: str) -> None:
    start = 0
    while len(text) - start > MAX_LINE_LENGTH:
        end = max(text.rfind(mark, start, start + MAX_LINE_LENGTH + 1) for mark in _LINE_ENDS)
        if end < 0:
            raise ValueError(
                f"line {len(_LINE_END.findall(text, 0, start)) + 1} has more than "
                f"{MAX_LINE_LENGTH} characters, which is the limit; give each point a line"
            )
        start = end + 1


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
    delimiter = _find_delimiter([line for line in lines if any(map(str.isalnum, line))])
    rows, numbered = [], enumerate(lines, 1)
    for number, line in numbered:
        comment = _COMMENT.match(line)
        is_data = comment is None or _score(line, delimiter) >= _LEAST_NUMBERS
        following = (line for _, line in numbered) if is_data else None
        try:
            row = _row(number, _split(line, delimiter, following))
        except csv.Error:
            raise ValueError(f"line {number}: a quotation mark is never closed") from None
        if comment:
            bare = _row(number, _split(line[comment.end() :], delimiter))
            row = bare._replace(is_comment=True, as_data=row if is_data else None)
        rows += [row] * bool(row.cells)
    return rows, delimiter


def _row(number: int, cells: list[str]) -> Row:
    width = len(cells)
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > MAX_COLUMNS:
        raise ValueError(f"line {number} has {len(cells)} cells, and the limit is {MAX_COLUMNS}")
    return Row(number, cells, width)


def _find_delimiter(lines: list[str]) -> str:
    """Go by the lines that are no comments, unless those have no numbers."""
    for chosen in [line for line in lines if not _COMMENT.match(line)], lines:
        judged = chosen[:: 1 + len(chosen) // _LINES_TO_JUDGE_BY] or [""]
        scores = [_typical_score(judged, tried) for tried in _DELIMITERS]
        if any(scores):
            break
    is_tabbed = scores[0] >= _LEAST_NUMBERS  # Then a space is part of a name.
    return _DELIMITERS[0 if is_tabbed else scores.index(max(scores))]


def _typical_score(lines: list[str], delimiter: str) -> int:
    """Return the count of numbers in a typical line of data. Odd lines must not decide."""
    scores = [_score(line[:_JUDGED_LENGTH], delimiter) for line in lines[len(lines) // 2 :]]
    is_quoted = any(line.count('"') % 2 for line in lines)  # Then most lines may be prose.
    return max(scores) if is_quoted else statistics.median_high(scores)


def _score(line: str, delimiter: str) -> int:
    """Count the numbers of a line. One cell that holds them all is none."""
    cells = _split(line, delimiter)
    if delimiter == "," and any(is_number(cell) and " " in cell for cell in cells):
        return 0  # "1,5 200,5" is two numbers, not three.
    return sum(map(is_number, cells)) if any(cells[1:]) else 0


def _split(line: str, delimiter: str, following: Iterator[str] | None = None) -> list[str]:
    """Return the cells of a record, which takes `following` lines while a quotation is open."""
    if delimiter == " ":
        return _words(line)
    cells = _record(line, delimiter, following) if '"' in line else line.split(delimiter)
    cells = [cell.strip() for cell in cells]
    if "#" not in line and "//" not in line:
        return cells
    for place, cell in enumerate(cells):
        before = _before_remark(cell, place == len(cells) - 1)
        if before is not None:
            if f'"{cell}' in line:  # Nothing in quotation marks is a comment.
                break
            return [*cells[:place], before]
    return cells


def _record(line: str, delimiter: str, following: Iterator[str] | None) -> list[str]:
    """Read by RFC 4180. Only within one line is anything after a closing quotation forgiven."""
    taken = [line]

    def lines() -> Iterator[str]:
        yield line
        for further in following or ():
            taken.append("\n" + further)
            yield further

    cells = next(csv.reader(lines(), delimiter=delimiter, skipinitialspace=True))
    if len(taken) > 1:
        cells = next(
            csv.reader(["".join(taken)], delimiter=delimiter, skipinitialspace=True, strict=True)
        )
    return cells


def _before_remark(cell: str, is_last: bool) -> str | None:
    """Return a number that a comment follows, or the last cell without its comment."""
    number, mark, _ = cell.partition("#")
    if mark and is_number(number.strip()):
        return number.strip()
    remark = _REMARK.search(cell)
    if remark and (is_last or is_number(cell[: remark.start()].strip())):
        return cell[: remark.start()].strip()
    return None


def _words(line: str) -> list[str]:
    """Split at white space. A unit in brackets stays with its name."""
    words: list[str] = []
    for quoted, bare, unit in _WORD.findall(line):
        follows_number = bare.startswith("#") and bool(words) and is_number(words[-1])
        if words and (bare in ("#", "//") or follows_number):
            break
        if "#" in bare and (number := _before_remark(bare, False)):
            return [*words, number]
        words.append(bare + unit.strip() if bare else quoted.replace('""', '"'))
    return words
