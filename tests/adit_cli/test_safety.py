"""What the command does so that people may delete their originals."""

import io
import json
import os
import shutil
import signal
import sys
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image

import shared_codec as adit
from tests.adit_cli.conftest import PHOTO

ESCAPE = "\x1b]0;title\x07"


@pytest.mark.parametrize("flags", ["", "--max-error 2", "--max-error 9,1", "--quality 50"])
def test_verify_accepts_what_was_promised(run, flags):
    np.save("a.npy", np.where(PHOTO[..., 0] < 40, np.nan, PHOTO[..., 1] / 3))
    np.save("b.npy", (PHOTO[..., 0].astype("i8") - 99) << 55)
    Path("c.csv").write_text("x,y,z\n0,0,1.5\n5,0,20\n0,5,NaN\n7,7,31\n")
    names = "photo.png a.npy b.npy" + " c.csv" * ("quality" not in flags)
    assert " 0 failed" in run(f"encode {names} --verify --strict {flags}").err


@pytest.mark.parametrize(("flags", "cause"), [("", "values differ"), ("--max-error 2", "off by")])
def test_verify_catches_a_faulty_encoder(run, monkeypatch, flags, cause):
    save = adit.save
    monkeypatch.setattr(adit, "save", lambda file, data, **options: save(file, data ^ 4, **options))
    assert cause in run(f"encode photo.png --verify {flags}", 1).err
    assert os.listdir() == ["photo.png"]


def test_verify_catches_a_faulty_disk(run, monkeypatch):
    monkeypatch.setattr(
        adit, "write_file", lambda path, blob, **_: path.write_bytes(b"".join(blob)[:-1])
    )
    assert "does not hold" in run("encode photo.png --verify", 1).err


def test_strict_turns_a_warning_into_an_error(run):
    Path("photo.pgw").write_text("1 0 0 -1 0 0")
    assert "the side file photo.pgw" in run("encode photo.png --strict", 1).err
    assert not Path("photo.adit").exists()
    assert "warning" in run("encode photo.png").err
    run("decode photo.adit a.jpg --strict", 1)


def test_a_mask_in_another_file_is_no_mere_warning(run):
    Path("photo.png.msk").touch()
    assert "--image 0" in run("encode photo.png", 1).err
    run("encode photo.png --image 0")


def test_a_folder_run_counts_every_file(run):
    Path("in/.hidden").mkdir(parents=True)
    for name in ("slice.001", "slice.002", "nameless", ".hidden/a.png"):
        shutil.copy("photo.png", f"in/{name}")
    for name in ("a.exr", "b.EXR", "c.pdf"):
        Path("in", name).write_bytes(bytes(400))
    assert "3 converted, 0 failed, 4 skipped (2 .exr, 1 .png, 1 .pdf)" in run("encode in out").err
    assert sorted(os.listdir("out")) == ["nameless.adit", "slice.001.adit", "slice.002.adit"]
    run("encode in again --strict", 1)


@pytest.mark.parametrize(
    ("start", "name"), [(b"v/1\x01", "OpenEXR"), (b"\x89HDF\r\n\x1a\n", "HDF5")]
)
def test_another_format_is_refused_by_name(run, start, name):
    Path("a.png").write_bytes(start + bytes(99))
    assert f"this is {name}" in run("encode a.png", 1).err


def test_a_missing_extra_is_named(run, monkeypatch):
    for name in [name for name in sys.modules if name.startswith("adit_formats.dicom")]:
        monkeypatch.delitem(sys.modules, name)
    monkeypatch.setitem(sys.modules, "pydicom", None)
    Path("a.dcm").write_bytes(bytes(128) + b"DICM")
    assert 'pip install ".[science]"' in run("encode a.dcm", 1).err


@pytest.mark.parametrize("name", ["photo.png", "a.tif", "a.npy", "a.adit"])
def test_max_pixels_is_the_one_limit(run, monkeypatch, name):
    tifffile.imwrite("a.tif", PHOTO)
    np.save("a.npy", PHOTO)
    adit.save("a.adit", PHOTO)
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 100)
    assert "--max-pixels" in run(f"encode {name} b.adit --max-pixels 5000", 1).err
    assert run(f"encode {name} b.adit").err == run("decode b.adit b.png").err == ""
    assert Image.MAX_IMAGE_PIXELS == 100


def test_compare_counts_the_holes_that_changed(run):
    np.save("a.npy", np.where(np.eye(9), np.nan, 1))
    np.save("b.npy", 1 - np.eye(9))
    assert json.loads(run("compare a.npy b.npy --json").out)["holes_changed"] == 9


@pytest.mark.skipif(os.name != "posix", reason="Windows has no such file names")
def test_control_characters_never_reach_a_terminal(run, monkeypatch):
    Path(f"p{ESCAPE}.csv").write_text(f"x,y,d{ESCAPE},t{ESCAPE}\n0,0,1,a\n5,0,2,b\n0,5,3,c\n")
    printed = [*run(["encode", f"p{ESCAPE}.csv"])]
    adit.save("k.adit", PHOTO, metadata={"attributes": {ESCAPE: "\x9b"}})
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    for line in ("verify .", "info .", "info . --json", ["decode", f"p{ESCAPE}.adit", "-"]):
        printed += run(line)
    assert not set("\x1b\x07\x9b") & set("".join(printed))
    assert "x,y,d\\u001b" in printed[-2]


def test_a_name_that_the_console_lacks_ends_nothing(run, monkeypatch):
    for name in ("\N{HANGUL SYLLABLE HAN}", "\N{SNOWMAN}"):
        adit.save(f"{name}.adit", PHOTO)
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(io.BytesIO(), "cp1252"))
    run("verify .")
    run("info .")
    assert sys.stdout.buffer.getvalue().count(b".adit") == 4


def test_a_pattern_that_matches_two_files_overwrites_neither(run):
    adit.save("a.adit", PHOTO)
    adit.save("b.adit", PHOTO[::-1])
    assert "with -o" in run("encode a.adit b.adit --force", 2).err
    assert "another input" in run("encode photo.png photo.adit -o . --force", 1).err
    np.testing.assert_array_equal(adit.load("b.adit"), PHOTO[::-1])


def test_two_spellings_of_one_output_are_noticed(run):
    Image.fromarray(PHOTO[::-1]).save("photo.tif")
    assert (
        "also the output" in run(["encode", "photo.png", os.path.abspath("photo.tif"), "-f"], 1).err
    )


def test_an_output_that_appears_meanwhile_is_kept(run, monkeypatch):
    save = adit.save
    monkeypatch.setattr(
        adit,
        "save",
        lambda *given, **options: (
            Path("photo.adit").write_text("theirs") and save(*given, **options)
        ),
    )
    assert "--force" in run("encode photo.png", 1).err
    assert Path("photo.adit").read_text() == "theirs"


@pytest.mark.skipif(os.name != "posix", reason="signals are POSIX's")
def test_termination_leaves_no_draft(run, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: signal.raise_signal(signal.SIGTERM))
    with pytest.raises(SystemExit, match="143"):
        run("encode photo.png")
    assert os.listdir() == ["photo.png"]


def test_the_command_keeps_a_position(run):
    exif = Image.Exif()
    exif.get_ifd(0x8825)[2] = (10.0, 20.0, 30.0)
    Image.fromarray(PHOTO).save("upload.png", exif=exif.tobytes())
    run("encode upload.png")
    assert Image.open("upload.adit").getexif().get_ifd(0x8825)[2] == (10, 20, 30)
