"""Between the point records of a LAS file and a table. laspy knows their formats."""

import contextlib
import io
import math
from collections.abc import Iterator, Mapping
from typing import Any

import laspy
import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.las_frame import Frame

AXES = "X", "Y", "Z"
RUN_BYTES = 8 << 20
#: The first of the point formats that version 1.4 has added.
PLAIN_FORMAT = 6


@contextlib.contextmanager
def tamed() -> Iterator[None]:
    """Word the libraries' errors. A panic in lazrs is no `Exception`."""
    try:
        yield
    except BaseException as error:
        if not isinstance(error, Exception) and type(error).__name__ != "PanicException":
            raise
        raise ValueError(f"this LAS file is cut or damaged: {error}") from None


def parsed(frame: Frame) -> Any:
    """Return laspy's header."""
    with tamed():
        return laspy.LasHeader.read_from(io.BytesIO(frame.before_points()))


def table_of(records: NDArray[Any], header: Any) -> adit.Table:
    """Return a column for each dimension: flags that share a byte are taken apart."""
    layout, fields = header.point_format, records.dtype.names or ()
    points = laspy.PackedPointRecord(records, layout)
    columns = {
        name: records[name] if name in fields else np.asarray(points[name])
        for name in layout.dimension_names
    }
    scales, offsets = (
        dict(zip(AXES, each, strict=True)) for each in (header.scales, header.offsets)
    )
    for dimension in layout.extra_dimensions:
        names = _names(dimension)
        for given, found in (dimension.scales, scales), (dimension.offsets, offsets):
            found.update(zip(names, () if given is None else given, strict=False))
    # The header keeps whatever nonsense it has.
    scales = {name: scale for name, scale in scales.items() if scale and math.isfinite(scale)}
    offsets = {name: offset for name, offset in offsets.items() if math.isfinite(offset)}
    return adit.Table(columns, scales=scales, offsets=offsets, axes=AXES)


def _names(dimension: Any) -> list[str]:
    count, name = dimension.num_elements, dimension.name
    return [name] if count == 1 else [f"{name}[{number}]" for number in range(count)]


def records_of(columns: Mapping[str, NDArray[Any]], count: int, layout: Any) -> NDArray[Any]:
    """Undo `table_of`. A dimension without a column is 0."""
    points = laspy.PackedPointRecord.zeros(count, layout)
    for dimension in layout.dimensions:
        for number, name in enumerate(_names(dimension)):
            if name in columns and dimension.name in points.array.dtype.names:
                points.array[dimension.name].reshape(count, -1)[:, number] = columns[name]
            elif name in columns:
                points[name] = columns[name]
    return points.array
