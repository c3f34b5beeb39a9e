"""Pictures in a few hundred bytes: ADIT beside WebP, AVIF and JPEG 2000.

Each peer may shrink the picture first, and gets the best of all sizes and settings that fit.
"""

import io
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage import data

import shared_codec as adit
from benchmarks.common import argument_parser, load_images, print_table, psnr, require

LONG_SIDE = 256
BUDGETS = (300, 600, 1000)
#: None of these was used to train the mesh coder.
BUNDLED = {"chelsea": data.chelsea, "rocket": data.rocket, "hubble": data.hubble_deep_field}
SCALES = (1, 1.5, 2, 3, 4, 6, 8)
LENA_BUDGETS = (2400, 6000)


class Result(NamedTuple):
    """A decoded picture, its PSNR, and the size of its file."""

    psnr: float
    size: int
    picture: NDArray[np.uint8]


def _save(image: Image.Image, kind: str, **options: object) -> bytes:
    file = io.BytesIO()
    image.save(file, kind, **options)
    return file.getvalue()


def _jpeg_2000(image: Image.Image, level: int) -> bytes:
    ratio = image.width * image.height * len(image.getbands()) / (100 * 1.045**level)
    resolutions = max(min(image.size).bit_length() - 2, 1)
    options = {"irreversible": True, "mct": 1, "no_jp2": True, "comment": b"-"}
    return _save(image, "JPEG2000", quality_layers=[ratio], num_resolutions=resolutions, **options)


#: Each takes a level from 0 to 100; files grow with it.
PEERS: dict[str, Callable[[Image.Image, int], bytes]] = {
    "WebP": lambda image, level: _save(image, "WEBP", quality=level, method=6),
    "AVIF": lambda image, level: _save(
        image, "AVIF", quality=level, speed=4, max_threads=1, advanced={"tune": "psnr"}
    ),
    "JPEG 2000": _jpeg_2000,
}


def shrunk(picture: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Return a picture with `LONG_SIDE` pixels on its long side."""
    image = Image.fromarray(picture)
    size = tuple(round(side * LONG_SIDE / max(image.size)) for side in image.size)
    return np.asarray(image.resize(size, Image.Resampling.LANCZOS))


def _files_that_fit(peer: str, image: Image.Image, budget: int) -> Iterator[bytes]:
    for scale in SCALES:
        size = tuple(round(side / scale) for side in image.size)
        small, fits, too_large = image.resize(size, Image.Resampling.LANCZOS), -1, 101
        while too_large - fits > 1:
            level = (fits + too_large) // 2 if fits >= 0 else 0
            file = PEERS[peer](small, level)
            if len(file) <= budget:
                fits = level
                yield file
            else:
                too_large = level


def best_of_peer(peer: str, picture: NDArray[np.uint8], budget: int) -> Result | None:
    """Return a peer's best picture within `budget` bytes, if it has any."""
    image, results = Image.fromarray(picture), []
    for file in _files_that_fit(peer, image, budget):
        small = Image.open(io.BytesIO(file)).convert(image.mode)
        decoded = np.asarray(small.resize(image.size, Image.Resampling.LANCZOS))
        results.append(Result(psnr(picture, decoded), len(file), decoded))
    return max(results, key=lambda result: result.psnr, default=None)


def of_adit(picture: NDArray[np.uint8], budget: int, **options: object) -> Result:
    """Return ADIT's picture within `budget` bytes."""
    file = adit.encode(picture, max_bytes=budget, **options)
    require(len(file) <= budget, f"the file has at most {budget} bytes")
    decoded = adit.decode(file)
    return Result(psnr(picture, decoded), len(file), decoded)


def compare(title: str, pictures: dict[str, NDArray[np.uint8]], budgets: Sequence[int]) -> None:
    """Print a table of PSNR for each picture and budget, with the mean lead for each budget."""
    rows: list[list[object]] = []
    for budget in budgets:
        leads = []
        for name, picture in pictures.items():
            ours = of_adit(picture, budget).psnr
            peers = [best_of_peer(peer, picture, budget) for peer in PEERS]
            leads.append(ours - max(result.psnr for result in peers if result))
            cells = [result.psnr if result else "too large" for result in peers]
            rows.append([name, budget, ours, *cells, leads[-1]])
        if len(pictures) > 1:
            rows.append(["**mean**", budget, *[""] * (1 + len(PEERS)), float(np.mean(leads))])
    print_table(title, ["Picture", "Bytes", "ADIT", *PEERS, "Lead"], rows)


def main() -> None:
    """Print the tables."""
    corpus = argument_parser(__doc__).parse_args().corpus
    photos = {name: shrunk(photo) for name, photo in load_images(corpus, "photos", BUNDLED).items()}
    compare(f"PSNR in dB of photographs at {LONG_SIDE} pixels", photos, BUDGETS)
    if corpus and (lena := corpus / "classic" / "lena.png").is_file():
        compare("PSNR in dB of lena", {"lena": np.asarray(Image.open(lena))}, LENA_BUDGETS)


if __name__ == "__main__":
    main()
