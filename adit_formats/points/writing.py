"""Writing point files."""

import math
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.points.model import (
    COLUMNS,
    Points,
    coordinate_texts,
    default_names,
    exact_values,
    guarded,
)

_DELIMITER_OF_SUFFIX = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".xyz": " "}
SUFFIXES = tuple(_DELIMITER_OF_SUFFIX)
_ROWS_AT_ONCE = 1 << 14
#: Text that a reader would split, trim or take for a comment, whatever the delimiter.
_NEEDS_QUOTES = r'["#\n\r]|//|^\s|\s$'


def write_points(path: str | os.PathLike[str], points: Points, *, own_names: bool = True) -> None:
    """Write a header and a row for each point.

    Parameters
    ----------
    path : str or path
        Its suffix picks the delimiter; see `SUFFIXES`.
    points : Points
    own_names : bool, optional
        False calls the first two columns x and y, whatever names they were read with.
    """
    adit.write_file(path, format_points(points, Path(path).suffix, own_names=own_names))


def format_points(points: Points, suffix: str = ".csv", *, own_names: bool = True) -> bytes:
    """Return the UTF-8 text that `write_points` writes, ordered by y and then x."""
    values = np.asarray(points.samples.values).reshape(len(points.samples), -1)
    values = values.astype(np.uint8) if values.dtype == bool else values
    names = points.metadata.get("channel_names", ())
    names = names if len(names) == values.shape[1] else default_names(values.shape[1])
    about = (points.metadata.get("attributes") or {}).get(COLUMNS, {})
    header = [*(about.get("names", "xy") if own_names else "xy"), *names]
    order = np.lexsort((points.samples.x, points.samples.y))
    positions = [[axis[row] for row in order] for axis in coordinate_texts(points)]
    remainders = about.get("remainders", {})
    cells = [
        _texts(channel, remainders.get(str(n), ())) for n, channel in enumerate(values[order].T)
    ]
    return _header(header, suffix) + _rows([*positions, *cells], suffix)


def format_table(
    tables: Iterable[adit.Table], metadata: adit.Metadata, suffix: str
) -> Iterator[bytes]:
    """Yield the UTF-8 text for the runs of a table."""
    about = (metadata.get("attributes") or {}).get(COLUMNS, {})
    gaps = about.get("gaps", {}) if _delimiter(suffix) != " " else {}
    for number, table in enumerate(tables):
        if number == 0:
            header = about.get("header", ())
            yield _header(header if len(header) == len(table.columns) else [*table], suffix)
        for start in range(0, len(table), _ROWS_AT_ONCE):
            run = table[start : start + _ROWS_AT_ONCE]
            yield _rows([_cells(run, name, gaps.get(name, "nan"), suffix) for name in run], suffix)


def _delimiter(suffix: str) -> str:
    return _DELIMITER_OF_SUFFIX.get(suffix.lower(), ",")


def _header(names: Sequence[str], suffix: str) -> bytes:
    comment = b"# " * (_delimiter(suffix) == " ")  # Programs that read .xyz expect no header.
    return comment + _rows([[name] for name in _quoted(names, suffix)], suffix)


def _rows(columns: Sequence[Sequence[str]], suffix: str) -> bytes:
    return "\n".join([*map(_delimiter(suffix).join, zip(*columns, strict=True)), ""]).encode()


def _quoted(words: Iterable[str], suffix: str) -> list[str]:
    delimiter = _delimiter(suffix)
    needs_quotes = re.compile(_NEEDS_QUOTES + "|" + (r"\s|^$" if delimiter == " " else delimiter))
    return [
        '"' + word.replace('"', '""') + '"' if needs_quotes.search(word) else word
        for word in map(guarded, map(str, words))
    ]


def _cells(table: adit.Table, name: str, gap: str, suffix: str) -> list[str]:
    values = exact_values(table, name)
    if values.dtype.kind == "S":
        return _quoted((word.decode(errors="backslashreplace") for word in values), suffix)
    if values.dtype.kind not in "iuf":
        return _quoted(values, suffix)
    (gap,) = _quoted([gap], suffix)
    return [gap if cell == "nan" else cell for cell in _texts(values, ())]


def _texts(values: NDArray[Any], remainders: Sequence[int]) -> list[str]:
    if len(remainders) != len(values):  # A cut file has fewer points.
        numbers = values.tolist() if values.dtype not in ("f2", "f4") else values
        return [text.removesuffix(".0") for text in map(str, numbers)]
    pairs = zip(values.tolist(), remainders, strict=True)
    return [str(int(value) + rest if math.isfinite(value) else value) for value, rest in pairs]
