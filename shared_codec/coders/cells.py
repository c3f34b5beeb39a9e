"""A cell of a table: its rows' numbers and its columns, as series."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders import series
from shared_codec.coders.series.plan import Plan
from shared_codec.container.fields import FieldReader, varint
from shared_codec.errors import DamagedError
from shared_codec.values import columns
from shared_codec.values.columns import Integers

#: The first series counts the rows of the batch that are skipped before each of the cell's.
GAPS = 0


class Split(NamedTuple):
    """A cell as integers. A series of one element stands for a constant one."""

    forms: bytes  # What turns the series back into columns.
    series: list[Integers]


def first_series(dtypes: Sequence[np.dtype[Any]]) -> list[int]:
    """Return the number of each column's first series, and how many there are. Floats have two."""
    return np.cumsum([1, *(1 + (dtype.kind == "f") for dtype in dtypes)]).tolist()


def split(rows: Integers, arrays: Sequence[NDArray[Any]], decimals: Sequence[int | None]) -> Split:
    """Return the series for these rows of a batch, given their values and the floats' decimals."""
    forms, found = [], [np.diff(rows, prepend=-1) - 1]
    for values, digits in zip(arrays, decimals, strict=True):
        if columns.is_text(values.dtype):
            integers, words = columns.split_text(values)
            forms += [varint(len(words)), words]
            found.append(integers)
        elif values.dtype.kind == "f":
            forms.append(varint(0 if digits is None else digits + 1))
            found += columns.split_floats(values, digits)
        else:
            found.append(columns.to_integers(values))
    return Split(b"".join(forms), [each[:1] if _is_constant(each) else each for each in found])


def _is_constant(integers: Integers) -> bool:
    return integers[0] == integers[-1] and bool((integers == integers[0]).all())


def encode(cell: Split, plans: Sequence[tuple[int, Plan]]) -> bytes:
    """Return the piece for a cell, given a plan for each series that is not constant."""
    return cell.forms + series.encode(cell.series, plans)


def decode(
    piece: memoryview, dtypes: Sequence[np.dtype[Any]], count: int, wanted: Sequence[int]
) -> tuple[Integers, dict[int, NDArray[Any]]]:
    """Return the rising numbers of a cell's `count` rows, and the wanted columns by number."""
    reader, starts = FieldReader(piece), first_series(dtypes)
    forms = [_read_form(reader, dtype) for dtype in dtypes]
    numbers = [GAPS, *(each for at in wanted for each in range(starts[at], starts[at + 1]))]
    found, arrays = series.decode(reader, starts[-1], count, set(numbers)), {}
    for at in wanted:
        dtype, integers = dtypes[at], found[starts[at]]
        if columns.is_text(dtype):
            values = columns.join_text(integers, forms[at], count, dtype)
        elif dtype.kind == "f":
            values = columns.join_floats(integers, found[starts[at] + 1], forms[at], dtype)
        else:
            values = columns.from_integers(integers, dtype)
        arrays[at] = values if len(values) == count else np.broadcast_to(values, count)
    if found[GAPS].view(np.uint64).max() >> 32:
        raise misnumbered()
    return np.broadcast_to(found[GAPS] + 1, count).cumsum() - 1, arrays


def _read_form(reader: FieldReader, dtype: np.dtype[Any]) -> Any:
    if columns.is_text(dtype):
        return reader.take(reader.varint("the size of a column's words"))
    number = (
        reader.varint("a column's decimals", columns.MAX_DECIMALS + 1) if dtype.kind == "f" else 0
    )
    return number - 1 if number else None


def misnumbered() -> DamagedError:
    """Return the error for cells that do not share out their batch's rows."""
    return DamagedError("the file is damaged: the rows of its table are wrongly numbered")
