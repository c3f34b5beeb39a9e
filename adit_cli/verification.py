"""Checks a new file against what was read from its source."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.content import Content, Runs

#: What dividing a bound by a scale may be off by.
_ROUNDING = 1e-15


def check(blob: Any, source: Content) -> None:
    """Decode a file, and raise a ValueError unless it keeps what the options promise.

    That is every bit, or the bound. For a size or a quality it is shape, type and holes.
    """
    data, options = source
    if isinstance(data, Runs):
        fault = _fault_of_table(data, blob, options)
    elif isinstance(data, adit.Samples):
        found = adit.decode_samples(blob, max_pixels=math.inf)
        if len(found) < len(data) and "max_bytes" in options:
            return
        true, test = (each.values[np.lexsort((each.x, each.y))] for each in (data, found))
        before, after = (np.sort(each.y * adit.MAX_SIDE + each.x) for each in (data, found))
        fault = (
            _fault(true, test, options) if np.array_equal(before, after) else "its positions differ"
        )
    else:
        fault = _fault(data, adit.decode(blob, max_pixels=math.inf), options)
    if fault:
        raise ValueError(f"the new file fails verification, and is not written: {fault}")


def _fault_of_table(source: Runs, file: adit.Spool, options: dict[str, Any]) -> str | None:
    file.seek(0)
    runs, found = adit.iter_table(file, max_pixels=math.inf), None
    for rest in source.read():
        while len(rest):
            if not found:
                found = None  # Its memory is free before the next run takes any.
                if (found := next(runs, None)) is None:
                    return "it lacks some rows"
            count = min(len(rest), len(found))
            if fault := _fault_of_rows(rest[:count], found[:count], options):
                return fault
            rest, found = rest[count:], found[count:]
    return "it has too many rows" if found or any(map(len, runs)) else None


def _fault_of_rows(true: adit.Table, test: adit.Table, options: dict[str, Any]) -> str | None:
    if true == test:
        return None
    if true[:0] != test[:0] or not adit.asks_for_loss(options):
        return "its columns differ"
    for name in true:
        if name not in true.axes and adit.Table({name: true[name]}) != adit.Table(
            {name: test[name]}
        ):
            return f"its column {name!r} differs"
    for name in true.axes:
        bound = np.min(options["max_error"]) / abs(true.scales.get(name, 1)) * (1 + _ROUNDING)
        if fault := _fault(true[name], test[name], {"max_error": bound}):
            return fault
    return None


def _fault(true: NDArray[Any], test: NDArray[Any], options: dict[str, Any]) -> str | None:
    if (true.shape, true.dtype) != (test.shape, test.dtype):
        return f"it has {test.shape} {test.dtype} for {true.shape} {true.dtype}"
    masked = np.ma.getmaskarray(true)
    if not np.array_equal(masked, np.ma.getmaskarray(test)):
        return "its mask differs"
    true, test = np.ma.getdata(true)[~masked], np.ma.getdata(test)[~masked]
    if not adit.asks_for_loss(options):
        return None if true.tobytes() == test.tobytes() else "its values differ"
    holes, other_holes = (
        adit.pictures.holes_in(each, options.get("nodata")) for each in (true, test)
    )
    if not np.array_equal(holes, other_holes):
        return "its holes differ"
    bound = np.min(options.get("max_error", math.inf))
    low, high = np.minimum(true, test)[~holes], np.maximum(true, test)[~holes]
    # The difference of two integers is exact without a sign.
    errors = np.subtract(
        high, low, dtype=np.float64 if true.dtype.kind == "f" else np.uint64, casting="unsafe"
    )
    return f"a value is off by {errors.max()}" if (errors > bound).any() else None
