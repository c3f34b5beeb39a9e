import numpy as np
import pytest
from scipy.interpolate import griddata

import shared_codec as adit
from tests.pictures import COLOUR, GREY, assert_identical, disc, largest_error, psnr, smooth

HOLE = disc((128, 160), 0.35)
HEIGHTS = smooth((128, 160), noise=0.002) * 2000 - 500
LOSSES = [
    {"quality": 40},
    {"psnr": 40},
    {"max_bytes": 900},
    {"max_error": 7},
    {"max_error": (30, 4)},
    {"density": 0.01},
    {"psnr": 40, "method": "grid"},
    {"max_error": 20, "method": "mesh"},
]


def punched(picture, marker, hole=HOLE):
    picture = picture.copy()
    picture[hole] = marker
    return picture


def scan_lines():
    depth = np.zeros((128, 160), np.uint16)
    for line in range(0, 120, 5):
        columns = np.arange(line % 3, 160, 3)
        rows = line + columns // 40
        depth[rows, columns] = HEIGHTS[rows, columns] + 900
    return depth


@pytest.mark.parametrize("options", LOSSES)
@pytest.mark.parametrize(
    ("dtype", "marker"), [("i2", -32768), ("i2", 0), ("f4", np.nan), ("f8", 0)]
)
def test_holes_stay_exact_and_no_sample_becomes_one(dtype, marker, options):
    picture = punched(HEIGHTS.astype(dtype), marker)
    decoded = adit.decode(adit.encode(picture, nodata=marker, **options))
    holes = np.isnan if marker != marker else lambda array: array == marker
    assert np.array_equal(holes(decoded), holes(picture))
    assert largest_error(picture, decoded) <= np.min(options.get("max_error", 1500))


def test_no_sample_becomes_nodata_even_where_there_is_no_hole():
    picture = np.maximum(GREY, 30) - 29
    assert adit.decode(adit.encode(picture, nodata=0, quality=10)).min() > 0


@pytest.mark.parametrize("hole", [HOLE, np.random.default_rng(0).random(HOLE.shape) < 0.01])
@pytest.mark.parametrize("options", [{"effort": 1}, {"progressive": False}])
def test_holes_cost_little_and_do_not_pollute_their_neighbours(hole, options):
    picture = HEIGHTS.astype(np.int16)
    mask_alone = len(adit.encode(hole))
    size = len(adit.encode(punched(picture, -9999, hole), nodata=-9999, **options))
    assert size < 1.15 * (1 - hole.mean()) * len(adit.encode(picture, **options)) + mask_alone


@pytest.mark.parametrize(
    "mask", [np.dstack([HOLE] * 3), np.dstack([HOLE, ~HOLE, HOLE]), False, True]
)
@pytest.mark.parametrize("options", [{}, {"max_error": 2}, {"max_error": 2, "method": "tree"}])
def test_masked_arrays_come_back_masked(mask, options):
    picture = np.ma.MaskedArray(COLOUR, mask, fill_value=7)
    decoded = adit.decode(adit.encode(picture, **options))
    assert np.array_equal(decoded.mask, np.ma.getmaskarray(picture))
    assert decoded.fill_value == 7
    assert largest_error(picture.compressed(), decoded.compressed()) <= options.get("max_error", 0)


@pytest.mark.parametrize("options", [{}, *LOSSES])
def test_an_array_with_no_sample_at_all(options):
    picture = np.full((30, 40), np.nan, np.float32)
    blob = adit.encode(picture, nodata=np.nan, **options)
    assert_identical(picture, adit.decode(blob))
    assert_identical(picture, adit.decode(blob, fill=True))
    assert len(adit.decode_samples(blob)) == 0


def test_a_mostly_empty_array_is_recognised():
    depth = scan_lines()
    blob = adit.encode(depth)
    assert [layer.coder for layer in adit.inspect(blob).layers] == ["holes", "sparse"]
    assert_identical(depth, adit.decode(blob))
    y, x = np.nonzero(depth)
    assert adit.decode_samples(blob) == adit.Samples(x, y, depth[y, x], depth.shape)
    bounded = adit.decode(adit.encode(depth, max_error=9))
    assert np.array_equal(bounded == 0, depth == 0)
    assert 0 < largest_error(depth, bounded) <= 9


def test_a_prefix_of_sparse_samples_is_a_subset():
    depth = scan_lines()
    blob = adit.encode(depth)
    early = adit.decode_samples(blob, max_bytes=len(blob) * 2 // 3)
    assert 0 < len(early) < np.count_nonzero(depth)
    assert np.array_equal(early.values, depth[early.y, early.x])


def test_a_black_background_is_no_hole():
    picture = punched(GREY, 0, ~disc(GREY.shape, 0.3))
    assert_identical(picture, adit.decode(adit.encode(picture), fill=True))


@pytest.mark.parametrize("holes", [HOLE, np.random.default_rng(1).random(HOLE.shape) < 0.9])
def test_fill_interpolates_as_scipy_does(holes):
    rows, columns = np.indices(holes.shape)
    # On a paraboloid every choice among cocircular points gives the same surface.
    picture = punched((rows - 50.0) ** 2 + (columns - 70.0) ** 2, np.nan, holes)
    filled = adit.decode(adit.encode(picture), fill=True)
    expected = griddata(np.argwhere(~holes), picture[~holes], (rows, columns))
    inside = np.isfinite(expected)
    assert np.isfinite(filled).all()
    assert np.allclose(filled[inside], expected[inside], atol=1e-6)


def test_reduce_leaves_holes_out_of_its_means():
    picture = punched(np.full(HOLE.shape, 500, np.int16), -9999)
    reduced = adit.decode(adit.encode(picture, nodata=-9999), reduce=4)
    assert np.array_equal(
        reduced, np.where(HOLE.reshape(32, 4, 40, 4).all(axis=(1, 3)), -9999, 500)
    )


@pytest.mark.parametrize("nodata", [-1, 256, 0.5, np.nan])
def test_nodata_must_be_a_value_of_the_dtype(nodata):
    with pytest.raises(ValueError, match="nodata"):
        adit.encode(GREY, nodata=nodata)


@pytest.mark.parametrize("wrap", [np.asarray, lambda depth: np.ma.masked_equal(depth, 0)])
def test_sparse_samples_have_a_preview_that_only_fill_shows(wrap):
    surface = (smooth((256, 320), noise=0.002) * 4000 + 900).astype(np.uint16)
    depth = wrap(surface * (np.random.default_rng(0).random(surface.shape) < 0.2))
    blob = adit.encode(depth)
    preview, mask, _ = (layer.end for layer in adit.inspect(blob).layers)
    assert preview < len(blob) / 20 and len(adit.encode(depth, progressive=False)) < len(blob)
    for size in (preview, preview + 9, mask, mask + 12, len(blob) - 50):
        early = adit.decode_samples(blob, max_bytes=size)
        assert np.array_equal(early.values, surface[early.y, early.x])
        assert psnr(surface, adit.decode(blob, max_bytes=size, fill=True), 4000) > 20
    assert_identical(depth, adit.decode(blob))


def test_sparse_samples_that_have_not_come_are_not_taken_for_infinities():
    depth = np.where(scan_lines() > 0, scan_lines(), np.nan)
    depth[0, 0] = np.inf
    blob = adit.encode(depth)
    assert np.isinf(adit.decode(blob, max_bytes=len(blob) * 3 // 4)).sum() == 1


@pytest.mark.parametrize("bands", [1, 3])
def test_the_border_of_a_rough_scene_is_seen_as_holes(bands):
    scene = np.random.default_rng(0).gamma(2, 1500, (128, 128, bands)).astype("u2") + 6000
    scene[~disc(scene.shape, 0.45)] = 0
    assert len(adit.encode(scene)) < 1.03 * len(adit.encode(scene, nodata=0))


@pytest.mark.filterwarnings("error")
def test_a_masked_array_of_float16_gives_no_warning_of_its_default_fill_value(tmp_path):
    values = np.memmap(tmp_path / "values", np.float16, "w+", shape=(2, 20, 20))
    masked = np.ma.masked_array(values, np.broadcast_to(np.eye(20), values.shape))
    for array in masked, adit.decode(adit.encode(masked)):
        assert np.array_equal(np.array(array, subok=True).mask, masked.mask)


@pytest.mark.parametrize("method", ["raster", "tree", "mesh", "grid"])
@pytest.mark.parametrize("target", [{"psnr": 30}, {"ssim": 0.9}, {"quality": 50}], ids=str)
def test_a_part_without_any_sample_keeps_a_bound_beside_a_target(method, target):
    frames = np.full((2, 24, 80), np.nan)
    frames[0, :, :20] = np.add.outer(np.arange(24), np.arange(20)) ** 1.5
    tiles = {"tile_size": 64} if method in ("raster", "grid") else {}
    for array in frames, frames[1]:
        blob = adit.encode(array, method=method, max_error=0.1, effort=1, **target, **tiles)
        np.testing.assert_allclose(adit.decode(blob), array, atol=0.1)
