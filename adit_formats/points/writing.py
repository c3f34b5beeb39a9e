"""Writing point files."""

import csv
import io
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.points.model import (
    COLUMNS,
    Points,
    coordinate_texts,
    default_names,
    guarded,
)

_DELIMITER_OF_SUFFIX = {".csv": ",", ".tsv": "\t", ".txt": "\t", ".xyz": " "}
SUFFIXES = tuple(_DELIMITER_OF_SUFFIX)


def write_points(path: str | os.PathLike[str], points: Points, *, own_names: bool = True) -> None:
    """Write a header and a row for each point.

    Parameters
    ----------
    path : str or path
        Its suffix picks the delimiter; see `SUFFIXES`.
    points : Points
    own_names : bool, optional
        False calls the first two columns x and y, whatever names they were read with.
    """
    adit.write_file(path, format_points(points, Path(path).suffix, own_names=own_names))


def format_points(points: Points, suffix: str = ".csv", *, own_names: bool = True) -> bytes:
    """Return the UTF-8 text that `write_points` writes, ordered by y and then x."""
    values = np.asarray(points.samples.values).reshape(len(points.samples), -1)
    values = values.astype(np.uint8) if values.dtype == bool else values
    names = points.metadata.get("channel_names", ())
    names = names if len(names) == values.shape[1] else default_names(values.shape[1])
    delimiter = _DELIMITER_OF_SUFFIX.get(suffix.lower(), ",")

    text = io.StringIO()
    if delimiter == " ":
        text.write("# ")  # Programs that read .xyz expect no header.
    writer = csv.writer(text, delimiter=delimiter, lineterminator="\n")
    about = (points.metadata.get("attributes") or {}).get(COLUMNS, {})
    writer.writerow(map(guarded, [*(about.get("names", "xy") if own_names else "xy"), *names]))
    order = np.lexsort((points.samples.x, points.samples.y))
    positions = [[axis[row] for row in order] for axis in coordinate_texts(points)]
    remainders = about.get("remainders", {})
    cells = [
        _texts(channel, remainders.get(str(n), ())) for n, channel in enumerate(values[order].T)
    ]
    writer.writerows(zip(*positions, *cells, strict=True))
    return text.getvalue().encode()


def _texts(values: NDArray[Any], remainders: Sequence[int]) -> list[str]:
    if len(remainders) != len(values):  # A cut file has fewer points.
        return [text.removesuffix(".0") for text in map(str, values)]
    pairs = zip(values.tolist(), remainders, strict=True)
    return [str(int(value) + rest if math.isfinite(value) else value) for value, rest in pairs]
