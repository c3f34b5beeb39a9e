"""The JavaScript decoder: its size, its time beside Python's, and a picture on a slow line.

It needs Node, Chromium, the package's ``test`` extra and ``npm install --prefix tools/web``.
"""

import functools
import gzip
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np

import shared_codec as adit
from adit_cli.viewing import WEB
from benchmarks.common import argument_parser, best_time, load_images, print_table, psnr, require
from benchmarks.rasters import PHOTOS, Images
from tools.conformance.answers import answer
from tools.web.browser import Server, at_rate, chromium, png_of
from tools.web.node import SCRIPT, Node

PROGRAMS = SCRIPT.with_name("node_modules") / ".bin"
BYTES_A_SECOND, WANTED_BYTES = 100_000, 400_000
FILES = {
    "pyramid": {},
    "fast": {"effort": 1, "progressive": False},
    "pyramid and interval": {"effort": 3},
}
#: Returns the seconds to the first picture, its bytes, and the seconds to the last.
_WATCH = """() => new Promise((resolve, reject) => {
  const image = document.createElement("adit-image");
  const start = performance.now();
  const seconds = () => (performance.now() - start) / 1000;
  let first;
  image.addEventListener("progress", (event) => { first ??= [seconds(), event.loaded]; });
  image.addEventListener("load", () => resolve([...first, seconds()]));
  image.addEventListener("error", (event) => reject(event.error));
  image.src = "/photo.adit";
  document.body.append(image);
})"""


def size() -> None:
    """Print the bytes that a page fetches."""
    modules = [path.read_bytes() for path in sorted((WEB / "decoder").rglob("*.js"))]
    bundling = [PROGRAMS / "esbuild", WEB / "decoder" / "index.js", "--bundle", "--format=esm"]
    minifying = [PROGRAMS / "terser", "--module", "--mangle", "--compress", "passes=2"]
    bundle = subprocess.check_output([*bundling, "--minify"])
    pieces = {
        "the decoder, minified": [subprocess.check_output(minifying, input=bundle)],
        "its source, as one file": [b"".join(modules)],
        f"its source, as {len(modules)} modules": modules,
        **{path.name: [path.read_bytes()] for path in sorted((WEB / "tables").iterdir())},
    }
    rows = [(name, sum(len(gzip.compress(each)) for each in own)) for name, own in pieces.items()]
    print_table("Size", ("What", "Bytes, gzipped"), rows)


def _times(node: Node, path: Path, blob: bytes) -> tuple[float, float]:
    path.write_bytes(blob)
    ask = functools.partial(node.answer, path, "pixels")
    require(ask() == answer(blob, "pixels"), "both decoders give the same picture")
    return best_time(ask, 3), best_time(functools.partial(adit.decode, blob, threads=1), 3)


def speed(photos: Images) -> None:
    """Print the warm time to decode exact files. Node's includes reading and hashing them."""
    times = {}
    with Node() as node, tempfile.TemporaryDirectory() as folder:
        for name, options in FILES.items():
            blobs = [adit.encode(image, **options) for image in photos.values()]
            times[name] = np.array([_times(node, Path(folder, "a.adit"), blob) for blob in blobs]).T
    pyramid = times["pyramid"][1].sum()
    rows = [
        (name, own.sum() / python.sum(), (own / python).max(), own.sum() / pyramid)
        for name, (own, python) in times.items()
    ]
    columns = "Coder", "Over Python's time", "The worst", "Over Python's with the pyramid"
    print_table("Decoding under Node", columns, rows)


def _watch(browser: Any, image: Any, blob: bytes) -> tuple[float, ...]:
    with Server() as server, browser.new_context() as context:
        server.sources["/photo.adit"] = at_rate(blob, BYTES_A_SECOND)
        page = context.new_page()
        page.goto(server.url)
        first, count, last = page.evaluate(_WATCH)
        shown = np.asarray(png_of(page))
    require(np.array_equal(shown[..., :3], image), "the picture ends exact")
    modules = [server.find(path) for path in set(server.requested) if path.endswith(".js")]
    code = sum(len(gzip.compress(module)) for module in modules)
    return first, psnr(image, adit.decode(blob, max_bytes=count)), last, code


def slow_line(photos: Images) -> None:
    """Print when a photograph shows in Chromium, from an empty cache. Only the file is slowed."""
    files = [(image, adit.encode(image)) for image in photos.values() if image.ndim == 3]
    image, blob = min(files, key=lambda file: abs(len(file[1]) - WANTED_BYTES))
    with chromium() as browser:
        rows = [_watch(browser, image, blob) for _ in range(5)]
    columns = "Seconds to the first picture", "Its PSNR", "To the exact one", "Code, gzipped"
    print_table(f"{len(blob)} bytes, at {BYTES_A_SECOND} a second", columns, rows)


def main() -> None:
    """Run the benchmark."""
    photos = load_images(argument_parser(__doc__).parse_args().corpus, "photos", PHOTOS)
    size()
    speed(photos)
    slow_line(photos)


if __name__ == "__main__":
    main()
