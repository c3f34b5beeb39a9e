import gc
import re
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from skimage import data
from skimage.metrics import structural_similarity

import shared_codec as adit
from tests.pictures import (
    COLOUR,
    GREY,
    assert_identical,
    disc,
    largest_error,
    psnr,
    screenshot,
    smooth,
)

METHODS = ["raster", "tree", "mesh", "grid"]


def ssim(original, decoded):
    return structural_similarity(original, decoded, channel_axis=2 if original.ndim == 3 else None)


@pytest.mark.parametrize("target", [25, 33.3, 45, 55])
def test_psnr_is_reached_and_no_more(target):
    blob = adit.encode(COLOUR, psnr=target, method="raster")
    assert psnr(COLOUR, adit.decode(blob)) >= target
    assert psnr(COLOUR, adit.decode(blob, max_bytes=int(0.99 * len(blob)) - 20)) < target


@pytest.mark.parametrize("method", METHODS)
def test_every_method_meets_every_target(method):
    picture = GREY[:64, :80]
    assert 30 <= psnr(picture, adit.decode(adit.encode(picture, psnr=30, method=method))) < 31
    assert 0.9 <= ssim(picture, adit.decode(adit.encode(picture, ssim=0.9, method=method))) < 0.91
    assert 560 < len(adit.encode(picture, max_bytes=600, method=method)) <= 600
    assert (
        largest_error(picture, adit.decode(adit.encode(picture, max_error=5, method=method))) <= 5
    )
    assert_identical(picture, adit.decode(adit.encode(picture, method=method)))


@pytest.mark.parametrize(
    ("picture", "peak"),
    [
        ((smooth((64, 64)) * 4000).astype(np.uint16), 4095),
        ((smooth((64, 64)) * 2e9).astype(np.int64), 2**31 - 1),
        (smooth((64, 64)).astype(np.float32) * 1e-6, None),
    ],
)
@pytest.mark.parametrize("target", [45, 140])
def test_psnr_counts_against_the_range_in_use(picture, peak, target):
    decoded = adit.decode(adit.encode(picture, psnr=target, method="raster"))
    reached = psnr(picture, decoded, peak or float(np.ptp(picture)))
    assert target <= reached
    assert reached < target + 0.2 or target > 100


def test_data_range_sets_the_peak():
    picture = (smooth((64, 64)) * 4000).astype(np.uint16)
    decoded = adit.decode(adit.encode(picture, psnr=70, data_range=65535))
    assert 70 <= psnr(picture, decoded, 65535) < 70.2


@pytest.mark.parametrize("picture", [GREY, COLOUR], ids=["grey", "colour"])
@pytest.mark.parametrize("target", [0.8, 0.95, 0.99])
def test_ssim_lands_just_above_its_target(picture, target):
    assert 0 <= ssim(picture, adit.decode(adit.encode(picture, ssim=target))) - target <= 0.002


@given(st.integers(60, 30000))
def test_max_bytes_is_used_up(max_bytes):
    blob = adit.encode(COLOUR, max_bytes=max_bytes, method="raster")
    assert max_bytes - 8 <= len(blob) <= max_bytes or blob == adit.encode(COLOUR)


@pytest.mark.parametrize("picture", [COLOUR, screenshot(), smooth((40, 40)), GREY > 100])
def test_a_budget_that_holds_the_exact_file_gives_it(picture):
    blob = adit.encode(picture, max_bytes=len(adit.encode(picture)) + 4)
    assert adit.inspect(blob).lossless
    assert_identical(picture, adit.decode(blob))


@pytest.mark.parametrize("method", ["auto", *METHODS])
def test_too_few_bytes_names_the_smallest_that_works(method):
    picture = COLOUR[:40, :40]
    with pytest.raises(ValueError, match="smallest that works") as caught:
        adit.encode(picture, max_bytes=5, method=method)
    smallest = int(re.findall(r"\d+", str(caught.value))[-1])
    assert (
        adit.decode(adit.encode(picture, max_bytes=smallest, method=method)).shape == picture.shape
    )
    with pytest.raises(ValueError, match="smallest that works"):
        adit.encode(picture, max_bytes=smallest - 1, method=method)


def test_auto_takes_the_better_of_mesh_and_pyramid():
    picture = COLOUR[:96, :96]
    scores = {
        method: psnr(picture, adit.decode(adit.encode(picture, max_bytes=250, method=method)))
        for method in ("auto", "mesh", "raster")
    }
    assert scores["auto"] == max(scores["mesh"], scores["raster"])


@settings(max_examples=300)
@given(
    arrays.arrays(
        st.sampled_from(["?", "u1", "i2", "u4", "i8", "u8", "f2", "f4", "f8"]),
        arrays.array_shapes(min_dims=2, max_dims=3, max_side=8),
    ),
    st.sampled_from([1e-300, 1e-9, 0.3, 1, 2.5, 1000, 10**18, 1e308]),
    st.sampled_from(["auto", "tree"]),
)
def test_the_bound_holds_for_any_array(array, bound, method):
    decoded = adit.decode(adit.encode(array, max_error=bound, method=method))
    assert decoded.dtype == array.dtype
    assert largest_error(array, decoded) <= bound


LADDERS = [
    (COLOUR, (8, 2, 0)),
    (GREY, (20, 6, 3, 1)),
    (screenshot(), (9, 0)),
    (GREY / np.float32(255), (0.03, 0.01, 0)),
    (smooth((64, 64)) * 900, (10, 0.5, 1e-7, 0)),
    ((smooth((64, 64)) * 4e9).astype(np.uint32), (10**7, 100, 0)),
]


@pytest.mark.parametrize("progressive", [True, False])
@pytest.mark.parametrize(("picture", "ladder"), LADDERS)
def test_each_bound_holds_from_the_end_of_its_layer_on(picture, ladder, progressive):
    blob = adit.encode(picture, max_error=ladder, progressive=progressive)
    layers = [layer for layer in adit.inspect(blob).layers if layer.max_error is not None]
    assert tuple(layer.max_error for layer in layers) == ladder
    for layer in layers:
        assert adit.inspect(adit.truncate(blob, layer.end)).layers[-1] == layer
        for size in np.linspace(layer.end, len(blob), 6).astype(int):
            assert largest_error(picture, adit.decode(blob, max_bytes=size)) <= layer.max_error


def test_a_ladder_costs_little():
    picture = data.chelsea()
    assert len(adit.encode(picture, max_error=(8, 2, 0))) < 1.02 * len(adit.encode(picture))


def test_a_bound_that_is_already_met_costs_next_to_nothing():
    picture = data.chelsea()
    assert (
        len(adit.encode(picture, psnr=45, max_error=20)) < len(adit.encode(picture, psnr=45)) + 100
    )


def test_a_bound_on_floats_costs_what_it_costs_on_integers():
    heights = smooth((128, 128)) * 3000
    as_integers = len(adit.encode(np.rint(heights * 10).astype(np.uint16), max_error=10))
    assert len(adit.encode(heights, max_error=1.05)) < 1.03 * as_integers


@pytest.mark.parametrize(
    "options",
    [
        {"quality": 30},
        {"max_bytes": 9000},
        {"max_error": 12},
        {"density": 0.01},
        {"psnr": 28, "method": "grid"},
    ],
)
@pytest.mark.parametrize("bound", [0, 3])
def test_a_region_keeps_its_own_bound(options, bound):
    region = disc(COLOUR.shape, 0.18)
    blob = adit.encode(COLOUR, roi=region, roi_max_error=bound, **options)
    decoded = adit.decode(blob)
    assert largest_error(COLOUR[region], decoded[region]) == bound
    assert 3 < largest_error(COLOUR, decoded) <= options.get("max_error", 255)
    assert len(blob) <= options.get("max_bytes", 0.35 * len(adit.encode(COLOUR)))


@pytest.mark.parametrize("options", [{"psnr": 30}, {"max_error": 1e-9}])
def test_a_region_of_floats_is_exact(options):
    picture, region = smooth((48, 48)), disc((48, 48))
    decoded = adit.decode(adit.encode(picture, roi=region, **options))
    assert_identical(picture[region], decoded[region])
    assert not np.array_equal(picture, decoded)


def test_a_tiny_file_of_a_tiled_picture_is_a_mesh():
    picture = np.repeat(np.repeat(GREY[:, :120], 17, axis=0), 18, axis=1)
    blob, raster = (
        adit.encode(picture, max_bytes=200, method=m, effort=1) for m in ("auto", "raster")
    )
    assert adit.inspect(raster).layers[0].coder == "parts"
    assert psnr(picture, adit.decode(blob)) > psnr(picture, adit.decode(raster)) + 1


@pytest.mark.parametrize("method", ["mesh", "tree"])
def test_a_region_of_vertices_leaves_the_rest_of_a_mesh_alone(method):
    options = {"method": method, "density": 0.05, "effort": 1}
    plain = adit.encode(GREY, **options)
    vertices, region = adit.decode_samples(plain), np.zeros(GREY.shape, bool)
    region[vertices.y[:3], vertices.x[:3]] = True
    decoded = adit.decode(adit.encode(GREY, roi=region, **options))
    assert_identical(np.where(region, GREY, adit.decode(plain)), decoded)


@pytest.mark.parametrize("method", ["raster", "grid"])
@pytest.mark.parametrize(
    ("picture", "target", "bounds"),
    [(screenshot(), 30, 90), (GREY, 40, (16, 8)), (COLOUR[:24, :7], 90, (8, 2))],
)
def test_the_layer_for_a_bound_does_not_undo_the_psnr(picture, target, bounds, method):
    decoded = adit.decode(adit.encode(picture, psnr=target, max_error=bounds, method=method))
    assert psnr(picture, decoded) >= target
    assert largest_error(picture, decoded) <= np.min(bounds)


@pytest.mark.parametrize("ladder", [12, (8, 2)])
def test_a_bound_holds_for_few_colours_in_many_channels(ladder):
    random = np.random.default_rng(0)
    colours = random.integers(256, size=(40, 5), dtype=np.uint8)
    picture = colours[random.integers(40, size=(10, 16)).repeat(4, 1)]
    blob = adit.encode(picture, max_error=ladder, effort=3, channel_axis=2)
    assert np.abs(adit.decode(blob) - picture.astype(int)).max() <= np.min(ladder)


@pytest.mark.parametrize("options", [{}, {"quality": 70}, {"psnr": 35}, {"max_error": 2}])
def test_an_encoder_s_arrays_are_freed_without_the_garbage_collector(options, monkeypatch):
    # What the pool of working memory keeps depends on the tests that ran before.
    monkeypatch.setattr("shared_codec.kernels.scratch._MOST_ELEMENTS", 0)
    picture = data.astronaut()
    adit.encode(picture, **options)
    gc.disable()
    tracemalloc.start()
    try:
        adit.encode(picture, **options)
        assert tracemalloc.get_traced_memory()[0] < picture.nbytes / 4
    finally:
        tracemalloc.stop()
        gc.enable()
