import contextlib
import io
import os
import threading
import zipfile

import imageio.v2 as iio2
import imageio.v3 as iio
import numpy as np
import pytest
import skimage.io
from PIL import Image
from skimage import data

import imageio_adit
import shared_codec as adit
from tests.pictures import block_means

PHOTO = data.astronaut()[60:124, 170:250]
DEEP = PHOTO.astype(np.uint16) * 257  # Pillow has no mode for it, so only our plugin can read it.
STACK = np.stack([data.camera()[100:130, shift : shift + 40] for shift in range(200, 212, 2)])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a.adit"


def assert_identical(array, expected):
    assert (array.shape, array.dtype) == (expected.shape, expected.dtype)
    assert array.tobytes() == expected.tobytes()


def pipe_of(content):
    reading, writing = os.pipe()

    def send():  # A pipe may hold less than this.
        with contextlib.suppress(OSError), open(writing, "wb") as stream:
            stream.write(content)

    threading.Thread(target=send, daemon=True).start()
    return open(reading, "rb")


@pytest.mark.parametrize(
    "dtype", ["?", "u1", "i1", "<u2", ">u2", "i2", "u4", "i8", "f2", "f4", "f8"]
)
@pytest.mark.parametrize("shape", [(9, 7), (9, 7, 1), (9, 7, 3), (2, 9, 7), (2, 9, 7, 2)])
def test_every_dtype_and_shape(path, dtype, shape):
    array = np.random.default_rng(0).uniform(0, 100, shape).astype(dtype)
    iio.imwrite(path, array)
    assert adit.is_adit(path.read_bytes())
    assert_identical(iio.imread(path), array)
    properties = iio.improps(path)
    assert (properties.shape, properties.dtype) == (array.shape, array.dtype)


def test_bytes_open_files_and_names_without_our_suffix(tmp_path):
    blob = iio.imwrite("<bytes>", DEEP, extension=".adit")
    assert_identical(iio.imread(blob), DEEP)
    assert_identical(iio2.imread(blob), DEEP)
    stream = io.BytesIO()
    stream.write(b"skipped")
    iio.imwrite(stream, DEEP, extension=".adit")
    stream.seek(len(b"skipped"))
    assert_identical(iio.imread(stream), DEEP)
    assert not stream.closed
    for name in ("plain", "x.part", "X.ADIT", "wrong.png"):
        (tmp_path / name).write_bytes(blob)
        assert iio.imread(tmp_path / name, extension=".adit").shape == DEEP.shape
    for name in ("plain", "x.part", "X.ADIT"):
        assert_identical(iio.imread(tmp_path / name), DEEP)


def test_ways_to_name_the_format_when_writing(tmp_path):
    iio.imwrite(tmp_path / "A.ADIT", PHOTO)
    iio.imwrite(tmp_path / "b.part", PHOTO, extension=".ADIT")
    iio.imwrite(tmp_path / "c", PHOTO, plugin="imageio_adit")
    iio2.imwrite(tmp_path / "d.part", PHOTO, format="adit")
    assert [each.read_bytes() for each in tmp_path.iterdir()] == [adit.encode(PHOTO)] * 4
    assert iio2.imwrite("<bytes>", PHOTO, format="adit") == adit.encode(PHOTO)


def test_inside_a_zip_file(tmp_path):
    iio.imwrite(f"{tmp_path}/a.zip/b.adit", DEEP)
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        assert archive.read("b.adit") == adit.encode(DEEP)
    assert_identical(iio.imread(f"{tmp_path}/a.zip/b.adit"), DEEP)


def test_pipes():
    with pipe_of(adit.encode(DEEP[:9])) as stream:
        assert_identical(iio.imread(stream, extension=".adit"), DEEP[:9])
    with pipe_of(adit.encode(PHOTO[:9])) as stream:
        assert_identical(iio.imread(stream), PHOTO[:9])


def test_other_formats_are_left_alone(tmp_path, path):
    imageio_adit.register()
    png = iio.imwrite("<bytes>", PHOTO, extension=".png")
    assert png.startswith(b"\x89PNG")
    path.write_bytes(png)
    with pipe_of(png) as stream:
        for source in (png, io.BytesIO(png), stream, path):
            with iio.imopen(source, "r") as file:
                assert type(file).__name__ == "PillowPlugin"
                assert_identical(file.read(), PHOTO)
    with open(tmp_path / "b.png", "wb") as stream:
        iio.imwrite(stream, PHOTO, extension=".png")
    assert (tmp_path / "b.png").read_bytes() == png
    with iio.imopen(tmp_path / "c.unknown", "w") as file:
        assert not isinstance(file, imageio_adit.AditPlugin)
        file.write(PHOTO)


@pytest.mark.parametrize(
    "options",
    [
        {"quality": 40, "perceptual": True},
        {"max_bytes": 500},
        {"psnr": 30, "method": "grid"},
        {"ssim": 0.9},
        {"density": 0.05},
        {"max_error": 3, "nodata": 0, "progressive": False},
        {"quality": 30, "roi": np.tri(64, 80, dtype=bool), "roi_max_error": 1},
        {"channel_axis": None, "effort": 1, "threads": 2},
    ],
    ids=lambda options: "+".join(options),
)
def test_encode_options(options):
    blob = iio.imwrite("<bytes>", PHOTO, extension=".adit", **options)
    assert blob == adit.encode(PHOTO, **options)


@pytest.mark.parametrize("options", [{"max_bytes": 400}, {"reduce": 4}, {"fill": True}])
def test_decode_options(options):
    blob = adit.encode(PHOTO[..., 0] // 8, nodata=20)
    assert_identical(iio.imread(blob, **options), adit.decode(blob, **options))
    assert_identical(iio2.imread(blob, **options), adit.decode(blob, **options))


def test_limits_and_cut_files():
    blob = adit.encode(PHOTO)
    with pytest.raises(adit.TooLargeError):
        iio.imread(blob, max_pixels=100)
    with pytest.raises(adit.TruncatedError, match="partial"):
        iio.imread(blob[:900])
    assert iio.imread(blob[:900], partial=True).shape == PHOTO.shape
    with pytest.raises(adit.TruncatedError):
        iio.imread(blob[:5], plugin="imageio_adit")
    with pytest.raises(ValueError, match="colour"):
        iio.imread(blob, colour=1)


def test_samples_and_masked_arrays(path):
    samples = adit.Samples([0, 8, 0], [0, 0, 4], np.array([0, 80, 40], np.uint8), (5, 9))
    iio.imwrite(path, samples)
    assert len(adit.decode_samples(path.read_bytes())) == 3
    assert iio.imread(path, shape=(10, 20)).shape == (10, 20)
    masked = np.ma.masked_greater(STACK[0], 100)
    iio.imwrite(path, masked)
    np.testing.assert_array_equal(adit.load(path).mask, masked.mask)


def test_properties_and_metadata_need_only_the_header():
    blob = iio.imwrite("<bytes>", STACK, extension=".adit", dpi=(3, 4), duration=range(6), loop=2)
    header = blob[:100]
    assert iio.improps(header).shape == iio.improps(header, index=...).shape == STACK.shape
    assert (iio.improps(header).n_images, iio.improps(header).is_batch) == (6, True)
    assert iio.improps(header, index=1).shape == STACK.shape[1:]
    assert iio.improps(header, index=1, reduce=4).shape == (8, 10)
    assert iio.immeta(header)["duration"] == (0, 1, 2, 3, 4, 5)
    assert iio.immeta(header, index=2).items() >= {"dpi": (3, 4), "duration": 2, "loop": 2}.items()


def test_metadata_can_be_passed_on():
    blob = iio.imwrite("<bytes>", PHOTO, extension=".adit", xmp=b"<a/>")
    assert iio.imwrite("<bytes>", PHOTO, extension=".adit", metadata=iio.immeta(blob)) == blob


def test_channels_first():
    planes = np.moveaxis(DEEP, -1, 0)
    blob = iio.imwrite("<bytes>", planes, extension=".adit", channel_axis=0)
    assert iio.improps(blob).shape == planes.shape
    assert_identical(iio.imread(blob, index=0), planes)


def test_index():
    blob, single = adit.encode(STACK), adit.encode(PHOTO)
    assert_identical(iio.imread(blob, index=...), STACK)
    assert_identical(iio.imread(blob, index=-2), STACK[-2])
    assert_identical(np.stack(list(iio.imiter(blob))), STACK)
    assert next(iio.imiter(blob, reduce=2)).shape == (15, 20)
    assert_identical(iio.imread(single, index=...), PHOTO[np.newaxis])
    assert_identical(np.stack(list(iio.imiter(single))), PHOTO[np.newaxis])
    for source, index in ((blob, 6), (blob, -7), (single, 1)):
        with pytest.raises(ValueError, match=f"frame {index}"):
            iio.imread(source, index=index)


def test_v2_functions_for_stacks(path):
    iio2.volwrite(path, STACK)
    assert_identical(iio2.volread(path), STACK)
    assert_identical(iio2.imread(path), STACK[0])
    narrow = list(STACK[:, :, :3])
    iio2.mimwrite(path, narrow, fps=25)
    assert_identical(np.stack(iio2.mimread(path)), np.stack(narrow))
    with iio2.get_reader(path) as reader:
        assert len(reader) == 6
        assert_identical(reader.get_data(3), narrow[3])
        assert_identical(reader.get_next_data(), narrow[4])
        assert [frame.meta["duration"] for frame in reader] == [40] * 6
        with pytest.raises(IndexError, match="frame 6"):
            reader.get_data(6)


def test_get_writer_takes_a_reused_buffer(path):
    buffer = np.empty_like(STACK[0])
    with iio2.get_writer(path, max_error=1, duration=20) as writer:
        for frame in STACK:
            buffer[...] = frame
            writer.append_data(buffer)
    writer.close()
    assert np.abs(iio.imread(path).astype(int) - STACK).max() == 1
    assert iio.immeta(path)["duration"] == 20


def test_get_writer_to_bytes():
    with iio2.get_writer("<bytes>", format="adit") as writer:
        for frame in STACK:
            writer.append_data(frame)
    assert_identical(adit.decode(writer.request.get_result()), STACK)


def test_a_failed_write_leaves_the_old_file(path):
    path.write_bytes(b"old")
    for fail, message in [
        (lambda: iio.imwrite(path, PHOTO, quality=101), "quality"),
        (lambda: iio.imwrite(path, PHOTO, qualty=10), "qualty"),
        (lambda: iio.imwrite(path, STACK, duration=[1, 2]), "2 values for 6 frames"),
        (lambda: iio2.mimwrite(path, [STACK[0], PHOTO]), "frame 1"),
    ]:
        with pytest.raises(ValueError, match=message):
            fail()
        assert [each.read_bytes() for each in path.parent.iterdir()] == [b"old"]


@pytest.mark.parametrize("error", [KeyError, KeyboardInterrupt, ValueError])
def test_frames_that_were_accepted_are_written_whatever_ends_a_recording(path, error):
    with pytest.raises(error), iio2.get_writer(path) as writer:
        writer.append_data(STACK[0])
        writer.append_data(STACK[1])
        if error is ValueError:
            writer.append_data(PHOTO)
        raise error
    assert_identical(iio.imread(path), STACK[:2])


def test_a_write_inside_an_error_handler_is_kept(path):
    try:
        raise KeyError
    except KeyError:
        iio.imwrite(path, PHOTO)
    assert_identical(iio.imread(path), PHOTO)


@pytest.mark.parametrize("transparency", [None, 3])
def test_a_palette_image_gives_its_colours_as_png_does(path, tmp_path, transparency):
    image = Image.fromarray(PHOTO).quantize(20)
    image.save(path, transparency=transparency)
    image.save(tmp_path / "a.png", **({"transparency": 3} if transparency else {}))
    expected = iio.imread(tmp_path / "a.png", mode="RGBA" if transparency else "RGB")
    assert_identical(iio.imread(path), expected)
    assert_identical(iio.imread(path, reduce=2, resample="nearest"), expected[::2, ::2])
    means = block_means(expected, 2, alpha=3 if transparency else None)
    assert np.abs(iio.imread(path, reduce=2) - means).max() <= 0.501
    assert_identical(iio.imread(path, mode="P"), np.asarray(image))
    assert iio.improps(path).shape == expected.shape
    assert "palette" not in iio.immeta(path)
    assert "palette" in iio.immeta(path, exclude_applied=False)


def test_a_converted_gif_reads_as_the_gif_does(path):
    gif = os.path.join(data.data_dir, "no_time_for_that_tiny.gif")
    with Image.open(gif) as image:
        image.save(path, save_all=True)
    assert_identical(iio.imread(path), iio.imread(gif))
    assert iio.improps(path).shape == iio.imread(gif).shape


@pytest.mark.filterwarnings("ignore:The plugin infrastructure")
def test_skimage_io(path):
    skimage.io.imsave(path, DEEP)
    assert adit.is_adit(path.read_bytes())
    assert_identical(skimage.io.imread(path), DEEP)
    skimage.io.imsave(path, STACK)
    assert_identical(skimage.io.ImageCollection(str(path)).concatenate().squeeze(), STACK)
