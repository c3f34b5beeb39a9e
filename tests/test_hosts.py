"""Each kind of picture goes through every pair of writer and reader, and looks the same."""

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image

import pillow_adit
import shared_codec as adit
import skimage_adit
from adit_cli import main
from tests.pictures import COLOUR, block_means, disc

PHOTO = Image.fromarray(COLOUR[:64, :96])
INSIDE = disc((64, 96), 0.4)


def keyed(image, key):
    pixels = np.where(np.atleast_3d(INSIDE), np.atleast_3d(image), key).astype(np.uint8)
    image = Image.fromarray(pixels.squeeze())
    image.info["transparency"] = key
    return image


def with_alpha(image):
    image = image.copy()
    image.putalpha(Image.fromarray(INSIDE).convert("L"))
    return image


def palette_with_transparency():
    image = PHOTO.quantize(30)
    image.info["transparency"] = 3
    return image


KINDS = {
    "grey": PHOTO.convert("L"),
    "colour": PHOTO,
    "bi-level": PHOTO.convert("1"),
    "alpha": with_alpha(PHOTO),
    "grey and alpha": with_alpha(PHOTO.convert("L")),
    "palette": PHOTO.quantize(30),
    "transparent index": palette_with_transparency(),
    "transparent grey": keyed(PHOTO.convert("L").point(lambda value: value | 1), 0),
    "transparent colour": keyed(PHOTO, (255, 0, 255)),
    "ink": PHOTO.convert("CMYK"),
}


def as_array(image, options):
    """Return what a user of arrays has: the stored bands, and the keywords that explain them."""
    array, chosen = pillow_adit.to_array([image], {})
    return array, {"metadata": chosen["metadata"], **options}


def by_core(image, path, **options):
    array, options = as_array(image, options)
    adit.save(path, array, **options)


def by_imageio(image, path, **options):
    array, options = as_array(image, options)
    iio.imwrite(path, array, **options)


def by_skimage(image, path, **options):
    array, options = as_array(image, options)
    skimage_adit.imsave(path, array, **options)


def by_command(image, path, **options):
    image.save(source := path.with_suffix(".tif" if image.mode == "CMYK" else ".png"))
    flags = [f"--{name.replace('_', '-')}={value}" for name, value in options.items()]
    assert main(["encode", str(source), str(path), *flags]) == 0


def through_command(path, **options):
    target = path.with_name("back.tif" if Image.open(path).mode == "CMYK" else "back.png")
    flags = [f"--{name}={value}" for name, value in options.items()]
    assert main(["decode", str(path), str(target), "--force", *flags]) == 0
    return Image.open(target).convert("RGBA")


def through_core(path, **options):
    return pillow_adit.frame_image(adit.load(path, **options), adit.describe(path), 0).convert(
        "RGBA"
    )


WRITERS = [Image.Image.save, by_core, by_imageio, by_skimage, by_command]
READERS = [
    lambda path, **options: Image.open(path).configure(**options).convert("RGBA"),
    lambda path, **options: iio.imread(path, mode="RGBA", **options),
    lambda path, **options: skimage_adit.imread(path, mode="RGBA", **options),
    through_core,
    through_command,
]


def over_white(pixels):
    pixels = np.asarray(pixels, float)
    return (pixels[..., :3] - 255) * pixels[..., 3:] / 255 + 255


@pytest.fixture
def path(tmp_path):
    return tmp_path / "x.adit"


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_reader_shows_what_any_writer_was_given(path, kind, write):
    write(KINDS[kind], path)
    expected = np.asarray(KINDS[kind].copy().convert("RGBA"))
    for read in READERS:
        assert np.array_equal(read(path), expected)
    grey = over_white(expected) @ [0.2125, 0.7154, 0.0721] / 255
    found = skimage_adit.imread(path, as_gray=True)
    if found.dtype.kind == "f":  # A picture of one channel is left as it is.
        assert np.abs(found - grey).max() < 0.005


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "bi-level"])
def test_loss_shows_no_false_colour_or_is_refused(path, kind, write):
    try:
        write(KINDS[kind], path, max_error=2)
    except ValueError as error:
        assert "false colours" in str(error)
        assert write not in (Image.Image.save, by_command)
        return
    expected = over_white(KINDS[kind].copy().convert("RGBA"))
    for read in READERS:
        assert np.abs(over_white(read(path)) - expected).max() <= 5


@pytest.mark.parametrize("write", WRITERS)
@pytest.mark.parametrize("kind", ["grey", "colour", "alpha", "grey and alpha", "ink"])
def test_every_reader_reduces_alike(path, kind, write):
    write(KINDS[kind], path)
    expected = block_means(over_white(KINDS[kind].convert("RGBA")), 8)
    for read in READERS:
        assert np.abs(over_white(read(path, reduce=8)) - expected).max() <= 1.5
