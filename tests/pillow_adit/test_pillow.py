import copy
import gc
import io
import pickle
import warnings

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageFile, ImageOps, ImageSequence, UnidentifiedImageError
from skimage import data

import pillow_adit
import shared_codec as adit

PHOTO = Image.fromarray(data.astronaut()[60:156, 170:290])
ORIENTATION = 274


def noise(mode, size=(13, 9), seed=0):
    length = len(Image.new(mode, size).tobytes())
    image = Image.frombytes(mode, size, np.random.default_rng(seed).bytes(length))
    if mode in ("P", "PA"):
        image.putpalette(np.random.default_rng(seed + 1).bytes(768))
    return image


def saved(image, format="ADIT", **options):
    stream = io.BytesIO()
    image.save(stream, format, **options)
    return stream.getvalue()


def opened(blob):
    return Image.open(io.BytesIO(blob))


def assert_same(image, other):
    assert (image.mode, image.size) == (other.mode, other.size)
    assert image.tobytes() == other.tobytes()
    assert image.getpalette(None) == other.getpalette(None)
    assert image.info.get("transparency") == other.info.get("transparency")


def error_between(image, other, mode="RGB"):
    pixels, others = (np.asarray(each.convert(mode), float) for each in (image, other))
    return np.abs(pixels - others)


def test_registration_can_be_repeated():
    pillow_adit.register()
    assert Image.ID.count("ADIT") == 1
    assert Image.registered_extensions()[".adit"] == "ADIT"
    assert opened(saved(PHOTO)).get_format_mimetype() == "image/x-adit"


@pytest.mark.parametrize("mode", Image.MODES)
def test_every_mode_comes_back(mode):
    assert_same(opened(saved(noise(mode))), noise(mode))


@pytest.mark.parametrize("mode", ["1", "L", "LA", "RGB", "RGBA", "I;16", "I;16B", "I", "F"])
def test_a_mode_that_the_array_implies_takes_no_metadata(mode):
    blob = saved(noise(mode))
    assert adit.describe(blob).metadata == {}
    np.testing.assert_array_equal(adit.decode(blob), np.asarray(noise(mode)))


@pytest.mark.parametrize("size", [(1, 1), (2, 7), (3, 3), (4, 1)])
@pytest.mark.parametrize("mode", ["L", "LA", "RGB"])
def test_narrow_images_are_not_taken_for_channels(mode, size):
    assert_same(opened(saved(noise(mode, size))), noise(mode, size))


@pytest.mark.parametrize(
    ("mode", "palette", "transparency"),
    [
        ("P", ("RGB", bytes(range(12))), 0),
        ("P", ("RGB", bytes(range(12))), b"\x00\x80"),
        ("P", ("RGBA", bytes(range(40))), None),
        ("PA", ("RGB", bytes(range(12))), None),
        ("P", None, None),
        ("L", None, 0),
        ("1", None, 255),
        ("I;16", None, 1000),
        ("RGB", None, (1, 2, 3)),
    ],
)
def test_palette_and_transparency(mode, palette, transparency):
    image = Image.frombytes(mode, (13, 9), noise(mode).tobytes())
    if palette:
        image.putpalette(palette[1], palette[0])
    if transparency is not None:
        image.info["transparency"] = transparency
    back = opened(saved(image))
    assert_same(back, image)
    assert back.convert("RGBA").tobytes() == image.convert("RGBA").tobytes()


def test_profiles_are_copied_from_info_and_can_be_replaced_or_dropped():
    exif = Image.Exif()
    exif[ORIENTATION] = 6
    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    jpeg = opened(saved(PHOTO, "JPEG", icc_profile=profile, exif=exif, xmp=b"<a/>", dpi=(72, 300)))
    back = opened(saved(jpeg))
    assert back.info == {key: jpeg.info[key] for key in ("icc_profile", "exif", "xmp", "dpi")}
    assert back.size == PHOTO.size
    assert ImageOps.exif_transpose(back).size == PHOTO.size[::-1]

    changed = opened(saved(jpeg, icc_profile=None, exif=b"", xmp="é", dpi=(1.5, 2)))
    assert changed.info == {"xmp": "é".encode(), "dpi": (1.5, 2)}
    for form in (exif, exif.tobytes(), exif.tobytes().removeprefix(b"Exif\0\0")):
        assert opened(saved(PHOTO, exif=form)).getexif()[ORIENTATION] == 6


def test_edits_through_getexif_are_saved():
    exif = Image.Exif()
    exif.update({ORIENTATION: 6, 315: "somebody"})
    image = opened(saved(PHOTO, exif=exif))
    del image.getexif()[315]
    assert dict(opened(saved(image)).getexif()) == {ORIENTATION: 6}


def test_the_directory_of_a_tiff_is_not_taken_for_exif():
    tiff = opened(saved(PHOTO, "TIFF"))
    assert len(tiff.getexif())
    assert "exif" not in opened(saved(tiff)).info


@pytest.mark.parametrize(
    "options",
    [
        {"quality": 50},
        {"max_bytes": 600},
        {"psnr": 30},
        {"ssim": 0.9},
        {"density": 0.05},
        {"max_error": (8, 2)},
        {"quality": 50, "perceptual": True},
        {"quality": 30, "roi": np.tri(96, 120, dtype=bool), "roi_max_error": 1},
        {"psnr": 30, "method": "grid", "data_range": 255},
        {"progressive": False, "effort": 1, "threads": 1, "nodata": 0},
    ],
    ids=lambda options: "+".join(options),
)
def test_options_reach_the_codec(options):
    assert saved(PHOTO, **options) == adit.encode(np.asarray(PHOTO), **options)


@pytest.mark.parametrize(
    ("options", "named"),
    [({"max_error": -1}, "max_error"), ({"channel_axis": 0}, "channel")],
)
def test_a_bad_option_is_named_and_leaves_no_file(tmp_path, options, named):
    with pytest.raises(ValueError, match=named):
        PHOTO.save(tmp_path / "a.adit", **options)
    assert not list(tmp_path.iterdir())


def test_an_empty_image_is_refused():
    with pytest.raises(ValueError, match="empty"):
        saved(Image.new("L", (0, 4)))


def test_loss_applies_to_the_colours_of_a_palette_image():
    image = PHOTO.quantize(64)
    back = opened(saved(image, max_error=3))
    assert back.mode == "RGB"
    assert error_between(back, image).max() <= 3
    assert opened(saved(image, quality=100)).mode == "P"


@pytest.mark.parametrize("image", [PHOTO.quantize(16), PHOTO.convert("L")], ids=["P", "L"])
def test_loss_turns_a_transparent_value_into_alpha(image):
    image.info["transparency"] = image.getpixel((0, 0))
    back = opened(saved(image, max_error=2))
    assert "transparency" not in back.info
    assert error_between(back, image, "RGBA").max() <= 2


def test_loss_keeps_grey_grey_in_lab():
    image = Image.merge(
        "LAB", [PHOTO.convert("L"), *PHOTO.point(lambda v: 126 + v % 4).split()[:2]]
    )
    back = opened(saved(image, max_error=4))
    for band, other in zip(image.split(), back.split(), strict=True):
        assert error_between(band, other, "L").max() <= 4


@pytest.mark.parametrize(
    "array", [np.zeros((5, 6, 3), "u2"), np.zeros((5, 6)), np.zeros((5, 6), "u4")]
)
def test_an_array_without_a_mode_points_to_imageio(array):
    with pytest.raises(adit.AditError, match="imageio"):
        opened(adit.encode(array)).load()


def test_arrays_that_fit_a_mode_are_opened():
    signed = np.arange(-15, 15, dtype=">i2").reshape(5, 6)
    np.testing.assert_array_equal(opened(adit.encode(signed)), signed)
    assert opened(adit.encode(np.ones((5, 6, 1), np.uint8))).mode == "L"
    planes = np.moveaxis(np.asarray(PHOTO), -1, 0)
    assert_same(opened(adit.encode(planes, channel_axis=0)), PHOTO)


@pytest.mark.parametrize(("dtype", "mode"), [("u1", "L"), ("i8", "I"), ("f8", "F")])
def test_samples_open_as_their_picture(dtype, mode):
    blob = adit.encode(adit.Samples([0, 8, 0], [0, 0, 4], np.array([0, 80, 40], dtype), (5, 9)))
    assert opened(blob).mode == mode
    np.testing.assert_allclose(opened(blob), adit.decode(blob))
    assert opened(blob).configure(shape=(50, 70)).resize((7, 5)).size == (7, 5)


@pytest.mark.parametrize(
    "metadata",
    [
        {"mode": "CMYK"},
        {"mode": "F"},
        {"mode": "new"},
        {"mode": "P", "transparency": (1, 2, 3)},
        {"mode": "L", "per_frame": {"mode": ["P"]}},
        {"per_frame": {"mode": ["RGB"]}},
    ],
)
def test_metadata_that_does_not_fit_the_pixels_is_refused(metadata, monkeypatch):
    pixels = np.zeros((5, 6), np.uint8)
    if metadata != {"mode": "new"}:
        with pytest.raises(ValueError, match=r"mode|transparency"):
            adit.encode(pixels, metadata=metadata)
    monkeypatch.setattr("shared_codec.container.metadata.check_fit", lambda *_: None)
    with pytest.raises(adit.AditError):
        opened(adit.encode(pixels, metadata=metadata)).load()


def test_paths_and_streams(tmp_path):
    path = tmp_path / "a.ADIT"
    PHOTO.save(path)
    for source in (path, str(path), bytes(path)):
        with Image.open(source) as image:
            assert_same(image, PHOTO)
    with path.open("rb") as stream:
        stream.read(5)
        assert_same(Image.open(stream), PHOTO)
        assert not stream.closed
    with Image.open(path) as image:
        image.save(path, max_error=1)
    with Image.open(path) as image:
        assert error_between(image, PHOTO).max() == 1


def test_open_reads_only_the_header():
    stream = io.BytesIO(saved(PHOTO))
    assert Image.open(stream).size == PHOTO.size
    assert stream.tell() < len(stream.getvalue()) / 10


def test_loading_closes_the_file_and_a_closed_image_refuses_use(tmp_path):
    PHOTO.save(tmp_path / "a.adit", append_images=[PHOTO])
    with warnings.catch_warnings(action="error"):
        image = Image.open(tmp_path / "a.adit")
        stream = image.fp
        image.load()
        gc.collect()
    assert stream.closed
    image.close()
    with Image.open(tmp_path / "a.adit") as unloaded:
        pass
    for use in (image.load, lambda: image.seek(1), unloaded.load):
        with pytest.raises(ValueError, match="closed image"):
            use()


def test_an_opened_image_can_be_changed():
    image = opened(saved(noise("L")))
    image.putpalette(bytes(range(256)) * 3)
    assert image.convert("RGB").getpixel((0, 0))[0] == 3 * noise("L").getpixel((0, 0)) % 256
    image = opened(saved(PHOTO))
    image.putpixel((0, 0), (1, 2, 3))
    assert image.getpixel((0, 0)) == (1, 2, 3)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda image: pickle.loads(pickle.dumps(image))])
@pytest.mark.parametrize("image", [PHOTO, noise("RGBA").quantize(9)], ids=["RGB", "P with alpha"])
def test_pickle_and_deepcopy(clone, image):
    other = clone(opened(saved(image, dpi=(1, 2))))
    assert_same(other, image)
    assert (other.info["dpi"], other.n_frames, other.tell()) == ((1, 2), 1, 0)
    assert_same(opened(saved(other, save_all=True)), image)
    other.close()


@pytest.mark.parametrize("step", [1, 7, 10**6])
def test_parser(step):
    blob, parser = saved(noise("P")), ImageFile.Parser()
    for start in range(0, len(blob), step):
        parser.feed(blob[start : start + step])
    assert_same(parser.close(), noise("P"))


def test_truncated_files(monkeypatch):
    blob = saved(PHOTO)
    image = opened(blob[: len(blob) // 2])
    with pytest.raises(
        adit.TruncatedError, match=r"image file is truncated.*LOAD_TRUNCATED_IMAGES"
    ):
        image.load()
    assert error_between(opened(adit.truncate(blob, len(blob) // 2)), PHOTO).mean() < 3
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    assert error_between(image, PHOTO).mean() < 3


def test_errors_of_the_header_keep_their_kind():
    blob = saved(PHOTO)
    with pytest.raises(adit.TruncatedError):
        opened(blob[:5])
    with pytest.raises(adit.AditError, match=r"newer|damaged"):
        opened(blob[:3] + b"\x7f" + blob[4:])
    with pytest.raises(UnidentifiedImageError):
        opened(b"no image at all, just text")


def test_verify():
    blob = saved(PHOTO)
    image = opened(blob)
    image.verify()
    assert image.fp is None
    with pytest.raises(adit.TruncatedError):
        opened(blob[:-1]).verify()
    with pytest.raises(adit.DamagedError):
        opened(blob[:999] + bytes([blob[999] ^ 1]) + blob[1000:]).verify()


def test_max_image_pixels(monkeypatch):
    blob = saved(PHOTO)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", PHOTO.width * PHOTO.height - 1)
    with pytest.warns(Image.DecompressionBombWarning):
        assert_same(opened(blob), PHOTO)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    with pytest.raises(Image.DecompressionBombError):
        opened(blob)


def test_draft():
    blob = saved(PHOTO.crop((0, 0, 117, 93)))
    image = opened(blob)
    assert image.draft(None, None) is None
    assert image.draft("L", (25, 20)) == ("RGB", (0, 0, 117 / 4, 93 / 4))
    assert image.draft(None, (1, 1)) is None
    np.testing.assert_array_equal(image, adit.decode(blob, reduce=4, resample="smooth"))
    loaded = opened(blob)
    loaded.load()
    assert loaded.draft(None, (1, 1)) is None
    assert opened(saved(noise("P"))).draft(None, (1, 1)) is None


def test_thumbnail():
    image, expected = opened(saved(PHOTO)), PHOTO.copy()
    image.thumbnail((15, 15))
    expected.thumbnail((15, 15))
    assert image.size == expected.size
    assert error_between(image, expected).mean() < 10


def test_thumbnail_of_16_bits():
    image = opened(saved(Image.new("I;16", (120, 96), 1000)))
    image.thumbnail((2, 2))
    assert image.getpixel((0, 0)) == 1000


def test_configure_takes_the_options_of_decode():
    blob = saved(PHOTO)
    image = opened(blob).configure(max_bytes=500, reduce=2)
    np.testing.assert_array_equal(image, adit.decode(blob, max_bytes=500, reduce=2))
    with pytest.raises(ValueError, match="before"):
        image.configure(fill=True)
    for options in ({"reduce": 3}, {"colour": 1}):
        with pytest.raises(ValueError, match=next(iter(options))):
            opened(blob).configure(**options)


def test_reducing_a_palette_image_does_not_average_its_indices():
    image = opened(saved(noise("P"))).configure(reduce=2)
    np.testing.assert_array_equal(image, np.asarray(noise("P"))[::2, ::2])


class TestFrames:
    FRAMES = tuple(PHOTO.crop((shift, 0, shift + 40, 30)) for shift in range(0, 20, 4))

    def test_seek_and_timing(self):
        durations = [10, 20, 30.5, 40, 50]
        appended = (frame for frame in self.FRAMES[1:])
        image = opened(saved(self.FRAMES[0], append_images=appended, duration=durations, loop=0))
        assert (image.n_frames, image.is_animated, image.tell()) == (5, True, 0)
        for index in (0, 1, 2, 4, 3, 0):
            image.seek(index)
            assert_same(image, self.FRAMES[index])
            assert image.info == {"duration": durations[index], "loop": 0}
        for index in (-1, 5):
            with pytest.raises(EOFError, match=f"frame {index}"):
                image.seek(index)

    def test_the_encoderinfo_of_a_frame_wins(self):
        second = self.FRAMES[1].copy()
        second.encoderinfo = {"duration": 99, "dpi": (1, 1)}
        blob = saved(self.FRAMES[0], append_images=[second, self.FRAMES[2]], duration=10)
        assert [frame.info for frame in ImageSequence.all_frames(opened(blob))] == [
            {"duration": 10},
            {"duration": 99, "dpi": (1, 1)},
            {"duration": 10},
        ]

    def test_saving_leaves_the_source_at_its_frame(self):
        image = opened(saved(self.FRAMES[0], append_images=self.FRAMES[1:]))
        image.seek(2)
        assert opened(saved(image, save_all=True)).n_frames == 5
        assert image.tell() == 2
        single = opened(saved(image))
        assert not single.is_animated
        assert_same(single, self.FRAMES[2])

    @pytest.mark.parametrize(
        ("format", "modes"),
        [
            ("GIF", ["P", "P", "P"]),
            ("GIF", ["RGBA", "RGBA", "RGBA"]),
            ("PNG", ["RGBA", "RGBA", "RGBA"]),
            ("PNG", ["P", "P", "P"]),
            ("TIFF", ["1", "L", "LA", "P", "PA", "RGB", "RGBA"]),
            ("TIFF", ["RGB", "CMYK", "I;16", "LAB", "P", "1"]),
            ("TIFF", ["I", "F", "L"]),
            ("TIFF", ["1", "L"]),
        ],
    )
    def test_other_formats_convert_without_loss(self, format, modes):
        if "P" in modes and format != "GIF" and int(Image.__version__.split(".")[0]) < 13:
            pytest.skip("older Pillow mixes up the palettes of such files as it reads them")
        frames = [noise(mode, seed=seed) for seed, mode in enumerate(modes)]
        frames = [noise("L").convert("F") if each.mode == "F" else each for each in frames]
        timing = {} if format == "TIFF" else {"duration": [30, 50, 70], "loop": 3}
        source = opened(saved(frames[0], format, save_all=True, append_images=frames[1:], **timing))
        back = opened(saved(source, save_all=True))
        assert back.n_frames == len(modes)
        for index, frame in enumerate(ImageSequence.Iterator(back)):
            source.seek(index)
            assert_same(frame, source)
            assert frame.info.get("duration") == source.info.get("duration")
        assert back.info.get("loop") == timing.get("loop")

    def test_mixed_frames_are_stored_as_they_look(self):
        frames = [self.FRAMES[0].quantize(32), self.FRAMES[1], self.FRAMES[2].convert("L")]
        stack = adit.decode(saved(frames[0], append_images=frames[1:]))
        np.testing.assert_array_equal(stack, [np.asarray(each.convert("RGB")) for each in frames])

    def test_frames_of_every_mode_at_once(self):
        frames = [noise(mode) for mode in Image.MODES if mode != "F"]
        back = ImageSequence.all_frames(opened(saved(frames[0], append_images=frames[1:])))
        for pair in zip(back, frames, strict=True):
            assert_same(*pair)

    def test_equal_palette_entries_keep_their_indices(self):
        twins = noise("P")
        twins.putpalette([9] * 768)
        assert_same(opened(saved(twins, append_images=[noise("RGB")])), twins)

    def test_loss_holds_for_frames_of_different_modes(self):
        frames = [self.FRAMES[0].quantize(32), self.FRAMES[1], self.FRAMES[2].convert("L")]
        back = ImageSequence.all_frames(
            opened(saved(frames[0], append_images=frames[1:], max_error=2))
        )
        assert [frame.mode for frame in back] == ["RGB", "RGB", "L"]
        assert max(error_between(*pair).max() for pair in zip(back, frames, strict=True)) <= 2

    def test_bad_frames_are_named(self):
        with pytest.raises(ValueError, match="frame 2 is 120x96 but frame 0 is 40x30"):
            saved(self.FRAMES[0], append_images=[self.FRAMES[1], PHOTO])
        with pytest.warns(UserWarning, match="3 values for 5 frames"):
            saved(self.FRAMES[0], append_images=self.FRAMES[1:], duration=[1, 2, 3])
        with pytest.raises(ValueError, match=r"\(3, 3\)"):
            saved(PHOTO, quality=50, roi=np.ones((3, 3), bool))
