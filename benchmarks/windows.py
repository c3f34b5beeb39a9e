"""Windows, reductions and prefixes of a large elevation model, against a tiled GeoTIFF."""

import io
import tempfile
import tracemalloc
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any
from unittest import mock

import imageio.v3 as iio
import numpy as np
import rasterio
from matplotlib import cbook
from rasterio.windows import Window
from scipy import ndimage

import shared_codec as adit
from benchmarks.common import argument_parser, best_time, print_table, psnr, require
from benchmarks.peers import Array
from shared_codec.container import assembly

SIDE, TILE = 4096, 256
WINDOW = (2048, 2048 + TILE), (1024, 1024 + TILE)
SETTINGS: dict[str, dict[str, Any]] = {
    "default": {},
    "effort=1, progressive=False": {"effort": 1, "progressive": False},
}


class Counting(io.FileIO):
    """A file that notes what it hands out."""

    counts: list[int] = []  # noqa: RUF012

    def read(self, size: int | None = -1) -> bytes:
        """Read, and note how much."""
        self.counts.append(len(data := super().read(size)))
        return data


def elevation(corpus: Path | None) -> Array:
    """Return real heights, enlarged, with smaller mirrored copies of themselves as detail."""
    if corpus is None:
        heights = cbook.get_sample_data("jacksboro_fault_dem.npz")["elevation"]
    else:
        heights = iio.imread(corpus / "terrain" / "elev_vinschgau.tif")
        heights = np.maximum(heights, heights[heights > 0].min())
    heights = heights.astype(np.float32)
    broad = ndimage.zoom(heights, [SIDE / side for side in heights.shape], order=3)
    detail = np.pad(heights, [(0, SIDE - side) for side in heights.shape], mode="symmetric")
    return np.rint(4 * broad + detail * (broad - broad.min()) / np.ptp(broad)).astype(np.uint16)


def traffic(job: Callable[[], object]) -> tuple[int, int]:
    """Return the bytes that a job reads from `Counting` files, and in how many requests."""
    Counting.counts = []
    job()
    return sum(Counting.counts), len(Counting.counts)


def peak_memory(job: Callable[[], object]) -> int:
    """Return the most bytes that a job holds at once."""
    tracemalloc.start()
    job()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def windows(heights: Array, folder: Path) -> None:
    """Print what one tile costs, opening included."""
    tiff, path, larger = folder / "a.tif", folder / "a.adit", folder / "b.adit"
    layout = {"tiled": True, "blockxsize": TILE, "blockysize": TILE, "compress": "deflate"}
    with rasterio.open(
        tiff, "w", "GTiff", SIDE, SIDE, 1, dtype=heights.dtype, predictor=2, **layout
    ) as file:
        file.write(heights, 1)

    def by_rasterio(**options: Any) -> Array:
        with rasterio.open(tiff, **options) as file:
            return file.read(1, window=Window.from_slices(*WINDOW))

    peer_bytes = traffic(lambda: by_rasterio(opener=lambda name, mode="rb": Counting(name)))[0]
    expected, peer_time, rows = by_rasterio(), best_time(by_rasterio, 50), []
    for name, options in SETTINGS.items():
        adit.save(path, heights, tile_size=TILE, **options)
        adit.save(larger, np.tile(heights, (2, 5)), tile_size=TILE, **options)
        jobs = [lambda each=each: adit.load(each, window=WINDOW) for each in (path, larger)]
        require(all(np.array_equal(job(), expected) for job in jobs), "the window is right")
        times = [best_time(job, 50) for job in jobs]
        peaks = list(map(peak_memory, jobs))
        size = path.stat().st_size
        corners = range(0, SIDE, 3 * TILE)
        worst, requests = max(
            traffic(
                lambda y=y, x=x: adit.load(Counting(path), window=((y, y + TILE), (x, x + TILE)))
            )
            for y in corners
            for x in corners
        )
        own = traffic(lambda: adit.load(Counting(path), window=WINDOW))[0]
        against_peer = own / peer_bytes, times[0] / peer_time
        rows.append(
            (
                name,
                100 * worst / size,
                requests,
                *against_peer,
                times[1] / times[0],
                peaks[1] / peaks[0],
            )
        )
    columns = "", "Worst % of the file", "Requests", "Bytes against GeoTIFF", "Time against it"
    print_table("One tile", (*columns, "Time at ten times the area", "Memory there"), rows)


def _without_rounds(streams: Any, count: int, pieces: Any, _: int) -> Any:
    """Lay the parts out as a file without an index has them."""
    data, marks = assembly.interleave(streams, count, pieces)
    return [data], marks, []


def layouts(heights: Array, folder: Path) -> None:
    """Print what `reduce=32` reads, and what the layout costs against the plain one."""
    means, rows = heights.reshape(SIDE // 32, 32, -1, 32).mean(axis=(1, 3)), []
    for name, options in SETTINGS.items():
        blob = adit.encode(heights, tile_size=TILE, **options)
        with mock.patch.object(assembly, "in_rounds", _without_rounds):
            plain = adit.encode(heights, tile_size=TILE, **options)
        require(np.array_equal(adit.decode(blob), heights), "the heights come back")
        adit.write_file(folder / "a.adit", blob)
        read = traffic(lambda: adit.load(Counting(folder / "a.adit"), reduce=32))[0]
        error = np.sqrt(np.mean(np.square(adit.decode(blob, reduce=32) - means))) / np.ptp(heights)
        losses = [
            np.subtract(
                *(psnr(heights, adit.decode(each, max_bytes=int(size))) for each in (plain, blob))
            )
            for size in np.geomspace(0.005, 0.9, 24) * len(plain)
        ]
        growth = 100 * (len(blob) / len(plain) - 1)
        rows.append(
            (name, 100 * read / len(blob), 100 * error, growth, np.mean(losses), max(losses))
        )
    columns = "", "% read at reduce=32", "Its error, % of the range", "% larger for the index"
    print_table("The layout", (*columns, "Mean dB lost by prefixes", "Most"), rows)


def tile_sizes(heights: Array) -> None:
    """Print what small tiles cost."""
    sizes = {
        side: len(adit.encode(heights, tile_size=side)) for side in (2048, 1024, 512, 256, 128)
    }
    rows = [(side, 100 * (size / sizes[2048] - 1)) for side, size in sizes.items()]
    print_table("Tiles", ("Side", "% larger"), rows)


def main() -> None:
    """Run the benchmark."""
    warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
    heights = elevation(argument_parser(__doc__).parse_args().corpus)
    with tempfile.TemporaryDirectory() as folder:
        windows(heights, Path(folder))
        layouts(heights, Path(folder))
    tile_sizes(heights)


if __name__ == "__main__":
    main()
