"""The grid coder beside the pyramid, and stacks (ALSTI) beside their single frames (ALSBI)."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage import data

import shared_codec as adit
from benchmarks.common import argument_parser, load_images, print_table, psnr, require

#: Dreveny reports 35.7 dB for lena at this side and at the last of these rates.
THESIS_SIDE = 256
RATES = (0.1, 0.5, 1.53)  # Bits per pixel.
CLIP_RATES = (0.25, 1.0)
Rows = Iterator[list[object]]


def _coded(array: NDArray[Any], budget: int, method: str, **options: Any) -> NDArray[Any]:
    blob = adit.encode(array, method=method, max_bytes=budget, **options)
    require(len(blob) <= budget, "the file fits its budget")
    return adit.decode(blob)


def _picture_rows(name: str, image: NDArray[np.uint8]) -> Rows:
    small = np.array(Image.fromarray(image).resize((THESIS_SIDE,) * 2, Image.Resampling.LANCZOS))
    for rate in RATES:
        budget = int(rate * THESIS_SIDE**2 / 8)
        grid, pyramid = (psnr(small, _coded(small, budget, way)) for way in ("grid", "raster"))
        yield [name, rate, grid, pyramid, grid - pyramid]


def _clip_rows(name: str, clip: NDArray[Any]) -> Rows:
    peak = 2 ** int(clip.max()).bit_length() - 1
    for rate in CLIP_RATES:
        each = int(rate * clip.shape[1] * clip.shape[2] / 8)
        singly = psnr(clip, np.stack([_coded(frame, each, "grid") for frame in clip]), peak)
        together, pyramid = (
            psnr(clip, _coded(clip, each * len(clip), way), peak) for way in ("grid", "raster")
        )
        yield [name, rate, singly, together, together - singly, pyramid]


def _clips(corpus: Path | None) -> dict[str, NDArray[Any]]:
    if corpus is not None:
        return {path.stem: np.load(path)["frames"] for path in sorted(corpus.glob("stacks/*.npz"))}
    scene = data.camera()
    passing = np.repeat(scene[None, :256, 128:384], 16, axis=0)
    for time, frame in enumerate(passing):
        frame[160:224, 8 * time : 8 * time + 64] = data.coins()[20:84, 300:364]
    panning = np.stack([scene[:256, 2 * time : 2 * time + 256] for time in range(16)])
    return {"coin passing (made up)": passing, "panning (made up)": panning}


def main() -> None:
    """Print the tables."""
    corpus = argument_parser(__doc__).parse_args().corpus
    images = load_images(corpus, "classic", {"camera": data.camera, "astronaut": data.astronaut})
    images = {name: image for name, image in images.items() if image.dtype == np.uint8}
    print_table(
        f"Pictures shrunk to {THESIS_SIDE} by {THESIS_SIDE}: PSNR in dB",
        ["Image", "Bits per pixel", "Grid", "Pyramid", "Difference"],
        (row for item in images.items() for row in _picture_rows(*item)),
    )
    print_table(
        "Stacks at equal size: PSNR in dB",
        ["Stack", "Bits per pixel", "ALSBI", "ALSTI", "Difference", "Pyramid"],
        (row for item in _clips(corpus).items() for row in _clip_rows(*item)),
    )


if __name__ == "__main__":
    main()
