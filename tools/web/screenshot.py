"""Take the manual's picture of the viewer: ``python -m tools.web.screenshot``."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage import data

import shared_codec as adit
from adit_cli.viewing import make_page
from tools.web.browser import chromium, screenshot_of

TARGET = Path(__file__).resolve().parents[2] / "docs" / "images" / "viewer.jpg"
_HEIGHT, _WIDE, _NARROW, _GAP = 640, 1000, 360, 12


def _shot(browser: Any, name: str, blob: bytes, width: int, colours: str) -> NDArray[np.uint8]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "view.html")).write_text(make_page(name, blob), "utf-8")
        page = browser.new_page(viewport={"width": width, "height": _HEIGHT})
        page.goto(path.as_uri())
        page.wait_for_selector("body[aria-busy=false]")
        page.select_option("#colours", colours)
        page.evaluate("() => scrollTo(0, 0)")
        page.hover("#stage")
        return screenshot_of(page)[..., :3]


def main() -> None:
    """Show a disparity map in a wide window, and a stack of five axes in a narrow one."""
    disparity = data.stereo_motorcycle()[2]
    depth = adit.encode(np.where(np.isfinite(disparity), disparity, np.nan), max_error=(1, 0.1, 0))
    cell = data.cell()[200:520, 230:].astype(np.uint16) * 9
    volumes = np.stack([np.roll(cell, -4 * step, 1) for step in range(24)])
    about: adit.Metadata = {"axes": "TZCYX", "channel_names": ["phase", "shifted"]}
    stack = adit.encode(volumes.reshape(3, 4, 2, *cell.shape), metadata=about)
    with chromium() as browser:
        wide = _shot(browser, "disparity.adit", depth, _WIDE, "viridis")
        narrow = _shot(browser, "cell.adit", stack, _NARROW, "magma")
    gap = np.full((_HEIGHT, _GAP, 3), 255, np.uint8)
    Image.fromarray(np.hstack([wide, gap, narrow])).save(TARGET, quality=88)


if __name__ == "__main__":
    main()
