"""A 24-megapixel picture: threads, time a pixel and peak memory."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

import shared_codec as adit
from benchmarks.common import (
    argument_parser,
    best_time,
    load_images,
    print_table,
    require,
    run_program,
)
from benchmarks.peers import Array
from benchmarks.rasters import PHOTOS


def mosaic(photos: list[Array], height: int, width: int) -> Array:
    """Return an RGB picture of this size, made of squares of the photographs in turn."""
    side = min(min(photo.shape[:2]) for photo in photos)
    squares = itertools.cycle([np.atleast_3d(photo)[:side, :side, :3] for photo in photos])
    picture = np.zeros((height + side, width + side, 3), np.uint8)
    for top, left in itertools.product(range(0, height, side), range(0, width, side)):
        picture[top : top + side, left : left + side] = next(squares)
    return picture[:height, :width].copy()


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
        process = run_program(f"import numpy, shared_codec as adit; {statement}", folder)
        per_pixel = one / picture.size / (reference / small.size)
        rows.append((name, one / two, per_pixel, process.megabytes))
    columns = ("", "Speed-up of two threads", "Time a pixel, against 2.4 megapixels", "Peak MB")
    print_table("24 megapixels, RGB (72 MB)", columns, rows)


def main() -> None:
    """Run the benchmark."""
    photos = load_images(argument_parser(__doc__).parse_args().corpus, "photos", PHOTOS)
    with tempfile.TemporaryDirectory() as folder:
        large(list(photos.values()), Path(folder))


if __name__ == "__main__":
    main()
