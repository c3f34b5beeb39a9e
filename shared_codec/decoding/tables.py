"""The table of a file, or some of its columns and the points in a box."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.container.annex import Annex
from shared_codec.container.header import Section
from shared_codec.container.outline import Box, Outline, read_outline
from shared_codec.container.reader import Reader
from shared_codec.decoding.request import Request
from shared_codec.errors import TRUST, Message, OnlyInPython, TooLargeError, Unchecked, refusal
from shared_codec.kernels import progress
from shared_codec.kernels.parallel import run_all
from shared_codec.table import Table, real_values
from shared_codec.values.columns import Integers

#: For `max_pixels`: the bytes of a row that count as a pixel, and the least that a column has.
_PIXEL_BYTES, _LEAST_COLUMN_BYTES = 32, 8
#: Cells that are batches by themselves are decoded together, if they are no more than this.
_RUNS_AT_ONCE = 32


def open_table(reader: Reader) -> tuple[Annex, Outline]:
    """Return the annex and the outline of a file, which must hold a table."""
    if not reader.opening.header.holds(Section.TABLE):
        way_out = OnlyInPython("; use decode or decode_samples")
        raise ValueError(Message("this file holds no table of points", way_out))
    annex = Annex(reader)
    return annex, read_outline(annex)


class Selection:
    """What is wanted of a table."""

    def __init__(
        self, reader: Reader, columns: Unchecked, box: Unchecked, request: Request
    ) -> None:
        self._annex, self._outline = open_table(reader)
        self._threads, self._box = request.threads, _checked_box(box, self._outline)
        self._wanted = _numbers_of(columns, self._outline)
        self._needed = sorted({*self._wanted, *(self._outline.axes[:2] if self._box else ())})
        cells = self._outline.cells
        self._is_read = [not self._box or cell.box.meets(self._box) for cell in cells]
        rows = sum(cell.rows for cell, is_read in zip(cells, self._is_read, strict=True) if is_read)
        _check_size(rows, self._outline, request.limit_in_pieces(reader.size()))
        progress.expect(sum(self._is_read))

    def whole(self) -> Table:
        """Return all that is wanted."""
        batches = list(self._outline.batches())
        if not self._box:
            return self._table(self._in_order(batches))
        parts = [self._in_box(batch) for batch in batches] or [self._room(0)]
        return self._table([np.concatenate(pieces) for pieces in zip(*parts, strict=True)])

    def batches(self) -> Iterator[Table]:
        """Yield it in runs of rows. There is at least one, which may be empty."""
        batches = list(self._outline.batches())
        if len(batches) in (0, len(self._outline.cells)) and len(batches) <= _RUNS_AT_ONCE:
            yield self.whole()
            return
        for batch in batches:
            yield self._table(self._in_box(batch) if self._box else self._in_order([batch]))

    def _table(self, arrays: list[NDArray[Any]]) -> Table:
        columns, axes = self._outline.columns, self._outline.axes
        axes = [
            axis for axis in axes if axis in self._wanted and set(axes[:2]) <= set(self._wanted)
        ]
        return Table._of(
            [columns[at] for at in self._wanted], arrays, [columns[at].name for at in axes]
        )

    def _room(self, rows: int) -> list[NDArray[Any]]:
        return [np.zeros(rows, self._outline.columns[at].dtype) for at in self._wanted]

    def _pieces(self, numbers: Sequence[int]) -> list[tuple[int, memoryview]]:
        return list(zip(numbers, self._annex.read(Section.TABLE, numbers), strict=True))

    def _cell(
        self, number: int, piece: memoryview, batch_rows: int
    ) -> tuple[Integers, dict[int, NDArray[Any]]]:
        dtypes = [column.dtype for column in self._outline.columns]
        count = self._outline.cells[number].rows
        rows, arrays = coders.cells.decode(piece, dtypes, count, self._needed)
        if rows[-1] >= batch_rows:
            raise coders.cells.misnumbered()
        progress.part_done()
        return rows, arrays

    def _in_order(self, batches: list[range]) -> list[NDArray[Any]]:
        """Return successive batches, whose cells are decoded straight into their rows."""
        spans: dict[int, slice] = {}
        end = 0
        for batch in batches:
            start, end = end, end + self._outline.rows_in(batch)
            spans |= dict.fromkeys(batch, slice(start, end))
        result, is_set = self._room(end), np.zeros(end, bool)

        def place(job: tuple[int, memoryview]) -> None:
            span = spans[job[0]]
            rows, arrays = self._cell(*job, span.stop - span.start)
            index = slice(len(rows)) if rows[-1] < len(rows) else rows
            is_set[span][index] = True
            for values, at in zip(result, self._wanted, strict=True):
                if any(arrays[at].strides) or not _is_blank(arrays[at][:1]):
                    values[span][index] = arrays[at]

        run_all(place, self._pieces(list(spans)), self._threads)
        if not is_set.all():
            raise coders.cells.misnumbered()
        return result

    def _in_box(self, batch: range) -> list[NDArray[Any]]:
        box = self._box
        count = self._outline.rows_in(batch)
        columns = self._outline.columns
        assert box

        def inside(job: tuple[int, memoryview]) -> list[NDArray[Any]]:
            rows, arrays = self._cell(*job, count)
            x, y = (real_values(arrays[at], *columns[at][2:]) for at in self._outline.axes[:2])
            is_in = (box.min_x <= x) & (x <= box.max_x) & (box.min_y <= y) & (y <= box.max_y)
            return [rows[is_in], *(arrays[at][is_in] for at in self._wanted)]

        numbers = [number for number in batch if self._is_read[number]]
        if not numbers:
            return self._room(0)
        parts = run_all(inside, self._pieces(numbers), self._threads)
        rows, *arrays = map(np.concatenate, zip(*parts, strict=True))
        order = rows.argsort(kind="stable")
        return [values[order] for values in arrays]


def _is_blank(values: NDArray[Any]) -> bool:
    """Tell whether fresh memory has these values already, as it has most of a survey's flags."""
    return not any(values.tobytes())


def _numbers_of(wanted: Unchecked, outline: Outline) -> list[int]:
    numbers = {column.name: number for number, column in enumerate(outline.columns)}
    names = (
        list(numbers) if wanted is None else [wanted] if isinstance(wanted, str) else list(wanted)
    )
    if not names or len(set(names) & numbers.keys()) < len(names):
        raise refusal("columns", f"different ones of {', '.join(numbers)}", wanted)
    return [numbers[name] for name in names]


def _checked_box(given: Unchecked, outline: Outline) -> Box | None:
    if given is None:
        return None
    if not outline.axes:
        raise ValueError("this table has no x and y, so it has no box")
    try:
        min_x, min_y, max_x, max_y = map(float, given)
        if min_x <= max_x and min_y <= max_y:
            return Box(min_x, min_y, max_x, max_y)
    except (TypeError, ValueError):
        pass
    raise refusal("box", "the least x and y, and then the greatest x and y", given)


def _check_size(rows: int, outline: Outline, max_pixels: float) -> None:
    row_bytes = sum(max(each.dtype.itemsize, _LEAST_COLUMN_BYTES) for each in outline.columns)
    if (pixels := rows * -(-row_bytes // _PIXEL_BYTES)) > max_pixels:
        cause = f"{rows} rows are as much as {pixels} pixels, over the limit of {max_pixels}; "
        raise TooLargeError(Message(cause, "take a box, or ", TRUST))
