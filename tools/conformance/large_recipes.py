"""Files that are long enough to reach what changes with size: rates, batches, blocks, products."""

import numpy as np

import shared_codec as adit
from tools.conformance.recipes import Array, Files, disc, picture, scatter, text, waves

_QUICK = {"effort": 1, "progressive": False}


def _scene(height: int, width: int) -> Array:
    """Return colours whose noise grows from left to right, with a sharp and a saturated area."""
    random = np.random.default_rng(4)
    grain = random.normal(size=(height, width, 1)) + random.normal(0, 0.4, (height, width, 3))
    values = 255 * waves(height, width, 3) + grain * np.geomspace(0.3, 40, width)[:, np.newaxis]
    values[disc(height, width, 0.15)] += 120
    return np.rint(values.clip(0, 255)).astype(np.uint8)


def _rasters() -> Files:
    colour = _scene(160, 200)
    # Past the pyramid's last learning rate, and past two checksum blocks of the full size.
    yield "large-pyramid", adit.encode(colour)
    yield "large-interval", adit.encode(colour[:96], max_error=1, effort=3, progressive=False)
    yield "large-fast", adit.encode(colour[:128], **_QUICK)
    yield "large-fast-bounded", adit.encode(_scene(300, 400), max_error=24, **_QUICK)
    page = np.tile(text(np.arange(0, 250, 9, dtype=np.uint8)), (9, 9))
    page[:40, :50] = page[-40:, -50:] = colour[:40, :50, 0]
    yield "large-repeats", adit.encode(page, **_QUICK)
    yield "large-grid", adit.encode(colour, method="grid", max_bytes=3000)
    depth = (waves(150, 200, noise=0.001) * 60000 + 9).astype("u2") * scatter(150, 200, share=0.1)
    yield "large-sparse", adit.encode(depth, nodata=0, progressive=False)


def _samples() -> Files:
    y, x = np.nonzero(scatter(150, 160, share=0.3))
    many = adit.Samples(x, y, picture(150, 160)[y, x], (150, 160))
    # The last layer has batches of more than the least size.
    yield "large-samples-mesh", adit.encode(many, method="mesh")
    yield "large-samples-tree", adit.encode(many, method="tree")
    # In large triangles, the weighted sums of 40-bit counts pass 2**53.
    corners = [0, 509, 3, 511, 200], [0, 2, 510, 508, 301]
    values = np.random.default_rng(5).random(5)
    yield "large-samples-float64", adit.encode(adit.Samples(*corners, values, (512, 512)))
    integers = (values * 2.0**63).astype(np.uint64)
    yield "large-samples-uint64", adit.encode(adit.Samples(*corners, integers, (512, 512)))


def files() -> dict[str, bytes]:
    """Return all files by name."""
    return dict([*_rasters(), *_samples()])
