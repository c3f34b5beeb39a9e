"""From the bytes of a point file to lines, and to rows of cells."""

import csv
import io
import itertools
import json
import math
import re
import statistics
from collections.abc import Iterator
from typing import IO, NamedTuple

import charset_normalizer

import shared_codec as adit
from adit_formats.points.numbers import is_number

#: In order of preference. A space stands for any run of white space.
_DELIMITERS = ("\t", ";", "|", ",", " ")
_LINES_TO_JUDGE_BY, _JUDGED_LENGTH, _MOST_FIRST_LINES = 200, 2000, 100_000
CODE_PAGE = "cp1252"
_JUDGED_BYTES, _ABOVE_ASCII = 1 << 20, bytes(range(128, 256))
#: Blocks of lines grow from the first size to the second, in characters.
_FIRST_BLOCK, _LARGEST_BLOCK = 1 << 15, 1 << 21
MAX_LINE_LENGTH = 100_000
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
    has_remark: bool = False  # A comment followed its cells.


def encoding_of(stream: IO[bytes]) -> str:
    """Return the encoding that the start of a file has."""
    stream.seek(0)
    start = stream.read(_JUDGED_BYTES)
    whole = start.rstrip(_ABOVE_ASCII) if len(start) == _JUDGED_BYTES else start
    allowed = [json.detect_encoding(start).removesuffix("-sig"), CODE_PAGE]
    found = charset_normalizer.from_bytes(
        whole, cp_isolation=allowed, threshold=math.inf, preemptive_behaviour=False
    ).best()
    if found is None:
        raise ValueError("the encoding of this text is not known; name it with --encoding")
    return found.encoding


class Lines:
    """The lines of a file, from its start, in blocks."""

    def __init__(self, stream: IO[bytes], encoding: str) -> None:
        stream.seek(0)
        try:
            self._text = io.TextIOWrapper(stream, encoding)
        except LookupError:
            raise ValueError(f"encoding takes a name such as cp1251, not {encoding!r}") from None
        self._size = _FIRST_BLOCK
        self.count = 0  # Of those that have been taken.

    def __del__(self) -> None:
        if hasattr(self, "_text") and not self._text.closed:
            self._text.detach()  # Or it would close the stream.

    def take(self) -> list[str]:
        """Return the next block, which is empty at the end."""
        try:
            text = self._text.read(self._size) + self._text.readline(MAX_LINE_LENGTH + 1)
        except UnicodeError:
            raise ValueError(
                f"after line {self.count} the text is not valid in {self._text.encoding}; "
                "name its encoding with --encoding"
            ) from None
        self._size = min(4 * self._size, _LARGEST_BLOCK)
        lines = text.translate(_INVISIBLE).rstrip("\0").splitlines() or [""] * bool(text)
        if max(map(len, lines), default=0) > MAX_LINE_LENGTH:
            place = next(at for at, line in enumerate(lines, 1) if len(line) > MAX_LINE_LENGTH)
            raise ValueError(
                f"line {self.count + place} has more than {MAX_LINE_LENGTH} characters, "
                "which is the limit; give each point a line"
            )
        if "\0" in text.rstrip("\0"):
            raise ValueError("this is not a text file; save a spreadsheet as CSV first")
        self.count += len(lines)
        return lines


def first_rows(lines: Lines) -> tuple[list[Row], str]:
    """Return enough rows to tell a file's layout, and the delimiter that finds the most numbers."""
    block: list[str] = []
    content = 0
    while (
        content < _LINES_TO_JUDGE_BY and len(block) < _MOST_FIRST_LINES and (more := lines.take())
    ):
        block += more
        content += sum(bool(line.strip()) and not _COMMENT.match(line) for line in more)
    delimiter = _find_delimiter([line for line in block if any(map(str.isalnum, line))])
    return split_rows(block, lines, delimiter), delimiter


def split_rows(
    block: list[str], lines: Lines, delimiter: str, ends_in_text: bool = False
) -> list[Row]:
    """Return the rows of the last block that are not empty. An open quotation takes more lines."""
    rows, numbered = [], enumerate(block, lines.count - len(block) + 1)

    def following() -> Iterator[str]:
        for place in itertools.count(number - lines.count + len(block)):
            if place == len(block):
                block.extend(lines.take())
            if place == len(block):
                return
            yield next(numbered)[1]

    for number, line in numbered:
        comment = _COMMENT.match(line)
        is_data = comment is None or _score(line, delimiter) >= _LEAST_NUMBERS
        try:
            cells = _split(line, delimiter, following() if is_data else None)
        except csv.Error:
            raise ValueError(f"line {number}: a quotation mark is never closed") from None
        bare = _without_remark(line, cells, delimiter, ends_in_text)
        row = _row(number, bare)._replace(has_remark=bare != cells)
        if comment:
            bare = _cells(line[comment.end() :], delimiter)
            row = _row(number, bare)._replace(is_comment=True, as_data=row if is_data else None)
        rows += [row] * bool(row.cells)
    return rows


def _row(number: int, cells: list[str]) -> Row:
    width, cells = len(cells), list(cells)
    while cells and not cells[-1]:
        cells.pop()
    if len(cells) > adit.MAX_COLUMNS:
        raise ValueError(
            f"line {number} has {len(cells)} cells, and the limit is {adit.MAX_COLUMNS}"
        )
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
    cells = _cells(line, delimiter)
    if delimiter == "," and any(is_number(cell) and " " in cell for cell in cells):
        return 0  # "1,5 200,5" is two numbers, not three.
    return sum(map(is_number, cells)) if any(cells[1:]) else 0


def _cells(line: str, delimiter: str) -> list[str]:
    return _without_remark(line, _split(line, delimiter), delimiter, False)


def _split(line: str, delimiter: str, following: Iterator[str] | None = None) -> list[str]:
    """Return the cells of a record, which takes `following` lines while a quotation is open."""
    if delimiter == " ":  # A unit in brackets stays with its name.
        words = _WORD.findall(line)
        return [
            bare + unit.strip() if bare else text.replace('""', '"') for text, bare, unit in words
        ]
    cells = _record(line, delimiter, following) if '"' in line else line.split(delimiter)
    return [cell.strip() for cell in cells]


def _without_remark(line: str, cells: list[str], delimiter: str, ends_in_text: bool) -> list[str]:
    """Return the cells before any comment. One after a column of text is part of that text."""
    if "#" not in line and "//" not in line:
        return cells
    for place, cell in enumerate(cells):
        if f'"{cell}' in line:  # Nothing in quotation marks is a comment.
            continue
        follows_number = cell.startswith("#") and is_number(cells[place - 1])
        if delimiter == " " and place and (cell in ("#", "//") or follows_number):
            return cells[:place]
        before = _before_remark(cell, place == len(cells) - 1 and not ends_in_text)
        if before is not None:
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
