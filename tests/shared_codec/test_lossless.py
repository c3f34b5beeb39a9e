import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from PIL import Image
from skimage import data

import shared_codec as adit
from shared_codec.container.header import DTYPES
from tests.pictures import COLOUR, GREY, assert_identical, screenshot, smooth

dtypes = st.builds(
    lambda order, name: np.dtype(order + name), st.sampled_from("<>"), st.sampled_from(DTYPES)
)


def coders(blob):
    return [layer.coder for layer in adit.inspect(blob).layers]


def png_size(image):
    stream = io.BytesIO()
    (image if isinstance(image, Image.Image) else Image.fromarray(image)).save(
        stream, "PNG", optimize=True
    )
    return stream.tell()


@settings(max_examples=300)
@given(
    arrays.arrays(dtypes, arrays.array_shapes(min_dims=2, max_dims=4, max_side=9)),
    st.sampled_from(
        [{}, {"progressive": False, "effort": 3}, {"method": "tree"}, {"method": "mesh"}]
    ),
)
def test_any_array_comes_back_bit_for_bit(array, options):
    assert_identical(array, adit.decode(adit.encode(array, **options)))


@settings(max_examples=150)
@given(dtypes, st.integers(1, 70), st.integers(1, 70), st.integers(0, 5), st.data())
def test_smooth_pictures_of_any_size_and_range_come_back(dtype, height, width, channels, data):
    picture = smooth((height, width, channels) if channels else (height, width))
    if dtype.kind == "f":
        reach = float(np.finfo(dtype).max) ** data.draw(st.sampled_from([-1, -0.5, 0, 0.2, 0.99]))
        picture = (picture - data.draw(st.sampled_from([0, 0.5, -1]))) * reach
    elif dtype.kind == "b":
        picture = picture > 0.5
    else:
        bits = data.draw(st.integers(1, 8 * dtype.itemsize))
        picture = (picture - 0.5 * (dtype.kind == "i")) * 0.999 * 2.0**bits
    with np.errstate(over="ignore"):  # float16 gets infinities too.
        picture = picture.astype(dtype)
    assert_identical(
        picture, adit.decode(adit.encode(picture, channel_axis=2 if channels else None))
    )


@pytest.mark.parametrize("dtype", ["u1", "u2", "u4"])
def test_extreme_checkerboards_do_not_overflow(dtype):
    top = min(np.iinfo(dtype).max, 2**20 - 1)
    cells = np.random.default_rng(0).random((2, 64, 64, 3)) < 0.5
    picture = (cells * (top - 40) + smooth(cells.shape) * 40).astype(dtype)
    for options in ({}, {"psnr": 400, "perceptual": True}, {"progressive": False}):
        assert_identical(picture, adit.decode(adit.encode(picture, **options)))


@pytest.mark.parametrize(
    "view",
    [
        COLOUR[::-1, ::2],
        np.asfortranarray(COLOUR),
        COLOUR[..., 1],
        np.broadcast_to(GREY[:1], (40, 160)),
    ],
)
def test_strides_do_not_matter(view):
    assert adit.encode(view) == adit.encode(view.copy())
    assert_identical(view, adit.decode(adit.encode(view)))


@pytest.mark.parametrize("axis", [0, 1, 2, -1])
def test_channel_axis_is_kept(axis):
    picture = np.moveaxis(COLOUR, 2, axis)
    blob = adit.encode(picture, channel_axis=axis)
    assert_identical(picture, adit.decode(blob))
    assert len(blob) == len(adit.encode(COLOUR))


def test_many_channels():
    cube = (smooth((32, 40, 37)) * 4000).astype(np.uint16)
    blob = adit.encode(cube, channel_axis=-1)
    assert (adit.inspect(blob).channels, adit.inspect(blob).frames) == (37, 1)
    assert_identical(cube, adit.decode(blob))


def test_special_floats_keep_their_bits():
    picture = smooth((40, 50)).astype(np.float32)
    picture[3, :6] = [np.nan, -np.nan, np.inf, -np.inf, -0.0, 1e-45]
    picture.view(np.uint32)[5] = 0x7F800001 + np.arange(50) * 7  # Signalling NaNs with payloads.
    assert_identical(picture, adit.decode(adit.encode(picture)))


DEEP = (smooth((128, 160), noise=0.001) * 30000).astype(np.uint16)


@pytest.mark.parametrize("integers", [GREY, DEEP], ids=["8 bits", "15 bits"])
@pytest.mark.parametrize(
    "scale",
    [
        lambda counts: counts.astype(np.float32),
        lambda counts: counts / 255,
        lambda counts: counts * (1 / 65535),
        lambda counts: counts * 0.1,
        lambda counts: (counts / 10).astype(np.float32),
        lambda counts: counts.astype(np.float32) * np.float32(0.01),
        lambda counts: counts * 0.25 - 1000,
        lambda counts: (counts * 0.1 - 412.5).astype(np.float32),
        lambda counts: counts.astype(np.int64) * 257 - 10**12,
    ],
)
def test_values_on_a_step_cost_what_the_integers_cost(integers, scale):
    scaled = scale(integers)
    blob = adit.encode(scaled)
    assert_identical(scaled, adit.decode(blob))
    assert len(blob) < 1.02 * len(adit.encode(integers)) + 40


def test_a_few_values_off_the_step_cost_little():
    heights = DEEP.astype(np.float32) // 8
    heights[::9, ::7] += np.float32(5 / 128)
    assert len(adit.encode(heights)) < 1.15 * len(adit.encode(DEEP // 8))


def test_a_sparse_histogram_costs_what_the_dense_one_costs():
    curve = (np.linspace(0.1, 1, 256) ** 2.2 * 65535).astype(np.uint16)
    sparse, dense = (adit.encode(each, progressive=False) for each in (curve[GREY], GREY))
    assert len(sparse) < len(dense) + 300


def test_single_precision_in_a_double_costs_single_precision():
    single = smooth((64, 64)).astype(np.float32) + 1
    assert len(adit.encode(single.astype(np.float64))) < 1.05 * len(adit.encode(single))


@pytest.mark.parametrize("dtype", ["u1", "i2", "u4", "f4", "f8"])
def test_noise_is_not_expanded(dtype):
    noise = np.frombuffer(np.random.default_rng(0).bytes(64 * 64 * 8), dtype).reshape(64, -1)
    blob = adit.encode(noise)
    assert_identical(noise, adit.decode(blob))
    assert len(adit.encode(noise, progressive=False)) <= noise.nbytes + 44
    assert len(blob) <= 1.005 * noise.nbytes


def test_a_photograph_is_a_pyramid_and_smaller_than_jpeg_2000():
    stream = io.BytesIO()
    Image.fromarray(data.astronaut()).save(stream, "JPEG2000", mct=1)
    blob = adit.encode(data.astronaut())
    assert coders(blob) == ["pyramid"]
    assert len(blob) < 0.97 * stream.tell()


def test_giving_up_previews_and_more_effort_each_save_bytes():
    options = [{}, {"progressive": False}, {"progressive": False, "effort": 3}]
    sizes = [len(adit.encode(data.coffee()[:200], **each)) for each in options]
    assert sizes == sorted(sizes, reverse=True)


def test_auto_recognises_a_screenshot():
    blob = adit.encode(screenshot())
    assert_identical(screenshot(), adit.decode(blob))
    assert len(blob) < 0.9 * png_size(screenshot())


@pytest.mark.parametrize("levels", [(False, True), np.uint8([0, 255])])
def test_auto_recognises_a_bilevel_page(levels):
    page = np.array(levels)[(data.page() > 120).astype(int)]
    blob = adit.encode(page)
    assert_identical(page, adit.decode(blob))
    assert coders(blob) == ["bilevel"]


def test_auto_recognises_a_palette():
    indexed = Image.fromarray(data.astronaut()[:256]).quantize(64)
    for picture in (np.asarray(indexed), np.asarray(indexed.convert("RGB"))):
        blob = adit.encode(picture, effort=3)
        assert_identical(picture, adit.decode(blob))
        assert len(blob) < 0.9 * png_size(indexed)


def test_pillows_true_byte_is_true():
    page = np.asarray(Image.fromarray(GREY > 100))
    assert np.array_equal(adit.decode(adit.encode(page)), GREY > 100)


@pytest.mark.parametrize(
    ("array", "words"),
    [
        (np.zeros((0, 4)), "empty"),
        (np.zeros(5), "reshape"),
        (np.zeros((1,) * 33), "reshape"),
        (np.zeros((2, 2), complex), "two channels"),
        (np.zeros((2, 2), object), "astype"),
        (np.zeros((2, 2), "M8[s]"), "astype"),
        (np.zeros((1, 2**20 + 1), bool), "limit"),
    ],
)
def test_what_is_no_image_is_refused(array, words):
    with pytest.raises(ValueError, match=words):
        adit.encode(array)


@pytest.mark.parametrize("divisor", [10, 100, 1000])
def test_decimals_cost_what_integers_cost_though_no_two_are_one_step_apart(divisor):
    steps = np.rint(np.rint(smooth((60, 70)) * 3000) / 0.3048)
    blob = adit.encode(steps / divisor)
    assert_identical(steps / divisor, adit.decode(blob))
    assert len(blob) < 1.2 * len(adit.encode(steps.astype("i4")))
