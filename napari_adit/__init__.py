"""A reader for napari, which finds it by its entry point."""

import math
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

import shared_codec as adit
import skimage_adit
from adit_formats.decoded import header_in
from adit_formats.points import Points
from adit_hook import SUFFIX
from shared_codec import pictures

__all__ = ["get_reader"]

#: The data, the keywords of its layer, and the layer's type.
Layer = tuple[Any, dict[str, Any], str]

#: A picture with a longer side opens with its reduced levels.
_LARGEST_PLAIN_SIDE = 2048
#: A longer table is shown as its preview.
_MOST_POINTS = 1_000_000
_POINTS_ACROSS = 2  # A point is this much smaller than the mean distance between two.


def get_reader(path: str | Sequence[str]) -> Callable[[Any], list[Layer]] | None:
    """Return the function that reads these files, or None if they are not ADIT's."""
    paths = [path] if isinstance(path, str) else path
    return _read if all(str(each).lower().endswith(SUFFIX) for each in paths) else None


def _read(path: str | Sequence[str]) -> list[Layer]:
    if not isinstance(path, str):  # "Open as stack".
        if len(path) > 1:
            return [(skimage_adit.imread_lazy(path), {"name": PurePath(path[0]).stem}, "image")]
        (path,) = path
    file = adit.open(path)
    is_few = file.description.is_table and _has_few_points(adit.describe_table(file))
    is_points = is_few or file.description.is_samples
    data, keywords, kind = _points(file) if is_points else _image(file, path)
    return [(data, {"name": PurePath(path).stem, "metadata": file.metadata, **keywords}, kind)]


def _has_few_points(table: adit.TableDescription) -> bool:
    return len(table.axes) == 3 and table.rows <= _MOST_POINTS


def _columns(file: adit.LazyArray) -> dict[Any, Any]:
    """Return x, y and the other numbers of a table or of samples."""
    if file.description.is_table:
        table = adit.decode_table(file)
        numeric = (name for name in table if table[name].dtype.kind in "biuf")
        return {name: table.real(name) for name in (*table.axes, *numeric)}
    points = Points.from_adit(adit.fetch(file))
    channels = points.samples.values.reshape(len(points.samples), -1).T.astype(np.float64)
    names = points.metadata.get("channel_names") or [f"value {n}" for n in range(len(channels))]
    return dict(zip((0, 1, *names), (*points.coordinates(), *channels), strict=False))


def _points(file: adit.LazyArray) -> Layer:
    with file:
        (_, x), (_, y), *features = _columns(file).items()
    extent = max(np.ptp(x), np.ptp(y)) if len(x) else 0
    keywords = {
        "features": dict(features),
        "face_color": features[0][0],
        "border_width": 0,
        "size": extent / (_POINTS_ACROSS * math.sqrt(len(x) or 1)) or 1,
    }
    return np.column_stack([y, x]), keywords, "points"


def _image(file: adit.LazyArray, path: str) -> Layer:
    import dask.array

    description, axis = file.description, file.description.channel_axis
    if pictures.has_palette(description.metadata):
        file.close()
        colours = skimage_adit.imread_lazy(path)
        return colours, {"rgb": colours.ndim > file.ndim or axis is not None}, "image"
    is_large = max(description.height, description.width) > _LARGEST_PLAIN_SIDE
    levels = [
        dask.array.from_array(
            level, level.chunks, fancy=False, meta=np.empty((0,) * file.ndim, file.dtype)
        )
        for level in (file.levels if is_large else [file])
    ]
    roles = pictures.channel_roles(file.metadata, file.dtype, description.channels)
    is_rgb = file.dtype.kind == "u" and roles[:3] == ("colour",) * 3 and "band" not in roles
    letters = file.metadata.get("axes") or ""
    keywords: dict[str, Any] = {"multiscale": is_large, "rgb": is_rgb}
    if axis is not None and is_rgb:
        levels = [dask.array.moveaxis(level, axis, -1) for level in levels]
    elif axis is not None:  # A layer for each.
        names = file.metadata.get("channel_names")
        keywords |= {"channel_axis": axis} | ({"name": list(names)} if names else {})
    labels = [letter for place, letter in enumerate(letters) if place != axis]
    count = file.ndim - (axis is not None)
    keywords |= {"axis_labels": labels} if labels else {}
    keywords["scale"] = _spacing(file.metadata, labels or list("ZYX".rjust(count)[-count:]))
    return levels if is_large else levels[0], keywords, "image"


def _spacing(metadata: adit.Metadata, labels: list[str]) -> list[float]:
    """Return the step along each axis: from the attribute ``spacing``, or the source's header."""
    given = (metadata.get("attributes") or {}).get("spacing")
    if isinstance(given, list) and all(isinstance(step, int | float) for step in given):
        steps = [*[1] * len(labels), *given][-len(labels) :]
    else:
        named = given if isinstance(given, dict) else header_in(metadata).get("spacing", {})
        steps = [named.get(label.upper(), 1) for label in labels]
    return [float(step) if 0 < step < math.inf else 1.0 for step in steps]
