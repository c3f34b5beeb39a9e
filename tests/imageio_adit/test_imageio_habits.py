"""What programs expect of any of imageio's formats."""

import io

import imageio.v2 as iio2
import imageio.v3 as iio
import numpy as np
import pytest
from PIL import Image, ImageFile, ImageOps

import shared_codec as adit
import skimage_adit
from shared_codec.encoding import files
from tests.pictures import COLOUR, GREY, assert_identical, clip

STACK = clip(6, (16, 20))


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.adit"


@pytest.mark.parametrize("orientation", range(1, 9))
def test_rotate_follows_the_orientation(path, orientation):
    exif = Image.Exif()
    exif[274] = orientation
    Image.fromarray(COLOUR).save(path, exif=exif)
    upright = np.asarray(ImageOps.exif_transpose(Image.open(path)))
    assert_identical(upright, iio.imread(path, rotate=True))
    assert iio.improps(path, rotate=True).shape == upright.shape


def test_the_keywords_of_the_pillow_plugin_are_taken(path):
    iio.imwrite(path, COLOUR)
    image = Image.fromarray(COLOUR)
    assert_identical(
        np.asarray(image.convert("L")), iio2.imread(path, pilmode="L", exifrotate=False)
    )
    assert_identical(np.asarray(image.convert("F")), iio2.imread(path, as_gray=True))
    iio.imwrite(path, GREY, attributes={"pillow_info": {"gamma": 2.0}})
    assert np.abs(iio.imread(path, apply_gamma=True) - GREY.astype(int) ** 2 / 255).max() <= 0.5


def test_volumes_come_back_as_volumes(path):
    iio2.volwrite(path, STACK)
    with iio2.get_reader(path, mode="v") as reader:
        assert (len(reader), [each.shape for each in reader]) == (1, [STACK.shape])
    iio2.mvolwrite(path, [STACK, STACK[::-1]])
    assert_identical(np.stack([STACK, STACK[::-1]]), np.stack(iio2.mvolread(path)))


@pytest.mark.parametrize("kind", ["axes", "LAB", "mixed"])
def test_a_frame_is_copied_with_its_metadata(path, kind):
    if kind == "axes":
        iio.imwrite(path, STACK, metadata={"axes": "ZYX"})
    elif kind == "LAB":
        Image.frombytes("LAB", COLOUR.shape[1::-1], COLOUR.tobytes()).save(path)
    else:
        Image.fromarray(GREY).save(path, append_images=[Image.fromarray(COLOUR)])
    frame = iio.imread(path, index=0)
    copy = iio.imwrite("<bytes>", frame, extension=".adit", metadata=iio.immeta(path, index=0))
    assert_identical(frame, iio.imread(copy))
    assert Image.open(io.BytesIO(copy)).load()


def test_a_buffer_need_not_be_rewound():
    iio.imwrite(buffer := io.BytesIO(), STACK.astype("i2"), extension=".adit")
    assert_identical(STACK.astype("i2"), iio.imread(buffer, extension=".adit"))


def test_a_cut_file_is_read_if_pillow_is_told_to(monkeypatch):
    monkeypatch.setattr(ImageFile, "LOAD_TRUNCATED_IMAGES", True)
    assert iio.imread(adit.encode(GREY)[:3000]).shape == GREY.shape


def test_values_under_a_mask_are_true_or_refused(path):
    iio.imwrite(path, np.ma.masked_equal(GREY, GREY[0, 0]))
    assert_identical(GREY, iio.imread(path))
    iio.imwrite(path, masked := np.ma.masked_greater(GREY, 200))
    for read in (iio.imread, iio2.mimread):
        with pytest.raises(ValueError, match="fill=True"):
            read(path)
    assert np.array_equal(skimage_adit.imread(path).mask, masked.mask)


@pytest.mark.parametrize("options", [{"dpi": 300}, {"metadata": {"axes": "YX"}}, {"effort": 9}])
def test_a_writer_refuses_bad_options_by_its_second_frame(path, options):
    with (
        pytest.raises(ValueError, match=r"dpi|axes|effort"),
        iio2.get_writer(path, **options) as writer,
    ):
        writer.append_data(STACK[0])
        writer.append_data(STACK[1])
        pytest.fail("the recording would go on in vain")


def test_too_few_durations_lose_no_recording(path):
    with (
        pytest.warns(RuntimeWarning, match="2 values for 6"),
        iio2.get_writer(path, duration=[1, 2]) as writer,
    ):
        for frame in STACK:
            writer.append_data(frame)
    assert_identical(STACK, iio.imread(path))


def test_later_options_are_refused(path):
    with iio.imopen(path, "w") as file:
        file.write(STACK[0], max_error=20)
        with pytest.raises(ValueError, match="lossless"):
            file.write(STACK[1], lossless=True)


@pytest.mark.parametrize("count", [17, 5], ids=["in a group", "at the end"])
def test_ctrl_c_while_encoding_loses_no_frame(path, monkeypatch, count):
    def interrupt(*_):
        monkeypatch.undo()
        raise KeyboardInterrupt

    frames = clip(20, (16, 20))
    monkeypatch.setattr(files, "encode_groups", interrupt)
    with pytest.raises(KeyboardInterrupt), iio2.get_writer(path) as writer:
        for frame in frames[: 20 if count == 17 else count]:
            writer.append_data(frame)
    assert_identical(frames[:count], iio.imread(path))
