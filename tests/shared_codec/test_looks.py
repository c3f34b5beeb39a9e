"""`quality` and `perceptual`: the stepped pyramid."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import data

import shared_codec as adit
from tests.pictures import assert_identical, clip, disc, largest_error, psnr, screenshot

CAT = data.chelsea()
ROUNDING = 0.29  # The RMS error of whole numbers.


def blurred_error(original, decoded):
    """Return the error that is left when the eye no longer resolves single pixels."""
    error = np.atleast_3d(np.asarray(decoded) - original.astype(float))
    return np.sqrt(np.square(ndimage.gaussian_filter(error, (1.5, 1.5, 0))).mean())


def as_jpeg(picture, quality):
    stream = io.BytesIO()
    Image.fromarray(picture).save(stream, "JPEG", quality=quality)
    return stream.tell(), np.asarray(Image.open(stream))


@pytest.mark.parametrize(
    ("picture", "share"), [(data.camera(), 1.05), (CAT, 0.85)], ids=["grey", "colour"]
)
@pytest.mark.parametrize("quality", [10, 50, 75, 95])
def test_quality_is_as_close_as_jpeg(picture, share, quality):
    blob = adit.encode(picture, quality=quality)
    decoded, (size, jpeg) = adit.decode(blob), as_jpeg(picture, quality)
    assert psnr(picture, decoded) > psnr(picture, jpeg) - 0.5
    assert blurred_error(picture, decoded) < max(blurred_error(picture, jpeg), ROUNDING)
    assert len(blob) < share * size


def test_perceptual_fills_its_budget_and_leaves_less_error_at_coarse_scales():
    plain, stepped = (adit.encode(CAT, max_bytes=12_000, perceptual=flag) for flag in (False, True))
    assert 11_850 <= len(stepped) <= 12_000
    errors = [blurred_error(CAT[..., 1], adit.decode(each)[..., 1]) for each in (stepped, plain)]
    assert errors[0] < 0.85 * errors[1]


def test_the_highest_effort_leaves_less_of_that_error():
    usual, best = (adit.encode(CAT, max_bytes=12_000, perceptual=True, effort=n) for n in (2, 3))
    assert blurred_error(CAT, adit.decode(best)) < 0.95 * blurred_error(CAT, adit.decode(usual))


@pytest.mark.parametrize(
    ("convert", "peak"),
    [
        (lambda picture: picture.astype(np.uint16) * 257, 65535),
        (lambda picture: picture / np.float32(255), 1),
        (lambda picture: picture * 4000.0 + np.pi, 4000 * 255),
    ],
    ids=["uint16", "float32", "float64"],
)
def test_deep_data_look_as_bytes_do(convert, peak):
    usual, deep = (
        adit.encode(CAT, quality=75),
        adit.encode(convert(CAT), quality=75, data_range=peak),
    )
    assert len(deep) == pytest.approx(len(usual), rel=0.02)
    reached = psnr(convert(CAT), adit.decode(deep), peak)
    assert reached == pytest.approx(psnr(CAT, adit.decode(usual)), abs=0.3)


def test_channels_that_are_no_colour_get_even_steps():
    grey = data.camera()[:256, :256]
    seen, alpha = np.moveaxis(adit.decode(adit.encode(np.dstack([grey, grey]), quality=60)), 2, 0)
    assert psnr(grey, alpha) > psnr(grey, seen) + 2
    bands = adit.encode(np.dstack([grey] * 2), quality=60, metadata={"channel_roles": ["band"] * 2})
    assert_identical(*np.moveaxis(adit.decode(bands), 2, 0))


def test_an_opaque_alpha_stays_opaque():
    rgba = np.dstack([CAT, np.full(CAT.shape[:2], 255, np.uint8)])
    assert (adit.decode(adit.encode(rgba, quality=20))[..., 3] == 255).all()


def test_the_seam_of_two_tiles_is_about_as_faint_as_that_of_two_of_jpeg_s_blocks():
    picture = data.astronaut()
    tiled = adit.decode(adit.encode(picture, quality=50, tile_size=128))
    errors = np.array([tiled, as_jpeg(picture, 50)[1]], float) - picture
    ours, theirs = np.abs(np.diff(errors, axis=2))[:, :, 127::128].mean(axis=(1, 2, 3))
    assert ours < 1.2 * theirs


def test_holes_and_a_bound_hold():
    heights = np.where(disc(CAT.shape), -1, CAT[..., 0].astype(np.int16))
    for bound in (3, 25):
        decoded = adit.decode(adit.encode(heights, quality=50, nodata=-1, max_error=bound))
        assert np.array_equal(decoded == -1, heights == -1)
        assert largest_error(heights, decoded) <= bound


def test_each_frame_of_a_clip_is_as_good_as_it_is_alone():
    frames = clip()
    together = adit.decode(adit.encode(frames, quality=60))
    for frame, shown in zip(frames, together, strict=True):
        assert psnr(frame, shown) > psnr(frame, adit.decode(adit.encode(frame, quality=60))) - 1


def test_a_screenshot_stays_exact_where_that_is_smaller():
    assert_identical(screenshot(), adit.decode(adit.encode(screenshot(), quality=90)))


def test_quality_100_is_lossless():
    assert adit.encode(CAT, quality=100) == adit.encode(CAT)
