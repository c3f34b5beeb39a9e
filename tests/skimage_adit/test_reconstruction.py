import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.interpolate import griddata
from skimage import data, img_as_float, restoration

import shared_codec as adit
from skimage_adit import reconstruct, sample, triangulate

COLOUR = data.astronaut()[60:188, 170:298]
GREY = data.camera()[100:228, 200:328]
CHANCE = np.random.default_rng(0).random(GREY.shape)
ROWS, COLUMNS = np.indices(GREY.shape)
METHODS = ["kriging", "linear", "nearest", "biharmonic"]


def error(found, expected):
    return np.sqrt(np.square(found - expected).mean())


@pytest.mark.parametrize(
    "unknown",
    [
        CHANCE > 0.1,
        CHANCE > 0.25,
        (ROWS // 8 % 3 == 1) & (COLUMNS // 8 % 3 == 1),
        np.where(COLUMNS < 64, 0.5, 0.03) < CHANCE,
    ],
    ids=["a tenth", "a quarter", "blocks", "clustered"],
)
@pytest.mark.parametrize("image", [GREY, COLOUR], ids=["grey", "colour"])
def test_the_default_for_holes_beats_the_other_methods(image, unknown):
    exact, found = img_as_float(image), reconstruct(image, unknown)
    np.testing.assert_array_equal(found[~unknown], exact[~unknown])
    others = [error(reconstruct(image, unknown, method=each), exact) for each in METHODS[1:]]
    assert error(found, exact) < 0.97 * min(others)


def test_a_small_hole_is_filled_from_its_surroundings_alone():
    large, unknown = np.tile(GREY, (4, 4)), np.zeros((512, 512), bool)
    unknown[310:320, 440:450] = True
    area = np.s_[256:384, 384:]
    np.testing.assert_array_equal(
        reconstruct(large, unknown)[area], reconstruct(GREY, unknown[area])
    )


def test_scan_lines_are_joined_across():
    slope = (ROWS + COLUMNS / 3)[:121]
    assert error(reconstruct(slope, ROWS[:121] % 24 != 0), slope) < 1


def test_the_default_goes_by_the_source():
    unknown = CHANCE > 0.2
    kriged = reconstruct(GREY / 255, unknown, method="kriging")
    for source in (np.where(unknown, np.nan, GREY / 255), np.ma.array(GREY / 255, mask=unknown)):
        np.testing.assert_array_equal(reconstruct(source), kriged)
    samples = sample(GREY, 0.05)
    for source in (samples, adit.encode(samples)):
        np.testing.assert_array_equal(
            reconstruct(source, preserve_range=True), adit.interpolate(samples)
        )


@given(
    st.tuples(st.integers(1, 70), st.integers(1, 150)),
    st.integers(1, 6),
    st.sampled_from([1, 2, 3, 20, 400]),
    st.sampled_from([1e-30, 1, 1.7e308]),
    st.integers(0, 99),
)
def test_kriging_keeps_known_values_and_their_range(shape, channels, count, size, seed):
    rng = np.random.default_rng(seed)
    pixels = np.unravel_index(rng.permutation(shape[0] * shape[1])[:count], shape)
    values = rng.uniform(-1, 1, (len(pixels[0]), channels)) * size
    found = adit.krige(np.transpose(pixels), values, shape)
    np.testing.assert_array_equal(found[pixels], values)
    assert ((found >= values.min(axis=0)) & (found <= values.max(axis=0))).all()


def test_kriging_is_the_same_on_any_threads_and_in_any_unit():
    heights = np.tile(GREY, (3, 3)) / 7
    known = np.random.default_rng(0).random(heights.shape) < 0.05
    points, values = np.argwhere(known), heights[known]
    found = adit.krige(points, values, known.shape, threads=1)
    np.testing.assert_array_equal(adit.krige(points, values, known.shape, threads=3), found)
    assert error(adit.krige(points, values + 1e9, known.shape) - 1e9, found) < 0.01


def test_an_infinite_value_stays_and_spreads_nowhere():
    image = np.where(CHANCE > 0.2, np.nan, GREY)
    image[5, 5] = np.inf
    assert np.argwhere(~np.isfinite(reconstruct(image))).tolist() == [[5, 5]]


def wave(rows, columns):
    return np.sin(rows / 7) * np.cos(columns / 9)


@pytest.mark.parametrize("count", [1500, 30_000])
@pytest.mark.parametrize("method", [None, *METHODS])
def test_fractional_points_may_lie_around_the_picture(method, count):
    points = np.random.default_rng(0).uniform((-9, -5), (50, 70), (count, 2))
    values, grid = wave(*points.T), tuple(np.indices((40, 60)))
    found = reconstruct((points, values), method=method, shape=(40, 60))
    assert error(found, wave(*grid)) < (0.02 if method in (None, "kriging") else 0.07)
    if method in ("linear", "nearest"):
        np.testing.assert_allclose(found, griddata(points, values, grid, method))


def test_points_as_a_tuple_of_axes_with_a_value_missing():
    values = np.array([[1.0, 5], [2, np.nan], [3, 5]])
    found = reconstruct((([0, 2.25, 4], [0, 6.75, 1]), values), channel_axis=0)
    assert (found.shape, found[0, 4, 1]) == ((2, 5, 8), 3)
    assert (found[1] == 5).all()


@pytest.mark.parametrize("method", METHODS)
def test_a_mask_for_each_channel(method):
    unknown = np.random.default_rng(0).random(COLOUR.shape) < 0.3
    found = reconstruct(COLOUR, unknown, method=method)
    np.testing.assert_array_equal(
        found[..., 1], reconstruct(COLOUR[..., 1], unknown[..., 1], method=method)
    )


def test_triangles_join_the_pixels_that_every_channel_knows():
    unknown = np.random.default_rng(0).random(COLOUR.shape) < 0.7
    np.testing.assert_array_equal(
        triangulate(COLOUR, unknown)[0], np.argwhere(~unknown.any(axis=2))
    )


def test_volumes():
    planes, rows, columns = np.indices((8, 12, 14))
    volume = planes + rows / 2 - columns / 3
    unknown = np.pad(np.random.default_rng(0).random((6, 10, 12)) < 0.3, 1)
    np.testing.assert_allclose(
        reconstruct(volume, unknown), restoration.inpaint_biharmonic(volume, unknown)
    )
    np.testing.assert_allclose(reconstruct(volume, unknown, method="linear"), volume, atol=1e-9)
    pairs = np.stack([volume, -volume])
    assert np.abs(reconstruct(pairs, unknown, method="nearest", channel_axis=0) - pairs).max() <= 2
    with pytest.raises(ValueError, match="for a volume choose another"):
        reconstruct(volume, unknown, method="kriging")


@pytest.mark.parametrize("dtype", ["?", "i1", ">i2", "u4"])
def test_integers_are_scaled_as_by_skimage(dtype):
    image = GREY.astype(dtype)
    found, known = reconstruct(image, CHANCE > 0.5), CHANCE <= 0.5
    np.testing.assert_allclose(found[known], img_as_float(image.astype(dtype.lstrip(">")))[known])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (([(0, 0)], [1, 2]), "points must have shape"),
        (([0], [0], [1]), "a tuple holds"),
        (([(0, np.nan)], [1]), "not finite"),
        (([(0, 0)], [np.nan]), "no value is known"),
        (([(0, 0), (1e9, 1e9)], [1, 2]), "too many pixels"),
    ],
)
def test_bad_points(source, message):
    with pytest.raises(ValueError, match=message):
        reconstruct(source)


@pytest.mark.parametrize("method", ["mesh", "tree", "random"])
def test_samples_lie_only_where_they_may(method):
    is_opaque = np.hypot(ROWS - 64, COLUMNS - 64) < 50
    image = np.dstack([COLOUR, is_opaque * np.uint8(255)])
    samples = sample(image, count=321, mask=ROWS > 40, method=method)
    assert len(samples) == 321
    assert (is_opaque & (ROWS > 40))[samples.y, samples.x].all()


def test_a_random_choice_follows_its_seed():
    samples = sample(COLOUR, 0.1, rng=1)
    assert (
        samples == sample(COLOUR, 0.1, rng=np.random.default_rng(1)) != sample(COLOUR, 0.1, rng=2)
    )
    np.testing.assert_array_equal(samples.values, COLOUR[samples.y, samples.x])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"density": 500}, "count="),
        ({"density": 0.1, "count": 5}, "not both"),
        ({"count": 129, "mask": ROWS == 0}, "1 to 128"),
        ({"mask": ROWS < 0}, "no pixel may"),
        ({"mask": ROWS[:3] > 0}, "mask has shape"),
        ({"method": "mesh", "rng": 0}, "rng goes with"),
    ],
)
def test_bad_choices(options, message):
    with pytest.raises(ValueError, match=message):
        sample(GREY, **options)
