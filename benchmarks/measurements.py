"""Relative bounds against bit rounding, bounds of noise against absolute ones, and large files."""

import filecmp
import functools
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numcodecs
import numpy as np
import tifffile
from numcodecs.pcodec import PCodec
from numpy.typing import NDArray
from skimage import data

import shared_codec as adit
from benchmarks.common import (
    argument_parser,
    best_time,
    load_images,
    print_table,
    require,
    run_program,
)

_SHARE, _KEPT_BITS, _DEVIATIONS, _TILE = 0.01, 6, 0.5, 512
_RANDOM = np.random.default_rng(0)


def _floats(corpus: Path | None) -> Iterator[tuple[str, NDArray[Any]]]:
    for path in sorted(corpus.glob("science/*.npz")) if corpus else ():
        yield path.stem, next(iter(np.load(path).values()))
    yield "disparity", data.stereo_motorcycle()[2]
    stars = data.hubble_deep_field()[..., 0] ** 2.5 / 300
    yield "simulated sky, about zero", _RANDOM.normal(stars, 5).astype(np.float32)


def _bit_rounded(values: NDArray[Any]) -> Any:
    return PCodec().encode(numcodecs.BitRound(_KEPT_BITS).encode(values.copy()).view(values.dtype))


def _verified(values: NDArray[Any], **options: Any) -> bytes:
    blob, is_finite = adit.encode(values, **options), np.isfinite(values)
    tolerance = adit.describe(blob).tolerance or adit.Tolerance(options.get("max_error", 0))
    errors = np.abs(adit.decode(blob)[is_finite].astype(float) - values[is_finite])
    require((errors <= tolerance.allowance(values[is_finite])).all(), f"{options} holds")
    return blob


def _relative(name: str, values: NDArray[Any]) -> list[Any]:
    blob, rival = _verified(values, max_relative_error=_SHARE), _bit_rounded(values)
    ours = functools.partial(adit.encode, values, max_relative_error=_SHARE)
    writing = best_time(ours) / best_time(lambda: _bit_rounded(values))
    reading = best_time(lambda: adit.decode(blob)) / best_time(lambda: PCodec().decode(rival))
    return [name, len(blob) / len(rival), writing, reading]


def _of_noise(name: str, counts: NDArray[Any]) -> list[Any]:
    blob = _verified(counts, max_noise_error=_DEVIATIONS)
    tolerance = adit.describe(blob).tolerance
    assert tolerance
    least = int(tolerance.allowance(counts).min())
    return [name, *(len(blob) / len(_verified(counts, max_error=bound)) for bound in (least, 0))]


def _converted(side: int) -> list[Any]:
    scene = data.camera().astype(np.uint16) * 8
    kinds = [scene + _RANDOM.integers(30, size=scene.shape, dtype=np.uint16) for _ in range(37)]
    tiles = (kinds[number % len(kinds)] for number in range((side // _TILE) ** 2))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        form = {"shape": (side, side), "dtype": "u2", "tile": (_TILE, _TILE)}
        tifffile.imwrite(folder / "a.tif", tiles, bigtiff=True, **form)  # type: ignore[arg-type]
        commands = "encode a.tif a.adit --verify", "decode a.adit b.tif"
        runs = [
            run_program(f"import adit_cli; adit_cli.main({each.split()})", folder)
            for each in commands
        ]
        require(filecmp.cmp(folder / "a.tif", folder / "b.tif", False), "the file comes back")
    return [round(2 * side**2 / 1e6), *(run.megabytes for run in runs)]


def main() -> None:
    """Print the tables."""
    parser = argument_parser(__doc__)
    parser.add_argument("--sides", type=int, nargs="*", default=[16384], help="of large TIFF files")
    given = parser.parse_args()
    rows = (_relative(*each) for each in _floats(given.corpus))
    print_table("1%, over BitRound(6) with pcodec", ["data", "size", "writing", "reading"], rows)
    simulated = {"simulated": lambda: _RANDOM.poisson(data.cell()).astype(np.uint16) * 2}
    rows = (_of_noise(*each) for each in load_images(given.corpus, "microscopy", simulated).items())
    print_table("Half a deviation", ["data", "over max_error", "over lossless"], rows)
    print_table("Megabytes", ["file", "encode --verify", "decode"], map(_converted, given.sides))


if __name__ == "__main__":
    main()
