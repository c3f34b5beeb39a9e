"""The LAS header for a table that did not come from LAS."""

import io
import math
from collections.abc import Callable, Mapping
from typing import Any

import laspy
import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.content import Runs, Warn, warn_of_lost
from adit_formats.las.records import AXES, PLAIN_FORMAT
from adit_formats.las_frame import Frame, read_frame
from adit_formats.points.model import exact_values

_COLOURED_FORMAT, _MOST_DECIMALS, _LONGEST_NAME = 7, 9, 32


def new_frame(
    runs: Runs, warn: Warn
) -> tuple[Frame, Callable[[adit.Table], Mapping[str, NDArray[Any]]]]:
    """Return a frame of version 1.4 for any table, and what makes its columns those of LAS."""
    ranges, decimals = _ranges(runs)
    first = next(runs.read())
    header = laspy.LasHeader(
        version="1.4", point_format=_COLOURED_FORMAT if "red" in first else PLAIN_FORMAT
    )
    standard, lost = {each.name: each for each in header.point_format.dimensions}, []
    for name in (name for name in first if name not in first.axes):
        own, dtype = standard.get(name), first[name].dtype
        is_scaled = name in first.scales or name in first.offsets
        if own and name in ranges and name not in AXES and not is_scaled:
            is_fit = own.min <= ranges[name][0] and ranges[name][1] <= own.max
            if is_fit and (dtype.kind != "f" or name == "gps_time"):
                continue
        if own or name not in ranges or len(name.encode()) > _LONGEST_NAME:
            lost.append(name)
        else:
            dtype = np.dtype(
                "f8" if is_scaled else {"b1": "u1", "f2": "f4"}.get(dtype.str[1:], dtype)
            )
            header.add_extra_dim(laspy.ExtraBytesParams(name, dtype))
    warn_of_lost((f"column {name!r}" for name in lost), warn)
    for axis, name in enumerate(first.axes):
        least, most = ranges[name]
        if not math.isfinite(most - least):
            raise ValueError(
                f"LAS holds only finite coordinates, and {name!r} has others; write .csv"
            )
        digits = min(decimals[name], math.floor(math.log10((1 << 31) / (most - least + 2))))
        header.scales[axis] = float(f"1e{-digits}")
        header.offsets[axis] = math.floor(least)
        if digits < decimals[name] or digits > _MOST_DECIMALS:
            warn(f"not kept: the digits of {name!r} below {header.scales[axis]:g}")

    def columns_of(table: adit.Table) -> Mapping[str, NDArray[Any]]:
        columns = {
            name: exact_values(table, name) for name in table if name not in (*lost, *table.axes)
        }
        for name, own, scale, offset in zip(
            AXES, table.axes, header.scales, header.offsets, strict=False
        ):
            columns[name] = np.rint((table.real(own) - offset) / scale)
        return columns

    header.write_to(stream := io.BytesIO())
    return read_frame(stream)[0], columns_of


def _ranges(runs: Runs) -> tuple[dict[str, tuple[float, float]], dict[str, int]]:
    """Return the extremes of each column of numbers, and the decimals that each axis has."""
    ends: dict[str, list[Any]] = {}
    decimals: dict[str, int] = {}
    for table in runs.read():
        if not table.axes:
            raise ValueError("this table has no x and y, which LAS needs; write .csv")
        for name in (name for name in table if table[name].dtype.kind in "biuf"):
            values = exact_values(table, name)
            ends.setdefault(name, []).extend([values.min(), values.max()] if len(values) else [])
            digits = decimals.get(name, 0)
            while (
                name in table.axes
                and digits <= _MOST_DECIMALS
                and (values.round(digits) != values).any()
            ):
                digits += 1
            decimals[name] = digits
    return {
        name: (float(np.min(own or 0)), float(np.max(own or 0))) for name, own in ends.items()
    }, decimals
