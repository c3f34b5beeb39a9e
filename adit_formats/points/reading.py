"""Reading point files, as tables or as samples."""

import contextlib
import io
import os
from collections.abc import Callable, Iterator, Sequence
from decimal import Decimal
from typing import IO, Any
from warnings import warn as python_warning

import numpy as np

import shared_codec as adit
from adit_formats.content import Content, Request, Runs, Warn, listing, warn_of_lost
from adit_formats.points.columns import no_value
from adit_formats.points.lattice import check_merge, parse_resolution
from adit_formats.points.model import COLUMNS, Points, default_names, points_of, unguarded
from adit_formats.points.sheet import Sheet

#: Only samples take these options of the command, so each asks for them.
_FOR_SAMPLES = {"merge", "resolution", "method", *adit.pictures.LOSSY_OPTIONS} - {"max_error"}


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
        The code page of a file that is neither Unicode nor Windows-1252.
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
    with opened(source) as stream:
        points, sheet = _samples(stream, warn, columns, merge, resolution, decimal, encoding)
    warn_of_lost(_last_digits(sheet), warn)
    return points


@contextlib.contextmanager
def opened(source: str | os.PathLike[str] | IO[bytes]) -> Iterator[IO[bytes]]:
    """Yield a file that starts where the source is, and that can seek."""
    if not isinstance(source, str | os.PathLike):
        yield io.BytesIO(source.read())
        return
    with open(source, "rb") as stream:
        yield stream if stream.seekable() else io.BytesIO(stream.read())


def read(stream: IO[bytes], request: Request) -> Content:
    """Read a point file for the command, which tells of titles and comments too."""
    request.pick(["the points"])
    options = request.point_options
    data: Runs | adit.Samples
    if _FOR_SAMPLES.isdisjoint({*options, *request.options}):
        chosen = (options.get(name) for name in ("columns", "decimal", "encoding"))
        sheet = Sheet(stream, *chosen, keeps_all=True)
        data, metadata = _runs(sheet, request.warn)
    else:
        (data, metadata), sheet = _samples(stream, request.warn, **options)
    if sheet.skipped:
        request.lost.append(f"the titles, units and comments in line {listing(sheet.skipped)}")
    request.lost.extend(_last_digits(sheet))
    return request.content(data, metadata=metadata)


def _last_digits(sheet: Sheet) -> list[str]:
    return [f"the digits of {sheet.head.label(at)} beyond float64" for at in sorted(sheet.rounded)]


def _runs(sheet: Sheet, warn: Warn) -> tuple[Runs, adit.Metadata]:
    given = [unguarded(sheet.head.name(column)) for column in sheet.kept]
    usual = dict(zip(sheet.chosen, ["x", "y", *default_names(len(sheet.chosen) - 2)], strict=True))
    names: dict[str, int] = {}
    for column, name in zip(sheet.kept, given, strict=True):
        name = name or ("" if sheet.head.header else usual.get(column)) or f"column {column + 1}"
        while name in names:
            name += "_"
        names[name] = column
    _warn_of_text(sheet, warn)
    _warn_of_gaps(
        [sheet.head.label(at) for at, each in sheet.missing.items() if len(each) > 1], warn
    )

    def tables() -> Iterator[adit.Table]:
        for block in sheet.blocks():
            columns = dict(zip(names, block.arrays, strict=True))
            numeric = {at: name for name, at in names.items() if columns[name].dtype != object}
            axes = [numeric[at] for at in sheet.chosen if at in numeric][:3]
            yield adit.Table(columns, axes=axes if {*sheet.chosen[:2]} <= numeric.keys() else ())

    about: dict[str, Any] = {"header": given} if sheet.head.header and given != [*names] else {}
    if gaps := {name: min(sheet.missing[at]) for name, at in names.items() if at in sheet.missing}:
        about["gaps"] = gaps
    return Runs(tables, sheet.rows), {"attributes": {COLUMNS: about}} if about else {}


def _samples(
    stream: IO[bytes],
    warn: Warn,
    columns: Sequence[str | int] | None = None,
    merge: str | None = None,
    resolution: float | str | Decimal | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
) -> tuple[Points, Sheet]:
    check_merge(merge)
    step = parse_resolution(resolution)
    sheet = Sheet(stream, columns, decimal, encoding, keeps_all=False)
    head, blocks = sheet.head, list(sheet.blocks())
    if len(sheet.kept) < 3:
        raise no_value(head.lines[0])
    arrays = list(map(np.concatenate, zip(*(block.arrays for block in blocks), strict=True)))
    lines = [line for block in blocks for line in block.lines]
    points = points_of(arrays, [unguarded(head.name(at)) for at in sheet.kept], lines, merge, step)
    if merge is None and len(points.samples) < len(lines):
        warn(
            f"rows that repeat another are kept once: there are {len(lines) - len(points.samples)}"
        )
    _warn_of_text(sheet, warn)
    _warn_of_gaps(list(map(head.label, sheet.missing)), warn)
    filled = (at for at, cells in enumerate(head.columns) if any(cells) and columns is None)
    warn_of_lost((head.label(at) for at in filled if at not in sheet.kept), warn)
    return points, sheet


def _warn_of_text(sheet: Sheet, warn: Warn) -> None:
    if sheet.is_in_doubt:
        warn("read the text as Windows-1252; if that is wrong, use --encoding")
    if sheet.commented_out:
        warn(f"not kept: the points that are commented out, in line {listing(sheet.commented_out)}")


def _warn_of_gaps(labels: list[str], warn: Warn) -> None:
    if labels:
        warn(f"missing values are stored as NaN, in {listing(labels)}")
