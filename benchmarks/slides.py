"""The evaluation in Adams's slides, for method="tree", and that method's speed, scaling and memory.

With --corpus, the sets are samples/NAME_PERCENT.csv (x, y, z) and their images classic/NAME.png.
Without, two of scikit-image's images are thinned by greedy removal; nothing is published for those.
"""

import multiprocessing
import re
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.interpolate import griddata
from skimage import data

import shared_codec as adit
from benchmarks import one_child_tree
from benchmarks.common import argument_parser, best_time, print_table, psnr, require
from shared_codec.coders import tree
from shared_codec.container.limits import MAX_SIDE
from shared_codec.geometry.points import Points
from shared_codec.geometry.render import render
from shared_codec.geometry.selection import thin_picture

PERCENTS = (0.5, 1, 2, 4)
#: Lossless bytes of ADIT and of IT. The slides' ct is an image that we do not have.
PUBLISHED_BYTES = {
    ("lena", 0.5): (2779, 2797),
    ("lena", 1): (5098, 5115),
    ("lena", 2): (9284, 9329),
    ("lena", 4): (16729, 16846),
    ("peppers", 0.5): (2827, 2833),
    ("peppers", 1): (5217, 5229),
    ("peppers", 2): (9527, 9571),
    ("peppers", 4): (17180, 17285),
}
#: The PSNR of ADIT and of IT from the first `PREVIEW_BYTES`.
PUBLISHED_PSNR = {("lena", 2): (27.46, 25.07)}
PREVIEW_BYTES = 6000
CURVE_POINTS = 40
NOT_PUBLISHED = ("-", "-")


class SampleSet(NamedTuple):
    """Samples of a grey image."""

    name: str
    percent: float
    image: NDArray[Any]
    points: Points

    @property
    def key(self) -> tuple[str, float]:
        """The set's row in the published tables."""
        return self.name, self.percent

    @property
    def label(self) -> str:
        """The set's name in tables and plots."""
        return f"{self.name} at {self.percent:g}%"

    def quality(self, picture: NDArray[Any]) -> float:
        """Return a picture's PSNR; the peak is that of the bits that the image uses."""
        return psnr(self.image, picture, (1 << int(self.image.max()).bit_length()) - 1)

    def encode(self) -> bytes:
        """Return the set's file, after checking that it holds the samples."""
        x, y, codes = self.points
        samples = adit.Samples(x, y, codes[:, 0].astype(self.image.dtype), self.image.shape)
        blob = adit.encode(samples, method="tree")
        require(same_samples(adit.decode_samples(blob), samples), f"{self.label} comes back")
        return blob


def same_samples(first: adit.Samples, second: adit.Samples) -> bool:
    """Tell whether two sets of grey samples are equal, in any order."""
    tables = (np.column_stack([each.x, each.y, each.values]) for each in (first, second))
    return np.array_equal(*(table[np.lexsort(table.T)] for table in tables))


def load_sets(corpus: Path | None) -> list[SampleSet]:
    """Return the sets of a corpus, or else make some."""
    sets = []
    if corpus is None:
        for name, image in (("camera", data.camera()), ("coins", data.coins())):
            for percent in PERCENTS:
                count = round(image.size * percent / 100)
                points = thin_picture(image[..., None].astype(np.int32), count)
                sets.append(SampleSet(name, percent, image, points))
        return sets
    for path in (corpus / "samples").glob("*_*.csv"):
        name, percent = path.stem.rsplit("_", 1)
        x, y, z = np.loadtxt(path, np.int32, delimiter=",", skiprows=1).T.copy()
        image = iio.imread(corpus / "classic" / f"{name}.png")
        sets.append(SampleSet(name, float(percent), image, Points(x, y, z[:, None])))
    require(sets, f"{corpus / 'samples'} holds sample sets")
    return sorted(sets, key=lambda each: each.key)


def print_sizes(sets: list[SampleSet]) -> None:
    """Print the slides' lossless table, with whole files."""
    rows: list[tuple[object, ...]] = []
    compared = []
    for each in sets:
        size, published = len(each.encode()), PUBLISHED_BYTES.get(each.key)
        rows.append((each.label, len(each.points.x), size, *(published or NOT_PUBLISHED)))
        if published:
            compared.append((size, *published))
    if compared:
        rows.append(("all that are published", "", *np.sum(compared, axis=0)))
    print_table(
        "Lossless bytes", ["Set", "Samples", "Ours", "Published ADIT", "Published IT"], rows
    )


def previews(each: SampleSet, sizes: NDArray[np.int64]) -> tuple[list[float], list[float]]:
    """Return the PSNR from these many bytes: of our file, and of the tree without averages."""
    shape, blob = each.image.shape, each.encode()
    payload = one_child_tree.encode(each.points, shape)
    decoded = one_child_tree.decode(payload, True, shape).in_raster_order()
    require(
        all(map(np.array_equal, decoded, each.points.in_raster_order())), "the variant is exact"
    )
    framing = len(blob) - len(tree.encode(each.points, shape))
    rows, columns = (np.arange(side, dtype=np.int32) for side in shape)
    ours, variant = [], []
    for size in map(int, sizes):
        ours.append(each.quality(adit.decode(blob, max_bytes=size)))
        x, y, codes = one_child_tree.decode(payload[: size - framing], False, shape)
        variant.append(each.quality(render(x, y, codes, columns, rows)[..., 0]))
    return ours, variant


def plot_previews(sets: list[SampleSet], path: Path) -> None:
    """Draw PSNR against bytes for each set, and print what the plots show."""
    figure, rows = Figure(figsize=(5 * len(sets), 4), layout="constrained"), []
    for axes, each in zip(figure.subplots(1, len(sets), squeeze=False)[0], sets, strict=True):
        sizes = np.linspace(0, len(each.encode()), CURVE_POINTS + 1, dtype=np.int64)[1:]
        ours, variant = previews(each, np.append(sizes, PREVIEW_BYTES))
        preview = ours.pop(), variant.pop()
        published = PUBLISHED_PSNR.get(each.key)
        gain = np.subtract(ours, variant)
        rows.append((each.label, *preview, *(published or NOT_PUBLISHED), gain.mean(), gain.max()))
        axes.plot(sizes, ours, label="ADIT, ours")
        axes.plot(sizes, variant, "--", label="one child's value")
        if published:
            axes.plot(PREVIEW_BYTES, published[0], "ko", label="ADIT, published")
            axes.plot(PREVIEW_BYTES, published[1], "kx", label="IT, published")
        axes.set(title=each.label, xlabel="Bytes", ylabel="PSNR (dB)")
        axes.legend()
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path)
    columns = ["Set", "Ours", "One child's value", "Published ADIT", "Published IT"]
    title = f"PSNR from {PREVIEW_BYTES} bytes, and the gain from averages over all prefixes"
    print_table(title, [*columns, "Mean gain", "Largest gain"], rows)
    print(f"\nThe curves are in {path}.")


def speed_row(each: SampleSet) -> tuple[object, ...]:
    """Time decoding and rendering, beside SciPy's rendering alone."""
    blob, (x, y, codes) = each.encode(), each.points
    grid = tuple(np.indices(each.image.shape))
    ours = best_time(lambda: adit.decode(blob), 15)
    scipy = best_time(lambda: griddata((y, x), codes[:, 0], grid))
    return each.label, 1e3 * ours, 1e3 * scipy, scipy / ours


def random_samples(count: int, side: int) -> adit.Samples:
    """Return 8-bit noise at random places of a square canvas."""
    random = np.random.default_rng(0)
    y, x = np.divmod(random.choice(side * side, count, replace=False), side)
    return adit.Samples(x, y, random.integers(0, 256, count, np.uint8), (side, side))


def coding_times(count: int, side: int) -> NDArray[np.float64]:
    """Return the seconds to encode random samples, and to decode them."""
    samples = random_samples(count, side)
    blob = adit.encode(samples, method="tree")
    require(same_samples(adit.decode_samples(blob), samples), "random samples come back")
    jobs = (lambda: adit.encode(samples, method="tree"), lambda: adit.decode_samples(blob))
    return np.array([best_time(job, 3) for job in jobs])


def print_scaling() -> None:
    """Print how the time grows from 100,000 samples to a million."""
    rows = []
    for name, small_side, large_side in (("same canvas", 4096, 4096), ("same density", 1295, 4096)):
        small, large = coding_times(10**5, small_side), coding_times(10**6, large_side)
        rows.append((name, *large, *(large / small)))
    columns = ["", "Encode (s)", "Decode (s)", "Encode / 100,000", "Decode / 100,000"]
    print_table("A million samples on 4096 x 4096", columns, rows)


def vast_canvas_megabytes() -> float | str:
    """Code 1000 samples on the largest canvas, and return this process's peak memory."""
    coding_times(1000, MAX_SIDE)
    status = Path("/proc/self/status")  # Unlike getrusage, it leaves out the parent's peak.
    peak = re.search(r"VmHWM:\s*(\d+)", status.read_text()) if status.exists() else None
    return int(peak[1]) * 1024 / 1e6 if peak else "needs Linux"


def main() -> None:
    """Run the evaluation."""
    arguments = argument_parser(__doc__).parse_args()
    sets = load_sets(arguments.corpus)
    print_sizes(sets)
    plotted = [each for each in sets if each.percent == (1 if each.name == "ct" else 2)] or sets
    plot_previews(plotted, arguments.output / "slides.png")
    columns = ["Set", "Decode and render (ms)", "griddata (ms)", "Times as fast"]
    print_table("Speed", columns, map(speed_row, plotted))
    print_scaling()
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        rows = [("1000 samples on 2^20 x 2^20", fresh.apply(vast_canvas_megabytes))]
    print_table("Peak memory of a whole process", ["Encode and decode_samples", "MB"], rows)


if __name__ == "__main__":
    main()
