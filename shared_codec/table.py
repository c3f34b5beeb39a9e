"""A table of points, as users give and get it."""

import math
import numbers
from collections.abc import Iterator, KeysView, Mapping, Sequence
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shared_codec.container.limits import MAX_COLUMNS
from shared_codec.container.outline import TYPES, Column, is_axis, type_name
from shared_codec.errors import Unchecked
from shared_codec.pictures.axes import HEIGHT_NAMES, POSITION_NAMES

_EXACT_INTEGERS = 1 << 53


class Table:
    """Named columns of one length: the points of a survey, in their order, with any repeats.

    ``table[name]`` is a column as it is stored, and ``table[rows]`` is a table of the rows that a
    slice, a mask or an array of numbers picks.

    Parameters
    ----------
    columns : mapping of str to array_like, DataFrame or structured array
        Each of shape (n,): bools, integers, floats, times or text. They are not copied. A field of
        shape (n, 2) becomes the columns ``name[0]`` and ``name[1]``.
    scales, offsets : mapping of str to float, optional
        For columns whose real values are ``stored * scale + offset``.
    axes : sequence of str, optional
        The columns of x, y and perhaps z. By default they are found by such names as "x", "lon" and
        "elevation", or else are the first columns of numbers.

    Examples
    --------
    >>> table = Table({"x": [1, 5], "y": [2, 2], "z": [731, 729]}, scales={"z": 0.5})
    >>> table.real("z").tolist()
    [365.5, 364.5]
    """

    def __init__(
        self,
        columns: Mapping[str, ArrayLike] | NDArray[np.void] | Any,
        *,
        scales: Mapping[str, float] | None = None,
        offsets: Mapping[str, float] | None = None,
        axes: Sequence[str] | None = None,
    ) -> None:
        self.columns = _checked_columns(columns)
        self.scales = self._scaling("scales", scales, 1.0)
        self.offsets = self._scaling("offsets", offsets, 0.0)
        numeric = [name for name, values in self.columns.items() if is_axis(values.dtype)]
        self.axes = tuple(_likely_axes(numeric) if axes is None else axes)
        if len(self.axes) not in (0, 2, 3) or len(set(self.axes) & set(numeric)) < len(self.axes):
            raise ValueError(
                f"axes takes two or three different columns of numbers, not {axes!r}; "
                f"there are {', '.join(numeric) or 'none'}"
            )

    def _scaling(self, option: str, given: Unchecked, neutral: float) -> dict[str, float]:
        for name, number in (given or {}).items():
            if name not in self.columns or not is_axis(self.columns[name].dtype):
                raise ValueError(f"{option} names {name!r}, which is no column of numbers")
            is_finite = isinstance(number, numbers.Real) and math.isfinite(number)
            if not is_finite or (neutral and not number):
                takes = "finite numbers" + " other than 0" * bool(neutral)
                raise ValueError(f"{option} takes {takes}, not {number!r} for {name!r}")
        return {name: float(number) for name, number in (given or {}).items() if number != neutral}

    @classmethod
    def _of(
        cls, about: Sequence[Column], arrays: Sequence[NDArray[Any]], axes: Sequence[str]
    ) -> "Table":
        """Wrap what is known to be valid."""
        table = cls.__new__(cls)
        table.columns = {column.name: array for column, array in zip(about, arrays, strict=True)}
        table.scales = {column.name: column.scale for column in about if column.scale != 1}
        table.offsets = {column.name: column.offset for column in about if column.offset}
        table.axes = tuple(axes)
        return table

    def _about(self) -> list[Column]:
        return [
            Column(name, values.dtype, self.scales.get(name, 1.0), self.offsets.get(name, 0.0))
            for name, values in self.columns.items()
        ]

    def real(self, name: str) -> NDArray[np.float64]:
        """Return a column of numbers times its scale plus its offset, as float64 of shape (n,)."""
        return real_values(self[name], self.scales.get(name, 1.0), self.offsets.get(name, 0.0))

    def keys(self) -> KeysView[str]:
        """Return the names of the columns."""
        return self.columns.keys()

    def __contains__(self, name: object) -> bool:
        return name in self.columns

    def __iter__(self) -> Iterator[str]:
        return iter(self.columns)

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))

    @overload
    def __getitem__(self, key: str) -> NDArray[Any]: ...

    @overload
    def __getitem__(self, key: slice | NDArray[Any]) -> "Table": ...

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str):
            if key not in self.columns:
                raise KeyError(f"there is no column {key!r}; there are {', '.join(self.columns)}")
            return self.columns[key]
        if not isinstance(key, slice) and np.ndim(key) != 1:
            raise IndexError(
                "a table takes a column's name, or a slice, a mask or an array of rows"
            )
        return Table._of(self._about(), [each[key] for each in self.columns.values()], self.axes)

    def __eq__(self, other: object) -> bool:
        """Tell whether both have the same columns, with the same bits in the same order."""
        if not isinstance(other, Table):
            return NotImplemented
        return (self._about(), self.axes) == (other._about(), other.axes) and all(
            np.array_equal(_comparable(mine), _comparable(other[name]))
            for name, mine in self.columns.items()
        )

    def __repr__(self) -> str:
        return f"<Table: {len(self)} rows of {', '.join(self.columns)}>"


def real_values(stored: NDArray[Any], scale: float, offset: float) -> NDArray[np.float64]:
    """Return stored values as the real ones."""
    with np.errstate(all="ignore"):
        values = stored.astype(np.float64)
        if (scale, offset) != (1, 0):
            values *= scale
            values += offset
    return values


def _comparable(values: NDArray[Any]) -> NDArray[Any]:
    return values.view(f"i{values.itemsize}") if values.dtype.kind in "fMm" else values


def _checked_columns(given: Unchecked) -> dict[str, NDArray[Any]]:
    names = getattr(getattr(given, "dtype", None), "names", None)
    if names is None and not hasattr(given, "keys"):
        raise ValueError(
            "a table takes a mapping of columns or a structured array, "
            f"not {type(given).__name__}; name the columns, as in {{'x': points[:, 0], ...}}"
        )
    pairs = [pair for name in names or given.keys() for pair in _split(name, given[name])]
    columns = dict(pairs)
    if not 0 < len(pairs) == len(columns) <= MAX_COLUMNS:
        raise ValueError(f"a table takes 1 to {MAX_COLUMNS} columns with different names")
    first, *others = columns
    for name in others:
        if len(columns[name]) != len(columns[first]):
            raise ValueError(
                f"column {name!r} has {len(columns[name])} rows, "
                f"but {first!r} has {len(columns[first])}"
            )
    return columns


def _split(name: Unchecked, given: Unchecked) -> list[tuple[str, NDArray[Any]]]:
    """Return a column in the machine's byte order, or the columns of a field that has several."""
    if not isinstance(name, str):
        raise ValueError(f"the name of a column must be a string, not {name!r}")
    if np.ma.is_masked(given):
        raise ValueError(f"column {name!r} has masked values; fill them, with NaN for example")
    values = np.asarray(given)
    kind = getattr(getattr(given, "dtype", None), "kind", None)
    # pandas turns integers into floats if some are missing.
    were_integers = values.dtype.kind == "f" and kind in ("i", "u")
    if were_integers and (abs(values) >= _EXACT_INTEGERS).any():
        raise ValueError(f"column {name!r} has gaps among integers that no float holds; fill them")
    values = values.astype(
        object if values.dtype.kind == "T" else values.dtype.newbyteorder("="), copy=False
    )
    if values.ndim not in (1, 2):
        raise ValueError(f"column {name!r} must have shape (n,), not {values.shape}")
    is_mixed = values.dtype == object and not all(isinstance(each, str) for each in values.flat)
    if is_mixed or not TYPES.fullmatch(type_name(values.dtype)):
        found = "objects other than strings" if is_mixed else values.dtype
        raise ValueError(f"column {name!r} holds {found}; make it numbers, times or strings")
    if values.ndim == 1:
        return [(name, values)]
    return [(f"{name}[{number}]", each) for number, each in enumerate(values.T)]


def _likely_axes(numeric: list[str]) -> list[str]:
    def named(wanted: set[str]) -> list[str]:
        return [name for name in numeric if name.lower() in wanted][:1]

    pairs = (named(x_names) + named(y_names) for x_names, y_names in POSITION_NAMES)
    axes = next((pair for pair in pairs if len(pair) == 2), numeric[:2])
    heights = [name for name in named(HEIGHT_NAMES) + numeric if name not in axes]
    return axes + heights[:1] if len(axes) == 2 else []
