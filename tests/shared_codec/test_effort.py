"""What `effort` means for rasters."""

import io

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image
from skimage import data

import imageio_adit  # noqa: F401
import shared_codec as adit
from tests.pictures import (
    COLOUR,
    GREY,
    assert_identical,
    clip,
    disc,
    largest_error,
    psnr,
    screenshot,
    smooth,
)

QUICK = {"effort": 1, "progressive": False}
PHOTO = data.astronaut()[:256]
TERRAIN = np.where(disc((150, 160), 0.1), np.nan, smooth((150, 160)) * 900).astype("f4")
DEPTH = (1e5 / np.rint(smooth((150, 160), noise=0.003) * 60 + 40)).astype("u2") * ~disc((150, 160))
PAGE = data.page() > 120
KINDS = {
    "photo": COLOUR,
    "terrain": TERRAIN,
    "depth": DEPTH,
    "screenshot": screenshot(),
    "page": PAGE,
    "clip": clip(),
    "bands": smooth((40, 50, 9)).astype("f8"),
    "wide": (smooth((60, 70)) * 2.0**50).astype("i8"),
    "thin": GREY[:3],
}


def coders(picture, **options):
    return [layer.coder for layer in adit.inspect(adit.encode(picture, **options)).layers]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"effort": 1}, ["pyramid", "fast"]),
        (QUICK, ["fast"]),
        ({}, ["pyramid"]),
        ({"max_error": 2}, ["pyramid", "fast"]),
        ({"progressive": False}, ["fast"]),
        ({"effort": 3}, ["pyramid", "interval"]),
        ({"effort": 3, "progressive": False}, ["interval"]),
        ({"effort": 1, "progressive": False, "max_error": (4, 0)}, ["interval", "interval"]),
        ({"effort": 1, "quality": 50}, ["pyramid"]),
    ],
)
def test_the_coders_of_a_photograph(options, expected):
    assert coders(PHOTO, **options) == expected


def test_the_lowest_effort_takes_no_slow_coder():
    assert coders(TERRAIN, **QUICK) == ["holes", "fast", "low_bits"]
    assert coders(DEPTH, **QUICK) == ["holes", "fast"]
    assert coders(screenshot(), **QUICK) == ["repeats"]
    assert coders(clip(), **QUICK) == ["fast"]


def test_only_the_highest_effort_takes_the_interval_coder_for_a_clip():
    usual, small = (adit.encode(clip(), progressive=False, effort=effort) for effort in (2, 3))
    assert [adit.inspect(blob).layers[-1].coder for blob in (usual, small)] == ["fast", "interval"]
    assert len(small) < 0.8 * len(usual)


@pytest.mark.parametrize("name", KINDS)
@pytest.mark.parametrize("progressive", [True, False])
@pytest.mark.parametrize("max_error", [None, 2])
def test_each_effort_keeps_the_promise_and_the_highest_is_smallest(name, progressive, max_error):
    picture, sizes = KINDS[name], []
    for effort in (1, 2, 3):
        options = {"effort": effort, "progressive": progressive, "max_error": max_error}
        blob = iio.imwrite("<bytes>", picture, extension=".adit", **options)
        if max_error:
            assert largest_error(picture, adit.decode(blob)) <= max_error
        else:
            assert_identical(picture, adit.decode(blob))
        sizes.append(len(blob))
    assert sizes[2] <= 1.01 * sizes[1]


def test_a_preview_costs_little_and_is_as_good_as_the_default_one():
    bare, previewed = (adit.encode(PHOTO, effort=1, progressive=flag) for flag in (False, True))
    assert len(previewed) < 1.025 * len(bare)
    ours, usual = (adit.decode(blob, max_bytes=3000) for blob in (previewed, adit.encode(PHOTO)))
    assert psnr(PHOTO, ours) > psnr(PHOTO, usual) - 0.1
    sizes = np.linspace(3000, len(previewed), 12).astype(int)
    scores = [psnr(PHOTO, adit.decode(previewed, max_bytes=size)) for size in sizes]
    assert scores == sorted(scores)


def test_a_megapixel_has_tiles_for_threads_to_share():
    picture, stream = np.tile(PHOTO, (4, 2, 1)), io.BytesIO()
    Image.fromarray(picture).save(stream, "ADIT", threads=2, **QUICK)
    assert stream.getvalue() == adit.encode(picture, threads=1, **QUICK)
    assert coders(picture, **QUICK) == ["parts"]
    assert_identical(picture, np.asarray(Image.open(stream)))


def test_a_file_that_is_cut_before_its_coder_is_named_is_blank():
    blob = adit.encode(GREY, **QUICK)
    for size in range(9, 24):
        assert not adit.decode(blob, max_bytes=size).any()
