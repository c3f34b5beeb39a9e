"""Arrays of the many kinds that people save, made from scikit-image's bundled data."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import color, data, exposure, feature, filters, segmentation, transform, util

Array = NDArray[Any]
Named = Iterator[tuple[str, Array]]

_BUNDLED = """astronaut brick camera cell checkerboard chelsea clock coffee coins colorwheel grass
gravel horse hubble_deep_field immunohistochemistry logo microaneurysms moon page retina rocket
shepp_logan_phantom text""".split()  # noqa: SIM905
_CORPUS_FOLDERS = ("classic", "depth", "graphics", "microscopy", "sparse", "terrain")


def arrays(corpus: Path | None = None) -> Named:
    """Yield the name and the values of each array, and of those in a corpus."""
    for name in _BUNDLED:
        yield name, getattr(data, name)()
    for family in (_filtered, _deep, _labels, _measurements, _layouts, _stacks, _shapes):
        yield from family()
    if corpus:
        for folder in _CORPUS_FOLDERS:
            yield from (
                (path.stem, iio.imread(path)) for path in sorted(corpus.glob(f"{folder}/*"))
            )
        for path in [*sorted(corpus.glob("photos/*"))[::4], *sorted(corpus.glob("science/*.tif"))]:
            yield path.stem, iio.imread(path)
        for path in sorted(corpus.glob("s*/*.npz")):
            yield path.stem, next(iter(np.load(path).values()))


def _filtered() -> Named:
    cat, camera = data.chelsea(), data.camera()
    yield "rgb2gray", color.rgb2gray(cat)
    yield "rgb2gray, float32", color.rgb2gray(data.coffee()).astype(np.float32)
    yield "rgb2hsv", color.rgb2hsv(cat)
    yield "rgb2lab", color.rgb2lab(cat)
    yield "img_as_float", util.img_as_float(cat)
    yield "sobel", filters.sobel(camera)
    yield "gaussian", filters.gaussian(camera, 3)
    yield "gaussian of a mask", filters.gaussian(data.horse(), 4)
    yield "laplace", filters.laplace(data.coins())
    yield "equalize_hist", exposure.equalize_hist(camera)
    yield "adjust_gamma", exposure.adjust_gamma(camera, 2.2)
    yield "rotate", transform.rotate(camera, 20)
    yield "median", filters.median(data.coins(), np.ones((7, 7)))
    yield "salt and pepper", util.random_noise(camera, "s&p", rng=0)
    yield "power spectrum", np.abs(np.fft.fftshift(np.fft.fft2(data.coins()))) ** 2
    yield "distance", ndimage.distance_transform_edt(data.horse())
    yield "enlarged", np.asarray(Image.fromarray(cat).resize((902, 600), Image.Resampling.BICUBIC))
    yield "enlarged by repeating", cat[:150, :200].repeat(3, 0).repeat(3, 1)


def _deep() -> Named:
    grey = color.rgb2gray(data.chelsea())
    yield "grey, uint16", util.img_as_uint(grey)
    yield "RGB times 257", util.img_as_uint(data.chelsea())
    yield "smooth, uint16", util.img_as_uint(filters.gaussian(data.camera(), 2))
    yield "signed", (grey * 3000 - 1000).astype(np.int16)
    yield "int64", data.coins().astype(np.int64) ** 2
    yield "float16", grey.astype(np.float16)


def _labels() -> Named:
    cat, random = data.chelsea(), np.random.default_rng(0)
    segments = segmentation.slic(cat, 200)
    yield "superpixels", segments
    yield "superpixels, uint8", segments.astype(np.uint8)
    yield "label2rgb", random.integers(256, size=(segments.max() + 1, 3), dtype=np.uint8)[segments]
    yield "components", ndimage.label(data.binary_blobs(512, 0.03, rng=0))[0].astype(np.uint16)
    yield "canny", feature.canny(data.camera())
    yield "threshold", ((data.page() > 120) * 255).astype(np.uint8)
    yield "posterised", cat // 64 * 64
    yield "dithered", np.asarray(Image.fromarray(cat).quantize(32).convert("RGB"))
    chart = Image.new("RGB", (640, 480), "white")
    pen = ImageDraw.Draw(chart)
    for row in range(30):
        pen.text((10, 16 * row), " ".join(map(str, random.integers(10**6, size=8))), "black")
    pen.line([(400 + 8 * step, int(random.integers(480))) for step in range(30)], "red", 2)
    yield "chart", np.asarray(chart)


def _measurements() -> Named:
    random, disparity = np.random.default_rng(1), data.stereo_motorcycle()[2]
    depth = (np.nan_to_num(disparity, posinf=0) * 256).astype(np.uint16)
    yield "disparity", disparity
    yield "depth", depth
    yield "depth in steps", depth // 64 * 64
    yield "sparse depth", depth * (random.random(depth.shape) < 0.08)
    field = filters.gaussian(random.normal(size=(300, 400)), 6).astype(np.float32)
    yield "field with NaN", np.where(data.horse()[:300], field, np.nan)
    yield "photon counts", random.poisson(data.cell() / 20).astype(np.uint16)
    yield "normal noise", random.normal(size=(200, 300)).astype(np.float32)
    yield "uniform noise", random.integers(256, size=(256, 256, 3), dtype=np.uint8)
    yield "ramp", np.add.outer(np.arange(400), np.arange(600)).astype(np.uint16)


def _layouts() -> Named:
    cat = data.chelsea()
    yield "channels first", cat.transpose(2, 0, 1)
    yield "channels first, float32", util.img_as_float32(data.coffee()).transpose(2, 0, 1)
    yield "opaque alpha", np.dstack([cat, np.full(cat.shape[:2], 255, np.uint8)])
    yield "cut out", np.dstack([cat[:, :400], data.horse()[:300] * np.uint8(255)])
    yield "grey and alpha", np.dstack([data.camera(), data.moon()])
    yield "grey as RGB", color.gray2rgb(data.coins())


def _stacks() -> Named:
    random, camera = np.random.default_rng(2), data.camera()
    scene = random.uniform(20, 40, (30, 40))
    yield "small noisy frames", random.poisson(scene, (300, 30, 40)).astype(np.uint16)
    yield "faces", data.lfw_subset()
    yield "pan", np.stack([camera[step : step + 200, 3 * step :][:, :256] for step in range(12)])
    still = camera[:256, :256] + random.normal(0, 2, (10, 256, 256))
    yield "still scene", still.clip(0, 255).astype(np.uint8)
    yield "unrelated frames", np.stack([camera, data.moon(), data.brick(), data.grass()])
    yield "stereo pair", np.stack(data.stereo_motorcycle()[:2])
    blobs = data.binary_blobs(96, n_dim=3, rng=0)
    yield "label volume", ndimage.label(blobs)[0].astype(np.uint8)
    yield "smooth volume", filters.gaussian(blobs, 2).astype(np.float32)


def _shapes() -> Named:
    astronaut, camera = data.astronaut(), data.camera()
    for side in (1, 8, 32, 64, 128):
        yield f"crop of {side}", astronaut[100 : 100 + side, 200 : 200 + side]
    yield "one row", camera.reshape(1, -1)[:, :60000]
    yield "one column", camera.reshape(-1, 1)[:60000]
    yield "five rows", np.hstack(np.vsplit(astronaut[:80], 16))
    yield "sixteen columns", np.vstack(np.hsplit(camera, 32))
    yield "blank", np.zeros((600, 800, 3), np.uint8)
