"""Lossy files that are better than a cut of the lossless one."""

import io

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image
from skimage import data
from skimage.metrics import structural_similarity

import pillow_adit  # noqa: F401
import shared_codec as adit
from shared_codec.coders import pyramid
from shared_codec.coders.pyramid import distortion, transform, wavelet
from shared_codec.coders.pyramid.subbands import LOW, Geometry, band_view, blank, interior
from shared_codec.encoding.rate_control import requantisation
from tests.pictures import COLOUR, GREY, clip, disc, largest_error, psnr, screenshot, smooth

PHOTO = data.chelsea()[20:276, 60:380]
HOLES = disc(GREY.shape, 0.2)
DEEP = (GREY * 250.0 + smooth(GREY.shape) * 1000).astype(np.uint16)
KINDS = {
    "colour": (COLOUR, {}),
    "grey": (GREY, {}),
    "alpha": (np.dstack([COLOUR, GREY]), {}),
    "burnt out": (np.clip(COLOUR * 1.8, 0, 255).astype(np.uint8), {}),
    "deep": (DEEP, {}),
    "signed": (GREY.astype(np.int32) * 9 - 1000, {}),
    "floats": ((DEEP / 7).astype(np.float32), {}),
    "holes": (np.where(HOLES, -9999, GREY.astype(np.int16)), {"nodata": -9999}),
    "tiles": (PHOTO, {"tile_size": 192}),
    "clip": (clip(5, (96, 128)), {}),
}


def encode(picture, **options):
    return adit.encode(picture, method="raster", **options)


@pytest.mark.parametrize("name", KINDS)
def test_the_highest_effort_gives_a_better_picture_for_a_size(name):
    picture, options = KINDS[name]
    is_sample, size = picture != -9999, picture.size // 20 + 1000
    scores = []
    for effort in (2, 3):
        blob = encode(picture, max_bytes=size, effort=effort, **options)
        decoded = adit.decode(blob)
        assert 0.99 * size < len(blob) <= size
        assert np.array_equal(decoded != -9999, is_sample)
        scores.append(psnr(picture[is_sample], decoded[is_sample]))
    assert scores[1] > scores[0] + 0.2


@pytest.mark.parametrize("name", KINDS)
def test_the_highest_effort_gives_a_smaller_file_for_a_psnr(name):
    picture, options = KINDS[name]
    is_sample = picture != -9999
    options = {**options, "psnr": 34, "data_range": float(np.ptp(picture[is_sample]))}
    usual, best = (encode(picture, effort=effort, **options) for effort in (2, 3))
    reached = psnr(picture[is_sample], adit.decode(best)[is_sample], options["data_range"])
    assert 34 <= reached < 34.1
    assert len(best) < 0.99 * len(usual)


def test_ssim_and_quality_take_fewer_bytes_through_pillow():
    def saved(**options):
        stream = io.BytesIO()
        Image.fromarray(PHOTO).save(stream, "ADIT", **options)
        return len(stream.getvalue()), np.asarray(Image.open(stream))

    (usual, _), (best, shown) = (saved(ssim=0.93, effort=effort) for effort in (2, 3))
    assert best < 0.95 * usual
    assert 0.93 <= structural_similarity(PHOTO, shown, channel_axis=2) < 0.932
    (usual, plain), (best, shown) = (saved(quality=75, effort=effort) for effort in (2, 3))
    assert best < 0.95 * usual
    assert psnr(PHOTO, shown) == pytest.approx(psnr(PHOTO, plain), abs=0.6)


@settings(max_examples=20, deadline=None)
@given(
    st.sampled_from([COLOUR, DEEP, GREY > 99, GREY * 0, screenshot(), DEEP * 1e290, DEEP / 1e290]),
    st.integers(1, 70),
    st.integers(1, 70),
    st.integers(120, 3000),
)
def test_the_highest_effort_is_never_worse(picture, height, width, size):
    picture = picture[:height, :width]
    unit = float(picture.max()) or 1
    errors = []
    for effort in (2, 3):
        blob = encode(picture, max_bytes=size, effort=effort)
        assert len(blob) <= size
        errors.append(np.square(adit.decode(blob) / unit - picture / unit).mean())
    assert errors[1] <= errors[0]
    usual, best = (encode(picture, psnr=20 + size / 50, effort=effort) for effort in (2, 3))
    assert len(best) <= len(usual)


@pytest.mark.parametrize(
    "options", [{"max_error": 9}, {"roi": disc(COLOUR.shape, 0.1)}, {"perceptual": True}], ids=list
)
def test_bounds_regions_and_weights_take_the_plain_cut(options):
    blob = encode(COLOUR, psnr=33, effort=3, **options)
    decoded = adit.decode(blob)
    assert psnr(COLOUR, decoded) >= 33
    assert largest_error(COLOUR, decoded) <= options.get("max_error", 255)
    assert len(blob) <= 1.01 * len(encode(COLOUR, psnr=33, **options))


@pytest.mark.parametrize("name", ["colour", "deep", "floats", "holes", "tiles", "clip"])
def test_a_loose_bound_holds_too(name):
    (picture, options), share = KINDS[name], 0.0205
    is_sample = picture != -9999
    peak = float(np.ptp(picture[is_sample]))
    blob = encode(picture, psnr=48, data_range=peak, max_error=share * peak, effort=3, **options)
    decoded = adit.decode(blob)
    assert psnr(picture[is_sample], decoded[is_sample], peak) >= 48
    assert (
        largest_error(picture, decoded) <= adit.inspect(blob).layers[-1].max_error == share * peak
    )


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("options", [{"psnr": 30}, {"ssim": 0.9}], ids=list)
@pytest.mark.parametrize("effort", [2, 3])
def test_a_vast_flat_value_comes_back(options, effort):
    flat = np.full((20, 20), 3e294)
    assert np.array_equal(adit.decode(encode(flat, effort=effort, **options)), flat)


def test_such_a_file_is_still_embedded():
    blob, exact = encode(PHOTO, max_bytes=12000, effort=3), adit.encode(PHOTO)
    for size in (1500, 3000, 6000):
        ours, usual = (psnr(PHOTO, adit.decode(each, max_bytes=size)) for each in (blob, exact))
        assert ours > usual - 0.3
    assert psnr(adit.decode(exact, reduce=4), adit.decode(blob, reduce=4)) > 38


def test_threads_change_nothing():
    options = {"max_bytes": 8000, "effort": 3, "tile_size": 192}
    assert encode(PHOTO, threads=1, **options) == encode(PHOTO, threads=2, **options)


def test_a_picture_too_large_to_keep_in_memory_gains_too(monkeypatch):
    monkeypatch.setattr(requantisation, "_MAX_KEPT_SAMPLES", 0)
    usual, best = (adit.decode(encode(COLOUR, max_bytes=4000, effort=each)) for each in (2, 3))
    assert psnr(COLOUR, best) > psnr(COLOUR, usual) + 0.3


@pytest.mark.parametrize("share", [0.5, 0.8])
def test_the_default_effort_beats_a_prefix_at_high_rates(share):
    exact = adit.encode(PHOTO)
    size = int(share * len(exact))
    blob = adit.encode(PHOTO, max_bytes=size)
    assert psnr(PHOTO, adit.decode(blob)) > psnr(PHOTO, adit.decode(exact, max_bytes=size)) + 1


def test_the_weights_of_bands_are_the_errors_that_they_cause():
    planes = np.moveaxis(data.astronaut(), -1, 0).astype(np.int32, order="C")
    header, coefficients = pyramid.transformed(planes)
    unit = 1 << 16
    for band in coefficients.bands[coefficients.bands["channel"] != 1]:
        coefficients.coefficients[:] = 0
        band_view(coefficients.coefficients, band)[band["height"] // 2, band["stride"] // 2] = unit
        pyramid.chroma_from_luma.apply(coefficients, header.chroma_factors, 1)
        response = transform.synthesise(coefficients, header.geometry, 0, 0) / unit
        assert np.square(response).sum() == pytest.approx(distortion.weight(header, band), rel=0.02)


def test_correlating_is_the_transpose_of_joining():
    random, geometry = np.random.default_rng(0), Geometry(1, 64, 64, 1, False)
    picture, frame = np.zeros((1, 64, 64), np.int32), blank(geometry)
    for plane in (picture[0], *(interior(frame.coefficients, band) for band in frame.bands)):
        plane[8:-8, 8:-8] = random.integers(-(1 << 20), 1 << 20, plane[8:-8, 8:-8].shape)
    bands, products = transform.analyse(picture, geometry, is_adjoint=True)
    interior(products, bands[LOW])[:] *= 1 << wavelet.ADJOINT_GROWTH_BITS
    expected = (products.astype(float) * frame.coefficients).sum()
    joined = transform.synthesise(frame, geometry)
    assert expected == pytest.approx((joined * picture.astype(float)).sum(), rel=1e-3)
