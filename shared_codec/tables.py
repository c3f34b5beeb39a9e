"""Tables of points: describing and decoding them, and encoding them as their rows arrive."""

import functools
import os
from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO, Any, Unpack

import numpy as np

from shared_codec import encoding
from shared_codec.container.outline import Box
from shared_codec.decoding.request import Request, check_request
from shared_codec.decoding.tables import Selection, open_table
from shared_codec.kernels.progress import Meter, reporting
from shared_codec.keywords import TABLE_OPTIONS, EncodeOptions, TableOptions
from shared_codec.lazy import LazyArray, reader_of
from shared_codec.options import check_names, check_options
from shared_codec.storage.base import Location, StorageOptions
from shared_codec.storage.writing import Spool, write_file
from shared_codec.table import Table


@dataclass(frozen=True)
class TableDescription:
    """What a table holds.

    Attributes
    ----------
    rows : int
    dtypes : dict of str to numpy.dtype
        The columns, in their order.
    scales, offsets, axes
        As in `Table`.
    box : tuple of float, or None
        The least x and y and the greatest, if any point has a position.
    max_error : float
        How far x, y and z may be from those that were encoded.
    """

    rows: int
    dtypes: dict[str, np.dtype[Any]]
    scales: dict[str, float]
    offsets: dict[str, float]
    axes: tuple[str, ...]
    box: tuple[float, float, float, float] | None
    max_error: float


def describe_table(
    source: Location | LazyArray, *, storage_options: StorageOptions | None = None
) -> TableDescription:
    """Describe the table in a file, without reading its rows.

    Parameters
    ----------
    source : bytes, path, URL, binary file or LazyArray
    storage_options : dict, optional
        As for `load`.

    Returns
    -------
    TableDescription
    """
    with reader_of(source, storage_options) as reader:
        _, (columns, axes, bound, cells) = open_table(reader)
    box = functools.reduce(Box.joined, (cell.box for cell in cells), Box())
    return TableDescription(
        sum(cell.rows for cell in cells),
        {column.name: column.dtype for column in columns},
        {column.name: column.scale for column in columns if column.scale != 1},
        {column.name: column.offset for column in columns if column.offset},
        tuple(columns[axis].name for axis in axes),
        box if box.min_x <= box.max_x else None,
        bound,
    )


def decode_table(source: Location | LazyArray, **options: Unpack[TableOptions]) -> Table:
    """Return the table in an ADIT file, with its rows in their order.

    Parameters
    ----------
    source : bytes, path, URL, binary file or LazyArray
    columns : sequence of str, optional
        Return only these columns.
    box : sequence of float, optional
        ``(min_x, min_y, max_x, max_y)`` in real coordinates. Return only the points in this box or
        on its edge, and read only the cells that it meets.
    max_pixels : int, optional
        Refuse to decode more. A row counts once for every four columns. The default is 2**28, or
        16 for each byte of the file if that is more.
    threads, progress, storage_options : optional
        As for `load`.

    Returns
    -------
    Table

    Raises
    ------
    AditError
        If the file is foreign, cut, damaged, too new or too large.
    ValueError
        If it holds no table.
    """
    request = _request(options)
    with reader_of(source, request.storage_options) as reader, reporting(request.progress):
        return Selection(reader, options.get("columns"), options.get("box"), request).whole()


def iter_table(source: Location | LazyArray, **options: Unpack[TableOptions]) -> Iterator[Table]:
    """Yield what `decode_table` returns in runs of up to a few million rows, to save memory.

    Parameters
    ----------
    source : bytes, path, URL, binary file or LazyArray
    **options
        Those of `decode_table`.

    Yields
    ------
    Table
        At least one, which may have no rows.
    """
    request = _request(options)
    meter = Meter(request.progress)
    with reader_of(source, request.storage_options) as reader:
        with meter.active():
            runs = Selection(reader, options.get("columns"), options.get("box"), request).batches()
        while True:
            with meter.active():
                table = next(runs, None)
            if table is None:
                return meter.finish()
            yield table
            del table


def _request(options: TableOptions) -> Request:
    check_names(options, TABLE_OPTIONS)
    return check_request(
        {key: value for key, value in options.items() if key not in ("columns", "box")}
    )


class TableEncoder:
    """Encodes a table as its rows arrive, holding about two million of them at a time.

    Parameters
    ----------
    **options
        ``max_error``, ``threads`` and ``metadata``, as for `encode`.

    Examples
    --------
    >>> encoder = TableEncoder()
    >>> for line in range(3):
    ...     encoder.append(Table({"x": [0, 1], "y": [line, line], "z": [5.5, 6.0]}))
    >>> len(decode_table(encoder.finish()))
    6
    """

    def __init__(self, **options: Unpack[EncodeOptions]) -> None:
        self._table: Any = encoding.tables.GrowingTable(check_options(options))

    def __len__(self) -> int:
        return self._growing().rows

    def append(self, table: Table) -> None:
        """Add rows, with the columns, types, scales, offsets and axes of the first."""
        if not isinstance(table, Table):
            raise ValueError(f"append takes a Table, not {type(table).__name__}")
        self._growing().append(table)

    def finish(self) -> bytes:
        """Return the file."""
        return b"".join(self._pieces())

    def save(self, path: str | os.PathLike[str] | IO[bytes]) -> None:
        """Write the file, as `save` does, without holding it in memory."""
        write_file(path, Spool(self._pieces()))

    def _pieces(self) -> Iterator[bytes]:
        pieces, self._table = self._growing().finish(), None
        return pieces

    def _growing(self) -> "encoding.tables.GrowingTable":
        if self._table is None:
            raise ValueError("this table is finished; make another TableEncoder")
        return self._table
