"""Writes a table in the format that a suffix names."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

import shared_codec as adit
from adit_formats import points, table
from adit_formats.content import HEADER, Runs, Warn, warn_of_lost
from adit_formats.decoded import Decoded, header_in
from adit_formats.surveys import geotiff
from adit_formats.surveys.ground import Grid, Ground

#: The options that only a table takes.
OPTIONS = ("box", "classes", "cell")
MESH_SUFFIX = ".ply"
_FOR_ROWS = ("box", "classes", "max_pixels", "threads", "progress")
_FOR_GRIDS = ("cell", "shape", "width")
_CLASS_NAMES = ("classification", "class")


def holds_rows(suffix: str) -> bool:
    """Tell whether a format takes points, and not pixels."""
    return suffix == MESH_SUFFIX or table.BY_SUFFIX.get(suffix) in (table.POINTS, table.LAS)


def write_rows(
    file: adit.LazyArray, suffix: str, options: Mapping[str, Any], warn: Warn
) -> adit.Spool:
    """Return the chosen points as text, LAS or a mesh."""
    for name in options.keys() - _FOR_ROWS:
        raise ValueError(f"--{name.replace('_', '-')} applies to pictures, not to {suffix}")
    runs, header = _chosen(file, options), header_in(file.metadata)
    if suffix == MESH_SUFFIX:
        return Ground(runs).as_ply()
    others = file.metadata.get("attributes", {}).keys() - {points.COLUMNS, HEADER}
    lost = ["attributes"] * bool(others)
    if table.BY_SUFFIX[suffix] is table.POINTS:
        warn_of_lost([*header.get("holds", ()), *lost], warn)
        return adit.Spool(points.format_table(runs.read(), file.metadata, suffix))
    warn_of_lost(lost, warn)
    is_whole = {"box", "classes"}.isdisjoint(options) and not adit.describe_table(file).max_error
    return table.LAS.load().write(runs, header, is_whole, suffix, warn)


def heights(file: adit.LazyArray, options: Mapping[str, Any]) -> tuple[Decoded, Grid]:
    """Return the elevation model; or the preview, for an option that only a picture takes."""
    if for_preview := options.keys() - {*_FOR_ROWS, *_FOR_GRIDS}:
        if for_model := options.keys() & {*OPTIONS, *_FOR_GRIDS}:
            first, second = (min(each).replace("_", "-") for each in (for_preview, for_model))
            raise ValueError(f"--{first} reads the preview, and --{second} the points; give one")
        return _preview(file, options)
    if len(sizes := [f"--{name}" for name in _FOR_GRIDS if name in options]) > 1:
        raise ValueError(f"{' and '.join(sizes)} each set the size of the pixels; give one")
    ground = Ground(_chosen(file, options))
    height, width = options.get("shape") or (None, options.get("width"))
    grid = ground.grid_in(height, width) if width else ground.grid_of(options.get("cell"))
    limit = options.get("max_pixels", adit.DEFAULT_MAX_PIXELS)
    if not 0 < grid.height * grid.width <= limit or min(grid.height, grid.width) < 1:
        raise ValueError(
            f"that makes {grid.height} x {grid.width} pixels, and the limit is {limit}; "
            "give a larger --cell, or raise --max-pixels"
        )
    array = ground.heights(grid)
    sides: dict[str, Any] = {"shape": array.shape, "frame_shape": array.shape, "dtype": array.dtype}
    info = replace(file.description, **sides, height=grid.height, width=grid.width, metadata={})
    return Decoded(array, info, None), grid


def as_geotiff(decoded: Decoded, grid: Grid, file: adit.LazyArray) -> bytes:
    """Return what `heights` has, on the map."""
    return geotiff.write(decoded.array, grid, header_in(file.metadata))


def _preview(file: adit.LazyArray, options: Mapping[str, Any]) -> tuple[Decoded, Grid]:
    decoded = Decoded.of(file, options)
    x, y = map(float, file.metadata.get("origin", (0, 0)))
    step_x, step_y = map(float, file.metadata.get("scale", (1, -1)))
    left, top = x + step_x * (decoded.corner[1] - 0.5), y + step_y * (decoded.corner[0] - 0.5)
    steps = step_x * decoded.reduce, -step_y * decoded.reduce
    grid = Grid(left, top, *steps, *decoded.array.shape[:2])
    return replace(decoded, info=replace(decoded.info, metadata={})), grid


def _chosen(file: adit.LazyArray, options: Mapping[str, Any]) -> Runs:
    about, classes = adit.describe_table(file), options.get("classes")
    names = [name for name in about.dtypes if name.lower() in _CLASS_NAMES]
    if classes and not (names and about.dtypes[names[0]].kind in "iuf"):
        raise ValueError("--classes needs a column of numbers that is called classification")
    given: Any = {
        name: options[name] for name in _FOR_ROWS if name in options and name != "classes"
    }

    def tables() -> Iterator[adit.Table]:
        return map(picked, adit.iter_table(file, **given))

    def picked(run: adit.Table) -> adit.Table:
        return run[np.isin(run[names[0]], classes)] if classes else run

    return Runs(tables, about.rows)
