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
from adit_cli.planning import Input, read_input
from adit_formats.content import HEADER, Content, Request
from adit_formats.decoded import header_in
from adit_formats.points import Points

_MOST_ITEMS_SHOWN, _MOST_CHARACTERS_SHOWN = 8, 1024


def file_report(path: Input, partial: bool) -> dict[str, Any]:
    """Return what `adit.inspect` says about a file."""
    info = adit.inspect(read_input(path), partial=partial)
    pixels = info.frames * info.height * info.width
    return {
        "file": str(path),
        "size": info.size,
        "version": info.version,
        "content": "samples" if info.is_samples else "stack" if info.is_stack else "image",
        "shape": info.shape,
        "dtype": str(info.dtype),
        "frames": info.frames,
        "channels": info.channels,
        "method": info.method,
        "lossless": info.lossless,
        "bits_per_pixel": None if info.is_samples else 8 * info.size / pixels,
        "nodata": info.nodata,
        "layers": [
            {"coder": layer.coder, "end": layer.end, "max_error": layer.max_error}
            for layer in info.layers
        ],
        "metadata": info.metadata,
    }


def comparison_report(
    original: Input, other: Input, data_range: float | None, request: Request
) -> dict[str, Any]:
    """Return the sizes of two files, and how far the second is from the first."""
    from skimage_adit.evaluation import compare

    files = [read_input(original), read_input(other)]
    first, second = (
        read_for_comparison(data, path, request)
        for data, path in zip(files, (original, other), strict=True)
    )
    true, test = _comparable(first, second)
    nodata = {**second.options, **first.options}.get("nodata")
    holes, other_holes = (adit.pictures.holes_in(each, nodata) for each in (true, test))
    axis = first.options.get("channel_axis", "auto")
    measures = compare(
        np.ma.masked_array(true, holes), test, data_range=data_range, channel_axis=axis
    )
    return {
        "original_size": len(files[0]),
        "size": len(files[1]),
        "ratio": len(files[0]) / len(files[1]),
        **measures._asdict(),
        "holes_changed": int(np.count_nonzero(holes != other_holes)),
    }


def _comparable(first: Content, second: Content) -> tuple[NDArray[Any], NDArray[Any]]:
    """Return two pictures; for samples at the same positions, just their values."""
    if not isinstance(first.data, adit.Samples):
        return first.data, _picture(second.data)
    if isinstance(second.data, adit.Samples):
        (places, values), (other_places, other_values) = map(_in_order, (first, second))
        if np.array_equal(places, other_places):
            return values.ravel(), other_values.ravel()
    return _picture(first.data), _picture(second.data)


def _picture(data: NDArray[Any] | adit.Samples) -> NDArray[Any]:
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
        elif key == "metadata":
            if header := header_in(value):  # The header itself is for `--json`.
                del value["attributes"][HEADER]
                lines.append(("source", _words([header.get("format"), *header.get("holds", ())])))
            lines += [(name, _words(entry)) for name, entry in value.items() if entry != {}]
        elif value is not None:
            lines.append((key, " x ".join(map(str, value)) if key == "shape" else _words(value)))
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
