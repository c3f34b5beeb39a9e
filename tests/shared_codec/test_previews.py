"""The plan: any array previews from its first twentieth, and no default is a bad surprise."""

import io

import numpy as np
import pytest
from PIL import Image
from scipy import ndimage
from skimage import color, data, exposure, filters, util

import pillow_adit  # noqa: F401
import shared_codec as adit
from tests.pictures import COLOUR, assert_identical, clip, disc, screenshot, smooth

PHOTO = data.coffee()[60:316, 150:470]
INSIDE = disc(PHOTO.shape)
RANDOM = np.random.default_rng(3)


def depth_map():
    depth = (1e5 / np.rint(smooth((300, 320), noise=0.02) * 60 + 40)).astype(np.uint16)
    return depth * (ndimage.gaussian_filter(RANDOM.normal(size=depth.shape), 9) < 0.02)


ARRAYS = {
    "burnt out": np.clip(PHOTO.astype(int) + 150, 0, 255).astype(np.uint8),
    "black surround": PHOTO * INSIDE[..., np.newaxis],
    "cut out": np.dstack([PHOTO, np.full(INSIDE.shape, 255, np.uint8)]) * INSIDE[..., np.newaxis],
    "moon": data.moon(),
    "X-ray": np.clip(smooth((260, 300)) * 9000 - 3000, 0, 4095).astype(np.uint16),
    "rgb2gray": color.rgb2gray(PHOTO),
    "rgb2gray as uint16": util.img_as_uint(color.rgb2gray(PHOTO)),
    "rgb2hsv": color.rgb2hsv(PHOTO[:128]),
    "sobel": filters.sobel(data.camera()[:256]),
    "equalised": exposure.equalize_hist(data.camera()[:256]),
    "depth": depth_map(),
    "heights with holes": np.where(INSIDE, np.nan, np.sqrt(PHOTO[..., 1], dtype=np.float32)),
    "few colours": np.asarray(Image.fromarray(PHOTO).quantize(64).convert("RGB")),
    "channels first": PHOTO.transpose(2, 0, 1),
    "noise": RANDOM.integers(256, size=(160, 160), dtype=np.uint8),
    "small noisy frames": RANDOM.poisson(30, (40, 30, 40)).astype(np.uint16),
}


def coders(blob):
    return [layer.coder for layer in adit.inspect(blob).layers]


def decibels(original, shown):
    is_sample = np.isfinite(original)
    assert np.array_equal(np.isfinite(shown), is_sample)
    return -10 * np.log10(np.mean(np.square(shown[is_sample] - original[is_sample].astype(float))))


@pytest.mark.parametrize("name", ARRAYS)
@pytest.mark.parametrize("effort", [2, 3])
def test_the_first_twentieth_is_a_good_preview_and_none_later_is_worse(name, effort):
    array = ARRAYS[name]
    blob = adit.encode(array, effort=effort)
    assert_identical(array, adit.decode(blob))
    sizes = [len(blob) * percent // 100 for percent in (5, 8, 15, 30, 50, 70, 90)]
    levels = [decibels(array, adit.decode(blob, max_bytes=size)) for size in sizes]
    made = adit.encode(array, max_bytes=sizes[0], method="raster")
    assert levels[0] > decibels(array, adit.decode(made)) - 3
    assert (np.maximum.accumulate(levels) - levels).max() < 0.5


@pytest.mark.parametrize("name", ARRAYS)
def test_no_effort_gives_a_much_larger_file(name):
    quick, usual, small = (len(adit.encode(ARRAYS[name], effort=effort)) for effort in (1, 2, 3))
    assert usual <= 1.25 * quick
    assert small <= 1.02 * min(quick, usual)


def test_a_preview_comes_before_a_long_table():
    blob = adit.encode(ARRAYS["sobel"])
    assert coders(blob)[0] == "preview"
    assert adit.inspect(blob).layers[0].end < len(blob) / 19


def test_frames_on_steps_of_their_own_cost_what_they_do_singly():
    frames = data.camera()[:200, :200] * RANDOM.uniform(1, 2, (6, 1, 1))
    assert len(adit.encode(frames)) < 1.02 * sum(len(adit.encode(frame)) for frame in frames)


def test_channels_first_cost_what_channels_last_do():
    assert len(adit.encode(ARRAYS["channels first"])) < 1.01 * len(adit.encode(PHOTO))
    blob = adit.encode(ARRAYS["channels first"])
    assert_identical(PHOTO[..., 2], adit.decode(blob, index=2))
    assert adit.decode(blob, reduce=4).shape == (3, 64, 80)


def test_a_ladder_keeps_the_preview():
    moon = data.moon()[:256]
    shown = adit.decode(adit.encode(moon, max_error=(1, 0)), max_bytes=1000)
    made = adit.decode(adit.encode(moon, max_bytes=1000, method="raster"))
    assert decibels(moon, shown) > decibels(moon, made) - 1.5


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (PHOTO, ["pyramid"]),
        (COLOUR.repeat(2, axis=0).repeat(2, axis=1), ["preview", "fast"]),
        (np.tile(screenshot(), (3, 3, 1)), ["preview", "repeats"]),
        (ARRAYS["noise"], ["preview", "stored"]),
        (PHOTO[:32, :32], ["fast"]),
        (clip(), ["pyramid"]),
    ],
    ids=["photograph", "enlarged", "screenshot", "noise", "small", "clip"],
)
def test_the_default_coders(array, expected):
    assert coders(adit.encode(array)) == expected


def test_a_small_object_is_not_missed_by_the_sample():
    labels = np.zeros((1000, 1000), np.uint8)
    labels[20:90, 700:990] = RANDOM.integers(9, size=(7, 29)).repeat(10, 0).repeat(10, 1)
    stream = io.BytesIO()
    Image.fromarray(labels).save(stream, "PNG", optimize=True)
    assert len(adit.encode(labels)) < 0.6 * stream.tell()


def test_a_palette_image_pays_little_for_previews():
    image, streams = Image.fromarray(PHOTO).quantize(64), (io.BytesIO(), io.BytesIO())
    for stream, progressive in zip(streams, (True, False), strict=True):
        image.save(stream, "ADIT", progressive=progressive)
    assert streams[0].tell() < 1.03 * streams[1].tell()
