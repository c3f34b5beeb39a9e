"""The points of a file: their samples, real coordinates and names."""

import re
from collections.abc import Sequence
from decimal import Decimal
from typing import Any, NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.points.lattice import Lattice, coordinate, fit_lattice, merge_repeats
from adit_formats.points.numbers import LARGEST_EXACT_FLOAT, bad_cell, is_number

#: The attribute with the ``names`` of x and y, and the ``remainders``: for each channel of whole
#: numbers too long for its floats, what each float lacks, in the order of the written rows.
#: For a table it has the ``header``, if its names could not be the columns', and how each column
#: with ``gaps`` spells them.
COLUMNS = "point_columns"

#: A spreadsheet takes such a name for a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[-=+@\t\r].", re.DOTALL)
_MOST_DECIMALS = 9
_INTEGER_TYPES = ("uint8", "uint16", "int16", "int32", "int64", "uint64")


class Points(NamedTuple):
    """Samples, and the metadata that gives their real coordinates.

    Attributes
    ----------
    samples : shared_codec.Samples
        Positions on the integer lattice, and values.
    metadata : dict
        ``origin``, ``scale``, ``channel_names`` and ``attributes``, where they are not the
        defaults. Pass it to `shared_codec.encode` as ``metadata=``.
    """

    samples: adit.Samples
    metadata: adit.Metadata

    @classmethod
    def from_adit(cls, blob: bytes, **options: Unpack[adit.SampleOptions]) -> "Points":
        """Decode the bytes of an ADIT file, with the options of `shared_codec.decode_samples`.

        Of a table, this gives the columns of numbers, as `read_points` would.
        """
        description = adit.describe(blob)
        if not description.is_table:
            return cls(adit.decode_samples(blob, **options), description.metadata)
        if any(map(options.get, ("max_bytes", "partial"))):
            raise ValueError("the start of a table holds only a picture of it; use decode for that")
        chosen: Any = {name: options.get(name) for name in ("max_pixels", "threads", "progress")}
        return points_in(adit.decode_table(blob, **chosen))

    def coordinates(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the real x and y, each of shape (n,)."""
        x, y = (np.array(axis, dtype=np.float64) for axis in coordinate_texts(self))
        return x, y


def points_in(table: adit.Table) -> Points:
    """Return a table's positions and other numbers as samples."""
    others = (name for name in table if name not in table.axes and table[name].dtype.kind in "biuf")
    if len(table.axes) < 3 or not len(table):
        raise ValueError("this table has no points with x, y and a value; use decode_table")
    names = [*table.axes, *others]
    arrays = [exact_values(table, name) for name in names]
    return points_of(arrays, names, range(1, len(table) + 1), None, None)


def exact_values(table: adit.Table, name: str) -> NDArray[Any]:
    """Return a column's real values; with a decimal scale, without the noise of binary floats."""
    values = table[name]
    if name not in table.scales and name not in table.offsets:
        return values.view(np.uint8) if values.dtype == bool else values
    scaling = table.scales.get(name, 1), table.offsets.get(name, 0)
    digits = max(-int(Decimal(repr(number)).as_tuple().exponent) for number in scaling)
    is_decimal = values.dtype.kind != "f" and digits <= _MOST_DECIMALS
    return table.real(name).round(max(digits, 0)) if is_decimal else table.real(name)


def points_of(
    arrays: Sequence[NDArray[Any]],
    names: list[str],
    lines: Sequence[int],
    merge: str | None,
    step: Decimal | None,
) -> Points:
    """Return the columns of x, y and the values, which stood in these lines, as samples."""
    x, y, *channels = ([Decimal(str(number)) for number in each.tolist()] for each in arrays)
    for line, *position in zip(lines, x, y, strict=True):
        if not all(number.is_finite() for number in position):
            raise bad_cell(line, "the position", "is not finite")
    lattice, channels = merge_repeats(fit_lattice(x, y, step), channels, lines, merge)
    shape = max(lattice.y) + 1, max(lattice.x) + 1
    samples = adit.Samples(np.array(lattice.x), np.array(lattice.y), _to_array(channels), shape)
    return Points(samples, _metadata(lattice, names, _remainders(samples, channels)))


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
        if is_whole and max(map(abs, finite), default=0) > LARGEST_EXACT_FLOAT:
            values = (channel[row] for row in order)
            found[str(number)] = [
                int(each) - int(float(each)) if each.is_finite() else 0 for each in values
            ]
    return found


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


def coordinate_texts(points: Points) -> list[list[str]]:
    """Return the real x and y of each point, written exactly."""
    origins, steps = points.metadata.get("origin", (0, 0)), points.metadata.get("scale", (1, 1))
    axes = points.samples.x, points.samples.y
    return [
        [coordinate(Decimal(str(origin)), Decimal(str(step)), n) for n in axis.tolist()]
        for origin, step, axis in zip(origins, steps, axes, strict=True)
    ]


def default_names(channels: int) -> tuple[str, ...]:
    """Return the names of values that have none of their own."""
    return ("z",) if channels == 1 else tuple(f"z{n}" for n in range(1, channels + 1))


def guarded(name: str) -> str:
    """Return text that no spreadsheet takes for a formula."""
    return "'" + name if _FORMULA.match(name) and not is_number(name) else name


def unguarded(name: str) -> str:
    """Undo `guarded`."""
    return name.removeprefix("'") if _FORMULA.match(name) else name
