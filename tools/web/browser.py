"""Headless Chromium, and a local server that is as slow as one likes."""

import base64
import contextlib
import io
import mimetypes
import os
import re
import shutil
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from adit_cli.viewing import WEB

PAGE = b"<!doctype html>"
PAGE += b'<script type="module" blocking="render" src="/web/adit-image.js"></script><body>'
_QUIET = "--disable-gpu --disable-quic --disable-background-networking --disable-component-update"
_PIECES_A_SECOND = 50
_PNG_OF_ELEMENT = """async () => {
  const image = [...document.querySelectorAll("adit-image")].at(-1);
  const address = /blob:[^"]+/.exec(getComputedStyle(image).content + image.shadowRoot.innerHTML);
  if (!address) return null;
  const reader = new FileReader();
  reader.readAsDataURL(await (await fetch(address[0])).blob());
  return new Promise((resolve) => { reader.onload = () => resolve(reader.result); });
}"""

Pieces = Callable[[], Iterator[bytes]]


def find_chromium() -> str | None:
    """Return the program that ``ADIT_CHROMIUM`` names, or else one on the path."""
    names = os.environ.get("ADIT_CHROMIUM", ""), "chromium", "chromium-browser", "google-chrome"
    return next(filter(None, map(shutil.which, names)), None)


@contextlib.contextmanager
def chromium() -> Iterator[Any]:
    """Yield a Playwright browser."""
    from playwright.sync_api import sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find_chromium(), args=_QUIET.split())
        with contextlib.closing(browser):
            yield browser


def at_rate(data: bytes, bytes_a_second: int) -> Pieces:
    """Return a source that gives no byte sooner than a line of this speed would."""

    def pieces() -> Iterator[bytes]:
        start, size = time.perf_counter(), bytes_a_second // _PIECES_A_SECOND
        for place in range(0, len(data), size):
            time.sleep(max(start + (place + size) / bytes_a_second - time.perf_counter(), 0))
            yield data[place : place + size]

    return pieces


class Server(ThreadingHTTPServer):
    """Serves a page at ``/``, the modules under ``/web/``, and `sources` by their paths."""

    request_queue_size = 64

    def __init__(self) -> None:
        super().__init__(("127.0.0.1", 0), _Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.sources: dict[str, bytes | Pieces] = {"/": PAGE}
        self.requested: list[str] = []
        #: The bytes that each path has sent. Those that are bytes honour ranges.
        self.sent: Counter[str] = Counter()
        #: Is set when a browser hangs up in the middle of a file.
        self.hung_up = threading.Event()
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def __exit__(self, *_: object) -> None:
        self.shutdown()
        self.server_close()

    def find(self, path: str) -> bytes | Pieces | None:
        """Return what a path stands for."""
        module = (WEB / path.removeprefix("/web/")) if path.startswith("/web/") else None
        if path not in self.sources and module and ".." not in module.parts and module.is_file():
            return module.read_bytes()
        return self.sources.get(path)


class _Handler(BaseHTTPRequestHandler):
    server: Server

    def do_GET(self) -> None:
        self.server.requested.append(self.path)
        source = self.server.find(self.path)
        if source is None:
            return self.send_error(404)
        kind = "text/html" if self.path == "/" else mimetypes.guess_type(self.path)[0]
        asked = re.fullmatch(r"bytes=(\d+)-(\d*)", self.headers.get("Range", ""))
        try:
            if asked and isinstance(source, bytes):
                start, size = int(asked[1]), len(source)
                source = source[start : int(asked[2] or size) + 1]
                self.send_response(206 if source else 416)
                span = f"{start}-{start + len(source) - 1}" if source else "*"
                self.send_header("Content-Range", f"bytes {span}/{size}")
            else:
                self.send_response(200)
            self.send_header("Content-Type", kind or "application/octet-stream")
            self.send_header("Cache-Control", "max-age=600" if "/web/" in self.path else "no-store")
            self.end_headers()
            for piece in [source] if isinstance(source, bytes) else source():
                self.server.sent[self.path] += len(piece)
                self.wfile.write(piece)
        except ConnectionError:
            self.server.hung_up.set()

    def log_message(self, *_: Any) -> None:
        pass


def pixels_of(canvas: Any) -> NDArray[np.uint8]:
    """Return the RGBA of a canvas, of shape (h, w, 4), given its Playwright locator."""
    return _rgba(_opened(canvas.evaluate("canvas => canvas.toDataURL()")))


def png_of(page: Any) -> Image.Image | None:
    """Return the PNG file that a page's last element shows, if there is one."""
    address = page.evaluate(_PNG_OF_ELEMENT)
    return address and _opened(address)


def screenshot_of(page: Any) -> NDArray[np.uint8]:
    """Return the RGBA of the window, of shape (h, w, 4)."""
    return _rgba(Image.open(io.BytesIO(page.screenshot())))


def _opened(address: str) -> Image.Image:
    return Image.open(io.BytesIO(base64.b64decode(address.partition(",")[2])))


def _rgba(image: Image.Image) -> NDArray[np.uint8]:
    return np.asarray(image.convert("RGBA"))
