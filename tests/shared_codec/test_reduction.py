"""`reduce` has one definition, whichever coder, tiles or guesses made the file."""

import numpy as np
import pytest
from skimage import data

import shared_codec as adit
from tests.pictures import assert_identical, block_means, disc, screenshot, terrain

pytestmark = pytest.mark.slow

RANDOM = np.random.default_rng(0)
ROWS, COLUMNS = np.indices((330, 400))


def noisy(values, dtype=np.uint8):
    return (values + RANDOM.normal(0, 3, values.shape)).clip(0, np.iinfo(dtype).max).astype(dtype)


PICTURES = {
    "photograph": data.coffee()[:330, :400],
    "stripes": noisy(COLUMNS % 2 * 128 + 64),
    "wide stripes": noisy(COLUMNS // 8 % 2 * 200 + 20),
    "graph paper": noisy(np.where((ROWS % 8 == 0) | (COLUMNS % 8 == 0), 20, 220)),
    "ink under a table of values": np.where(
        RANDOM.random(ROWS.shape) < 0.2, 0, noisy(ROWS * 0 + 225)
    ),
    "hot pixels": np.where(RANDOM.random(ROWS.shape) < 0.02, 65535, noisy(ROWS + 900, np.uint16)),
    "an undeclared void": np.where(disc(ROWS.shape), -32768, terrain(330, 400).astype(np.int16)),
    "floats over many octaves": np.exp(terrain(330, 400) / 500 + RANDOM.random(ROWS.shape)),
    "screenshot": screenshot(),
}
WAYS = [{}, {"effort": 1}, {"max_error": 1}, {"tile_size": 64}, {"tile_size": 256}, {"psnr": 45}]


@pytest.mark.parametrize("options", WAYS, ids=str)
@pytest.mark.parametrize("name", PICTURES)
def test_a_pixel_is_close_to_the_mean_of_its_block(name, options):
    blob = adit.encode(PICTURES[name], **options)
    whole = adit.decode(blob)
    for reduce in (2, 4, 8, 16, 128, 1024):
        errors = adit.decode(blob, reduce=reduce) - block_means(whole, reduce)
        assert np.sqrt(np.mean(errors**2)) < 0.02 * np.ptp(whole.astype(float)), reduce


@pytest.mark.parametrize("tile_size", [None, 64])
@pytest.mark.parametrize("reduce", [4, 128])
@pytest.mark.parametrize("kind", ["nodata", "nan", "masked", "masked with nodata"])
def test_declared_holes_are_left_out(kind, reduce, tile_size):
    is_hole, heights = (COLUMNS < 140) | (ROWS % 5 == 0), terrain(330, 400).astype(np.float32)
    array, options = np.where(is_hole, np.nan if kind == "nan" else -9999, heights), {}
    if "nodata" in kind:
        options["nodata"] = -9999
    if "masked" in kind:
        array = np.ma.masked_array(array, COLUMNS < 140 if options else is_hole)
    reduced = adit.decode(adit.encode(array, tile_size=tile_size, **options), reduce=reduce)
    means = block_means(heights, reduce, is_hole)
    assert np.array_equal(adit.pictures.holes_in(reduced, -9999), np.isnan(means))
    assert np.nanmax(np.abs(reduced - means)) < 0.01


def test_a_mean_never_becomes_the_value_of_holes():
    signs = np.where(COLUMNS % 2, 1, -1).astype(np.int16)
    assert (adit.decode(adit.encode(signs, nodata=0), reduce=2) == 1).all()


@pytest.mark.parametrize("reduce", [8, 256])
@pytest.mark.parametrize(
    ("dtype", "metadata", "alpha"),
    [
        ("u1", {}, 3),
        ("u2", {}, 3),
        ("f4", {"channel_roles": ["alpha", "colour", "colour", "colour"]}, 0),
        ("u1", {"channel_roles": ["band"] * 4}, None),
        ("u1", {"mode": "CMYK"}, None),
        ("u1", {"mode": "RGBa"}, None),
        ("f4", {}, None),
    ],
    ids=str,
)
def test_colours_are_weighted_by_alpha(dtype, metadata, alpha, reduce):
    pixels = (RANDOM.integers(0, 2, (300, 300, 4)) * data.astronaut()[:300, :300, :1]).astype(dtype)
    reduced = adit.decode(adit.encode(pixels, metadata=metadata, tile_size=128), reduce=reduce)
    assert np.abs(reduced - block_means(pixels, reduce, alpha=alpha)).max() <= 0.501


def test_a_transparent_colour_tints_no_edge():
    pixels = np.where(disc((64, 64))[..., np.newaxis], [9, 99, 9], [255, 0, 255]).astype(np.uint8)
    reduced = adit.decode(adit.encode(pixels, metadata={"transparency": (255, 0, 255)}), reduce=4)
    assert {*map(tuple, reduced.reshape(-1, 3))} == {(9, 99, 9), (255, 0, 255)}


def test_the_indices_of_a_palette_are_not_averaged():
    indices = RANDOM.choice(np.uint8([0, 9, 200]), (70, 70))
    assert_identical(
        indices[::4, ::4], adit.decode(adit.encode(indices, metadata={"mode": "P"}), reduce=4)
    )


def test_extreme_values_have_their_means():
    largest = np.finfo(np.float64).max
    floats = np.array([[largest, largest, np.inf, 1], [largest, largest, -np.inf, 1]])
    assert adit.decode(adit.encode(floats), reduce=2).tolist() == [[largest, np.inf]]
    integers = np.array([[-(2**63), 2 - 2**63, 2**63 - 1, 2**63 - 3]])
    assert adit.decode(adit.encode(integers), reduce=2).tolist() == [[1 - 2**63, 2**63 - 2]]


@pytest.mark.parametrize("window", [None, ((16, 60), (8, 30))])
def test_samples_are_averaged_too(window):
    y, x = np.indices((64, 64)).reshape(2, -1)
    blob = adit.encode(adit.Samples(x, y, (x % 4 == 0) * 200.0, (64, 64)))
    assert np.allclose(adit.decode(blob, reduce=8, window=window), 50)


def test_a_smooth_reduction_is_a_fair_thumbnail():
    photo = PICTURES["photograph"]
    errors = adit.decode(adit.encode(photo), reduce=4, resample="smooth") - block_means(photo, 4)
    assert 0.5 < np.abs(errors).mean() < 5
