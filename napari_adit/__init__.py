"""A reader for napari, which finds it by its entry point."""

import math
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any

import numpy as np

import pillow_adit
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
_OTHER_COLOUR_MODES = ("CMYK", "YCbCr", "LAB", "HSV", "RGBa", "RGBX")
#: napari refuses a layer with a unit that it does not know.
_UNITS = ("pm", "nm", "um", "mm", "cm", "m", "km", "inch", "us", "ms", "s", "min", "h")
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

    description, metadata = file.description, file.metadata
    axis, letters = description.channel_axis, (metadata.get("axes") or "").upper()
    if pictures.has_palette(metadata):
        file.close()
        colours = skimage_adit.imread_lazy(path)
        return (
            colours,
            {"rgb": colours.ndim > file.ndim or axis is not None, **_axes(file, axis)},
            "image",
        )
    is_large = max(description.height, description.width) > _LARGEST_PLAIN_SIDE
    levels = [
        dask.array.from_array(
            level, level.chunks, fancy=False, meta=np.empty((0,) * file.ndim, file.dtype)
        )
        for level in (file.levels if is_large else [file])
    ]
    roles = pictures.channel_roles(metadata, file.dtype, description.channels)
    keywords: dict[str, Any] = {"multiscale": is_large}
    is_labels = set(roles) == {"label"} and file.dtype.kind != "f"
    if is_labels and description.channels == 1:
        levels = levels if axis is None else [level.squeeze(axis) for level in levels]
    elif is_labels:  # Such a layer has no channels, so they get a slider.
        axis = None
    elif axis is not None and _is_colour(file, roles):
        mode = pictures.frame_mode(description, 0)
        levels = [_as_rgb(dask.array.moveaxis(level, axis, -1), mode) for level in levels]
        keywords["rgb"] = True
    else:
        axis = letters.index("C") if axis is None and "C" in letters[:-2] else axis
        keywords |= {"rgb": False} | ({} if axis is None else _channels(file, axis))
    return (
        levels if is_large else levels[0],
        keywords | _axes(file, axis),
        "labels" if is_labels else "image",
    )


def _is_colour(file: adit.LazyArray, roles: Sequence[str]) -> bool:
    is_plain = {"band", "label"}.isdisjoint(roles) or file.metadata.get("mode") == "RGBX"
    return file.dtype.kind == "u" and tuple(roles[:3]) == ("colour",) * 3 and is_plain


def _as_rgb(level: Any, mode: str | None) -> Any:
    """Return lazy pixels (..., channels) as RGB or RGBA, which is all that napari shows."""
    if mode not in _OTHER_COLOUR_MODES:
        return level
    target = "RGBA" if mode == "RGBa" else "RGB"

    def convert(block: Any) -> Any:
        image = pillow_adit.to_image(block.reshape(-1, *block.shape[-2:]), mode, {})
        return np.asarray(image.convert(target)).reshape(*block.shape[:-1], len(target))

    chunks = *level.chunks[:-1], (len(target),)
    return level.map_blocks(convert, chunks=chunks, meta=np.empty((0,) * level.ndim, np.uint8))


def _channels(file: adit.LazyArray, axis: int) -> dict[str, Any]:
    """Return the keywords that give each channel a layer, with any name and colour that it has."""
    about = (file.metadata.get("attributes") or {}).get("channels")
    about = [each for each in about if isinstance(each, dict)] if isinstance(about, list) else []
    found = {
        "name": list(file.metadata.get("channel_names") or (each.get("name") for each in about)),
        "colormap": [each.get("colour") for each in about],
    }
    count = file.shape[axis]
    return {"channel_axis": axis} | {
        key: own for key, own in found.items() if len(own) == count and all(own)
    }


def _axes(file: adit.LazyArray, channel_axis: int | None) -> dict[str, Any]:
    """Return the names, steps and units of the axes other than the channels'."""
    attributes = file.metadata.get("attributes") or {}
    count = file.ndim - (channel_axis is not None)
    names = [
        name for axis, name in enumerate(file.metadata.get("axes") or "") if axis != channel_axis
    ]
    letters = names or list("ZYX".rjust(count)[-count:])
    # Release 1.1 kept the spacing with the source's header.
    spacing = attributes.get("spacing") or header_in(file.metadata).get("spacing")
    steps = _by_axis(spacing, letters)
    is_step = [isinstance(step, int | float) and 0 < step < math.inf for step in steps]
    keywords: dict[str, Any] = {
        "scale": [
            float(step) if is_valid else 1.0 for step, is_valid in zip(steps, is_step, strict=True)
        ]
    }
    units = [
        unit if unit in _UNITS else "pixel"
        for unit in _by_axis(attributes.get("spacing_units"), letters)
    ]
    keywords |= {"units": units} if set(units) != {"pixel"} else {}
    return keywords | ({"axis_labels": names} if names else {})


def _by_axis(given: Any, letters: Sequence[str]) -> list[Any]:
    """Return an attribute's entry for each axis: by its letter, or from a list of the last."""
    if isinstance(given, dict):
        return [given.get(letter.upper()) for letter in letters]
    return [*[None] * len(letters), *(given if isinstance(given, list) else ())][-len(letters) :]
