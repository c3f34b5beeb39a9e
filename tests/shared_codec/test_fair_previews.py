"""A prefix shows nothing that is not in the picture, or it is refused."""

import io

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image
from skimage import color, data

import shared_codec as adit
import skimage_adit
from tests.pictures import COLOUR, GREY, assert_identical, disc, smooth

VAST = (data.moon()[:128, :128] + smooth((128, 128), noise=1)).astype(np.float32)
VAST[0, 0] = VAST[70, 9] = np.finfo(np.float32).max
FLOATS = {
    "a long table": color.rgb2gray(COLOUR),
    "the largest float": VAST,
    "some NaNs": np.where(disc(GREY.shape) & (GREY % 3 == 0), np.nan, GREY / 7),
    "an infinity": np.where(GREY % 17 == 0, np.inf, GREY / 7),
}


@pytest.mark.parametrize("options", [{}, {"progressive": False}, {"tile_size": 64}], ids=str)
@pytest.mark.parametrize("name", FLOATS)
def test_no_prefix_invents_a_value_that_is_not_finite(name, options):
    picture, shown = FLOATS[name], 0
    blob = adit.encode(picture, **options)
    for size in np.geomspace(20, len(blob), 40).astype(int):
        try:
            preview = adit.decode(blob, max_bytes=size)
        except adit.NoPreviewError:
            with pytest.raises(ValueError, match="too small"):
                adit.truncate(blob, size)
        else:
            assert np.isfinite(preview[np.isfinite(picture)]).all()
            shown += 1
    assert shown > 1


@pytest.mark.parametrize("options", [{}, {"effort": 1}, {"effort": 3}, {"tile_size": 128}], ids=str)
def test_no_prefix_shows_noise_about_zero_without_its_signs(options):
    noise = np.random.default_rng(0).normal(0, 5, (256, 256)).astype(np.float32)
    blob = adit.encode(noise, max_relative_error=0.01, **options)
    for size in np.linspace(len(blob) / 20, len(blob), 12).astype(int):
        assert np.std(adit.decode(blob, max_bytes=size) - noise) < noise.std()


def test_blank_tiles_are_no_black_squares_in_a_preview():
    picture = np.full((512, 1536), 200, np.uint8)
    picture[:, :512], picture[200:210, 1100:1400] = data.camera(), 90
    blob = adit.encode(picture, tile_size=512)
    assert_identical(picture[:, 512:], adit.decode(blob, max_bytes=len(blob) // 50)[:, 512:])


@pytest.fixture(params=["palette", "colour key"])
def exact_only(request):
    image, file = Image.fromarray(COLOUR), io.BytesIO()
    if request.param == "palette":
        image.quantize(128).save(file, "ADIT")
    else:
        image.save(file, "ADIT", transparency=tuple(COLOUR[0, 0].tolist()))
    return file.getvalue()


@pytest.mark.parametrize(
    "cut",
    [
        adit.truncate,
        lambda blob, size: adit.decode(blob, max_bytes=size, partial=True),
        lambda blob, size: adit.open(blob, max_bytes=size)[0],
        lambda blob, size: iio.imread(blob, max_bytes=size),
        lambda blob, size: skimage_adit.imread(blob, max_bytes=size),
        lambda blob, size: Image.open(io.BytesIO(blob)).configure(max_bytes=size).load(),
    ],
)
def test_a_file_without_a_fair_preview_is_refused_everywhere(exact_only, cut):
    with pytest.raises(adit.NoPreviewError, match="palette or a transparent colour"):
        cut(exact_only, len(exact_only) - 1)
    cut(exact_only, len(exact_only))


def test_its_only_preview_is_the_whole_file(exact_only):
    ((size, picture),) = skimage_adit.previews(exact_only)
    assert size == len(exact_only)
    assert_identical(iio.imread(exact_only), picture)


def test_a_prefix_within_the_metadata_is_refused():
    blob = adit.encode(GREY, metadata={"exif": bytes(5000)})
    with pytest.raises(adit.NoPreviewError, match="inside the metadata"):
        adit.decode(blob, max_bytes=4000)


@pytest.mark.parametrize("metadata", [{"mode": "P"}, {"per_frame": {"transparency": [3]}}])
def test_loss_is_refused_where_it_would_show_false_colours(metadata):
    with pytest.raises(ValueError, match="false colours"):
        adit.encode(GREY, metadata=metadata, quality=80)


def test_a_transparent_grey_stays_exact_under_loss():
    key = int(GREY[0, 0])
    found = adit.decode(adit.encode(GREY, metadata={"transparency": key}, quality=40))
    assert np.array_equal(found == key, key == GREY)
