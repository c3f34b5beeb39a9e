"""What the hosts cost: start-up, thumbnails, Zarr against Blosc-Zstd, and long stacks."""

import io
import multiprocessing
import resource
import statistics
import subprocess
import sys
import sysconfig
import tempfile
import time
import venv
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import imageio.v2
import imageio.v3 as iio
import numpy as np
import zarr
from matplotlib import cbook
from numpy.typing import NDArray
from PIL import Image
from skimage import data

import adit_hook
import imageio_adit  # noqa: F401 (registers both hosts, also without the hook)
from benchmarks.common import argument_parser, best_time, load_images, print_table, psnr, require
from zarr_adit import AditCodec

STARTS = 100
LARGE_SIZE = (6000, 4000)
FRAME_SIDE = 512
MEGABYTE = 1e6


def start_up(folder: Path, corpus: Path | None) -> None:
    """Time an empty program in two new environments, one of which has the hook."""
    hook = Path(adit_hook.__file__).parent
    pythons = []
    for name in ("without", "with"):
        venv.create(folder / name, symlinks=True)
        paths = sysconfig.get_paths("venv", vars={"base": folder / name})
        pythons.append(Path(paths["scripts"], "python"))
    Path(paths["purelib"], hook.name).symlink_to(hook)
    Path(paths["purelib"], "adit_hook.pth").symlink_to(hook / "adit_hook.pth")

    def seconds(python: Path, code: str = "pass") -> float:
        start = time.perf_counter()
        subprocess.run([python, "-I", "-c", code], check=True)
        return time.perf_counter() - start

    seconds(pythons[1], "import sys; assert 'adit_hook' in sys.modules")
    runs = [[seconds(python) for python in pythons] for _ in range(STARTS)]
    without, with_hook = (1000 * statistics.median(times) for times in zip(*runs, strict=True))
    columns = ["without the hook (ms)", "with it (ms)", "added (ms)"]
    print_table("Python's start", columns, [[without, with_hook, with_hook - without]])


def thumbnail(folder: Path, corpus: Path | None) -> None:
    """Time a thumbnail and a full decode of 24 megapixels, tiled from photographs."""
    photos = load_images(corpus, "photos", {"astronaut": data.astronaut, "coffee": data.coffee})
    tiles = [Image.fromarray(photo) for photo in photos.values()]
    large, step = Image.new("RGB", LARGE_SIZE), min(min(tile.size) for tile in tiles)
    corners = [(x, y) for y in range(0, large.height, step) for x in range(0, large.width, step)]
    for number, corner in enumerate(corners):
        large.paste(tiles[number % len(tiles)], corner)
    stream = io.BytesIO()
    large.save(stream, "ADIT")

    def small() -> Image.Image:
        image = Image.open(stream)
        image.thumbnail((256, 256))
        return image

    require(Image.open(stream).tobytes() == large.tobytes(), "the large image comes back")
    large.thumbnail((256, 256))
    likeness = psnr(np.asarray(large), np.asarray(small()))
    whole, part = best_time(lambda: Image.open(stream).load(), 1), best_time(small, 3)
    print_table(
        "thumbnail((256, 256)) of 24 megapixels",
        ["full decode (s)", "thumbnail (s)", "times as fast", "PSNR against a full one (dB)"],
        [[whole, part, whole / part, likeness]],
    )


def medical_arrays(corpus: Path | None) -> dict[str, NDArray[Any]]:
    """Return the CT and MR data."""
    if corpus is None:
        with cbook.get_sample_data("s1045.ima.gz") as file:
            return {"mr": np.frombuffer(file.read(), ">u2").reshape(256, 256).astype(np.uint16)}
    slices = {name: iio.imread(corpus / "classic" / f"{name}.png") for name in ("ct", "mr")}
    return slices | {path.stem: np.load(path)["frames"] for path in corpus.glob("stacks/mr*.npz")}


def zarr_sizes(folder: Path, corpus: Path | None) -> None:
    """Compare the bytes of Zarr chunks, with Blosc at its best level and shuffle."""

    def stored_bytes(values: NDArray[Any], bound: int = 0, **codecs: Any) -> int:
        store: dict[str, Any] = {}
        chunks = tuple(min(side, 256) for side in values.shape)
        array = zarr.create_array(store, data=values, chunks=chunks, **codecs)
        require(np.abs(array[...].astype(int) - values).max() <= bound, "the array comes back")
        return sum(len(chunk) for key, chunk in store.items() if key != "zarr.json")

    rows = []
    for name, values in medical_arrays(corpus).items():
        blosc = min(
            stored_bytes(
                values, compressors=zarr.codecs.BloscCodec(cname="zstd", clevel=9, shuffle=how)
            )
            for how in ("noshuffle", "shuffle", "bitshuffle")
        )
        exact, bounded = (
            stored_bytes(values, bound, serializer=AditCodec(max_error=bound), compressors=None)
            for bound in (0, 2)
        )
        rows.append([name, blosc, exact, exact / blosc, bounded])
    columns = ["array", "Blosc-Zstd", "ADIT", "ratio", "ADIT, max_error=2"]
    print_table("Zarr, in bytes, with chunks of up to 256 a side", columns, rows)


def frame_of_pan(scene: NDArray[Any], number: int) -> NDArray[Any]:
    """Return a frame of a camera that moves over a scene."""
    top, left = number % 300, 2 * number % 500
    return scene[top : top + FRAME_SIDE, left : left + FRAME_SIDE]


def write_or_read(path: Path, frames: int, writing: bool) -> float:
    """Write or check a stack, and return the process's peak memory in megabytes."""
    scene = np.tile(data.camera(), (2, 2))
    if writing:
        with imageio.v2.get_writer(path) as writer:
            for number in range(frames):
                writer.append_data(frame_of_pan(scene, number))
    else:
        for number, frame in zip(range(frames), iio.imiter(path), strict=True):
            require(np.array_equal(frame, frame_of_pan(scene, number)), "each frame comes back")
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / MEGABYTE


def long_stack(folder: Path, corpus: Path | None) -> None:
    """Measure the memory of get_writer and imiter, each in a process of its own."""
    path, rows = folder / "stack.adit", []
    # Unlike a spawned process, a child of the fork server does not inherit our peak.
    context = multiprocessing.get_context("forkserver")
    for frames in (40, 200, 1000):
        with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
            peaks = [
                pool.submit(write_or_read, path, frames, mode).result() for mode in (True, False)
            ]
        sizes = frames * FRAME_SIDE**2 / MEGABYTE, path.stat().st_size / MEGABYTE
        rows.append([frames, *sizes, *peaks])
    columns = ["frames", "pixels", "file", "peak of get_writer", "peak of imiter"]
    # The first round may have had to compile.
    print_table("Memory for frames of 512 x 512, in MB", columns, rows[1:])


PARTS: dict[str, Callable[[Path, Path | None], None]] = {
    "start": start_up,
    "thumbnail": thumbnail,
    "zarr": zarr_sizes,
    "stack": long_stack,
}


def main() -> None:
    """Run the parts that the command line names, or all."""
    parser = argument_parser(__doc__)
    parser.add_argument("--only", choices=PARTS, action="append", help="run just this part")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        for name in arguments.only or PARTS:
            PARTS[name](Path(folder), arguments.corpus)


if __name__ == "__main__":
    main()
