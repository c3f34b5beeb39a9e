"""Take the README's picture of the viewer: ``python -m tools.web.screenshot``."""

import tempfile
from pathlib import Path

from skimage import data

import shared_codec as adit
from adit_cli.viewing import make_page
from tools.web.browser import chromium

TARGET = Path(__file__).resolve().parents[2] / "docs" / "images" / "viewer.jpg"
BOUNDS = (24, 8, 2, 0)


def main() -> None:
    """Show a photograph with a ladder of bounds, cut after the first of them."""
    attributes = {"source": "skimage.data.coffee", "photographer": "Rachel Michetti"}
    metadata = {"attributes": attributes, "channel_names": ["red", "green", "blue"]}
    blob = adit.encode(data.coffee(), max_error=BOUNDS, metadata=metadata)
    with tempfile.TemporaryDirectory() as folder, chromium() as browser:
        path = Path(folder, "view.html")
        path.write_text(make_page("coffee.adit", blob), "utf-8")
        page = browser.new_page(viewport={"width": 1000, "height": 600})
        page.goto(path.as_uri())
        page.locator("#marks .bounded").first.click()
        page.wait_for_selector("body[aria-busy=false]")
        page.hover("#picture")
        page.screenshot(path=TARGET, quality=90)


if __name__ == "__main__":
    main()
