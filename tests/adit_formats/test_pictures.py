"""The formats that Pillow reads, and numpy's."""

import io
import os
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from PIL import Image, ImageOps, ImageSequence
from skimage import data

import shared_codec as adit
from adit_formats import table
from tests.adit_cli.conftest import PHOTO

IMAGE = Image.fromarray(PHOTO)
FRAMES = [IMAGE.rotate(angle).quantize(20).convert("RGB") for angle in (0, 30, 30, 30, 60)]
WRITTEN = [
    each
    for each in table.FORMATS
    if each.module in ("pillow", "png", "jpeg") and each.name != "PSD"
]


def saved(image, name, **options):
    stream = io.BytesIO()
    image.save(stream, name, **options)
    return stream.getvalue()


def chunk(name, body):
    return len(body).to_bytes(4) + name + body + zlib.crc32(name + body).to_bytes(4)


def seen(path):
    with Image.open(path) as image:
        frames = ImageSequence.all_frames(image)
    return [(each.convert("RGBA").tobytes(), each.info.get("duration")) for each in frames]


@pytest.mark.parametrize("entry", WRITTEN, ids=lambda entry: entry.name)
def test_each_format_is_known_by_its_content(run, entry):
    image = IMAGE.convert("1") if entry.name == "XBM" else IMAGE
    Path("a").write_bytes(saved(image, entry.name, sizes=[(48, 48)]))
    run("encode a a.adit --verify" + " --strict" * (entry.name not in ("JPEG", "WEBP", "AVIF")))
    run("decode a.adit a.png --strict")
    assert seen("a.png")[0][0] == seen("a")[0][0]
    run(f"decode a.adit b{entry.suffixes[0]}")
    assert Image.open(f"b{entry.suffixes[0]}").format == entry.name


def test_a_flat_photoshop_file_is_read(run):
    header = (
        b"8BPS\0\1"
        + bytes(6)
        + (3).to_bytes(2)
        + (64).to_bytes(4)
        + (80).to_bytes(4)
        + b"\0\x08\0\3"
    )
    Path("a.psd").write_bytes(header + bytes(14) + np.moveaxis(PHOTO, -1, 0).tobytes())
    run("encode a.psd --strict")
    np.testing.assert_array_equal(adit.load("a.adit"), PHOTO)


@pytest.mark.parametrize(
    "name", ["rocket.jpg", "chelsea.png", "logo.png", "no_time_for_that_tiny.gif"]
)
def test_scikit_images_files_come_back(run, name):
    source = os.path.join(data.data_dir, name)
    run(["encode", source, "a.adit", "--effort", 1])
    run("decode a.adit a.png --strict")
    assert seen("a.png") == seen(source)


@pytest.mark.parametrize("depth", [8, 16])
def test_every_chunk_of_a_png_comes_back(run, depth):
    chunks = [
        chunk(b"cICP", bytes([9, 16, 0, 1])),
        chunk(b"sBIT", b"\5\6\5"),
        chunk(b"prVt", b"secret"),
    ]
    chunks += [chunk(b"tEXt", b"Title\0" + text) for text in (b"one", b"secret")]
    chunks += [chunk(b"gAMA", (45455).to_bytes(4)), chunk(b"iTXt", b"Note\0\0\0de\0\0Hallo")]
    plain = bytes(imagecodecs.png_encode(PHOTO.astype(f"u{depth // 8}")))
    Path("a.png").write_bytes(plain[:33] + b"".join(chunks) + plain[33:])
    run("encode a.png b.adit --strict")
    run("decode b.adit --strict")
    assert [Path("b.png").read_bytes().count(each) for each in chunks] == [1] * len(chunks)
    assert "the PNG chunk prVt" in run("decode b.adit b.tif").err
    run("encode a.png c.adit --strip")
    run("decode c.adit")
    assert [each in Path("c.png").read_bytes() for each in chunks] == [1, 1, 0, 0, 0, 1, 0]


@pytest.mark.parametrize("depth", [1, 2, 4])
def test_a_transparent_grey_of_few_bits_stays_transparent(run, depth):
    header = chunk(b"IHDR", (8 // depth).to_bytes(4) + (1).to_bytes(4) + bytes([depth, 0, 0, 0, 0]))
    body = chunk(b"tRNS", b"\0\1") + chunk(b"IDAT", zlib.compress(b"\0\x1b")) + chunk(b"IEND", b"")
    Path("a.png").write_bytes(b"\x89PNG\r\n\x1a\n" + header + body)
    run("encode a.png b.adit --strict")
    run("decode b.adit --strict")
    before, after = (imagecodecs.png_decode(Path(f"{stem}.png").read_bytes()) for stem in "ab")
    np.testing.assert_array_equal(after, before)


@pytest.mark.parametrize(("repeats", "plays"), [(None, 1), (0, 0), (2, 3)])
def test_an_animation_keeps_its_timing_and_its_plays(run, repeats, plays):
    frames = [frame.convert("RGBA") for frame in FRAMES[::2]]
    for number, frame in enumerate(frames):
        frame.paste((0, 0, 0, 0), (9 * number, 0, 9 * number + 9, 9))
    frames[0].save(
        "a.gif", append_images=frames[1:], duration=[50, 100, 20], loop=repeats, disposal=2
    )
    run("encode a.gif --strict")
    for line in ("decode a.adit", "decode a.adit b.gif", "decode a.adit b.webp"):
        run(line + " --strict")
    assert [Image.open(name).info.get("loop") for name in ("a.png", "b.webp", "b.gif")] == [
        plays,
        plays,
        repeats,
    ]
    assert seen("a.png") == seen("a.gif")


@pytest.mark.parametrize("has_cover", [False, True])
def test_equal_frames_and_a_cover_come_back(run, has_cover):
    blend = [0, 1, 0, 1, 0][: len(FRAMES) - has_cover]
    FRAMES[0].save("a.png", append_images=FRAMES[1:], default_image=has_cover, blend=blend)
    run("encode a.png b.adit --strict")
    run("decode b.adit --strict")
    assert len(seen("a.png")) == len(FRAMES)
    assert seen("b.png") == seen("a.png")


@pytest.mark.parametrize("has_cover", [False, True])
def test_equal_frames_keep_their_own_durations(run, has_cover):
    durations = [10, 1000 / 30, 70_001, 0, 40]
    FRAMES[0].save("a.adit", append_images=FRAMES[1:], duration=durations)
    if has_cover:
        Image.open("a.adit").save("a.adit", save_all=True, default_image=True)
    run("decode a.adit b.png --strict")
    pixels, written = zip(*seen("b.png"), strict=True)
    assert list(pixels) == [frame.convert("RGBA").tobytes() for frame in FRAMES]
    assert written[has_cover:] == pytest.approx(durations[has_cover:], abs=1)
    run("encode b.png c.adit --strict")
    run("decode c.adit --strict")
    assert seen("c.png") == seen("b.png")
    with Image.open("c.png") as image:
        assert image.default_image == has_cover


def test_a_duration_too_long_for_png_is_told(run):
    FRAMES[0].save("a.adit", append_images=FRAMES[1:2], duration=[10, 1e9])
    assert "not kept: duration" in run("decode a.adit b.png").err
    assert [duration for _, duration in seen("b.png")] == [10, 65_535_000]


@pytest.mark.parametrize("flags", ["", "--strip"])
def test_the_orientation_survives(run, flags):
    exif = Image.Exif()
    exif.update({274: 6, 315: "secret"})
    IMAGE.save("a.webp", exif=exif)
    run(f"encode a.webp {flags}")
    run("decode a.adit a.jpg")
    assert ImageOps.exif_transpose(Image.open("a.jpg")).size == PHOTO.shape[:2]
    assert (b"secret" in Path("a.jpg").read_bytes()) == (not flags)


def test_metadata_that_a_format_cannot_take_does_not_block_the_pixels(run):
    adit.save("a.adit", PHOTO, metadata={"exif": b"Exif\0\0" + bytes(99_000)})
    assert "not kept: exif" in run("decode a.adit a.jpg").err
    assert "not kept: exif" in run("decode a.adit a.tif").err


JPEG, PNG = saved(IMAGE, "JPEG"), saved(IMAGE, "PNG")
DEEP = PHOTO.astype("u2") * 4


@pytest.mark.parametrize(
    ("blob", "named"),
    [
        (PNG + b"more", "4 bytes after"),
        (JPEG + b"more", "4 bytes after"),
        (JPEG[:2] + b"\xff\xeb\0\x06C2PA" + JPEG[2:], "APP11 (C2PA)"),
        (saved(IMAGE, "GIF")[:-1] + b"!\xff\x0bXMP DataXMP\0;", "XMP Data"),
        (saved(IMAGE, "WEBP") + b"more", "4 bytes after"),
        (saved(IMAGE, "JPEG2000") + b"\0\0\0\x0auuidab", "the box uuid"),
        (b"P5\n# note\n2 1 255\nab", "the comments"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_passed_over_is_named(run, blob, named):
    Path("a").write_bytes(blob)
    assert named in run("encode a a.adit --strip").err


@pytest.mark.parametrize(
    ("blob", "cause"),
    [
        (JPEG + JPEG, "--image"),
        (saved(IMAGE, "MPO", append_images=[IMAGE], save_all=True), "--image"),
        (JPEG + b"\0\0\0\x18ftypmp42", "a video"),
        (PNG + PNG, "--image"),
        (saved(IMAGE, "PPM") * 2, "--image"),
        (saved(IMAGE, "ICO"), "--image"),
        (b"P5 2 1 1023\n\0\1\0\2", "scale"),
        (bytes(imagecodecs.jpeg2k_encode(DEEP)), "8 bits"),
        (bytes(imagecodecs.avif_encode(DEEP, bitspersample=10)), "8 bits"),
        (PNG[:33] + chunk(b"CgBI", b"") + PNG[33:], "CgBI"),
        (PNG[:-30] + b"x" + PNG[-29:], "damaged"),
        (saved(IMAGE, "DDS"), "this is DDS"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_pixels_are_never_left_out_or_narrowed(run, blob, cause):
    Path("a").write_bytes(blob)
    assert cause in run("encode a a.adit --strip", 1).err
    if cause == "--image":
        run("encode a a.adit --image 0")


def test_numpys_files(run):
    np.savez("a.npz", photo=PHOTO, mask=PHOTO > 99)
    assert "1 (mask)" in run("encode a.npz", 1).err
    run("encode a.npz --image 1 --strict")
    run("decode a.adit --strict")
    np.testing.assert_array_equal(np.load("a.npy"), PHOTO > 99, strict=True)
    Path("b.npy").write_bytes(Path("a.npy").read_bytes() * 2)
    assert "--image 0" in run("encode b.npy --strip", 1).err
