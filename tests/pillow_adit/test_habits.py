"""What programs expect of any of Pillow's formats."""

import io
import warnings

import imageio.v3 as iio
import numpy as np
import pytest
from PIL import ExifTags, Image, PngImagePlugin
from pilkit.processors import ResizeToFit, Transpose
from pilkit.utils import process_image

import shared_codec as adit
from tests.pictures import COLOUR, disc
from tests.processes import run_python

PHOTO = Image.fromarray(COLOUR)
MAKE, ORIENTATION, GPS = ExifTags.Base.Make, ExifTags.Base.Orientation, ExifTags.IFD.GPSInfo


def reopened(image, name="ADIT", **options):
    stream = io.BytesIO()
    image.save(stream, name, **options)
    return Image.open(stream)


def located(name, orientation=1):
    exif = Image.Exif()
    exif.update({MAKE: "camera", ORIENTATION: orientation, GPS: {1: "N"}})
    return reopened(PHOTO, name, exif=exif)


@pytest.mark.parametrize("name", ["JPEG", "PNG", "WEBP", "ADIT"])
@pytest.mark.parametrize("options", [{}, {"save_all": True}, {"quality": 50}])
@pytest.mark.parametrize(
    "remove", [lambda info: info.pop("exif"), lambda info: info.update(exif=b""), dict.clear]
)
def test_removed_exif_stays_removed(name, options, remove):
    image = located(name)
    assert image.getexif().get_ifd(GPS)
    remove(image.info)
    assert not reopened(image, **options).getexif()


@pytest.mark.parametrize("name", ["JPEG", "ADIT"])
def test_an_edit_of_exif_is_saved(name):
    image = located(name)
    del image.getexif()[GPS]
    assert set(reopened(image).getexif()) == {MAKE, ORIENTATION}


def test_a_tiffs_descriptive_tags_are_kept():
    saved = reopened(reopened(PHOTO, "TIFF", artist="the studio", description="a portrait"))
    assert dict(saved.getexif()) == {315: "the studio", 270: "a portrait"}


@pytest.mark.parametrize(
    "keywords",
    [
        {"optimize": True},
        {"compress_level": 9, "bits": 8},
        {"subsampling": 0, "quality": "keep"},
        {"method": 6, "lossless": True, "quality": 80},
        {"compression": "tiff_lzw"},
    ],
)
def test_the_keywords_of_other_writers_are_taken_quietly(keywords):
    with warnings.catch_warnings(action="error"):
        assert reopened(PHOTO, **keywords).tobytes() == PHOTO.tobytes()


def test_an_unknown_keyword_is_warned_of():
    with pytest.warns(UserWarning, match="qualty") as caught:
        assert reopened(PHOTO, qualty=50).tobytes() == PHOTO.tobytes()
    assert caught[0].filename == __file__


def test_a_thumbnailing_library_turns_shrinks_and_saves():
    small = process_image(
        located("ADIT", 6), [Transpose(), ResizeToFit(40, 40)], options={"optimize": True}
    )
    with Image.open(small) as image:
        assert (image.format, image.size) == ("ADIT", (32, 40))


@pytest.mark.parametrize("start", ["threading.Thread(target=job).start()", "atexit.register(job)"])
def test_saving_works_while_python_shuts_down(tmp_path, start):
    path = tmp_path / "late.adit"
    code = f"""import atexit, threading, numpy, pillow_adit, PIL.Image
frames = [PIL.Image.new("L", (64, 64), shade) for shade in range(40)]
def job():
    if threading.current_thread() is not threading.main_thread():
        threading.main_thread().join()
    frames[0].save({str(path)!r}, append_images=frames[1:], threads=2)
{start}"""
    run_python("-c", code)
    assert adit.load(path)[:, 0, 0].tolist() == list(range(40))


@pytest.mark.parametrize("mode", ["RGBA", "LA"])
def test_a_thumbnail_has_no_fringe_of_invisible_pixels(mode):
    white_disc = np.dstack([disc((256, 256)) * np.uint8(255)] * len(mode))
    thumbnails = [reopened(Image.fromarray(white_disc), name) for name in ("PNG", "ADIT")]
    for image in thumbnails:
        image.thumbnail((16, 16))
    theirs, ours = (np.asarray(image, int) for image in thumbnails)
    assert (ours[ours[..., -1] > 0, :-1] == 255).all()
    assert abs(ours - theirs)[..., -1].max() <= 8


def test_a_thumbnail_leaves_later_frames_whole():
    clip = reopened(PHOTO, append_images=[PHOTO.rotate(180)])
    clip.thumbnail((16, 16))
    clip.seek(1)
    assert clip.tobytes() == PHOTO.rotate(180).tobytes()


def annotated():
    chunks = PngImagePlugin.PngInfo()
    chunks.add_text("Title", "Moon")
    chunks.add_itxt("Author", "\N{GREEK SMALL LETTER PI}")
    chunks.add(b"gAMA", (45455).to_bytes(4))
    chunks.add(b"cICP", bytes([9, 16, 0, 1]))
    return chunks


def test_text_rides_along():
    source = reopened(PHOTO, "PNG", pnginfo=annotated())
    assert source.info.items() <= reopened(source).info.items()
    direct = reopened(PHOTO, pnginfo=annotated(), comment=b"note", attributes={"run": 7})
    expected = source.info | {
        "cICP": bytes([9, 16, 0, 1]),
        "comment": b"note",
        "attributes": {"run": 7},
    }
    assert reopened(direct).info == expected


def test_removed_text_stays_removed(tmp_path):
    path = tmp_path / "a.adit"
    PHOTO.save(path, pnginfo=annotated(), comment="private")
    with Image.open(path) as image:
        del image.info["comment"]
        assert {"comment", "Title"} & reopened(image).info.keys() == {"Title"}
    metadata = iio.immeta(path)
    del metadata["comment"]
    iio.imwrite(path, COLOUR, metadata=metadata | {"Title": "Sun"})
    assert "private" not in repr(iio.immeta(path))
    assert iio.immeta(path)["Title"] == "Sun"
