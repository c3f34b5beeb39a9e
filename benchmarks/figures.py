"""Draw the manual's pictures: ``python -m benchmarks.figures``."""

import contextlib
import runpy
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image
from skimage import data

import shared_codec as adit
import skimage_adit
from benchmarks import looks, peers, tiny
from benchmarks.peers import Array, Codec

ROOT = Path(__file__).resolve().parent.parent
FOLDER = ROOT / "docs" / "images"
TINY_BYTES = 600
DENSITY = 0.01
LOOKS_BYTES = 14_000
_PANEL_INCHES = 3
_TITLE_INCHES = 0.3


def _panels(rows: Sequence[Sequence[tuple[str, NDArray[np.uint8]]]]) -> tuple[Figure, Any]:
    height, width = rows[0][0][1].shape[:2]
    size = (
        _PANEL_INCHES * len(rows[0]),
        (_PANEL_INCHES * height / width + _TITLE_INCHES) * len(rows),
    )
    figure = Figure(size, layout="constrained")
    axes = figure.subplots(len(rows), len(rows[0]), squeeze=False)
    for ax, (title, picture) in zip(axes.flat, (cell for row in rows for cell in row), strict=True):
        ax.imshow(
            picture,
            cmap="gray",
            vmin=0,
            vmax=255,
            interpolation="nearest" if picture.ndim == 2 else None,
        )
        ax.set_title(title, fontsize=10)
        ax.set_axis_off()
    return figure, axes


def _tiny_row(picture: NDArray[np.uint8]) -> list[tuple[str, NDArray[np.uint8]]]:
    results = {"ADIT": tiny.of_adit(picture, TINY_BYTES)}
    for peer in ("WebP", "AVIF"):
        if result := tiny.best_of_peer(peer, picture, TINY_BYTES):
            results[peer] = result
    return [("Original", picture)] + [
        (f"{name}: {result.size} bytes, {result.psnr:.1f} dB", result.picture)
        for name, result in results.items()
    ]


def draw_tiny_files() -> Figure:
    """Return photographs beside their tiny files in three formats."""
    return _panels([_tiny_row(tiny.shrunk(load())) for load in (data.chelsea, data.rocket)])[0]


def draw_mesh() -> Figure:
    """Return a photograph, its mesh, and the picture that the mesh makes."""
    picture = data.chelsea()
    blob = adit.encode(picture, density=DENSITY)
    samples, paper = adit.decode_samples(blob), np.full_like(picture, 255)
    titles = "Original", f"{len(samples.x)} samples", f"Decoded from {len(blob)} bytes"
    figure, axes = _panels([list(zip(titles, (picture, paper, adit.decode(blob)), strict=True))])
    skimage_adit.plot_mesh(samples, ax=axes[0, 1], linewidth=0.25)
    return figure


def _nearest_in_size(codecs: Iterable[Codec], picture: Array, size: int) -> tuple[int, Array]:
    """Return the smallest file of at least a size, and its picture."""
    blobs = [(codec, blob) for codec in codecs if len(blob := codec.encode(picture)) >= size]
    codec, blob = min(blobs, key=lambda pair: len(pair[1]))
    return len(blob), codec.decode(blob)


def _looks_row(picture: Array, crop: tuple[slice, slice]) -> list[tuple[str, Array]]:
    blob = adit.encode(picture, max_bytes=LOOKS_BYTES, perceptual=True)
    results = {
        "ADIT": (len(blob), adit.decode(blob)),
        "JPEG XL": _nearest_in_size(
            map(peers.lossy_jpeg_xl, np.geomspace(3, 12, 40)), picture, len(blob)
        ),
        "AVIF": _nearest_in_size(map(looks.avif, range(20, 60)), picture, len(blob)),
    }
    titled = [(f"{name}: {size} bytes", found[crop]) for name, (size, found) in results.items()]
    return [("Original", picture[crop]), *titled]


def draw_looks() -> Figure:
    """Return enlarged crops of lossy photographs of equal size, in three formats."""
    crops = (data.astronaut(), np.s_[60:180, 150:300]), (data.coffee(), np.s_[220:340, 380:530])
    return _panels([_looks_row(*each) for each in crops])[0]


def copy_example(script: str, name: str) -> None:
    """Run an example, and keep the picture that it makes."""
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        runpy.run_path(str(ROOT / "examples" / script))
        with Image.open(f"output/{name}.png") as picture:
            picture.convert("RGB").save(FOLDER / f"{name}.jpg", quality=92, subsampling=0)


if __name__ == "__main__":
    for name, draw, dots in (("tiny-files", draw_tiny_files, 88), ("mesh", draw_mesh, 120)):
        draw().savefig(FOLDER / f"{name}.jpg", dpi=dots, pil_kwargs={"quality": 92})
    draw_looks().savefig(
        FOLDER / "looks.jpg", dpi=100, pil_kwargs={"quality": 95, "subsampling": 0}
    )
    copy_example("reconstruction.py", "reconstruction")
    copy_example("quickstart.py", "previews")
    copy_example("sparse_depth.py", "sparse_depth")
