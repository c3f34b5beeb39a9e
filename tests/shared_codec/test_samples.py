import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from scipy.interpolate import griddata

import shared_codec as adit
from shared_codec.container.header import DTYPES
from tests.pictures import COLOUR, GREY, assert_identical, largest_error, psnr


@st.composite
def sample_sets(draw):
    shape = draw(st.tuples(*[st.sampled_from([1, 2, 7, 40, 2**20])] * 2))
    position = st.tuples(st.integers(0, shape[0] - 1), st.integers(0, shape[1] - 1))
    y, x = np.array(sorted(draw(st.sets(position, min_size=1, max_size=30)))).T
    channels = draw(st.sampled_from([(), (1,), (3,), (6,)]))
    dtype = draw(st.sampled_from("<>")) + draw(st.sampled_from(DTYPES))
    return adit.Samples(x, y, draw(arrays.arrays(dtype, (len(x), *channels))), shape)


def scattered(picture, count=600):
    y, x = np.divmod(np.random.default_rng(0).choice(128 * 160, count, replace=False), 160)
    return adit.Samples(x, y, picture[y, x], (128, 160))


@settings(max_examples=200)
@given(sample_sets(), st.sampled_from(["auto", "tree"]))
def test_any_samples_come_back_bit_for_bit(samples, method):
    blob = adit.encode(samples, method=method)
    decoded = adit.decode_samples(blob)
    assert decoded == samples
    assert_identical(samples.values, decoded.values)
    assert adit.decode(blob, shape=(5, 9)).shape == (5, 9, *samples.values.shape[1:])


@settings(max_examples=200)
@given(sample_sets(), st.sampled_from([(1e-5,), (1,), (7.5, 0), (1e17, 3)]))
def test_bounds_hold_for_any_samples(samples, ladder):
    blob = adit.encode(samples, max_error=ladder)
    assert adit.inspect(blob).layers[-1].max_error <= ladder[-1]
    for layer in adit.inspect(blob).layers:
        if layer.max_error is not None:
            values = adit.decode_samples(blob, max_bytes=layer.end).values
            assert largest_error(samples.values, values) <= layer.max_error


@pytest.mark.parametrize("dtype", ["u1", "i4", "i8", "f4", "f8"])
def test_the_picture_is_scipys_interpolation(dtype):
    rows, columns = np.indices(GREY.shape)
    # On a paraboloid every choice among cocircular points gives the same surface.
    bowl = ((rows - 64) ** 2 + (columns - 80) ** 2) * {"u": 0.02, "i": 1e5, "f": 0.37}[dtype[0]]
    samples = scattered(bowl.astype(dtype))
    picture = adit.decode(adit.encode(samples))
    assert_identical(picture, adit.interpolate(samples))
    expected = griddata((samples.y, samples.x), samples.values.astype(float), (rows, columns))
    inside = np.isfinite(expected)
    assert np.abs(picture - expected)[inside].max() <= {"u": 1.5, "i": 0.5001, "f": 1e-3}[dtype[0]]
    assert np.isin(picture[~inside], samples.values).all()


@pytest.mark.parametrize("method", ["mesh", "tree"])
def test_every_prefix_after_the_header_decodes(method):
    blob = adit.encode(scattered(GREY / 4, 60), method=method)
    counts = [
        len(adit.decode_samples(blob[:size], partial=True)) for size in range(9, len(blob) + 1)
    ]
    assert counts == sorted(counts)
    assert (counts[0], counts[-1]) == (0, 60)
    assert adit.decode(blob, max_bytes=9).shape == GREY.shape


def test_samples_are_drawn_at_any_size():
    corners = adit.Samples([0, 4, 0, 4], [0, 0, 2, 2], [0.0, 8.0, 1.0, 9.0], (3, 5))
    drawn = adit.decode(adit.encode(corners), shape=(5, 9))
    assert np.allclose(drawn, np.add.outer(np.linspace(0, 1, 5), np.arange(9)))
    assert np.allclose(adit.decode(adit.encode(corners), reduce=2)[0], [1.25, 5.25, 8.25])


def test_a_huge_canvas_points_to_the_ways_out():
    blob = adit.encode(adit.Samples([5], [2**20 - 1], [1], (2**20, 2**20)))
    with pytest.raises(adit.TooLargeError, match=r"shape=.*decode_samples"):
        adit.decode(blob)


@pytest.mark.parametrize("method", ["mesh", "tree"])
def test_density_keeps_that_share_of_the_pixels(method):
    blob = adit.encode(COLOUR, density=0.04, method=method)
    samples = adit.decode_samples(blob)
    assert len(samples) == round(0.04 * 128 * 160)
    assert samples == adit.select_samples(COLOUR, 0.04, method=method)
    assert_identical(adit.interpolate(samples), adit.decode(blob))
    assert psnr(COLOUR, adit.decode(blob)) > 27


@pytest.mark.parametrize(
    "picture",
    [np.full((9, 9), 3, "u1"), GREY[:1, :1], GREY[:2, :3], np.dstack([COLOUR, GREY])[:30, :30]],
)
@pytest.mark.parametrize(
    "options", [{"density": 0.1}, {"density": 1}, {"max_bytes": 150, "method": "mesh"}]
)
def test_meshes_of_odd_pictures(picture, options):
    decoded = adit.decode(adit.encode(picture, **options))
    assert decoded.shape == picture.shape
    assert psnr(picture, decoded) > (20 if options != {"density": 1} else 999)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (([1, 2, 1, 2], [0, 0, 0, 0], [1, 2, 3, 4]), r"samples 0 and 2 .*\(1, 0\)"),
        (([0, 4, 5], [0, 0, 0], [1, 2, 3]), "sample 1: x = 4 is outside"),
        (([0, 1], [0, -1], [1, 2]), "sample 1: y = -1 is outside"),
        (([0, 1.5], [0, 1], [1, 2]), "sample 1: x = 1.5 is not a whole"),
        (([0, 1], [np.nan, 1], [1, 2]), "sample 0: y = nan"),
        (([0, np.inf], [0, 1], [1, 2]), "sample 1: x = inf"),
        (([], [], []), "no samples"),
        (([0, 1], [0], [1, 2]), "equal lengths"),
        (([0], [0], [1j]), "complex"),
    ],
)
def test_bad_samples_name_the_first_offender(arguments, words):
    with pytest.raises(ValueError, match=words):
        adit.Samples(*arguments, (4, 4))


def test_a_window_of_a_vast_canvas_is_drawn_at_any_shape():
    x, y = np.array([0, 199_999, 0, 199_999]), np.array([0, 0, 199_999, 199_999])
    blob = adit.encode(adit.Samples(x, y, x + 2.0 * y, (200_000, 200_000)))
    window = (1000, 1101), (500, 701)
    rows, columns = np.mgrid[1000:1101, 500:701]
    expected = columns + 2.0 * rows
    np.testing.assert_allclose(adit.decode(blob, window=window), expected, atol=1e-3)
    small = adit.decode(blob, window=window, shape=(11, 5))
    np.testing.assert_allclose(small, expected[::10, ::50], atol=1e-3)
