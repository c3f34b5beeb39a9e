"""Reading point files."""

import os
from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import IO, Any
from warnings import warn as python_warning

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.content import Content, Request, listing, warn_of_lost
from adit_formats.points.columns import Table, choose_columns, find_table, with_marked_rows
from adit_formats.points.lattice import MERGES, Lattice, fit_lattice, merge_repeats
from adit_formats.points.model import (
    COLUMNS,
    Points,
    default_names,
    unguarded,
)
from adit_formats.points.numbers import MISSING, decimal_mark, is_number, parse_column
from adit_formats.points.text import decode_text, split_rows

_LARGEST_EXACT_FLOAT = 1 << 53
_INTEGER_TYPES = ("uint8", "uint16", "int16", "int32", "int64", "uint64")


def read_points(
    source: str | os.PathLike[str] | IO[bytes],
    *,
    columns: Sequence[str | int] | None = None,
    merge: str | None = None,
    resolution: float | str | Decimal | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    warn: Callable[[str], None] = python_warning,
) -> Points:
    """Read a text file with a row for each point: x, y and one or more values.

    Parameters
    ----------
    source : path or binary file
        Delimiter, decimal mark, encoding, header and comments are recognised.
    columns : sequence of str or int, optional
        The names, or numbers from 1, of x, y and the values. By default they are found by their
        names; without a header, they are taken in that order.
    merge : {"mean", "median", "min", "max", "first", "last"}, optional
        How the values of a repeated position become one. By default only equal rows may repeat.
    resolution : number, optional
        Round the coordinates to multiples of this. By default they are kept exactly.
    decimal : {".", ","}, optional
        The decimal mark, for a file that leaves it in doubt.
    encoding : str, optional
        The code page of a file that is not Unicode. The default is Windows-1252.
    warn : callable, optional
        Takes a message about what was left out.

    Returns
    -------
    Points
        Values are (n,) or (n, channels): the smallest integer type that holds them, or float64.

    Raises
    ------
    ValueError
        With the line number, for anything that is wrong or ambiguous.
    """
    data = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    return _parse(data, warn, columns, merge, resolution, decimal, encoding)[0]


def read(data: bytes, request: Request) -> Content:
    """Read a point file for the command, which tells of titles and comments too."""
    request.pick(["the points"])
    found, skipped = _parse(data, request.warn, **request.point_options)
    if skipped:
        request.warn(f"not kept: the titles, units and comments in line {listing(skipped)}")
    return request.content(found.samples, metadata=found.metadata)


def _parse(
    data: bytes,
    warn: Callable[[str], None],
    columns: Sequence[str | int] | None = None,
    merge: str | None = None,
    resolution: float | str | Decimal | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Points, list[str]]:
    """Return the points, and the numbers of the lines that are neither data nor header."""
    if merge is not None and merge not in MERGES:
        raise ValueError(f"merge takes one of {', '.join(MERGES)}, not {merge!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal takes '.' or ',', not {decimal!r}")
    step = None if resolution is None else _parse_resolution(resolution)

    text, encoding_guessed = decode_text(data, encoding)
    rows, delimiter = split_rows(text)
    table = find_table(rows, delimiter)
    chosen, left_out = choose_columns(table, columns)
    table = with_marked_rows(table, chosen)
    mark = decimal or decimal_mark([table.columns[i] for i in chosen], table.lines, delimiter)
    x, y, *channels = (
        parse_column(
            table.columns[i],
            table.lines,
            table.label(i),
            mark,
            None if i in chosen[:2] else table.short_lines,
        )
        for i in chosen
    )
    lattice, channels = merge_repeats(fit_lattice(x, y, step), channels, table.lines, merge)
    shape = max(lattice.y) + 1, max(lattice.x) + 1
    samples = adit.Samples(np.array(lattice.x), np.array(lattice.y), _to_array(channels), shape)

    names = [unguarded(table.name(column)) for column in chosen]
    if encoding_guessed and not "".join(names).isascii():
        warn(f"read {', '.join(names)} as Windows-1252; if that is wrong, use --encoding")
    _warn_of_rows(table, chosen, len(table.lines) - len(samples) if merge is None else 0, warn)
    warn_of_lost(map(table.label, left_out), warn)
    metadata = _metadata(lattice, names, _remainders(samples, channels))
    return Points(samples, metadata), [str(row.line) for row in table.skipped]


def _warn_of_rows(
    table: Table, chosen: list[int], repeats: int, warn: Callable[[str], None]
) -> None:
    if repeats:
        warn(f"rows that repeat another are kept once: there are {repeats}")
    unused = [row for row in table.skipped if len(row.cells) == len(table.columns)]
    if lines := [str(row.line) for row in unused if all(is_number(row.cells[i]) for i in chosen)]:
        warn(f"not kept: the points that are commented out, in line {listing(lines)}")
    if gaps := [table.label(i) for i in chosen if not set(MISSING).isdisjoint(table.columns[i])]:
        warn(f"missing values are stored as NaN, in {listing(gaps)}")


def _metadata(lattice: Lattice, names: list[str], remainders: dict[str, Any]) -> adit.Metadata:
    metadata: adit.Metadata = {}
    if any(lattice.origin):
        metadata["origin"] = lattice.origin
    if lattice.step != 1:
        metadata["scale"] = lattice.step, lattice.step
    if any(names[2:]) and tuple(names[2:]) != default_names(len(names) - 2):
        metadata["channel_names"] = tuple(names[2:])
    about: dict[str, Any] = (
        {"names": names[:2]} if any(names[:2]) and names[:2] != ["x", "y"] else {}
    )
    if about := about | ({"remainders": remainders} if remainders else {}):
        metadata["attributes"] = {COLUMNS: about}
    return metadata


def _remainders(samples: adit.Samples, channels: list[list[Decimal]]) -> dict[str, list[int]]:
    order, found = np.lexsort((samples.x, samples.y)).tolist(), {}
    for number, channel in enumerate(channels if samples.values.dtype.kind == "f" else ()):
        finite = [value for value in channel if value.is_finite()]
        # Written with an exponent, a number is a float, however large.
        is_whole = all(value.as_tuple().exponent == 0 for value in finite)
        if is_whole and max(map(abs, finite), default=0) > _LARGEST_EXACT_FLOAT:
            values = (channel[row] for row in order)
            found[str(number)] = [
                int(each) - int(float(each)) if each.is_finite() else 0 for each in values
            ]
    return found


def _parse_resolution(resolution: float | str | Decimal) -> Decimal:
    try:
        step = Decimal(str(resolution))
        if 0 < float(step) < float("inf"):
            return step
    except (InvalidOperation, ValueError):
        pass
    raise ValueError(f"resolution takes a positive number, not {resolution!r}")


def _to_array(channels: list[list[Decimal]]) -> NDArray[Any]:
    """Return the values in the smallest integer type that holds them, or else as float64."""
    dtype: Any = np.float64
    if all(
        number.is_finite() and number == int(number) for channel in channels for number in channel
    ):
        lowest, highest = min(map(min, channels)), max(map(max, channels))
        limits = (np.iinfo(name) for name in _INTEGER_TYPES)
        dtype = next(
            (each.dtype for each in limits if each.min <= lowest <= highest <= each.max), dtype
        )
    convert = float if dtype is np.float64 else int
    values = np.array([list(map(convert, channel)) for channel in channels], dtype)
    return values[0] if len(channels) == 1 else np.ascontiguousarray(values.T)
