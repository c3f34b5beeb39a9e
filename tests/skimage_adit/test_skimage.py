import io

import matplotlib.pyplot
import numpy as np
import pytest
from scipy.interpolate import griddata
from scipy.spatial import Delaunay, KDTree
from skimage import color, data, metrics, restoration

import shared_codec as adit
import skimage_adit

matplotlib.use("agg")

COLOUR = data.astronaut()[60:124, 170:250]
GREY = data.camera()[100:164, 200:280]
UNKNOWN = np.random.default_rng(0).random(GREY.shape) > 0.2


@pytest.fixture(scope="module")
def scattered():
    rng = np.random.default_rng(1)
    x, y = rng.choice(1000, 40, replace=False), rng.choice(700, 40, replace=False)
    return adit.Samples(x, y, rng.uniform(-1, 1, 40).astype(np.float32), (700, 1000))


@pytest.mark.parametrize(
    "array",
    [GREY > 100, np.stack([GREY] * 3), COLOUR[:3, :, :2], GREY / np.float32(7) - 9],
    ids=["bool", "three frames", "three rows of LA", "float"],
)
def test_files_come_back_where_skimage_io_would_change_them(tmp_path, array):
    skimage_adit.imsave(tmp_path / "a.adit", array)
    np.testing.assert_array_equal(skimage_adit.imread(tmp_path / "a.adit"), array, strict=True)


def test_options_masks_and_streams():
    stream, masked = io.BytesIO(), np.ma.array(GREY, mask=UNKNOWN)
    skimage_adit.imsave(stream, masked, max_error=2)
    assert stream.getvalue() == adit.encode(masked, max_error=2)
    np.testing.assert_array_equal(skimage_adit.imread(stream.getvalue()).mask, UNKNOWN)
    assert skimage_adit.imread(adit.encode(COLOUR), reduce=2).shape == (32, 40, 3)


def test_as_gray():
    planes = adit.encode(np.moveaxis(COLOUR, -1, 0), channel_axis=0)
    np.testing.assert_allclose(skimage_adit.imread(planes, as_gray=True), color.rgb2gray(COLOUR))
    opaque = adit.encode(np.dstack([GREY, np.full_like(GREY, 255)]))
    np.testing.assert_allclose(skimage_adit.imread(opaque, as_gray=True), GREY / 255)


@pytest.mark.parametrize("image", [GREY, COLOUR, GREY / 255], ids=["grey", "colour", "float"])
def test_chosen_samples_beat_random_ones(image):
    samples = skimage_adit.sample(image, 0.2)
    assert (len(samples), samples.values.dtype) == (round(0.2 * GREY.size), image.dtype)
    chosen = skimage_adit.reconstruct(samples, preserve_range=True)
    random = skimage_adit.reconstruct(image, UNKNOWN, preserve_range=True)
    assert np.square(chosen - image).mean() < np.square(random - image).mean() / 2


def test_channel_axis():
    planes = np.moveaxis(COLOUR, -1, 0)
    samples = skimage_adit.sample(planes, 0.1, channel_axis=0)
    assert skimage_adit.reconstruct(samples, channel_axis=0).shape == planes.shape
    np.testing.assert_array_equal(
        skimage_adit.reconstruct(planes, UNKNOWN, channel_axis=0),
        np.moveaxis(skimage_adit.reconstruct(COLOUR, UNKNOWN, channel_axis=-1), -1, 0),
    )


def test_linear_and_nearest_agree_with_scipy(scattered):
    positions = np.column_stack([scattered.y, scattered.x])
    expected = griddata(positions, scattered.values, tuple(np.mgrid[:700, :1000]))
    linear, inside = skimage_adit.reconstruct(scattered), ~np.isnan(expected)
    assert linear.dtype == np.float32
    np.testing.assert_allclose(linear[inside], expected[inside], atol=1e-4)

    nearest = skimage_adit.reconstruct(scattered, method="nearest", shape=(28, 40))
    centres = np.moveaxis(np.mgrid[12:700:25, 12:1000:25], 0, -1)
    np.testing.assert_array_equal(nearest, scattered.values[KDTree(positions).query(centres)[1]])


def test_biharmonic_is_that_of_skimage():
    expected = restoration.inpaint_biharmonic(GREY, UNKNOWN)
    result = skimage_adit.reconstruct(GREY, UNKNOWN, method="biharmonic")
    np.testing.assert_allclose(result, expected, atol=1e-6)


@pytest.mark.parametrize("method", ["kriging", "linear", "nearest", "biharmonic"])
def test_every_source_and_range(tmp_path, method):
    expected = skimage_adit.reconstruct(GREY, UNKNOWN, method=method)
    np.testing.assert_allclose(expected[~UNKNOWN], GREY[~UNKNOWN] / 255)
    masked = np.ma.array(GREY, mask=UNKNOWN)
    adit.save(tmp_path / "a.adit", masked)
    for source in (masked, tmp_path / "a.adit", adit.encode(masked)):
        result = skimage_adit.reconstruct(source, method=method, preserve_range=True)
        assert np.mean(np.isclose(result / 255, expected)) > (0.8 if method == "nearest" else 0.999)
    assert skimage_adit.reconstruct(masked, method=method, shape=(20, 30)).shape == (20, 30)


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        ((GREY, UNKNOWN[:5]), {}, r"\(5, 80\).*\(64, 80\)"),
        ((GREY, np.ones_like(UNKNOWN)), {}, "true in the mask means unknown"),
        ((GREY, UNKNOWN), {"method": "cubic"}, "method"),
        ((COLOUR, UNKNOWN), {"channel_axis": None}, "channel_axis"),
        ((b"", UNKNOWN), {}, "mask"),
        ((adit.Samples([0], [0], [1], (1 << 20, 1 << 20)),), {}, "shape="),
    ],
)
def test_bad_arguments(arguments, options, message):
    with pytest.raises(ValueError, match=message):
        skimage_adit.reconstruct(*arguments, **options)


def test_triangulate_agrees_with_scipy(scattered):
    vertices, faces = skimage_adit.triangulate(scattered)
    np.testing.assert_array_equal(vertices, np.column_stack([scattered.y, scattered.x]))
    assert set(map(frozenset, faces)) == set(map(frozenset, Delaunay(vertices).simplices))


def test_previews_end_in_the_whole_file():
    blob = adit.encode(COLOUR, metadata={"icc_profile": bytes(3000)})
    sizes, images = zip(*skimage_adit.previews(blob, 4), strict=True)
    assert (len(sizes), sizes[-1]) == (4, len(blob))
    np.testing.assert_array_equal(images[1], adit.decode(blob, max_bytes=sizes[1]))
    np.testing.assert_array_equal(images[-1], COLOUR)


def test_rate_distortion_uses_the_metrics_of_skimage():
    curve = skimage_adit.rate_distortion(COLOUR, sizes=[300, 1000, 10**6])
    preview = adit.decode(adit.encode(COLOUR), max_bytes=1000)
    assert curve[0].psnr < curve[1].psnr < curve[2].psnr == np.inf
    assert curve[1] == pytest.approx(
        (
            1000,
            8000 / GREY.size,
            metrics.peak_signal_noise_ratio(COLOUR, preview),
            metrics.structural_similarity(COLOUR, preview, channel_axis=-1),
            np.abs(preview.astype(int) - COLOUR).max(),
        )
    )


def test_compare_leaves_out_holes():
    original = np.where(UNKNOWN, np.nan, GREY)
    assert skimage_adit.compare(original, GREY + 0.5).max_error == 0.5


def test_plots(scattered):
    assert skimage_adit.plot_mesh(scattered).lines
    figure = skimage_adit.plot_progression(adit.encode(COLOUR), [200, 10**6], original=COLOUR)
    titles = [ax.get_title() for ax in figure.axes]
    assert titles[0].startswith("200 bytes, ")
    assert titles[1].endswith("exact")
    curve = skimage_adit.rate_distortion(GREY, sizes=[200, 400])
    assert list(skimage_adit.plot_rate_distortion(curve).lines[0].get_xdata()) == [200, 400]
    matplotlib.pyplot.close("all")


def test_compare_takes_the_scale_of_either_dtype():
    worse = COLOUR & 0xFC
    expected = skimage_adit.compare(COLOUR, worse).psnr
    for other in (worse / 255, worse.astype(float), worse * np.uint16(257)):
        assert skimage_adit.compare(COLOUR, other).psnr == pytest.approx(expected)
    assert skimage_adit.compare(COLOUR / 255, worse, data_range=1).psnr == pytest.approx(expected)


@pytest.mark.parametrize("method", ["kriging", "linear", "nearest", "biharmonic"])
def test_a_hole_in_one_channel_leaves_the_others(method):
    holed = COLOUR / 255
    holed[20:40, 20:40, 0] = np.nan
    for source in (holed, adit.encode(holed)):
        found = skimage_adit.reconstruct(source, method=method)
        assert np.isfinite(found).all()
        assert np.nanmax(np.abs(found - holed)) < 1e-9
