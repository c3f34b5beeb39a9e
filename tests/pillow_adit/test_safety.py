"""What `save` must not leak or destroy, and what `open` must not make up."""

import io
import pickle

import numpy as np
import pytest
import skimage.io
from PIL import ExifTags, Image, ImageOps, ImageSequence, PngImagePlugin

import shared_codec as adit
from tests.pictures import COLOUR, GREY, disc

GPS, ORIENTATION, MAKE = ExifTags.IFD.GPSInfo, ExifTags.Base.Orientation, ExifTags.Base.Make
XMP = b"""<?xpacket begin=""?><x:xmpmeta xmlns:x="adobe:ns:meta/">
<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">
<rdf:Description xmlns:e="http://ns.adobe.com/exif/1.0/" xmlns:tiff="t" xmlns:drone="d"
 e:GPSLatitude="48,51.5N" drone:Longitude="48,51.5" tiff:Orientation="6">
<e:GPSLongitude>48,51.5E</e:GPSLongitude><tiff:Artist>the GPS club</tiff:Artist>
</rdf:Description></rdf:RDF></x:xmpmeta><?xpacket end="w"?>"""


def reopened(image, name="ADIT", **options):
    image.save(stream := io.BytesIO(), name, **options)
    return Image.open(stream)


def upload(name="JPEG", xmp=XMP):
    exif = Image.Exif()
    exif.get_ifd(GPS)[2] = (10.0, 20.0, 30.0)
    exif[MAKE] = "a camera"
    return reopened(Image.fromarray(COLOUR), name, exif=exif.tobytes(), xmp=xmp)


@pytest.mark.parametrize("name", ["JPEG", "WEBP", "TIFF", "ADIT"])
def test_no_frame_keeps_a_position_unasked(name):
    for frame in ImageSequence.Iterator(reopened(upload(name), append_images=[upload(name)])):
        assert frame.getexif()[MAKE] == "a camera"
        assert GPS not in frame.getexif()
        assert b"48,51.5" not in frame.info.get("xmp", b"")


def test_the_rest_of_xmp_stays():
    packet = reopened(upload()).info["xmp"]
    assert b"the GPS club" in packet
    assert b'tiff:Orientation="6"' in packet


@pytest.mark.parametrize(
    "packet", [XMP[:-40], XMP.decode().encode("utf-16")], ids=["cut", "UTF-16"]
)
def test_odd_xmp_leaks_nothing(packet):
    saved = reopened(upload(xmp=packet))
    assert b"48,51.5" not in saved.info["xmp"].replace(b"\0", b"")
    assert saved.getexif()[ORIENTATION] == 6


def test_a_position_that_is_passed_is_kept():
    source = upload()
    saved = reopened(source, exif=source.getexif(), xmp=source.info["xmp"])
    assert (saved.getexif().get_ifd(GPS)[2], saved.info["xmp"]) == ((10, 20, 30), XMP)


def test_a_position_in_text_is_left_out():
    words = PngImagePlugin.PngInfo()
    words.add_text("exif:GPSLatitude", "48/1")
    words.add_text("Raw profile type xmp", f"\nxmp\n{len(XMP)}\n{XMP.hex()}")
    words.add_text("Title", "a walk")
    assert reopened(reopened(Image.new("L", (4, 4)), "PNG", pnginfo=words)).info == {
        "Title": "a walk"
    }


@pytest.fixture
def old(tmp_path):
    Image.fromarray(GREY).save(path := tmp_path / "old.adit")
    return path


def test_appending_is_refused_and_the_old_file_stays(old):
    with pytest.raises(ValueError, match="append_images"):
        Image.new("L", (9, 9)).save(old, append=True)
    assert np.array_equal(Image.open(old), GREY)


@pytest.mark.filterwarnings("ignore:.*it is ignored")
@pytest.mark.parametrize(
    "options",
    [
        {"quality": 101},
        {"icc_profile": ""},
        {"loop": -1},
        {"duration": [10, 20]},
        {"dpi": (-1, 0)},
        {"progressive": "yes"},
        {"transparency": "none"},
        {"pnginfo": {"a": 1}},
        {"comment": 5},
        {"exif": ""},
    ],
    ids=str,
)
def test_a_value_that_another_writer_takes_fails_no_save(old, options):
    Image.fromarray(COLOUR).save(old, **options)
    assert np.array_equal(Image.open(old), COLOUR)


def test_a_failed_save_in_place_leaves_the_picture(old):
    with pytest.raises(ValueError, match="max_error"):
        Image.open(old).save(old, max_error=-1)
    assert np.array_equal(Image.open(old), GREY)


def test_a_nearest_thumbnail_invents_no_label():
    image = reopened(Image.fromarray(disc((512, 512)) * np.uint8(255)))
    image.thumbnail((50, 50), Image.Resampling.NEAREST)
    assert np.unique(image).tolist() == [0, 255]


def test_a_pickled_image_makes_a_thumbnail(old):
    twin = pickle.loads(pickle.dumps(Image.open(old)))
    twin.thumbnail((20, 20))
    assert twin.size == (20, 16)


def test_each_frame_keeps_its_text_also_when_saved_again():
    first, second = Image.new("L", (8, 8)), Image.new("L", (8, 8), 2)
    second.encoderinfo, first.info["Author"] = {"comment": "after"}, "first alone"
    image = reopened(reopened(first, append_images=[second], comment="before"), save_all=True)
    found = [dict(frame.info) for frame in ImageSequence.Iterator(image)]
    assert found == [{"comment": "before", "Author": "first alone"}, {"comment": "after"}]


def test_the_cover_of_an_animation_stays_marked():
    cover, *frames = (Image.new("RGB", (8, 8), colour) for colour in ("black", "red", "blue"))
    for name in ("PNG", "ADIT"):
        source = reopened(cover, name, append_images=frames, default_image=True, duration=[10, 20])
        image = reopened(source, save_all=True)
        assert image.info["default_image"]
        assert [each.info.get("duration") for each in ImageSequence.Iterator(image)] == [
            None,
            10,
            20,
        ]


def test_an_appended_tiff_is_turned_once():
    exif = Image.Exif()
    exif[ORIENTATION], exif[MAKE] = 3, "a scanner"
    first, second = (reopened(Image.fromarray(GREY), "TIFF", exif=exif) for _ in range(2))
    for page in ImageSequence.Iterator(reopened(first, append_images=[second])):
        assert np.array_equal(ImageOps.exif_transpose(page), GREY[::-1, ::-1])


def test_values_under_a_mask_are_not_made_up():
    blob = adit.encode(np.ma.masked_greater(GREY, 200))
    with pytest.raises(adit.AditError, match="fill=True"):
        Image.open(io.BytesIO(blob)).load()
    assert np.max(Image.open(io.BytesIO(blob)).configure(fill=True)) <= 200


@pytest.mark.filterwarnings("ignore::FutureWarning")
def test_a_collection_has_the_files_that_pillow_has_no_mode_for(tmp_path):
    arrays = [COLOUR, GREY / 3, COLOUR.astype(np.uint16)]
    for number, array in enumerate(arrays):
        adit.save(tmp_path / f"{number}.adit", array)
    for found, array in zip(skimage.io.ImageCollection(f"{tmp_path}/*.adit"), arrays, strict=True):
        assert np.array_equal(found, array)
