"""<adit-image> in Chromium, or with ``--firefox`` in that. The server can hold bytes back."""

import io
import queue

import numpy as np
import pytest
from PIL import Image, ImageCms, ImageOps, ImageSequence, PngImagePlugin

import shared_codec as adit
from adit_cli import main
from tests.pictures import COLOUR, GREY, disc, psnr
from tests.web.conftest import require
from tools.web.browser import PAGE, Server, at_rate, png_of, screenshot_of
from tools.web.firefox import find_firefox, firefox

pytestmark = [pytest.mark.checkout, pytest.mark.slow]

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
        self.page, self.server = page, server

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
        return self.pixels()

    def hold(self, **attributes):
        """Return a queue of pieces, which None ends."""
        pieces = queue.Queue()
        self.add(lambda: iter(lambda: pieces.get(timeout=60), None), **attributes)
        return pieces

    def wait_for_bytes(self, count):
        self.page.wait_for_function("count => events.includes(count)", arg=count)

    def pixels(self):
        return np.asarray(png_of(self.page).convert("RGBA"))

    def colours(self):
        return self.pixels()[..., :3]

    def change(self, **attributes):
        script = "given => Object.entries(given).forEach((each) => image.setAttribute(...each))"
        self.page.evaluate(
            script, {name.replace("_", "-"): value for name, value in attributes.items()}
        )

    def write(self, html):
        """Make this the page, and wait for all its pictures."""
        self.page.evaluate("html => { document.body.innerHTML = html; }", html)
        self.page.wait_for_function(
            "[...document.querySelectorAll('img, adit-image')].every((each) => each.complete)"
        )

    def boxes(self, selector):
        script = """found => [...document.querySelectorAll(found)]
          .map((each) => each.getBoundingClientRect().toJSON())"""
        return self.page.evaluate(script, selector)


@pytest.fixture(scope="module")
def firefox_page():
    require(find_firefox(), "Firefox")
    with firefox() as page:
        yield page


@pytest.fixture
def site(request):
    page = request.getfixturevalue(
        "firefox_page" if request.config.getoption("--firefox") else "page"
    )
    with Server() as server:
        page.goto(server.url)
        yield Site(page, server)


@pytest.fixture
def chromium_site(request, site):
    if request.config.getoption("--firefox"):
        pytest.skip("it asks Chromium for what no page can see")
    return site


def assert_looks_like(shown, expected, tolerance=1):
    """Compare colours as far as their alpha lets them show."""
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
    optional = [path for path in site.server.requested if "/tables/" in path or "/mesh/" in path]
    assert optional == ["/web/tables/vector.bin"]


def test_a_slow_line_ends_exact(site):
    assert np.array_equal(site.show(at_rate(BLOB, 30_000))[..., :3], COLOUR)


def test_max_bytes_hangs_up_and_can_be_raised(site):
    shown = site.show(at_rate(BLOB + bytes(10**7), 50_000), max_bytes=2500)
    assert np.array_equal(shown[..., :3], adit.decode(BLOB, max_bytes=2500))
    assert site.server.hung_up.wait(60)
    site.server.sources["/a.adit"] = lambda: iter([BLOB])  # It still knows no ranges.
    site.change(max_bytes=10**6)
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
    played = png_of(site.page)
    assert (played.info["loop"], played.info["duration"]) == (1, 20)
    assert np.array_equal([each.convert("RGB") for each in ImageSequence.Iterator(played)], frames)
    for _ in range(500):
        if np.array_equal(
            screenshot_of(site.page)[8:, 8:][: len(SMALL), : SMALL.shape[1], :3], frames[2]
        ):
            return
    pytest.fail("the last frame never shows")


def test_a_long_animation_plays_without_its_cover(site):
    frames = np.zeros((81, 720, 1280), bool)
    for number, frame in enumerate(frames):
        frame[:, : 10 * number] = True
    metadata = {"duration": 40, "attributes": {"pillow_info": {"default_image": True}}}
    blob = adit.encode(frames, metadata=metadata, effort=1)
    pieces = site.hold()
    pieces.put(blob[:-1])
    site.wait_for_bytes(len(blob) - 1)
    assert site.colours()[0, :, 0].sum() == 10 * 255
    pieces.put(blob[-1:])
    pieces.put(None)
    assert site.finish()[-1] == "load"
    count = """async () => {
      const png = await fetch(/blob:[^"]+/.exec(getComputedStyle(image).content)[0]);
      return new DataView(await (await png.blob()).slice(41, 45).arrayBuffer()).getUint32(0);
    }"""
    assert site.page.evaluate(count) == 80
    first = screenshot_of(site.page)
    assert any(not np.array_equal(screenshot_of(site.page), first) for _ in range(100))


@pytest.mark.parametrize(
    ("source", "attributes", "error", "has_picture"),
    [
        (None, {}, "Error", False),
        (b"<html>", {}, "NotAditError", False),
        (BLOB, {"max_pixels": 100}, "TooLargeError", False),
        (BLOB, {"max_bytes": "10k"}, "RangeError", False),
        (
            adit.encode(SMALL, metadata={"exif": bytes(30_000)}),
            {"max_bytes": 10_000},
            "Error",
            False,
        ),
        (adit.encode(np.zeros((2, 70_000), np.uint8)), {}, "RangeError", False),
        (BLOB[:4000], {}, "TruncatedError", True),
        (BLOB[:4000] + bytes(9) + BLOB[4009:], {}, "DamagedError", True),
    ],
    ids=["missing", "foreign", "large", "unit", "exif", "wide", "cut", "damaged"],
)
def test_an_error_is_an_event_and_is_shown(site, source, attributes, error, has_picture):
    site.add(source, alt="A <b>portrait</b>", width=64, height=64, **attributes)
    events = site.finish()
    assert events[-1] == error
    assert "load" not in events
    message = site.page.evaluate("image.shadowRoot.querySelector('p').innerText")
    assert message == f"A <b>portrait</b>: {site.page.evaluate('image.error.message')}"
    is_painted = (screenshot_of(site.page) != 255).any(axis=2)
    assert 3000 < is_painted[8:72, 8:72].sum() == is_painted.sum()
    assert bool(png_of(site.page)) == has_picture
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
    assert not png_of(site.page)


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


@pytest.mark.parametrize(("alt", "roles"), [("A portrait", ["image"]), ("", [])])
def test_it_has_a_name_or_is_decorative(chromium_site, alt, roles):
    chromium_site.show(BLOB, alt=alt)
    page = chromium_site.page
    nodes = page.context.new_cdp_session(page).send("Accessibility.getFullAXTree")["nodes"]
    images = [node for node in nodes if node["role"]["value"] == "image"]
    assert [node["name"]["value"] for node in images] == [alt] * len(roles)


def test_many_pictures_share_a_few_workers(chromium_site):
    chromium_site.server.sources["/a.adit"] = adit.encode(SMALL)
    chromium_site.write("<adit-image src=/a.adit></adit-image>" * 20)
    assert np.array_equal(chromium_site.colours(), SMALL)
    assert 1 <= len(chromium_site.page.workers) <= 4


def as_png(image, **options):
    image.save(stream := io.BytesIO(), "PNG", **options)
    return stream.getvalue()


#: The style of a container, and the attributes of the picture in it.
LAYOUTS = [
    ("", ""),
    ("", "width=80"),
    ("", "height=32"),
    ("", "width=50 height=90"),
    ("width:300px", 'width="50%"'),
    ("width:100px", 'width=160 height=128 style="max-width:100%; height:auto"'),
    ("", 'style="max-height:60px"'),
    ("", 'style="display:block"'),
    ("", 'style="min-width:200px; padding:5px; border:3px solid"'),
    ("display:grid; width:400px", ""),
    ("display:flex; height:200px", ""),
    ("display:flex; flex-direction:column; width:100px", ""),
    ("", 'style="float:right; width:4em"'),
    ("position:relative; height:200px", 'style="position:absolute; inset:0"'),
    ("", 'width=90 height=90 style="object-fit:cover; border-radius:50%"'),
    ("", 'width=200 height=60 style="object-fit:none"'),
]


def test_it_is_laid_out_as_an_img_is(site):
    site.server.sources |= {"/a.adit": BLOB, "/a.png": as_png(Image.fromarray(COLOUR))}
    for outer, own in LAYOUTS:
        found = []
        for tag in f"<img src=/a.png {own}>", f"<adit-image src=/a.adit {own}></adit-image>":
            site.write(f'<div style="{outer}">{tag}<span>A caption</span></div>')
            found.append((site.boxes("div > *"), screenshot_of(site.page).astype(int)))
        (boxes, picture), (own_boxes, own_picture) = found
        assert boxes == own_boxes, own
        assert np.abs(picture - own_picture).mean() < 0.1, own
    site.page.evaluate("document.querySelector('adit-image').width = 50")
    assert (
        site.page.evaluate("document.querySelector('adit-image').width")
        == site.boxes("adit-image")[0]["width"]
        == 50
    )


@pytest.mark.parametrize("sides", ["width=160 height=128", ""])
def test_the_text_below_never_moves(site, sides):
    pieces, style = queue.Queue(), "max-width:100%; height:auto"
    site.server.sources["/a.adit"] = lambda: iter(lambda: pieces.get(timeout=60), None)
    tag = f'<adit-image id=image src=/a.adit {sides} style="{style}"></adit-image>'
    watch = """<script>tops = new Set(); (function look() {
      if (image.width) tops.add(document.querySelector("p").offsetTop);
      requestAnimationFrame(look);
    })()</script>"""
    site.server.sources["/b.html"] = (
        PAGE + f'<div style="width:120px">{tag}<p>Below</div>{watch}'.encode()
    )
    site.page.goto(site.server.url + "/b.html")
    pieces.put(b"" if sides else BLOB[:24])
    site.page.wait_for_function("tops.size")
    assert site.boxes("adit-image")[0]["height"] == 96
    for piece in at_rate(BLOB[0 if sides else 24 :], 50_000)():
        pieces.put(piece)
    pieces.put(None)
    site.page.wait_for_function("image.complete")
    screenshot_of(site.page)
    assert site.page.evaluate("tops.size") == 1


def tagged_files():
    def chunks(**named):
        info = PngImagePlugin.PngInfo()
        for name, numbers in named.items():
            info.add(name.encode(), np.array(numbers, "u1" if name == "cICP" else ">u4").tobytes())
        return {"pnginfo": info}

    profile = ImageCms.ImageCmsProfile(ImageCms.createProfile("sRGB")).tobytes()
    swapped = profile.replace(b"rXYZ", b"....").replace(b"gXYZ", b"rXYZ").replace(b"....", b"gXYZ")
    wide = [34570, 35850, 73470, 26530, 15960, 84040, 3660, 10]  # The primaries of ProPhoto.
    photo = Image.fromarray(SMALL)
    yield as_png(photo, icc_profile=swapped)
    yield as_png(photo, **chunks(gAMA=[100_000]))
    yield as_png(photo, **chunks(gAMA=[55_556], cHRM=wide))
    yield as_png(photo, **chunks(cICP=[12, 13, 0, 1]))  # Display P3.
    yield as_png(photo.quantize(16), transparency=3, **chunks(gAMA=[25_000]))
    yield as_png(Image.fromarray(GREY[::4, ::4].astype(np.uint16) * 90), **chunks(gAMA=[100_000]))


def test_it_has_the_colours_of_an_img_of_its_source(site, tmp_path):
    for number, png in enumerate(tagged_files()):
        (tmp_path / "a.png").write_bytes(png)
        assert main(["encode", str(tmp_path / "a.png"), "--force"]) == 0
        site.server.sources |= {
            f"/{number}.png": png,
            f"/{number}.adit": (tmp_path / "a.adit").read_bytes(),
        }
        site.write(f"<img src=/{number}.png>")
        expected = screenshot_of(site.page).astype(int)
        site.write(f"<adit-image src=/{number}.adit></adit-image>")
        assert np.abs(screenshot_of(site.page) - expected).max() <= 2, number


def test_max_bytes_asks_for_a_range_and_goes_on_from_there(site):
    frames = np.stack([COLOUR, COLOUR[::-1]])
    blob = adit.encode(frames)
    site.show(blob, max_bytes=10_000)
    assert site.server.sent["/a.adit"] == 10_000
    for attributes, sent, expected in [
        ({"frame": 1}, 10_000, adit.decode(blob, max_bytes=10_000)[1]),
        ({"max_bytes": 4000}, 10_000, adit.decode(blob, max_bytes=4000)[1]),
        ({"max_bytes": len(blob)}, len(blob), frames[1]),
        ({"max_bytes": 10**9, "frame": 0}, len(blob), frames[0]),
    ]:
        site.change(**attributes)
        assert site.finish()[-1] == "load"
        assert site.server.sent["/a.adit"] == sent
        assert np.array_equal(site.colours(), expected)


def test_the_download_stops_where_the_picture_ends(site):
    rest = io.BytesIO(np.random.default_rng(0).bytes(10**6))
    blob = b"".join(adit.with_original(io.BytesIO(BLOB), COLOUR, rest, adit.Layout(".bin")))
    assert np.array_equal(site.show(at_rate(blob, 100_000))[..., :3], COLOUR)
    assert site.server.hung_up.wait(60)


def test_properties_may_be_set_before_the_module_has_run(site):
    early = (
        "<adit-image id=image></adit-image><script>image.src = '/a.adit'; image.width = 20</script>"
    )
    site.server.sources |= {
        "/b.html": PAGE + early.encode(),
        "/a.adit": adit.encode(SMALL),
        "/b.adit": BLOB,
    }
    site.page.goto(site.server.url + "/b.html")
    site.page.wait_for_function("image.complete")
    assert np.array_equal(site.colours(), SMALL)
    site.page.evaluate("image.src = '/b.adit'")
    site.page.wait_for_function("image.complete")
    assert np.array_equal(site.colours(), COLOUR)
    assert site.boxes("adit-image")[0]["width"] == 20


def test_a_small_file_does_not_wait_for_large_ones(site):
    # Their workers wait for a table that never comes, and so stay busy.
    held = queue.Queue()
    site.server.sources["/web/tables/fast.bin"] = lambda: iter(lambda: held.get(timeout=60), None)
    site.server.sources["/large.adit"] = adit.encode(
        np.tile(COLOUR, (7, 7, 1))
        ^ np.random.default_rng(0).integers(4, size=(896, 1120, 3), dtype="u1"),
        effort=1,
        progressive=False,
    )
    site.server.sources["/a.adit"] = BLOB
    site.page.evaluate(
        "document.body.innerHTML = '<adit-image src=/large.adit></adit-image>'.repeat(5)"
    )
    while "/web/tables/fast.bin" not in site.server.requested:
        screenshot_of(site.page)
    site.page.evaluate(
        "document.body.insertAdjacentHTML('beforeend', '<adit-image id=image src=/a.adit>')"
    )
    site.page.wait_for_function("image.complete")
    assert np.array_equal(site.colours(), COLOUR)
    assert not site.page.evaluate("document.body.firstChild.complete")
    for _ in range(5):
        held.put(None)


def test_a_lazy_picture_waits_until_it_is_near(site):
    site.server.sources |= {"/a.adit": BLOB, "/b.adit": BLOB}
    html = (
        "<adit-image id=near loading=lazy src=/a.adit></adit-image><div style=height:9000px></div>"
    )
    site.page.evaluate(
        "html => { document.body.innerHTML = html; }",
        html + "<adit-image id=far loading=lazy src=/b.adit>",
    )
    site.page.wait_for_function("near.complete")
    assert "/b.adit" not in site.server.requested
    site.page.evaluate("far.scrollIntoView()")
    site.page.wait_for_function("far.complete")
    assert np.array_equal(site.colours(), COLOUR)
