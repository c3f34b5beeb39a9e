"""``adit view``, and its page in Chromium, from a file."""

import webbrowser
from pathlib import Path

import numpy as np
import pytest

import shared_codec as adit
from adit_cli import main
from tests.pictures import COLOUR, GREY, clip, disc
from tools.web.browser import pixels_of

DROP = """([name, bytes]) => {
  const dataTransfer = new DataTransfer();
  dataTransfer.items.add(new File([new Uint8Array(bytes)], name));
  document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true }));
}"""


@pytest.fixture(autouse=True)
def opened(tmp_path, monkeypatch):
    """The addresses that the command gave to the browser."""
    addresses = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(webbrowser, "open", lambda address: addresses.append(address) or True)
    return addresses


@pytest.fixture
def view(opened, page):
    requests = []
    page.on("request", lambda request: requests.append(request.url))

    def open_page(blob, name="a.adit"):
        Path(name).write_bytes(blob)
        assert main(["view", name]) == 0
        page.goto(opened[-1])

    yield open_page
    assert [url for url in requests if not url.startswith("blob:")] == opened


def shown(page):
    page.wait_for_selector("body[aria-busy=false]")
    return pixels_of(page.locator("#picture"))


def point_at(page, x, y):
    height, width = shown(page).shape[:2]
    box = page.locator("#picture").bounding_box()
    across, down = (x + 0.5) / width * box["width"], (y + 0.5) / height * box["height"]
    page.mouse.move(box["x"] + across, box["y"] + down)
    return page.inner_text("#value")


def test_the_command_names_its_page_and_keeps_an_old_one(opened, capsys):
    Path("a.adit").write_bytes(adit.encode(GREY))
    Path("page.html").write_text("mine")
    assert main(["view", "a.adit", "-o", "page.html"]) == 1
    assert Path("page.html").read_text() == "mine"
    assert main(["view", "a.adit", "-o", "page.html", "--force", "--no-open"]) == 0
    assert Path("page.html").read_text("utf-8").startswith("<!doctype html>")
    assert capsys.readouterr().out == "page.html\n"
    assert main(["view", "page.html"]) == main(["view", "missing.adit"]) == 1
    assert opened == []


def test_the_command_says_when_there_is_no_browser(monkeypatch, capsys):
    Path("a.adit").write_bytes(adit.encode(GREY))
    monkeypatch.setattr(webbrowser, "open", lambda address: False)
    assert main(["view", "a.adit"]) == 0
    printed = capsys.readouterr()
    assert Path(printed.out.strip()).is_file()
    assert "no browser" in printed.err


def test_the_slider_and_the_marks_choose_a_prefix(view, page):
    blob = adit.encode(COLOUR, max_error=(12, 3, 0))
    view(blob)
    assert np.array_equal(shown(page)[..., :3], COLOUR)
    assert page.inner_text("#status").endswith("exact")
    assert page.locator("#marks button").count() == len(adit.inspect(blob).layers)
    for place, bound in enumerate((12, 3)):
        page.locator("#marks .bounded").nth(place).click()
        assert 0 < np.abs(shown(page)[..., :3] - COLOUR.astype(int)).max() <= bound
        assert page.inner_text("#status").endswith(f"error ≤ {bound}")
    page.fill("#slider", "250")
    size = int(page.input_value("#bytes"))
    assert size == round(len(blob) / 16)
    assert np.array_equal(shown(page)[..., :3], adit.decode(blob, max_bytes=size))
    page.fill("#slider", "0")
    shown(page)
    assert not page.is_visible("#picture")
    assert not page.is_visible("#error")
    page.fill("#bytes", "777")
    page.keyboard.press("Enter")
    assert np.array_equal(shown(page)[..., :3], adit.decode(blob, max_bytes=777))


def test_frames_and_the_value_under_the_pointer(view, page):
    stack = (clip(4, (20, 30)) / 10).astype(np.float32)
    stack[:, disc((20, 30))] = np.nan
    view(adit.encode(stack, channel_axis=None))
    first = shown(page)
    page.fill("#frame", "3")
    assert not np.array_equal(shown(page), first)
    assert point_at(page, 27, 2) == f"x 27, y 2\n{stack[3, 2, 27]!s}".removesuffix(".0")
    assert point_at(page, 15, 10) == "x 15, y 10\nhole"


def test_a_long_stack_is_decoded_frame_by_frame(view, page):
    stack = np.zeros((70, 1000, 1000), bool)
    stack[69, :500] = True
    view(adit.encode(stack, effort=1))
    assert not shown(page)[..., 0].any()
    page.fill("#frame", "69")
    assert np.array_equal(shown(page)[..., 0] > 0, stack[69])


def test_names_and_metadata_are_text(view, page):
    markup = "</script><img src=x onerror=alert(1)><!--"
    metadata = {"attributes": {markup: [2**70, markup]}, "xmp": b"<x:xmpmeta/>"}
    name = "<!--<script>$script.adit"
    view(adit.encode(GREY, metadata=metadata | {"channel_names": [markup]}), name)
    assert point_at(page, 3, 4) == f"x 3, y 4\n{markup} {GREY[4, 3]}"
    assert page.title() == page.inner_text("#name") == name
    assert f"{markup}: [{2**70}, {markup}]" in page.inner_text("#metadata")
    assert "<x:xmpmeta/>" in page.inner_text("#metadata")
    assert page.locator("img").count() == 0


def test_other_files_can_be_dropped_or_chosen(view, page):
    view(adit.encode(GREY))
    # These two need the tables, which the page must hold too.
    mesh, fast = adit.encode(COLOUR, density=0.02), adit.encode(COLOUR, effort=1)
    page.evaluate(DROP, ["mesh.adit", list(mesh)])
    page.wait_for_selector("h1:text('mesh.adit')")
    assert np.array_equal(shown(page)[..., :3], adit.decode(mesh))
    page.evaluate(DROP, ["notes.txt", list(b"notes")])
    page.wait_for_selector("#error:text('not an ADIT file')")
    assert not page.is_visible("#picture")
    Path("fast.adit").write_bytes(fast)
    page.set_input_files("#chooser", "fast.adit")
    page.wait_for_selector("h1:text('fast.adit')")
    assert np.array_equal(shown(page)[..., :3], COLOUR)
    assert not page.is_visible("#error")


def test_a_damaged_file_shows_what_precedes_the_fault(view, page):
    blob = bytearray(adit.encode(COLOUR))
    blob[5000] ^= 1
    view(bytes(blob))
    assert np.array_equal(shown(page)[..., :3], adit.decode(bytes(blob), partial=True))
    assert "checksum" in page.inner_text("#error")
