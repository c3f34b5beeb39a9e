"""What differs on Windows and macOS. Where it can, a test imitates that on any system."""

import io
import os
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import shared_codec as adit
from adit_cli import main
from adit_cli.planning import expanded
from tests.pictures import COLOUR, GREY

on_windows = pytest.mark.skipif(sys.platform != "win32", reason="only Windows behaves so")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Image.fromarray(GREY).save("e1.png")
    Image.fromarray(COLOUR).save("e[1].png")


def command(*arguments, **streams):
    return subprocess.Popen(
        [sys.executable, "-m", "adit_cli", *arguments], stderr=subprocess.PIPE, **streams
    )


def test_brackets_are_letters_and_stars_are_patterns():
    given = ["e[1].png", "e[*.png", "e?.png", "*.tif", "https://example.org/e?.png"]
    assert expanded(given) == ["e[1].png", "e[1].png", "e1.png", *given[3:]]
    assert command("encode", "e[1].png", "out.adit").communicate() == (None, b"")
    assert np.array_equal(adit.load("out.adit"), COLOUR)


def test_output_may_be_thrown_away_or_its_pipe_closed():
    adit.save("a.adit", np.tile(COLOUR, (4, 4, 1)))
    arguments = "decode", "a.adit", "-", "--format", "npy"
    assert command(*arguments, stdout=subprocess.DEVNULL).communicate() == (None, b"")
    with command(*arguments, stdout=subprocess.PIPE) as process:
        process.stdout.close()
        assert process.stderr.read() == b""


def test_a_pipe_that_pretends_to_seek_is_read_in_order():
    class Pretender(io.FileIO):
        def seek(self, *_):
            return 0

        tell = seek

    def send():
        with open(writing, "wb") as stream:
            stream.write(adit.encode(COLOUR, tile_size=64))

    reading, writing = os.pipe()
    threading.Thread(target=send, daemon=True).start()
    with Pretender(reading) as pipe:
        assert np.array_equal(adit.load(pipe, window=np.s_[70:, 70:]), COLOUR[70:, 70:])


def test_names_that_differ_only_in_case_do_not_race_on_macos(monkeypatch, capsys):
    Image.fromarray(GREY).save("E1.bmp")
    monkeypatch.setattr("adit_cli.batch.sys", type("System", (), {"platform": "darwin"}))
    assert main(["encode", "e1.png", "E1.bmp", "-o", "out/"]) == 1
    assert "is also the output of" in capsys.readouterr().err


@on_windows
def test_a_file_that_is_open_stays_whole():
    adit.save("a.adit", COLOUR)
    with adit.open("a.adit") as old:
        with pytest.raises(OSError, match="Close whatever has the file open"):
            adit.save("a.adit", GREY)
        assert np.array_equal(old[...], COLOUR)
    adit.save("a.adit", GREY)
    assert np.array_equal(adit.load("a.adit"), GREY)
    assert not list(Path().glob(".adit-*"))
