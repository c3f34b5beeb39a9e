"""The mesh coder beside the tree and Draco: sizes, previews, speed, and how time grows."""

import tracemalloc
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import DracoPy
import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import griddata
from skimage import data

import shared_codec as adit
from benchmarks.common import argument_parser, best_time, print_table, psnr, require

PREVIEW_BYTES = (2400, 6000, 7800)
PREVIEW_DENSITY = "_2"
LARGEST_SIDE = 1 << 20
Sets = dict[str, tuple[adit.Samples, NDArray[Any]]]


def _sample_sets(corpus: Path | None) -> Sets:
    """Return samples, each set with the picture that it was taken from."""
    if corpus is None:
        cat = data.chelsea()[..., 1]  # Not among the pictures that the coder was trained on.
        return {
            f"chelsea_{percent}": (adit.select_samples(cat, percent / 100, method="tree"), cat)
            for percent in (1, 2, 4)
        }
    sets = {}
    for path in sorted((corpus / "samples").glob("*.csv")):
        picture = iio.imread(corpus / "classic" / f"{path.stem.split('_')[0]}.png")
        x, y, z = np.loadtxt(path, int, delimiter=",", skiprows=1).T
        sets[path.stem] = adit.Samples(x, y, z.astype(picture.dtype), picture.shape), picture
    return sets


def _verified(samples: adit.Samples, **options: Any) -> bytes:
    blob = adit.encode(samples, **options)
    tables = [np.c_[each.y, each.x, each.values] for each in (samples, adit.decode_samples(blob))]
    require(np.array_equal(*(np.unique(table, axis=0) for table in tables)), "samples come back")
    return blob


def _draco_size(samples: adit.Samples) -> int:
    cloud = np.c_[samples.x, samples.y, samples.values].astype(np.float32)
    bits = int(cloud.max()).bit_length()
    grid = {"quantization_range": 2**bits - 1, "quantization_origin": [0, 0, 0]}
    return len(DracoPy.encode(cloud, quantization_bits=bits, compression_level=10, **grid))


def _size_rows(sets: Sets) -> Iterator[list[object]]:
    for name, (samples, _) in sets.items():
        settings: list[dict[str, Any]] = [{}, {"progressive": False}, {"method": "tree"}]
        sizes = [len(_verified(samples, **options)) for options in settings]
        yield [name, len(samples.x), *sizes, _draco_size(samples)]


def _preview_rows(sets: Sets) -> Iterator[list[object]]:
    for name, (samples, picture) in sets.items():
        peak = 2 ** int(picture.max()).bit_length() - 1
        lattice = tuple(np.indices(picture.shape)[::-1])
        peer = best_time(partial(griddata, (samples.x, samples.y), samples.values, lattice))
        for method in ("mesh", "tree"):
            blob = _verified(samples, method=method)
            previews = [adit.decode(blob[:size], partial=True) for size in PREVIEW_BYTES]
            seconds = best_time(partial(adit.decode, blob), 20)
            qualities = [psnr(picture, each, peak) for each in (*previews, adit.decode(blob))]
            yield [name, method, *qualities, 1000 * seconds, peer / seconds]


def _random_samples(count: int) -> adit.Samples:
    random = np.random.default_rng(0)
    y, x = np.divmod(random.choice(LARGEST_SIDE**2, count, replace=False), LARGEST_SIDE)
    values = random.integers(0, 256, count, np.uint8)
    return adit.Samples(x, y, values, (LARGEST_SIDE, LARGEST_SIDE))


def _scaling_row(count: int) -> list[Any]:
    samples = _random_samples(count)
    tracemalloc.start()
    blob = _verified(samples)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    jobs = partial(adit.encode, samples), partial(adit.decode_samples, blob)
    return [count, *(best_time(job, 1) for job in jobs), megabytes]


def main() -> None:
    """Print the tables."""
    sets = _sample_sets(argument_parser(__doc__).parse_args().corpus)
    print_table(
        "Samples without loss, bytes",
        ["Set", "Samples", "Mesh", "Mesh, one layer", "Tree", "Draco"],
        _size_rows(sets),
    )
    prefixes = [f"{size} bytes, dB" for size in PREVIEW_BYTES]
    print_table(
        "Previews, and decoding with drawing beside griddata's drawing",
        ["Set", "Method", *prefixes, "All, dB", "Decode, ms", "Times as fast"],
        _preview_rows({name: sets[name] for name in sets if name.endswith(PREVIEW_DENSITY)}),
    )
    few, many, most = (_scaling_row(count) for count in (1000, 100_000, 1_000_000))
    ratios = ["last ratio", *(large / small for small, large in zip(many, most, strict=True))]
    print_table(
        "Random samples on the largest canvas",
        ["Samples", "Encode, s", "Decode, s", "Reserved memory, MB"],
        [few, many, most, ratios[:1] + ratios[2:]],
    )


if __name__ == "__main__":
    main()
