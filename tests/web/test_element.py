"""<adit-image> in Chromium. The server holds bytes back until the test lets them go."""

import queue

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps

import shared_codec as adit
from tests.pictures import COLOUR, GREY, disc, psnr
from tools.web.browser import Server, at_rate, pixels_of

pytestmark = pytest.mark.checkout

BLOB = adit.encode(COLOUR)
SMALL = COLOUR[::4, ::4]
ADD = """attributes => {
  window.image = document.createElement("adit-image");
  window.events = [];
  for (const type of ["progress", "load", "error"]) {
    image.addEventListener(type, (event) => events.push(event.loaded ?? event.error?.name ?? type));
  }
  for (const [name, value] of Object.entries(attributes)) image.setAttribute(name, value);
  document.body.replaceChildren(image);
}"""


class Site:
    def __init__(self, page, server):
        self.page, self.server, self.canvas = page, server, page.locator("adit-image canvas")

    def add(self, source, **attributes):
        self.server.sources["/a.adit"] = source
        named = {name.replace("_", "-"): value for name, value in attributes.items()}
        self.page.evaluate(ADD, {"src": "/a.adit", **named})

    def finish(self):
        """Return the events so far, once loading has ended."""
        self.page.wait_for_function("image.complete")
        return self.page.evaluate("events")

    def show(self, blob, **attributes):
        self.add(blob, **attributes)
        assert self.finish()[-1] == "load"
        return pixels_of(self.canvas)

    def hold(self, **attributes):
        """Return a queue of pieces, which None ends."""
        pieces = queue.Queue()
        self.add(lambda: iter(lambda: pieces.get(timeout=60), None), **attributes)
        return pieces

    def wait_for_bytes(self, count):
        self.page.wait_for_function("count => events.includes(count)", arg=count)

    def colours(self):
        return pixels_of(self.canvas)[..., :3]


@pytest.fixture
def site(page):
    with Server() as server:
        page.goto(server.url)
        yield Site(page, server)


def assert_looks_like(shown, expected, tolerance=1):
    """A canvas keeps colours multiplied by their alpha, so compare those."""
    expected = np.asarray(expected.convert("RGBA") if hasattr(expected, "mode") else expected)
    assert shown.shape == expected.shape
    assert np.abs(shown[..., 3] - expected[..., 3].astype(float)).max() <= 1
    first, second = (array[..., :3] * (array[..., 3:] / 255) for array in (shown, expected))
    assert np.abs(first - second).max() <= tolerance


def stretched(values, holes):
    least, most = values[~holes].min(), values[~holes].max()
    grey = np.where(holes, 0, (values.astype(float) - least) / (float(most) - least) * 255)
    return np.dstack([grey] * 3 + [255 * ~holes])


def test_each_prefix_is_drawn_as_it_arrives(site):
    pieces, sent, qualities = site.hold(), 0, []
    pieces.put(BLOB[:5])  # Not even the header.
    for size in (600, 3000, 12_000):
        pieces.put(BLOB[max(sent, 5) : size])
        site.wait_for_bytes(sent := size)
        assert np.array_equal(site.colours(), adit.decode(BLOB, max_bytes=size))
        qualities.append(psnr(COLOUR, site.colours()))
        assert not site.page.evaluate("image.complete")
    assert qualities == sorted(set(qualities))
    pieces.put(BLOB[sent:])
    pieces.put(None)
    assert site.finish()[-2:] == [len(BLOB), "load"]
    assert np.array_equal(site.colours(), COLOUR)
    assert site.page.workers
    optional = [path for path in site.server.requested if "/tables/" in path or "/mesh/" in path]
    assert optional == ["/web/tables/vector.bin"]


def test_a_slow_line_ends_exact(site):
    assert np.array_equal(site.show(at_rate(BLOB, 30_000))[..., :3], COLOUR)


def test_max_bytes_hangs_up_and_can_be_raised(site):
    shown = site.show(at_rate(BLOB + bytes(10**7), 50_000), max_bytes=2500)
    assert np.array_equal(shown[..., :3], adit.decode(BLOB, max_bytes=2500))
    assert site.server.hung_up.wait(60)
    site.server.sources["/a.adit"] = BLOB
    site.page.evaluate("image.setAttribute('max-bytes', 1e6)")
    site.finish()
    assert np.array_equal(site.colours(), COLOUR)


@pytest.mark.parametrize(
    ("table", "options"), [("mesh", {"density": 0.02}), ("fast", {"effort": 1})]
)
def test_a_table_loads_on_demand(site, table, options):
    blob = adit.encode(COLOUR, **options)
    assert np.array_equal(site.show(blob)[..., :3], adit.decode(blob))
    assert {path for path in site.server.requested if "/tables/" in path} == {
        f"/web/tables/{table}.bin"
    }


def test_deep_data_are_stretched_and_holes_are_transparent(site):
    holes, nowhere = disc(GREY.shape), np.zeros(GREY.shape, bool)
    deep = GREY.astype(np.int16) * 9 - 700
    for data, options, hidden in [
        (deep, {}, nowhere),
        (deep.astype(np.int64), {}, nowhere),
        (np.where(holes, np.int16(-9999), deep), {"nodata": -9999}, holes),
        (np.ma.masked_array(deep, holes), {}, holes),
        (np.where(holes, np.nan, deep / 7), {}, holes),
        (np.where(holes, np.nan, deep).astype(np.float16), {}, holes),
    ]:
        assert_looks_like(site.show(adit.encode(data, **options)), stretched(deep, hidden))


def test_pillows_modes_look_as_in_pillow(site, tmp_path):
    photo, alpha = Image.fromarray(SMALL), Image.fromarray(GREY[::4, ::4])
    clear, indexed = Image.merge("RGBA", [*photo.split(), alpha]), photo.quantize(40)
    cases = [(photo.convert(mode), {}) for mode in ("1", "L", "CMYK", "YCbCr", "HSV", "RGBX")]
    cases += [(image, {}) for image in (clear, clear.convert("LA"), indexed, clear.quantize(30))]
    cases += [(indexed, {"transparency": key}) for key in (3, bytes(range(0, 200, 9)))]
    cases += [(photo, {"transparency": photo.getpixel((5, 5))}), (alpha, {"transparency": 30})]
    for image, info in cases:
        image = image.copy()
        image.info.update(info)
        image.save(tmp_path / "a.adit")
        assert_looks_like(site.show((tmp_path / "a.adit").read_bytes()), image, tolerance=2)
    clear.convert("RGBa").save(tmp_path / "a.adit")
    assert_looks_like(site.show((tmp_path / "a.adit").read_bytes()), clear, tolerance=2)
    profiles = ImageCms.createProfile("sRGB"), ImageCms.createProfile("LAB")
    ImageCms.profileToProfile(photo, *profiles, outputMode="LAB").save(tmp_path / "a.adit")
    assert psnr(SMALL, site.show((tmp_path / "a.adit").read_bytes())[..., :3]) > 40


def test_channels_follow_their_axis_and_roles(site):
    bands = np.dstack([GREY[::4, ::4], SMALL])
    roles = {"channel_roles": ["band", "colour", "colour", "colour"]}
    blob = adit.encode(np.moveaxis(bands, -1, 0), channel_axis=0, metadata=roles)
    assert_looks_like(site.show(blob), Image.fromarray(SMALL), tolerance=0)


def test_exif_turns_the_picture(site):
    for orientation in range(1, 9):
        image = Image.fromarray(SMALL)
        exif = image.getexif()
        exif[0x0112], exif.endian = orientation, "<>"[orientation % 2]
        shown = site.show(adit.encode(SMALL, metadata={"exif": exif.tobytes()}))
        assert_looks_like(shown, ImageOps.exif_transpose(image), tolerance=0)
    faulty = adit.encode(SMALL, metadata={"exif": b"II*\0\xff\xff\xff\xff"})
    assert np.array_equal(site.show(faulty)[..., :3], SMALL)


def test_a_stack_shows_one_frame_and_an_animation_plays(site):
    frames = np.stack([SMALL, SMALL[::-1], 255 - SMALL])
    assert np.array_equal(site.show(adit.encode(frames))[..., :3], frames[0])
    animation = adit.encode(frames, metadata={"duration": 20, "loop": 1})
    assert np.array_equal(site.show(animation, frame=1)[..., :3], frames[1])
    site.show(animation)
    site.page.wait_for_function(
        "red => image.shadowRoot.firstChild.getContext('2d').getImageData(0, 0, 1, 1).data[0]==red",
        arg=int(frames[2, 0, 0, 0]),
    )
    assert np.array_equal(site.colours(), frames[2])


@pytest.mark.parametrize(
    ("source", "attributes", "error", "has_picture"),
    [
        (None, {}, "Error", False),
        (b"<html>", {}, "NotAditError", False),
        (BLOB, {"max_pixels": 100}, "TooLargeError", False),
        (BLOB[:4000], {}, "TruncatedError", True),
        (BLOB[:4000] + bytes(9) + BLOB[4009:], {}, "DamagedError", True),
    ],
    ids=["missing", "foreign", "large", "cut", "damaged"],
)
def test_an_error_is_an_event_and_is_shown(site, source, attributes, error, has_picture):
    site.add(source, alt="A <b>portrait</b>", **attributes)
    events = site.finish()
    assert events[-1] == error
    assert "load" not in events
    message = site.page.locator("adit-image p")
    assert message.is_visible()
    assert message.inner_text() == f"A <b>portrait</b>: {site.page.evaluate('image.error.message')}"
    assert site.canvas.is_visible() == has_picture
    if has_picture:
        assert np.array_equal(site.colours(), adit.decode(source, partial=True))


def test_a_worker_that_cannot_load_is_an_error(site):
    site.server.sources["/web/display/worker.js"] = None
    site.add(BLOB)
    assert site.finish() == ["Error"]


def test_a_new_src_replaces_one_that_is_under_way(site):
    pieces = site.hold()
    pieces.put(BLOB[:3000])
    site.wait_for_bytes(3000)
    site.server.sources["/b.adit"] = adit.encode(SMALL)
    site.page.evaluate("image.src = '/b.adit'")
    pieces.put(BLOB[3000:])
    pieces.put(None)
    assert site.finish().count("load") == 1
    assert np.array_equal(site.colours(), SMALL)
    site.page.evaluate("image.removeAttribute('src')")
    assert not site.canvas.is_visible()


def test_removal_ends_the_download_but_keeps_a_finished_picture(site):
    site.add(at_rate(BLOB, 500))
    site.page.wait_for_function("events.length")
    site.page.evaluate("image.remove()")
    assert site.server.hung_up.wait(60)
    site.server.sources["/a.adit"] = BLOB
    site.page.evaluate("document.body.append(image)")
    assert site.finish().count("load") == 1
    site.page.evaluate("image.remove(); document.body.append(image)")
    assert np.array_equal(site.colours(), COLOUR)
    assert site.server.requested.count("/a.adit") == 2


def test_it_has_a_name_and_a_size_as_an_img_has(site):
    for attributes, size in [
        ({}, (160, 128)),
        ({"width": 80}, (80, 64)),
        ({"height": 32}, (40, 32)),
    ]:
        site.show(BLOB, alt="A portrait", **attributes)
        box = site.page.locator("adit-image").bounding_box()
        assert (box["width"], box["height"]) == size
    tree = site.page.context.new_cdp_session(site.page).send("Accessibility.getFullAXTree")
    named = [node["role"] for node in tree["nodes"] if node.get("name", {}).get("value")]
    assert [role["value"] for role in named] == ["image"]


def test_many_pictures_share_a_few_workers(site):
    site.server.sources["/a.adit"] = adit.encode(SMALL)
    site.page.evaluate(
        "document.body.innerHTML = '<adit-image src=/a.adit></adit-image>'.repeat(20)"
    )
    site.page.wait_for_function("[...document.body.children].every((image) => image.complete)")
    assert np.array_equal(pixels_of(site.canvas.last)[..., :3], SMALL)
    assert len(site.page.workers) <= 4
