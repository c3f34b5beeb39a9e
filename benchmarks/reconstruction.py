"""Kriging beside SciPy's griddata and scikit-image's biharmonic inpainting."""

import time
import tracemalloc
from collections.abc import Callable

import numpy as np
from scipy.interpolate import griddata
from skimage import data
from skimage.restoration import inpaint_biharmonic

import shared_codec as adit
import skimage_adit
from benchmarks.common import argument_parser, load_images, print_table, psnr, require
from benchmarks.peers import Array
from benchmarks.rasters import PHOTOS

SIDE = 256


def _scipy(method: str) -> Callable[[Array, Array], Array]:
    def interpolate(picture: Array, known: Array) -> Array:
        given = np.nonzero(known), picture[known], tuple(np.indices(known.shape))
        result = griddata(*given, method)
        return np.where(np.isnan(result), griddata(*given, "nearest"), result).clip(0, 255)

    return interpolate


def _biharmonic(picture: Array, known: Array) -> Array:
    return np.asarray(inpaint_biharmonic(picture * known[..., None], ~known, channel_axis=-1))


def _kriging(picture: Array, known: Array) -> Array:
    result = adit.krige(np.argwhere(known), picture[known], known.shape, threads=1)
    require(np.array_equal(result[known], picture[known]), "known values stay")
    return result


def _chosen(picture: Array) -> Array:
    samples = skimage_adit.sample(picture.astype(np.uint8), 0.02, method="tree")
    known = np.zeros(picture.shape[:2], bool)
    known[samples.y, samples.x] = True
    return known


def _photographs(pictures: list[Array]) -> None:
    chance = np.random.default_rng(0).random((SIDE, SIDE))
    rows, columns = np.indices(chance.shape)
    patterns = {f"random {share:.0%}": chance < share for share in (0.02, 0.1, 0.25)}
    patterns["all but blocks of 16"] = (rows // 16 % 3 != 1) | (columns // 16 % 3 != 1)
    patterns["every sixth row"] = rows % 6 == 0
    masks = {name: [known] * len(pictures) for name, known in patterns.items()}
    masks["2%, by greedy removal"] = list(map(_chosen, pictures))
    table = []
    for name, knowns in masks.items():
        scores, seconds = [], []
        for method in (_scipy("linear"), _scipy("cubic"), _biharmonic, _kriging):
            start = time.process_time()
            results = list(map(method, pictures, knowns))
            seconds.append(time.process_time() - start)
            scores.append([psnr(*pair, 255) for pair in zip(pictures, results, strict=True)])
        least = (scores[-1] - np.max(scores[:-1], axis=0)).min()
        table.append((name, *np.mean(scores, axis=1), least, seconds[-1] / seconds[-2]))
    titles = (
        "Known",
        "Linear",
        "Cubic",
        "Biharmonic",
        "Kriging",
        "Least lead",
        "Time, over biharmonic's",
    )
    print_table("Mean PSNR in dB", titles, table)


def _held_out(name: str, depth: Array) -> tuple[object, ...]:
    is_held = (depth > 0) & (np.random.default_rng(0).random(depth.shape) < 0.1)
    errors = [
        skimage_adit.reconstruct(depth.astype(float), is_held | (depth == 0), method=method)[
            is_held
        ]
        - depth[is_held]
        for method in ("kriging", "linear")
    ]
    squares = np.sqrt(np.square(errors).mean(axis=1))
    sizes = np.abs(errors).mean(axis=1)
    return name, squares[0] / squares[1], sizes[0] / sizes[1]


def _cost_of_a_pixel(picture: Array, repeats: int) -> Array:
    large = np.tile(picture.astype(np.float32), (repeats, repeats, 1))
    is_unknown = np.random.default_rng(0).random(large.shape[:2]) > 0.1
    tracemalloc.start()
    start = time.perf_counter()
    skimage_adit.reconstruct(large, is_unknown)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([1e6 * seconds, peak]) / is_unknown.size


def main() -> None:
    """Print the errors on photographs and on depth scans, and how the cost grows."""
    corpus = argument_parser(__doc__).parse_args().corpus
    photos = load_images(corpus, "photos", PHOTOS).values()
    middles = [(photo, max(min(128, len(photo) - SIDE), 0)) for photo in photos]
    pictures = [photo[top : top + SIDE, 128 : 128 + SIDE].astype(float) for photo, top in middles]
    _photographs(pictures)

    def thinned() -> Array:
        disparity = np.nan_to_num(data.stereo_motorcycle()[2], posinf=0)
        return np.where(np.random.default_rng(1).random(disparity.shape) < 0.05, disparity, 0)

    scans = load_images(corpus, "sparse", {"disparity": thinned})
    rows = [_held_out(*scan) for scan in scans.items()]
    print_table("A tenth held out: error over linear's", ("Scan", "RMS", "Mean"), rows)
    costs = [
        (round((SIDE * each) ** 2 / 1e6, 1), *_cost_of_a_pixel(pictures[0], each))
        for each in (6, 19)
    ]
    print_table("From 10%, for each pixel", ("Megapixels", "Microseconds", "Bytes"), costs)


if __name__ == "__main__":
    main()
