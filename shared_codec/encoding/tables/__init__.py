"""Tables to files, in batches of rows, so that a survey need not fit in memory.

A batch goes through `rounding`, is cut by `partition`, and is coded as `planning` (with `contexts`)
finds best. `heights` makes the preview meanwhile.
"""

import functools
import io
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders import cells
from shared_codec.container.annex import AnnexWriter
from shared_codec.container.header import Section
from shared_codec.container.limits import MAX_CELL_ROWS, MAX_CELL_VALUES
from shared_codec.container.outline import Box, Cell, Column, Outline, write_outline
from shared_codec.encoding import files
from shared_codec.encoding.tables import partition, planning
from shared_codec.encoding.tables.heights import Heights
from shared_codec.encoding.tables.rounding import rounded
from shared_codec.errors import Message, Option
from shared_codec.kernels import progress
from shared_codec.kernels.parallel import run_all
from shared_codec.options import Options
from shared_codec.table import Table, real_values
from shared_codec.values.columns import Integers, best_decimals

_TAKEN_OPTIONS = ("max_error", "effort", "progressive", "threads", "progress", "metadata")
#: A longer table is cut by position, into smaller cells. That costs a few hundredths.
_MOST_ROWS_IN_RUNS, _BOXED_CELL_ROWS = 750_000, 40_000
#: A batch with this share of the area so far lies over the others, and is cut twice as finely.
_OVERLYING_SHARE = 0.75
_BATCH_ROWS, _BATCH_BYTES = 1 << 21, 96 << 20
#: The sample for planning is so many runs of rows, of a length within these limits.
_RUNS, _SHORTEST_RUN, _LONGEST_RUN = 16, 192, 384
#: A run has a row for every so many of the table's, and so many more for each column that varies.
_ROWS_PER_SAMPLED_ROW, _ROWS_PER_SAMPLED_VALUE = 120, 32

Rows = range | Integers


class GrowingTable:
    """A table whose rows arrive in turn. The bytes do not depend on how they are grouped."""

    def __init__(self, options: Options) -> None:
        _check_options(options)
        self._options, self._annex, self._heights = options, AnnexWriter(), Heights()
        self._outline = Outline([], [], options.ladder[-1] if options.ladder else 0, [])
        self._batch: list[NDArray[Any]] = []
        self._waiting = self.rows = 0

    def append(self, table: Table, is_last: bool = False) -> None:
        """Add rows. If no others follow, they need not be copied."""
        self._check_columns(table)
        self.rows += len(table)
        arrays, most = list(table.columns.values()), self._batch_rows()
        start = 0
        while start < len(table):
            count = min(most - self._waiting, len(table) - start)
            taken = [each[start : start + count] for each in arrays]
            start += count
            if not self._waiting and (count == most or is_last):
                self._encode_batch(taken)
                continue
            self._batch = self._batch or [np.empty(most, each.dtype) for each in arrays]
            for held, values in zip(self._batch, taken, strict=True):
                held[self._waiting : self._waiting + count] = values
            self._waiting += count
            if self._waiting == most:
                self._flush()

    def finish(self) -> Iterator[bytes]:
        """Return the pieces of the file."""
        if not self._outline.columns:
            raise ValueError("there is no table to store; append one, even if it has no rows")
        self._flush()
        self._batch = []
        self._annex.add(Section.TABLE, write_outline(self._outline))
        means, bound, place = self._heights.picture()
        metadata = {**(self._options.metadata or {}), **place}
        options = Options(max_error=(bound,), metadata=metadata, threads=self._options.threads)
        return self._annex.after(io.BytesIO(files.encode_array(means, options)))

    def _check_columns(self, table: Table) -> None:
        columns, names = table._about(), list(table.columns)
        given = self._outline._replace(columns=columns, axes=list(map(names.index, table.axes)))
        if self._outline.columns and given != self._outline:
            raise ValueError(
                "each table must have the names, types, scales, offsets and axes of the first; "
                f"that has {_described(self._outline.columns)}, and this {_described(columns)}"
            )
        self._outline = given

    def _batch_rows(self) -> int:
        row_bytes = sum(column.dtype.itemsize for column in self._outline.columns)
        return max(min(_BATCH_ROWS, _BATCH_BYTES // row_bytes), 1)

    def _flush(self) -> None:
        count, self._waiting = self._waiting, 0
        if count:
            self._encode_batch([each[:count] for each in self._batch])

    def _encode_batch(self, arrays: list[NDArray[Any]]) -> None:
        columns, axes, bound, done = self._outline
        for axis in axes if bound else ():
            arrays[axis] = rounded(arrays[axis], columns[axis].scale, bound)
        groups, threads = self._partition(arrays), self._options.threads
        table = Table._of(columns, arrays, [columns[axis].name for axis in axes])
        jobs: list[Callable[[], Any]] = [
            functools.partial(_CellEncoder, self._outline, arrays, groups),
            functools.partial(self._heights.add, table),
        ]
        encoder = run_all(lambda job: job(), jobs, threads)[0]
        for number, (piece, box) in enumerate(run_all(encoder.encode, groups, threads)):
            self._annex.add(Section.TABLE, piece)
            is_first = number == 0 or isinstance(groups[number], range)
            done.append(Cell(len(groups[number]), is_first, box))
        progress.part_done()

    def _partition(self, arrays: list[NDArray[Any]]) -> Sequence[Rows]:
        columns, axes, _, done = self._outline
        count = len(arrays[0])
        most = min(MAX_CELL_ROWS, MAX_CELL_VALUES // len(columns))
        if not axes or (count <= min(_MOST_ROWS_IN_RUNS, self._batch_rows() - 1) and not done):
            return partition.into_runs(count, most)
        own = _box_of(self._outline, arrays)
        whole = functools.reduce(Box.joined, (cell.box for cell in done), own)
        is_overlying = bool(done) and not own.area < _OVERLYING_SHARE * whole.area
        return partition.into_boxes(
            [arrays[axis] for axis in axes[:2]],
            [columns[axis].scale for axis in axes[:2]],
            min(most, _BOXED_CELL_ROWS >> is_overlying),
            self._options.threads,
        )


def encode_table(table: Table, options: Options) -> Iterator[bytes]:
    """Return the pieces of the file for a whole table."""
    growing = GrowingTable(options)
    progress.expect(len(table) // _BATCH_ROWS + 1)
    growing.append(table, is_last=True)
    return growing.finish()


class _CellEncoder:
    """Encodes the cells of a batch, by plans that it makes from a sample of them."""

    def __init__(
        self, outline: Outline, arrays: list[NDArray[Any]], groups: Sequence[Rows]
    ) -> None:
        self._outline, self._arrays = outline, arrays
        runs = _sample_runs(groups, sum(not _looks_constant(each) for each in arrays))
        rows = np.concatenate([np.asarray(run) for run in runs])
        sample = [each[rows] for each in arrays]
        found = cells.split(rows, sample, _decimals(sample)).series
        # The gaps between the runs are none of a cell's.
        found[cells.GAPS] = np.concatenate([np.diff(run, prepend=run[0] - 1) - 1 for run in runs])
        varied = {number: each for number, each in enumerate(found) if (each != each[0]).any()}
        starts = cells.first_series([each.dtype for each in arrays])
        self._plans = planning.choose(varied, [starts[axis] for axis in outline.axes[:2]])

    def encode(self, rows: Rows) -> tuple[bytes, Box]:
        """Return a cell's piece and its box."""
        if isinstance(rows, range):  # It is a batch by itself.
            arrays = [each[rows.start : rows.stop] for each in self._arrays]
            rows = np.arange(len(rows))
        else:
            arrays = [each[rows] for each in self._arrays]
        cell = cells.split(rows, arrays, _decimals(arrays))
        varied = {number for number, each in enumerate(cell.series) if len(each) > 1}
        return cells.encode(cell, planning.fitted(self._plans, varied)), _box_of(
            self._outline, arrays
        )


def _box_of(outline: Outline, arrays: list[NDArray[Any]]) -> Box:
    ends = []
    for axis in outline.axes[:2]:
        values = arrays[axis]
        known = values[~np.isnan(values)] if values.dtype.kind == "f" else values
        if not len(known):
            return Box()
        extremes = np.array([known.min(), known.max()])
        ends.append(sorted(real_values(extremes, *outline.columns[axis][2:]) + 0.0))
    return Box(*(float(end[side]) for side in (0, 1) for end in ends))


def _decimals(arrays: Sequence[NDArray[Any]]) -> list[int | None]:
    return [best_decimals(each) if each.dtype.kind == "f" else None for each in arrays]


def _looks_constant(values: NDArray[Any]) -> bool:
    with np.errstate(invalid="ignore"):
        return bool((values[:: len(values) // _SHORTEST_RUN + 1] == values[0]).all())


def _sample_runs(groups: Sequence[Rows], varied: int) -> list[Rows]:
    """Return runs of rows as cells have them. A short table affords only a small sample."""
    count = sum(map(len, groups))
    share = count // (_ROWS_PER_SAMPLED_ROW + _ROWS_PER_SAMPLED_VALUE * varied)
    length = min(
        max(share, _SHORTEST_RUN), _LONGEST_RUN, MAX_CELL_VALUES // _RUNS // max(varied, 1)
    )
    if count <= _RUNS * length:
        return list(groups)
    runs = []
    for run in [*range(0, _RUNS, 2), *range(1, _RUNS, 2)]:  # Its first half is a sample too.
        number, share = divmod((2 * run + 1) * len(groups), 2 * _RUNS)
        start = max(len(groups[number]) - length, 0) * share // (2 * _RUNS)
        runs.append(groups[number][start : start + length])
    return runs


def _check_options(options: Options) -> None:
    for name, default in vars(Options()).items():
        if name not in _TAKEN_OPTIONS and not np.array_equal(getattr(options, name), default):
            way_out = " does not apply to a table; ", Option("max_error"), " bounds x, y and z"
            raise ValueError(Message(Option(name), *way_out))


def _described(columns: Sequence[Column]) -> str:
    return ", ".join(f"{column.name} ({column.dtype})" for column in columns)
