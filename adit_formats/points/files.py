"""Reads and writes point files."""

import csv
import io
import os
from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal, InvalidOperation
from pathlib import Path
from typing import IO, Any, NamedTuple
from warnings import warn as python_warning

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.points.columns import choose_columns, find_table
from adit_formats.points.lattice import MERGES, coordinate, fit_lattice, merge_repeats
from adit_formats.points.numbers import decimal_mark, parse_column
from adit_formats.points.text import decode_text, split_rows

_DELIMITER_OF_SUFFIX = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".xyz": " "}
SUFFIXES = tuple(_DELIMITER_OF_SUFFIX)

_INTEGER_TYPES = ("uint8", "uint16", "int16", "int32", "int64", "uint64")


class Points(NamedTuple):
    """Samples, and the metadata that gives their real coordinates.

    Attributes
    ----------
    samples : shared_codec.Samples
        Positions on the integer lattice, and values.
    metadata : dict
        ``origin``, ``scale`` and ``channel_names``, where they are not the defaults. Pass it to
        `shared_codec.encode` as ``metadata=``.
    """

    samples: adit.Samples
    metadata: Mapping[str, Any]

    @classmethod
    def from_adit(cls, blob: bytes, **options: Any) -> "Points":
        """Decode the bytes of an ADIT file, with the options of `shared_codec.decode_samples`."""
        return cls(adit.decode_samples(blob, **options), adit.describe(blob).metadata)

    def coordinates(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the real x and y, each of shape (n,)."""
        x, y = (np.array(axis, dtype=np.float64) for axis in _coordinate_texts(self))
        return x, y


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
        How the values of a repeated position become one. By default a repeat is an error.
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
    if merge is not None and merge not in MERGES:
        raise ValueError(f"merge takes one of {', '.join(MERGES)}, not {merge!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal takes '.' or ',', not {decimal!r}")
    step = None if resolution is None else _parse_resolution(resolution)

    data = Path(source).read_bytes() if isinstance(source, str | os.PathLike) else source.read()
    text, encoding_guessed = decode_text(data, encoding)
    rows, delimiter = split_rows(text)
    table = find_table(rows, delimiter)
    chosen, left_out = choose_columns(table, columns)
    mark = decimal or decimal_mark([table.columns[i] for i in chosen], table.lines, delimiter)
    x, y, *channels = (
        parse_column(table.columns[i], table.lines, table.label(i), mark) for i in chosen
    )
    lattice, channels = merge_repeats(fit_lattice(x, y, step), channels, table.lines, merge)

    metadata: dict[str, Any] = {}
    if any(lattice.origin):
        metadata["origin"] = lattice.origin
    if lattice.step != 1:
        metadata["scale"] = lattice.step, lattice.step
    names = tuple(map(table.name, chosen[2:]))
    if any(names) and tuple(map(str.lower, names)) != _default_names(len(names)):
        metadata["channel_names"] = names
        if encoding_guessed and not "".join(names).isascii():
            warn(f"read {', '.join(names)} as Windows-1252; if that is wrong, use --encoding")
    if left_out:
        warn(f"not kept: {', '.join(map(table.label, left_out))}")

    shape = max(lattice.y) + 1, max(lattice.x) + 1
    samples = adit.Samples(np.array(lattice.x), np.array(lattice.y), _to_array(channels), shape)
    return Points(samples, metadata)


def write_points(path: str | os.PathLike[str], points: Points) -> None:
    """Write a header and a row for each point. The suffix picks the delimiter; see `SUFFIXES`."""
    adit.write_file(path, format_points(points, Path(path).suffix))


def format_points(points: Points, suffix: str = ".csv") -> bytes:
    """Return the UTF-8 text of a point file with this suffix, ordered by y and then x."""
    values = np.asarray(points.samples.values).reshape(len(points.samples), -1)
    values = values.astype(np.uint8) if values.dtype == bool else values
    names = points.metadata.get("channel_names", ())
    names = names if len(names) == values.shape[1] else _default_names(values.shape[1])
    delimiter = _DELIMITER_OF_SUFFIX.get(suffix.lower(), ",")

    text = io.StringIO()
    if delimiter == " ":
        text.write("# ")  # Programs that read .xyz expect no header.
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    writer.writerow(["x", "y", *names])
    cells = [[number.removesuffix(".0") for number in map(str, channel)] for channel in values.T]
    rows = list(zip(*_coordinate_texts(points), *cells, strict=True))
    writer.writerows(rows[row] for row in np.lexsort((points.samples.x, points.samples.y)))
    return text.getvalue().encode()


def _coordinate_texts(points: Points) -> list[list[str]]:
    origins, steps = points.metadata.get("origin", (0, 0)), points.metadata.get("scale", (1, 1))
    axes = points.samples.x, points.samples.y
    return [
        [coordinate(Decimal(str(origin)), Decimal(str(step)), n) for n in axis.tolist()]
        for origin, step, axis in zip(origins, steps, axes, strict=True)
    ]


def _default_names(channels: int) -> tuple[str, ...]:
    return ("z",) if channels == 1 else tuple(f"z{n}" for n in range(1, channels + 1))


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
    if all(number == int(number) for channel in channels for number in channel):
        lowest, highest = min(map(min, channels)), max(map(max, channels))
        limits = (np.iinfo(name) for name in _INTEGER_TYPES)
        dtype = next(
            (each.dtype for each in limits if each.min <= lowest <= highest <= each.max), dtype
        )
    convert = float if dtype is np.float64 else int
    values = np.array([list(map(convert, channel)) for channel in channels], dtype)
    return values[0] if len(channels) == 1 else np.ascontiguousarray(values.T)
