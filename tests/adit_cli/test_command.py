import io
import json
import os
import subprocess
import sys
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from PIL import Image, ImageSequence, PngImagePlugin
from skimage import data, metrics

import shared_codec as adit
from adit_cli.commands import adit_command
from tests.adit_cli.conftest import PHOTO

DEEP = PHOTO.astype(np.uint16) * 251
SURVEY = "x,y,depth\n-93.74007,49.66617,-2.68\n-93.74006,49.66621,-2.59\n-93.68702,49.689,-11\n"


def pixels_of(path, mode=None):
    with Image.open(path) as image:
        return np.array(
            [np.asarray(frame.convert(mode)) for frame in ImageSequence.Iterator(image)]
        )


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "webp", "ppm"])
def test_there_and_back(run, suffix):
    assert run("encode photo.png a.adit").err == ""
    assert Path("a.adit").read_bytes() == adit.encode(PHOTO)
    assert run(f"decode a.adit back.{suffix}").err == ""
    np.testing.assert_array_equal(pixels_of(f"back.{suffix}")[0], PHOTO)
    run(f"encode back.{suffix}")
    np.testing.assert_array_equal(adit.load("back.adit"), PHOTO)


def test_every_option_of_the_codec_is_offered():
    for name, options in (("encode", adit.ENCODE_OPTIONS), ("decode", adit.DECODE_OPTIONS)):
        offered = {parameter.name for parameter in adit_command.commands[name].params}
        assert set(options) - offered <= {"progress", "metadata", "storage_options"}


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--quality 40 --perceptual", {"quality": 40, "perceptual": True}),
        ("--max-bytes 0.5k", {"max_bytes": 500}),
        ("--psnr 30 --method grid", {"psnr": 30, "method": "grid"}),
        ("--ssim 0.9", {"ssim": 0.9}),
        ("--density 5%", {"density": 0.05}),
        ("--max-error 8,2 --nodata 0", {"max_error": (8, 2), "nodata": 0}),
        ("--no-progressive --effort 1", {"progressive": False, "effort": 1}),
        ("-q 30 --roi mask.png", {"quality": 30, "roi": np.tri(64, 80, dtype=bool)}),
    ],
)
def test_encode_options(run, flags, options):
    Image.fromarray(np.tri(64, 80, dtype=bool)).convert("RGBA").save("mask.png")
    run(f"encode photo.png a.adit {flags}")
    assert Path("a.adit").read_bytes() == adit.encode(PHOTO, **options)


def test_decode_options(run):
    stack = np.stack([PHOTO, PHOTO[::-1]])
    adit.save("a.adit", stack)
    run("decode a.adit a.npy --index 1 --reduce 2 --max-bytes 900")
    expected = adit.load("a.adit", index=1, reduce=2, max_bytes=900)
    np.testing.assert_array_equal(np.load("a.npy"), expected)
    assert "--index" in run("decode a.adit a.bmp", 1).err


@pytest.mark.parametrize("shape", [(9, 8), (9, 8, 2), (3, 9, 8), (5, 9, 8, 3)])
@pytest.mark.parametrize("dtype", ["u1", "i2", "f8"])
def test_arrays_through_npy_and_tiff(run, shape, dtype):
    array = np.random.default_rng(0).integers(-9, 9, shape).astype(dtype)
    np.save("a.npy", array)
    for line in ("encode a.npy", "decode a.adit b.tif", "encode b.tif", "decode b.adit b.npy"):
        assert run(line).err == ""
    np.testing.assert_array_equal(np.load("b.npy"), array, strict=True)


@pytest.mark.parametrize("shape", [(9, 11), (9, 11, 2)])
def test_bool_in_tiff(run, shape):
    array = np.random.default_rng(0).random(shape) < 0.5
    adit.save("a.adit", array)
    assert ("uint8" in run("decode a.adit a.tif").err) == (len(shape) == 3)
    np.testing.assert_array_equal(tifffile.imread("a.tif"), array)


@pytest.mark.parametrize("channels", [2, 3, 4])
def test_16_bit_colour_png(run, channels):
    deep = np.dstack([DEEP, DEEP])[..., :channels].copy()
    Path("deep.png").write_bytes(imagecodecs.png_encode(deep))
    run("encode deep.png")
    np.testing.assert_array_equal(adit.load("deep.adit"), deep, strict=True)
    adit.save("a.adit", deep, metadata={"icc_profile": b"profile"})
    run("decode a.adit")
    np.testing.assert_array_equal(imagecodecs.png_decode(Path("a.png").read_bytes()), deep)
    run("encode a.png b.adit")
    roles = {"channel_roles": ("colour", "alpha")} if channels == 2 else {}
    assert adit.describe("b.adit").metadata == {"icc_profile": b"profile", **roles}


@pytest.mark.parametrize("array", [DEEP, np.moveaxis(DEEP, -1, 0)], ids=["contiguous", "planar"])
def test_16_bit_colour_tiff(run, array):
    tifffile.imwrite("deep.tif", array, photometric="rgb", compression="lzw")
    run("encode deep.tif")
    run("decode deep.adit back.tif")
    np.testing.assert_array_equal(tifffile.imread("back.tif"), array, strict=True)


def test_a_tiff_that_has_lost_pages_is_refused(run):
    with tifffile.TiffWriter("a.tif") as file:
        for _ in range(4):
            file.write(DEEP, metadata=None)
    Path("cut.tif").write_bytes(Path("a.tif").read_bytes()[: 2 * DEEP.nbytes + 400])
    assert run("encode cut.tif", 1).err.count("\n") == 1


def test_deep_files_that_pillow_would_narrow_are_refused(run):
    Path("deep.ppm").write_bytes(b"P6 80 64 65535\n" + DEEP.astype(">u2").tobytes())
    assert "8 bits" in run("encode deep.ppm", 1).err


@pytest.mark.parametrize(
    ("dtype", "nodata"), [("i2", "-32768"), ("f4", "-3.39999999999999996e+38"), ("u1", "0")]
)
def test_a_lossy_tiff_keeps_its_nodata(run, dtype, nodata):
    holes = np.tri(64, 80, dtype=bool)
    heights = np.where(holes, float(nodata), PHOTO[..., 0].clip(1)).astype(dtype)
    tags = [(42113, "s", 0, nodata), (33550, "d", 3, (250.0, 250.0, 0.0))]
    tifffile.imwrite("map.tif", heights, extratags=tags)
    run("encode map.tif --max-error 5 --strict --verify")
    run("decode map.adit back.tif")
    with tifffile.TiffFile("back.tif") as file:
        back, written = file.asarray(), float(file.pages[0].tags[42113].value)
    np.testing.assert_array_equal(back == np.array(written).astype(dtype), holes)
    assert np.abs(back[~holes] - heights[~holes].astype(float)).max() <= 5


def test_metadata_is_kept_or_named(run):
    text, exif = PngImagePlugin.PngInfo(), Image.Exif()
    text.add_text("Author", "somebody")
    exif[274] = 3
    Image.fromarray(PHOTO).quantize(9).save("a.png", pnginfo=text, exif=exif, transparency=2)
    assert run("encode a.png").err == ""
    assert run("decode a.adit b.png").err == ""
    with Image.open("b.png") as back:
        assert back.info["Author"] == "somebody"
        assert (back.mode, back.info["transparency"], back.getexif()[274]) == ("P", 2, 3)
    assert "not kept: Author, exif" in run("decode a.adit b.bmp").err
    run("encode a.png bare.adit --strip")
    with Image.open("bare.adit") as bare:
        assert (dict(bare.getexif()), "Author" in bare.info) == ({274: 3}, False)
    assert "palette" in run("truncate a.adit c.adit -n 300", 1).err


@pytest.mark.parametrize("suffix", ["gif", "png", "tif"])
def test_animations(run, suffix):
    gif = os.path.join(data.data_dir, "no_time_for_that_tiny.gif")
    run(f"encode {gif} a.adit")
    run(f"decode a.adit a.{suffix}")
    np.testing.assert_array_equal(pixels_of(f"a.{suffix}", "RGB"), pixels_of(gif, "RGB"))
    if suffix != "tif":
        with Image.open(gif) as source, Image.open(f"a.{suffix}") as back:
            assert back.info["duration"] == source.info["duration"]


def test_pages_of_different_modes(run):
    pages = [Image.fromarray(PHOTO).convert(mode) for mode in ("CMYK", "F", "1", "P")]
    pages[0].save("a.tif", append_images=pages[1:])
    run("encode a.tif")
    run("decode a.adit b.tif")
    with Image.open("b.tif") as back:
        found = [(page.mode, page.tobytes()) for page in ImageSequence.Iterator(back)]
    assert found == [(page.mode, page.tobytes()) for page in pages]


def test_a_format_that_cannot_hold_the_values(run):
    adit.save("wide.adit", DEEP[..., 0])
    adit.save("float.adit", PHOTO[..., 0] / 7)
    for line in ("decode wide.adit a.webp", "decode wide.adit a.jpg", "decode float.adit a.png"):
        assert "--stretch" in run(line, 1).err
    run("decode float.adit a.png --stretch")
    assert np.ptp(pixels_of("a.png")) == 255
    run("encode photo.png")
    assert "exact pixels" in run("decode photo.adit a.jpg").err


def test_point_files(run):
    Path("lake.csv").write_text(SURVEY + "-93.68702,49.689,-12\n")
    assert "lines 4 and 5; merge them with --merge" in run("encode lake.csv --method auto", 1).err
    run("encode lake.csv --merge max")
    run("decode lake.adit back.csv")
    assert Path("back.csv").read_text() == SURVEY
    assert json.loads(run("compare back.csv lake.adit --json").out)["max_error"] == 0
    run("decode lake.adit lake.tif --shape 30x50")
    assert tifffile.imread("lake.tif").shape == (30, 50)
    run("decode lake.adit --width 53")
    assert pixels_of("lake.png").shape == (1, 23, 53)


def test_a_batch_goes_on_after_a_bad_file(run):
    Path("in/sub").mkdir(parents=True)
    for name in ("in/a.png", "in/a.tif", "in/sub/b.bmp"):
        Image.fromarray(PHOTO).save(name)
    Path("in/bad.png").write_bytes(Path("photo.png").read_bytes()[:999])
    Path("in/notes.md").write_text("not a picture")
    *errors, summary = run("encode in out -j 2", 1).err.splitlines()
    before = Path("in/a.png").stat().st_size + Path("in/sub/b.bmp").stat().st_size
    after = sum(path.stat().st_size for path in Path("out").rglob("*.adit"))
    assert summary == (
        f"adit: 2 converted, 2 failed, 1 skipped (1 .md); {before} bytes became {after}; "
        "1 come back identical, 1 with the same content, 0 lost something"
    )
    assert sorted(line.split(": ")[1] for line in errors) == [
        str(Path("in/a.tif")),
        str(Path("in/bad.png")),
    ]
    run("decode out back/ --format npy")
    assert sorted(Path("back").rglob("*.*")) == [Path("back/a.npy"), Path("back/sub/b.npy")]
    assert run("verify out").out.count(": ok") == 2


def test_nothing_is_overwritten_without_force(run):
    Path("a.adit").write_bytes(b"old")
    assert "--force" in run("encode photo.png a.adit", 1).err
    run("encode photo.png a.adit --force --quality 101", 1)
    assert Path("a.adit").read_bytes() == b"old"
    run("encode photo.png a.adit --force")
    before = Path("photo.png").read_bytes()
    run("decode a.adit b.png")
    run("encode b.png photo.png --force")
    assert Path("photo.png").read_bytes() == before


def test_info_truncate_verify_and_compare(run):
    run("encode photo.png a.adit --max-error 4,0")
    size = Path("a.adit").stat().st_size
    report = json.loads(run("info a.adit --json").out)
    assert (report["shape"], report["dtype"], report["size"]) == ([64, 80, 3], "uint8", size)
    assert [layer["max_error"] for layer in report["layers"]][-2:] == [4, 0]
    assert "64 x 80 x 3" in run("info a.adit").out

    run("truncate a.adit small.adit --max-bytes 1k")
    assert Path("small.adit").read_bytes() == adit.truncate(Path("a.adit").read_bytes(), 1000)
    report, small = (
        json.loads(run("compare photo.png small.adit --json").out),
        adit.load("small.adit"),
    )
    assert report["psnr"] == pytest.approx(metrics.peak_signal_noise_ratio(PHOTO, small))
    assert "max error       0" in run("compare photo.png a.adit").out

    Path("cut.adit").write_bytes(Path("a.adit").read_bytes()[:1000])
    printed = run("verify cut.adit a.adit", 1)
    assert (printed.out, printed.err.count("\n")) == (f"a.adit: ok{os.linesep}", 1)
    assert "--partial" in run("decode cut.adit cut.png", 1).err
    run("decode cut.adit cut.png --partial")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("encode missing.png a.adit", 1, "missing.png: No such file"),
        ("encode photo.png a.adit --quality high", 2, "--quality"),
        ("encode photo.png a.adit --qualty 5", 2, "--qualty"),
        ("encode photo.png a.adit --method best", 1, "method"),
        ("encode photo.png photo.png a.adit", 2, "folder"),
        ("decode photo.png b.png", 1, "not an ADIT file"),
        ("info photo.png", 1, "not an ADIT file"),
        ("compare photo.png missing.adit", 1, "missing.adit"),
        ("encode photo.png a.adit --max-bytes 1", 1, "--max-bytes"),
        ("squeeze", 2, "squeeze"),
    ],
)
def test_an_error_is_one_line(run, line, code, message):
    error = run(line, code).err
    assert message in error
    assert error.count("\n") == 1
    assert os.listdir() == ["photo.png"]


def test_pipes():
    def piped(line, given):
        command = [sys.executable, "-m", "adit_cli", *line.split()]
        return subprocess.run(command, input=given, capture_output=True, check=True).stdout

    blob = piped("encode - -", Path("photo.png").read_bytes())
    np.testing.assert_array_equal(pixels_of(io.BytesIO(piped("decode - -", blob)))[0], PHOTO)


def test_a_terminal_gets_a_progress_bar(run, monkeypatch):
    monkeypatch.setattr(os, "get_terminal_size", lambda *_: os.terminal_size((80, 24)))
    monkeypatch.setattr("sys.stderr.fileno", lambda: 2)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    assert "100%" in run("encode photo.png").err


def test_warmup_calls_the_codec(run, monkeypatch):
    calls = []
    monkeypatch.setattr(adit, "warmup", lambda progress: calls.append(progress(1)))
    run("warmup")
    assert len(calls) == 1
