"""The call with no options, on arrays of many kinds: the worst case of each figure.

Run it after every change to the encoder. It ends with status 1 if a figure passes its limit.
"""

import io
import math
import time
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from PIL import Image

import shared_codec as adit
from benchmarks import varied
from benchmarks.common import argument_parser, best_time, print_table, require
from benchmarks.varied import Array

_LEAST_PREVIEWED_BYTES, _LEAST_COMPARED_BYTES = 20_000, 2000
_PERCENTAGES = (5, 6, 8, 10, 15, 20, 25, 30, 40, 50, 60, 70, 85, 95)


class Figure(NamedTuple):
    """What is measured for each array, and the most that it may be."""

    meaning: str
    limit: float


FIGURES = {
    "preview": Figure("dB by which the first 5% trail a raster made for that size", 3),
    "setback": Figure("dB by which a longer prefix trails a shorter one", 0.5),
    "size": Figure("size, over that of effort 1", 1.25),
    "encode": Figure("time to encode, over that of effort 1", 4),
    "png": Figure("size, over that of an optimised PNG", 1),
    "effort 3": Figure("size at effort 3, over the smaller of efforts 1 and 2", 1.02),
    "decode": Figure("time to decode, over PNG's", math.inf),
}


def _seconds(job: Callable[[], object]) -> float:
    return best_time(job, 3, time.process_time)


def _decibels(original: Array, picture: Array) -> float:
    """Return the negated mean squared error in dB; it is -inf if a sample is lost."""
    is_sample = np.isfinite(original)
    error = float(np.mean(np.square(picture[is_sample] - original[is_sample].astype(np.float64))))
    return -10 * math.log10(max(error, 1e-300)) if math.isfinite(error) else -math.inf


def _previews(array: Array, blob: bytes) -> dict[str, float]:
    sizes = [len(blob) * percentage // 100 for percentage in _PERCENTAGES]
    levels = [_decibels(array, adit.decode(blob[:size], partial=True)) for size in sizes]
    figures = {"setback": max(max(levels[: n + 1]) - level for n, level in enumerate(levels))}
    try:
        made = adit.encode(array, max_bytes=sizes[0], method="raster")
    except ValueError:  # The mask of the holes alone is longer.
        return figures
    return figures | {"preview": _decibels(array, adit.decode(made)) - levels[0]}


def _against_png(array: Array, blob: bytes) -> dict[str, float]:
    has_channels = array.ndim == 3 and array.shape[2] <= 4 and array.dtype == np.uint8
    if not (has_channels or (array.ndim == 2 and array.dtype in (bool, np.uint8, np.uint16))):
        return {}
    png = io.BytesIO()
    Image.fromarray(array).save(png, "PNG", optimize=True)
    theirs = _seconds(lambda: Image.open(io.BytesIO(png.getvalue())).load())
    figures = {"decode": _seconds(lambda: adit.decode(blob, threads=1)) / theirs}
    return figures | ({"png": len(blob) / png.tell()} if len(blob) > _LEAST_COMPARED_BYTES else {})


def measure(array: Array) -> tuple[bytes, dict[str, float]]:
    """Return an array's default file, and those of the `FIGURES` that apply to it."""
    quick, default, small = blobs = [adit.encode(array, effort=effort) for effort in (1, 2, 3)]
    for blob in blobs:
        require(np.array_equal(adit.decode(blob), array, equal_nan=True), "the file is exact")
    figures = {
        "size": len(default) / len(quick),
        "effort 3": len(small) / min(len(quick), len(default)),
        "encode": _seconds(lambda: adit.encode(array, threads=1))
        / _seconds(lambda: adit.encode(array, effort=1, threads=1)),
    }
    is_bilevel = len(np.unique(array)) <= 2
    if len(default) >= _LEAST_PREVIEWED_BYTES and not is_bilevel:
        figures |= _previews(array, default)
    return default, figures | _against_png(array, default)


def main() -> None:
    """Print the worst case of each figure, and on request all of them."""
    parser = argument_parser(__doc__)
    parser.add_argument("--all", action="store_true", help="print a row for each array")
    parser.add_argument("names", nargs="*", help="measure only these arrays")
    arguments = parser.parse_args()
    results: dict[str, dict[str, float]] = {}
    rows: list[list[Any]] = []
    for name, array in varied.arrays(arguments.corpus):
        if name in (arguments.names or [name]):
            blob, results[name] = measure(array)
            coders = " ".join(layer.coder for layer in adit.inspect(blob).layers)
            rows.append([name, len(blob), *(results[name].get(key, "") for key in FIGURES), coders])
    if arguments.all:
        print_table("Each array", ["Array", "Bytes", *FIGURES, "Layers"], rows)
    worst = {
        key: max((figures.get(key, -math.inf), name) for name, figures in results.items())
        for key in FIGURES
    }
    print_table(
        f"The worst of {len(results)} arrays",
        ["Figure", "Limit", "Worst", "Array"],
        ([*FIGURES[key], *worst[key]] for key in FIGURES),
    )
    raise SystemExit(any(worst[key][0] > FIGURES[key].limit for key in FIGURES))


if __name__ == "__main__":
    main()
