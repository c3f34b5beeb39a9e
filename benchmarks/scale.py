"""A 24-megapixel picture: threads, time a pixel and peak memory. And the start of a process."""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import zlib
from pathlib import Path

import numpy as np

import shared_codec as adit
from benchmarks.common import argument_parser, best_time, load_images, print_table, require
from benchmarks.peers import Array
from benchmarks.rasters import PHOTOS

_PEAK = "; print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"
_TRIVIAL = "import numba\n@numba.njit(cache=True)\ndef one(x):\n    return x + 1\none(1)\n"


def mosaic(photos: list[Array], height: int, width: int) -> Array:
    """Return an RGB picture of this size, made of squares of the photographs in turn."""
    side = min(min(photo.shape[:2]) for photo in photos)
    squares = itertools.cycle([np.atleast_3d(photo)[:side, :side, :3] for photo in photos])
    picture = np.zeros((height + side, width + side, 3), np.uint8)
    for top, left in itertools.product(range(0, height, side), range(0, width, side)):
        picture[top : top + side, left : left + side] = next(squares)
    return picture[:height, :width].copy()


def run(program: str, folder: Path, cache: Path | None = None) -> tuple[float, str]:
    """Return how long a new Python process takes, and what it prints."""
    script = folder / f"program_{zlib.crc32(program.encode())}.py"
    if not script.exists():  # numba's cache depends on the file's date.
        script.write_text(program)
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    start = time.perf_counter()
    printed = subprocess.check_output(
        [sys.executable, script], cwd=folder, env=environment, text=True
    )
    return time.perf_counter() - start, printed


def large(photos: list[Array], folder: Path) -> None:
    """Print how a large picture fares."""
    small, picture = mosaic(photos, 1265, 1897), mosaic(photos, 4000, 6000)
    blob, small_blob = adit.encode(picture, threads=2), adit.encode(small)
    require(blob == adit.encode(picture, threads=1), "the bytes do not depend on the threads")
    require(np.array_equal(adit.decode(blob), picture), "the picture comes back")
    np.save(folder / "large.npy", picture)
    adit.write_file(folder / "large.adit", blob)
    jobs = {
        "Encode": (adit.encode, picture, small, "adit.encode(numpy.load('large.npy'), threads=2)"),
        "Decode": (adit.decode, blob, small_blob, "adit.load('large.adit', threads=2)"),
    }
    rows = []
    for name, (work, big, little, statement) in jobs.items():
        one, two, reference = (
            best_time(lambda work=work, given=given, count=count: work(given, threads=count), 3)
            for given, count in ((big, 1), (big, 2), (little, 1))
        )
        _, kilobytes = run(f"import numpy, shared_codec as adit; {statement}{_PEAK}", folder)
        per_pixel = one / picture.size / (reference / small.size)
        rows.append((name, one / two, per_pixel, round(int(kilobytes) * 1024 / 1e6)))
    columns = ("", "Speed-up of two threads", "Time a pixel, against 2.4 megapixels", "Peak MB")
    print_table("24 megapixels, RGB (72 MB)", columns, rows)


def start_up(photos: list[Array], folder: Path) -> None:
    """Print the first call with an empty cache, and a warm one beside numba's own start."""
    np.save(folder / "grey.npy", np.atleast_3d(photos[0])[:512, :512, 0])
    opening = "import numpy, pillow_adit; from PIL import Image; "
    save = opening + "Image.fromarray(numpy.load('grey.npy')).save('grey.adit')"
    load = opening + "Image.open('grey.adit').load()"
    first_save, _ = run(save, folder, folder / "one")
    first_load, _ = run(load, folder, folder / "two")
    trivial, warm = (
        min(run(program, folder, folder / "two")[0] for _ in range(6))
        for program in (_TRIVIAL, load)
    )
    columns = (
        "First save, s",
        "First open and load, s",
        "Warm load, against a trivial cached function",
    )
    print_table("Start-up", columns, [(first_save, first_load, warm / trivial)])


def main() -> None:
    """Run the benchmark."""
    parser = argument_parser(__doc__)
    parser.add_argument("--only", choices=["large", "start_up"], help="run one section")
    arguments = parser.parse_args()
    photos = list(load_images(arguments.corpus, "photos", PHOTOS).values())
    with tempfile.TemporaryDirectory() as folder:
        for section in (large, start_up):
            if arguments.only in (None, section.__name__):
                section(photos, Path(folder))


if __name__ == "__main__":
    main()
