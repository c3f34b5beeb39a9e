"""Every picture in continuous tone starts as the pyramid does, whichever coder finishes it."""

import io

import numpy as np
import pytest
from PIL import Image, ImageDraw
from scipy import ndimage
from skimage import data

import pillow_adit  # noqa: F401
import shared_codec as adit
from shared_codec.coders import pyramid
from tests.pictures import COLOUR, GREY, assert_identical, disc, psnr, screenshot, smooth

RATES = (0.25, 1)
PHOTO = data.coffee()[60:316, 150:470]
INSIDE = disc(PHOTO.shape)
RANDOM = np.random.default_rng(3)


def lettered(picture):
    image = Image.fromarray(picture)
    ImageDraw.Draw(image).text((4, 4), "1001 0110 1010 0101 1001 0110 1010\n" * 3, fill=255)
    return np.asarray(image)


def scanned_page():
    ink = ndimage.gaussian_filter((data.page() > 120) * 285.0, 1)
    return np.clip(ink + RANDOM.normal(0, 5, ink.shape), 0, 255).astype(np.uint8)


CONTINUOUS = {
    "burnt out": np.clip(PHOTO.astype(int) + 150, 0, 255).astype(np.uint8),
    "black surround": PHOTO * INSIDE[..., np.newaxis],
    "product": np.where(disc(PHOTO.shape, 0.15)[..., np.newaxis], PHOTO, 255).astype(np.uint8),
    "cut out": np.dstack([PHOTO, np.full(INSIDE.shape, 255, np.uint8)]) * INSIDE[..., np.newaxis],
    "grey as RGB": np.dstack([data.moon()[:256, :256]] * 3),
    "moon": data.moon()[:256],
    "lettered": lettered(data.moon()[256:, :256]),
    "retina": data.retina()[:320, 200:520],
    "stars": np.clip(data.hubble_deep_field()[:200, :300].astype(int) - 30, 0, 255).astype("u1"),
    "page": scanned_page(),
    "X-ray": np.clip(smooth((160, 200)) * 9000 - 3000, 0, 4095).astype(np.uint16),
}


def sizes_of(picture):
    return [int(rate * picture.shape[0] * picture.shape[1] / 8) for rate in RATES]


def plain_pyramid(picture, size):
    """Return what the pyramid coder alone shows in a file of this size."""
    planes = np.moveaxis(np.atleast_3d(picture), -1, 0)[np.newaxis].astype(np.int32, order="C")
    payload = pyramid.encode(planes).payload
    framing = 30
    shown = pyramid.decode_picture(payload[: size - framing], False, planes.shape).rounded()
    return np.moveaxis(shown[0], 0, -1).reshape(picture.shape)


def coders(blob):
    return [layer.coder for layer in adit.inspect(blob).layers]


@pytest.mark.parametrize("name", CONTINUOUS)
@pytest.mark.parametrize("effort", [2, 3])
def test_the_first_bit_a_pixel_is_as_good_as_the_pyramid(name, effort):
    picture = CONTINUOUS[name]
    blob = adit.encode(picture, effort=effort)
    assert_identical(picture, adit.decode(blob))
    for size in sizes_of(picture):
        shown = adit.decode(blob, max_bytes=size)
        assert psnr(picture, shown) >= psnr(picture, plain_pyramid(picture, size)) - 0.5


@pytest.mark.parametrize("picture", [PHOTO[..., 1], data.moon()[:256, :320]], ids=["cup", "moon"])
@pytest.mark.parametrize("holes", [INSIDE, ~INSIDE], ids=["inside", "outside"])
def test_holes_take_nothing_from_the_preview(picture, holes):
    heights = np.where(holes, -9999, picture.astype(np.int16))
    blob = adit.encode(heights, nodata=-9999)
    assert_identical(heights, adit.decode(blob))
    mask_bytes = next(layer.end for layer in adit.inspect(blob).layers if layer.coder == "holes")
    for size in sizes_of(picture):
        shown, plain = adit.decode(blob, max_bytes=mask_bytes + size), plain_pyramid(picture, size)
        assert psnr(picture[~holes], shown[~holes]) >= psnr(picture[~holes], plain[~holes]) - 0.5


def test_a_ladder_keeps_the_preview():
    picture = CONTINUOUS["moon"]
    size = sizes_of(picture)[0]
    shown = adit.decode(adit.encode(picture, max_error=(1, 0)), max_bytes=size)
    assert psnr(picture, shown) >= psnr(picture, plain_pyramid(picture, size)) - 0.5


def test_another_coder_follows_the_preview_where_it_saves_much():
    doubled = COLOUR.repeat(2, axis=0).repeat(2, axis=1)
    blob = adit.encode(doubled)
    assert coders(blob) == ["pyramid", "fast"]
    assert len(blob) < len(adit.encode(doubled, progressive=False)) + 1.05 * sizes_of(doubled)[-1]


def depth_map():
    depth = (1e5 / np.rint(smooth((150, 160), noise=0.003) * 60 + 40)).astype(np.uint16)
    return depth * (ndimage.gaussian_filter(RANDOM.normal(size=depth.shape), 3) < 0.1)


@pytest.mark.parametrize(
    "picture",
    [
        np.tile(screenshot(), (2, 2, 1)),
        np.where(disc((150, 200)), 255, np.arange(200)).astype(np.uint8) // 4 * 4,
        np.asarray(Image.fromarray(PHOTO).quantize(64).convert("RGB")),
        depth_map(),
    ],
    ids=["screenshot", "gradient", "few colours", "depth"],
)
def test_drawings_and_depth_maps_pay_little_for_previews(picture):
    assert len(adit.encode(picture)) < 1.03 * len(adit.encode(picture, progressive=False))


def test_a_palette_image_pays_little_for_previews():
    image, streams = Image.fromarray(PHOTO).quantize(64), (io.BytesIO(), io.BytesIO())
    for stream, progressive in zip(streams, (True, False), strict=True):
        image.save(stream, "ADIT", progressive=progressive)
    assert streams[0].tell() < 1.03 * streams[1].tell()


def test_a_budget_gives_up_the_long_preview_to_be_exact():
    doubled = GREY.repeat(2, axis=0).repeat(2, axis=1)
    blob = adit.encode(doubled, max_bytes=int(0.8 * len(adit.encode(doubled))))
    assert_identical(doubled, adit.decode(blob))
