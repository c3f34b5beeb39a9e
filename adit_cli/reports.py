"""What ``info`` and ``compare`` print."""

import json
import math
from collections.abc import Mapping
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_cli.conversions import read_for_comparison
from adit_cli.messages import printable
from adit_cli.planning import Input, located, opened
from adit_formats import originals
from adit_formats.content import HEADER, Content, Request, Runs, from_start
from adit_formats.decoded import header_in
from adit_formats.points import Points
from adit_formats.points.model import points_in

_MOST_ITEMS_SHOWN, _MOST_CHARACTERS_SHOWN = 8, 1024


def file_report(path: Input, partial: bool) -> dict[str, Any]:
    """Return what `adit.inspect` says about a file."""
    with opened(located(path)) as stream:
        info = adit.inspect(stream, partial=partial)
        stream.seek(0)
        is_whole_table = any(layer.coder == "table" for layer in info.layers)
        table = adit.describe_table(stream) if is_whole_table else None
        fate = None
        if not partial:
            with adit.open(from_start(stream)) as file:
                fate = originals.fate_of(file, info.lossless)
    kinds = {"table": info.is_table, "samples": info.is_samples, "stack": info.is_stack}
    pixels = info.frames * info.height * info.width
    return {
        "file": str(path),
        "size": info.size,
        "version": info.version,
        "content": next(filter(kinds.get, kinds), "image"),
        **(_of_table(table, info.size) if table else {}),
        "shape": info.shape,
        "dtype": str(info.dtype),
        "frames": info.frames,
        "channels": info.channels,
        "method": info.method,
        "lossless": info.lossless,
        "tolerance": info.tolerance and _of_tolerance(info.tolerance),
        "comes_back": fate and str(fate),
        "bits_per_pixel": None if info.is_samples or info.is_table else 8 * info.size / pixels,
        "nodata": info.nodata,
        "layers": [
            {"coder": layer.coder, "end": layer.end, "max_error": layer.max_error}
            for layer in info.layers
        ],
        "metadata": info.metadata,
    }


def _of_tolerance(tolerance: adit.Tolerance) -> dict[str, Any]:
    given = {name: value for name, value in tolerance._asdict().items() if value}
    return given | ({"noise": tolerance.noise._asdict()} if tolerance.noise else {})


def _of_table(table: adit.TableDescription, size: int) -> dict[str, Any]:
    return {
        "rows": table.rows,
        "columns": {
            name: "text" if dtype.kind == "O" else str(dtype)
            for name, dtype in table.dtypes.items()
        },
        "axes": table.axes,
        "box": table.box and list(table.box),
        "bits_per_point": 8 * size / table.rows if table.rows else None,
    }


def comparison_report(
    original: Input, other: Input, data_range: float | None, request: Request
) -> dict[str, Any]:
    """Return the sizes of two files, and how far the second is from the first."""
    from skimage_adit.evaluation import compare

    (first, original_size), (second, size) = (
        read_for_comparison(path, request) for path in (original, other)
    )
    true, test = _comparable(first, second)
    nodata = {**second.options, **first.options}.get("nodata")
    holes, other_holes = (adit.pictures.holes_in(each, nodata) for each in (true, test))
    axis = first.options.get("channel_axis", "auto")
    measures = compare(
        np.ma.masked_array(true, holes),
        test,
        data_range=data_range,
        channel_axis=axis,
        noise=second.options.get("noise"),
    )
    return {
        "original_size": original_size,
        "size": size,
        "ratio": original_size / size,
        **measures._asdict(),
        "max_relative_error": measures.max_relative_error,
        "max_noise_error": measures.max_noise_error,
        "holes_changed": int(np.count_nonzero(holes != other_holes)),
    }


def _comparable(first: Content, second: Content) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return two pictures; for samples at the same positions, just their values."""
    if isinstance(first.data, Runs) and isinstance(second.data, Runs):
        return _axes_of(first.data.whole(), second.data.whole())
    first, second = map(_as_samples, (first, second))
    if not isinstance(first.data, adit.Samples):
        return _picture(first.data), _picture(second.data)
    if isinstance(second.data, adit.Samples):
        (places, values), (other_places, other_values) = map(_in_order, (first, second))
        if np.array_equal(places, other_places):
            return values.ravel(), other_values.ravel()
    return _picture(first.data), _picture(second.data)


def _axes_of(*tables: adit.Table) -> tuple[NDArray[Any], NDArray[Any]]:
    true, test = (np.ravel([table.real(name) for name in table.axes]) for table in tables)
    if true.shape != test.shape or not true.size:
        raise ValueError(
            f"tables of {len(tables[0])} and {len(tables[1])} points cannot be compared"
        )
    return true, test


def _as_samples(content: Content) -> Content:
    if not isinstance(content.data, Runs):
        return content
    samples, metadata = points_in(content.data.whole())
    return Content(samples, {"metadata": metadata})


def _picture(data: Any) -> NDArray[Any]:
    return adit.interpolate(data) if isinstance(data, adit.Samples) else data


def _in_order(content: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    places = np.array(Points(content.data, content.options["metadata"]).coordinates())
    order = np.lexsort(places)
    return places[:, order], content.data.values[order]


def to_json(report: Mapping[str, Any]) -> str:
    """Return a report as one line of strict JSON."""
    return printable(json.dumps(_plain(report), allow_nan=False))


def to_text(report: Mapping[str, Any]) -> str:
    """Return a report as aligned lines."""
    lines = []
    for key, value in _plain(report).items():
        if key == "layers":
            lines += [(f"layer {number}", _words(layer)) for number, layer in enumerate(value, 1)]
        elif key == "columns":
            lines.append((key, ", ".join(f"{name} {dtype}" for name, dtype in value.items())))
        elif key == "metadata":
            if header := header_in(value):  # The header itself is for `--json`.
                del value["attributes"][HEADER]
                held = [
                    header.get("format"),
                    *header.get("holds", ()),
                    *header.get("in_original", ()),
                ]
                named = {"source": list(filter(None, held)), "not kept": header.get("lost")}
                lines += [(name, _words(each)) for name, each in named.items() if each]
            lines += [(name, _words(entry)) for name, entry in value.items() if entry != {}]
        elif value is not None:
            lines.append(
                (
                    key,
                    " x ".join(map(str, value))
                    if key == "shape"
                    else _words(list(map(str, value)) if key == "box" else value),
                )
            )
    return "\n".join(printable(f"{key.replace('_', ' '):<15} {text}") for key, text in lines)


def _plain(value: Any) -> Any:
    """Return a value in JSON's types. Bytes give their count, and what JSON lacks, a string."""
    if isinstance(value, Mapping):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, bytes):
        return {"bytes": len(value)}
    if isinstance(value, Decimal):
        return f"{value:f}"
    value = value.item() if isinstance(value, np.generic) else value
    return str(value) if isinstance(value, float) and not math.isfinite(value) else value


def _words(value: Any) -> str:
    if isinstance(value, dict):
        present = (item for item in value.items() if item[1] is not None)
        return ", ".join(f"{key.replace('_', ' ')} {_words(entry)}" for key, entry in present)
    if isinstance(value, list):
        more = ["..."] * (len(value) > _MOST_ITEMS_SHOWN)
        return ", ".join([*map(_words, value[:_MOST_ITEMS_SHOWN]), *more])
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, str) and len(value) > _MOST_CHARACTERS_SHOWN:
        value = value[:_MOST_CHARACTERS_SHOWN] + "..."
    return value if isinstance(value, str) and value.isprintable() else repr(value)
