"""Triangle meshes: choosing samples beside pydelatin, and drawing them beside SciPy."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pydelatin import Delatin
from scipy.interpolate import griddata
from scipy.ndimage import gaussian_filter
from skimage import data

import shared_codec as adit
from benchmarks.common import argument_parser, best_time, load_images, print_table, psnr, require
from shared_codec.geometry.points import Points
from shared_codec.geometry.render import render
from shared_codec.geometry.selection import importance_order

DENSITY = 0.02
BOUNDS = (0.01, 0.002)  # Shares of a terrain's range of heights.
Rows = Iterator[list[object]]


def _hills() -> NDArray[np.uint16]:
    noise = np.random.default_rng(0).normal(size=(512, 512))
    heights = sum(gaussian_filter(noise, 2**octave) * 4**octave for octave in range(1, 7))
    return np.rint((heights - np.min(heights)) / np.ptp(heights) * 30000).astype(np.uint16)


def _drawn(points: Points, shape: tuple[int, ...]) -> NDArray[np.int32]:
    columns, rows = (np.arange(side, dtype=np.int32) for side in shape[::-1])
    return render(*points, columns, rows)[..., 0]


def _delatin(image: NDArray[Any], **limits: Any) -> Points:
    x, y, z = np.rint(Delatin(image.astype(np.float32), **limits).vertices).astype(np.int32).T
    return Points(x, len(image) - 1 - y, z[:, None].copy())  # Its rows count from the bottom.


def _quality_rows(name: str, image: NDArray[Any]) -> Rows:
    count, peak = round(DENSITY * image.size), 2 ** int(image.max()).bit_length() - 1
    peer = partial(_delatin, image, max_error=0, max_points=count)
    peer_time = best_time(peer)
    yield [name, "pydelatin", psnr(image, _drawn(peer(), image.shape), peak), peer_time, 1.0]
    settings: dict[str, dict[str, Any]] = {
        f"effort {level}": {"effort": level} for level in (1, 2, 3)
    }
    for label, options in {**settings, "greedy removal (tree)": {"method": "tree"}}.items():
        encode = partial(adit.encode, image, density=DENSITY, **options)
        blob = encode()
        require(len(adit.decode_samples(blob).x) == count, "as many points as the peer")
        seconds = best_time(encode, 3 if label == "effort 1" else 1)
        yield [name, label, psnr(image, adit.decode(blob), peak), seconds, seconds / peer_time]


def _bound_rows(name: str, terrain: NDArray[Any]) -> Rows:
    for share in BOUNDS:
        bound = round(share * int(np.ptp(terrain)))
        blob = adit.encode(terrain, method="mesh", max_error=bound)
        require(np.abs(adit.decode(blob) - terrain.astype(int)).max() <= bound, "the bound holds")
        ours = len(adit.decode_samples(blob).x)
        # Rounding to whole numbers hides half a unit, so the peer gets that too.
        theirs = len(_delatin(terrain, max_error=bound + 0.5).x)
        yield [name, bound, theirs, ours, ours / theirs, len(blob)]


def _drawing_row(name: str, image: NDArray[Any]) -> list[object]:
    points = _delatin(image, max_error=0, max_points=round(DENSITY * image.size))
    lattice = tuple(np.indices(image.shape)[::-1])
    peer = partial(griddata, (points.x, points.y), points.codes[:, 0], lattice)
    ours = partial(_drawn, points, image.shape)
    # SciPy cuts some cocircular cells the other way.
    require(np.mean(np.abs(ours() - peer()) <= 0.501) > 0.95, "the pictures agree")
    peer_time, our_time = best_time(peer), best_time(ours, 20)
    return [name, len(points.x), 1000 * peer_time, 1000 * our_time, peer_time / our_time]


def _ranking_time(count: int) -> float:
    random = np.random.default_rng(0)
    y, x = np.array(np.divmod(random.choice(1 << 40, count, replace=False), 1 << 20), np.int32)
    points = Points(x, y, random.integers(0, 256, (count, 1), np.int32))
    return best_time(partial(importance_order, points), 1)


def main() -> None:
    """Print the tables."""
    corpus = argument_parser(__doc__).parse_args().corpus
    images = load_images(corpus, "classic", {"camera": data.camera})
    images = {name: image for name, image in images.items() if image.ndim == 2}
    terrains = load_images(corpus, "terrain", {"hills": _hills})
    terrains = {name: heights for name, heights in terrains.items() if heights.dtype == np.uint16}
    print_table(
        f"Meshes of {DENSITY:.0%} of the pixels",
        ["Image", "Method", "PSNR, dB", "Seconds", "Time / pydelatin's"],
        (row for item in images.items() for row in _quality_rows(*item)),
    )
    print_table(
        "Terrain within a bound",
        ["Terrain", "Bound", "pydelatin's points", "Our points", "Ratio", "Bytes"],
        (row for item in terrains.items() for row in _bound_rows(*item)),
    )
    print_table(
        "Triangulating and drawing",
        ["Image", "Points", "griddata, ms", "Ours, ms", "Times as fast"],
        (_drawing_row(*item) for item in images.items()),
    )
    small, large = _ranking_time(100_000), _ranking_time(1_000_000)
    print_table(
        "Ranking samples on the largest canvas",
        ["100,000, seconds", "1,000,000, seconds", "Ratio"],
        [[small, large, large / small]],
    )


if __name__ == "__main__":
    main()
