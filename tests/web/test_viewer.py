"""``adit view``, and its page in Chromium, from a file."""

import re
import webbrowser
from pathlib import Path

import numpy as np
import pytest

import shared_codec as adit
from adit_cli import main
from tests.pictures import COLOUR, GREY, clip, disc, terrain
from tools.web.browser import pixels_of, screenshot_of

pytestmark = pytest.mark.slow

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
    first, last = map(
        int, re.search(r"checksum of bytes (\d+) to (\d+)", page.inner_text("#error")).groups()
    )
    assert first <= 5000 < last


def test_a_resting_pointer_follows_the_bytes_the_frame_and_the_zoom(view, page):
    stack = clip(3, (40, 60)).astype(np.uint16) * 50
    view(blob := adit.encode(stack, channel_axis=None))
    assert point_at(page, 20, 10) == f"x 20, y 10\n{stack[0, 10, 20]}"
    page.fill("#frame", "2")
    shown(page)
    assert page.inner_text("#value") == f"x 20, y 10\n{stack[2, 10, 20]}"
    page.fill("#slider", "700")
    shown(page)
    preview = adit.decode(blob, max_bytes=int(page.input_value("#bytes")))
    assert page.inner_text("#value") == f"x 20, y 10\n{preview[2, 10, 20]}\na preview"
    page.evaluate("document.getElementById('actual').click()")
    assert not page.inner_text("#value").startswith("x 20, y 10")


def red_dots(page):
    picture = screenshot_of(page).astype(int)
    return np.count_nonzero((picture[..., 0] > 200) & (picture[..., 0] > picture[..., 1] + 100))


def test_samples_are_told_from_what_lies_between_them(view, page):
    samples = adit.Samples([0, 29, 0, 29, 10], [0, 0, 19, 19, 5], [1.5, 2, 3, 4, 9.25], (20, 30))
    view(adit.encode(samples, metadata={"origin": (500, 40), "scale": (0.5, -2)}))
    assert point_at(page, 10, 5) == "x 505, y 30\n9.25\nexact"
    assert point_at(page, 20, 10).endswith("\ninterpolated")
    assert not red_dots(page)
    page.check("#dots")
    shown(page)
    assert red_dots(page) >= 5 * 16


def test_a_table_shows_its_points_in_their_own_coordinates(view, page):
    x, y = np.random.default_rng(0).integers(0, 10_000, (2, 300)) / 100 + [[6000], [70]]
    view(blob := adit.encode(adit.Table({"x": x, "y": y, "z": np.arange(300.0)})))
    origin, scale = (
        np.array(adit.describe(blob).metadata[key], float) for key in ("origin", "scale")
    )
    place = (np.array([x[7], y[7]]) - origin) / scale
    assert point_at(page, *place).endswith("the mean height about here")
    assert "exact" not in page.inner_text("footer")
    page.check("#dots")
    assert point_at(page, *place) == f"x {x[7]:g}, y {y[7]:g}\n7\na point of the table"


def ends(page):
    shown(page)
    return [float(each) for each in page.inner_text("#ends").split()[2::2]]


def test_the_contrast_starts_from_percentiles_without_holes_and_can_be_set(view, page):
    sea = np.stack([terrain(80, 90) + 200 * month for month in range(3)]).astype(np.float32)
    land = np.broadcast_to(disc((80, 90)), sea.shape)
    view(adit.encode(np.where(land, np.float32(1e20), sea), channel_axis=None))
    start = ends(page)
    np.testing.assert_allclose(
        start, np.percentile(sea[~land], [0.5, 99.5]), atol=0.01 * np.ptp(sea)
    )
    assert np.array_equal(shown(page)[..., 3] == 0, land[0])
    assert pixels_of(page.locator("#histogram")).any()
    page.fill("#frame", "2")
    assert ends(page) == start
    level = round(float(np.median(sea[2])))
    page.fill("#window", "400")
    page.fill("#level", str(level))
    page.keyboard.press("Enter")
    expected = np.clip((sea[2] - level + 200) / 400, 0, 1) * 255
    assert np.abs(shown(page)[..., 0] - expected)[~land[0]].max() <= 1
    page.select_option("#colours", "viridis")
    assert np.ptp(shown(page)[~land[0], :3], axis=1).min() > 20
    page.click("#histogram", position={"x": 3, "y": 20})
    assert ends(page)[0] < level - 200
    page.click("#automatic")
    assert ends(page) == start


def test_sparse_depth_shows_its_surface_and_its_points(view, page):
    depth = (terrain(120, 160) - terrain(120, 160).min() + 100).astype(np.uint16)
    is_sample = np.random.default_rng(0).random(depth.shape) < 0.05
    view(adit.encode(depth * is_sample))
    assert (shown(page)[..., 3] > 0).mean() > 0.98
    assert np.corrcoef(shown(page)[..., 0].ravel(), depth.ravel())[0, 1] > 0.9
    (y, x), (row, column) = np.argwhere(is_sample)[300], np.argwhere(~is_sample)[9000]
    assert point_at(page, x, y) == f"x {x}, y {y}\n{depth[y, x]}\nexact"
    assert point_at(page, column, row).endswith("interpolated")
    page.check("#dots")
    shown(page)
    assert red_dots(page) > is_sample.sum()


@pytest.mark.parametrize("channels", [2, 4])
def test_each_axis_has_a_slider_and_no_channel_is_taken_for_alpha(view, page, channels):
    volumes = np.random.default_rng(0).integers(200, size=(3, 4, channels, 10, 12), dtype=np.uint8)
    view(adit.encode(volumes, metadata={"axes": "TZCYX"}))
    assert shown(page)[..., 3].min() == 255
    page.get_by_label("T", exact=True).fill("2")
    page.get_by_label("Z", exact=True).fill("1")
    page.select_option("#channel", "channel 1")
    page.click("#whole")
    assert np.abs(shown(page)[..., 0] - volumes[2, 1, 1] * (255 / 199)).max() <= 1
    page.get_by_text("Play").last.click()
    page.wait_for_function("() => document.getElementById('frame-1').value == 0")
    page.get_by_text("Pause").click()
    assert page.input_value("#frame") == "2"


def test_a_photograph_has_no_controls_that_it_does_not_need(view, page):
    view(adit.encode(COLOUR))
    shown(page)
    assert not any(map(page.is_visible, ["#contrast", "#channel", "#dots", "#axes", "#busy"]))


def test_zoom_and_pan_by_wheel_drag_pinch_and_keys(view, page):
    def box():
        return page.locator("#picture").bounding_box()

    view(adit.encode(GREY))
    text, fitted = point_at(page, 40, 30), box()
    page.mouse.wheel(0, -400)
    page.wait_for_function("width => picture.clientWidth > 2 * width", arg=fitted["width"])
    assert page.inner_text("#value") == text
    before = box()
    for step in (
        lambda: page.mouse.move(300, 300),
        page.mouse.down,
        lambda: page.mouse.move(250, 280),
        page.mouse.up,
    ):
        step()
    assert (box()["x"], box()["y"]) == pytest.approx((before["x"] - 50, before["y"] - 20), abs=0.1)
    page.keyboard.press("0")
    assert box() == fitted
    page.keyboard.press("+")
    assert box()["width"] == pytest.approx(1.5 * fitted["width"], abs=0.1)
    page.keyboard.press("1")
    assert box()["width"] == pytest.approx(GREY.shape[1], abs=0.1)
    touch = page.context.new_cdp_session(page)
    for kind, spread in ("touchStart", 20), ("touchMove", 60), ("touchEnd", 0):
        points = [
            {"x": 300 + side * spread, "y": 250, "id": side + 1} for side in (-1, 1) if spread
        ]
        touch.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
    page.wait_for_function(
        "width => Math.abs(picture.clientWidth - 3 * width) < 2", arg=GREY.shape[1]
    )


def test_the_keys_move_a_cursor_and_the_slider(view, page):
    view(adit.encode(GREY[:8, :8]))
    shown(page)
    page.focus("#stage")
    for key in "ArrowRight", "ArrowUp", "ArrowUp":
        page.keyboard.press(key)
    assert page.inner_text("#value") == f"x 5, y 2\n{GREY[2, 5]}"
    assert page.is_visible("#cursor")
    page.fill("#slider", "0")
    for count in 1, 2, 3:
        page.keyboard.press("ArrowRight")
        assert page.input_value("#bytes") == str(count)


def test_a_large_picture_previews_while_it_is_decoded(view, page):
    noise = np.random.default_rng(0).integers(16, size=(1536, 1920, 3), dtype=np.uint8)
    view(adit.encode(np.tile(COLOUR, (12, 12, 1)) ^ noise))
    page.wait_for_selector("body[aria-busy=true]:has(#picture:visible) #busy")
    assert page.inner_text("#status").endswith("a preview")
    page.wait_for_selector("#status:text('exact')")


def test_the_same_file_can_be_picked_again(view, page):
    view(adit.encode(GREY))
    for picture in COLOUR, COLOUR[::-1]:
        Path("b.adit").write_bytes(adit.encode(picture))
        page.evaluate("document.title = ''")
        page.set_input_files("#chooser", "b.adit")
        page.wait_for_function("() => document.title && !chooser.value")
        assert np.array_equal(shown(page)[..., :3], picture)


def test_on_a_phone_the_value_is_in_view_and_the_slider_stays_put(view, page):
    page.set_viewport_size({"width": 360, "height": 700})
    view(adit.encode(terrain(90, 80), max_error=(8, 0)))
    point_at(page, 40, 40)
    slider = page.locator("#slider").bounding_box()
    for place in "300", "800":
        page.fill("#slider", place)
        shown(page)
        assert page.locator("#slider").bounding_box() == slider
        value = page.locator("#value").bounding_box()
        assert 0 < value["y"] + value["height"] < slider["y"] < 680
    assert page.evaluate("document.documentElement.scrollWidth") == 360
