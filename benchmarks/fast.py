"""The fast coders beside PNG, HTJ2K, JPEG XL, JPEG-LS, LERC, SZ3 and pcodec: size against time."""

import functools
import io
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from skimage import data

import shared_codec as adit
from benchmarks import peers
from benchmarks.common import argument_parser, best_time, load_images, print_table, psnr
from benchmarks.peers import Array, Codec, ours
from benchmarks.rasters import PHOTOS, Images, size

_QUICK = {"effort": 1, "progressive": False}
_PREFIX_BYTES, _SMALL_SIDE = 6000, 64
_COLUMNS = "Size", "Encode time", "Decode time"
#: In the chart these would cover the lowest effort.
_CROWDED = "ADIT, effort 1, previews", "ADIT, effort 2"
_BUNDLED = {
    "classic": {"camera": data.camera, "cell": data.cell},
    "terrain": {"moon": data.moon},
    "depth": {
        "disparity": lambda: np.nan_to_num(data.stereo_motorcycle()[2], posinf=0).astype("u2")
    },
    "graphics": {"logo": data.logo},
}


class Cost(NamedTuple):
    """What some images take together."""

    size: float
    encode: float
    decode: float

    def against(self, peer: "Cost") -> list[float]:
        """Return the ratios to a peer's."""
        return [own / other for own, other in zip(self, peer, strict=True)]


def costs(codecs: Iterable[Codec], images: Iterable[Array], max_error: float = 0) -> list[Cost]:
    """Measure codecs in turn on each image, so that all meet the same load."""
    codecs = list(codecs)
    totals = np.zeros((len(codecs), len(Cost._fields)))
    for image in images:
        for total, codec in zip(totals, codecs, strict=True):
            encode = functools.partial(codec.encode, image)
            decode = functools.partial(codec.decode, encode())
            repeats = int(np.clip(0.1 / best_time(encode, 1), 1, 200))
            total += (
                size(codec, image, max_error),
                best_time(encode, repeats),
                best_time(decode, max(repeats, 3)),
            )
    return [Cost(*total) for total in totals.tolist()]


def frontier(photos: Images, output: Path) -> None:
    """Print and plot the sizes and times of exact photographs."""
    codecs = {
        "ADIT, effort 1": ours(**_QUICK),
        "ADIT, effort 1, previews": ours(effort=1),
        "ADIT, effort 2": ours(progressive=False),
        "ADIT, default": ours(),
        "ADIT, effort 3": ours(effort=3, progressive=False),
        "HTJ2K": peers.HTJ2K,
        "JPEG 2000": peers.JPEG_2000,
        **{f"JPEG XL {effort}": peers.jpeg_xl(effort) for effort in (1, 3, 7)},
        "PNG": peers.through_pillow("PNG"),
        "LERC": peers.LERC,
    }
    found = dict(zip(codecs, costs(codecs.values(), photos.values()), strict=True))
    pixels = sum(image.shape[0] * image.shape[1] for image in photos.values())
    rows = [
        (name, 8 * cost.size / pixels, *cost.against(found["HTJ2K"])[1:])
        for name, cost in found.items()
    ]
    print_table(
        "Lossless photographs; times against HTJ2K's",
        ("Format", "Bits per pixel", *_COLUMNS[1:]),
        rows,
    )
    figure = Figure(figsize=(10, 4.4), layout="constrained")
    for place, axes in enumerate(figure.subplots(1, 2, sharey=True)):
        for name, bits, *times in (row for row in rows if row[0] not in _CROWDED):
            colour, side = ("C3", "top") if name.startswith("ADIT") else ("C0", "bottom")
            is_left = name == "JPEG XL 3"
            axes.plot(times[place], bits, "o", color=colour)
            label = {"color": colour, "size": 8, "va": side, "ha": "right" if is_left else "center"}
            shift = 0, -6 if side == "top" else 5
            axes.annotate(name, (times[place], bits), shift, textcoords="offset points", **label)
        axes.set(xscale="log", xlabel=f"time to {('encode', 'decode')[place]}, against HTJ2K's")
        axes.margins(x=0.18, y=0.1)
        axes.xaxis.set_major_formatter("{x:g}")
    figure.axes[0].set_ylabel("bits per pixel")
    output.mkdir(parents=True, exist_ok=True)
    figure.savefig(output / "size_and_time.png", dpi=90)


def _opened(blob: bytes) -> Image.Image:
    image = Image.open(io.BytesIO(blob))
    image.load()
    return image


def no_options(photos: Images, others: Images) -> None:
    """Print the default file beside PNG's, both through Pillow, and beside two stronger formats."""
    in_pillow = peers.through_pillow("ADIT", threads=1), peers.through_pillow("PNG")
    own, png = (codec._replace(decode=_opened) for codec in in_pillow)
    rivals = {"PNG": png, "JPEG 2000": peers.JPEG_2000, "JPEG XL": peers.JPEG_XL}
    kinds = {"photographs": [*photos.values()]} | {name: [each] for name, each in others.items()}
    rows = []
    for kind, images in kinds.items():
        # Only PNG holds bools.
        chosen = {"PNG": png} if images[0].dtype == bool else rivals
        if images[0].dtype.kind in "bu":
            found, *theirs = costs([own, *chosen.values()], images)
            rows += [
                (kind, name, *found.against(each))
                for name, each in zip(chosen, theirs, strict=True)
            ]
    print_table("No options", ("Data", "Peer", *_COLUMNS), rows)


def through_pillow(photos: Images) -> None:
    """Print `save`, and `open` with `load`, beside PNG's; and what previews cost."""
    codecs = peers.through_pillow("ADIT", threads=1, **_QUICK), peers.through_pillow("PNG")
    codecs = [codec._replace(decode=_opened) for codec in codecs]
    crops = [
        image[len(image) // 2 :, 100:][:_SMALL_SIDE, :_SMALL_SIDE] for image in photos.values()
    ]
    cases = {
        "whole": photos.values(),
        "64 x 64": crops,
        "64 x 64, grey": [crop[..., 1] for crop in crops],
    }
    rows = [(name, *Cost.against(*costs(codecs, images))) for name, images in cases.items()]
    print_table("Photographs through Pillow, against PNG", ("Picture", *_COLUMNS), rows)
    growths, lags = [], []
    for image in photos.values():
        bare, *blobs = (adit.encode(image, **options) for options in (_QUICK, {"effort": 1}, {}))
        quick, usual = (psnr(image, adit.decode(blob, max_bytes=_PREFIX_BYTES)) for blob in blobs)
        growths.append(100 * (len(blobs[0]) / len(bare) - 1))
        lags.append(usual - quick)
    columns = "Larger by, %", f"dB under the default file at {_PREFIX_BYTES} bytes"
    print_table("Previews at effort 1: the worst photograph", columns, [(max(growths), max(lags))])


def bounded(photos: Images, others: Images) -> None:
    """Print files with a bound, beside JPEG-LS."""
    greys = [np.asarray(Image.fromarray(image).convert("L")) for image in photos.values()]
    whole = [image for image in others.values() if image.dtype.kind == "u"]
    rows = []
    for name, images, options in (
        ("terrain and classic", whole, {}),
        ("grey photographs", greys, {"progressive": False}),
    ):
        for bound in (1, 2, 4):
            found = costs([ours(max_error=bound, **options), peers.jpeg_ls(bound)], images, bound)
            rows.append((name, options or "none", bound, *Cost.against(*found)))
    print_table("Against JPEG-LS", ("Images", "Other options", "max_error", *_COLUMNS), rows)


def depth_and_graphics(images: Images) -> None:
    """Print depth maps and drawings beside optimised PNG."""
    rows = []
    for name, image in images.items():
        own, png = costs([ours(**_QUICK), peers.PNG._replace(decode=_opened)], [image])
        rows.append((name, *own.against(png), round(1 / own.encode)))
    print_table("Against optimised PNG", ("Image", *_COLUMNS, "Frames a second"), rows)


def floats(fields: Images) -> None:
    """Print floats beside pcodec and SZ3."""
    rows = []
    for name, field in fields.items():
        found = costs([ours(**_QUICK), peers.pcodec(field)], [field])
        rows.append((name, "exact; pcodec", *Cost.against(*found)))
        for bound in (0.001, 0.01, 0.1):
            found = costs(
                [ours(max_error=bound, **_QUICK), peers.sz3(field, bound)], [field], bound
            )
            rows.append((name, f"{bound}; SZ3", *Cost.against(*found)))
    print_table("Floats", ("Field", "Bound; peer", *_COLUMNS), rows)


def main() -> None:
    """Run the benchmark."""
    parser = argument_parser(__doc__)
    sections = "no_options", "frontier", "pillow", "bounded", "depth", "floats"
    parser.add_argument("--only", choices=sections, action="append", help="run just this section")
    arguments = parser.parse_args()
    corpus, photos = arguments.corpus, load_images(arguments.corpus, "photos", PHOTOS)
    kinds = {folder: load_images(corpus, folder, bundled) for folder, bundled in _BUNDLED.items()}
    fields = {"disparity": data.stereo_motorcycle()[2]}
    fields |= {
        path.stem: np.load(path)["frames"]
        for path in (corpus.glob("science/*.npz") if corpus else ())
    }
    jobs = (
        lambda: no_options(photos, kinds["classic"] | kinds["depth"] | kinds["graphics"]),
        lambda: frontier(photos, arguments.output),
        lambda: through_pillow(photos),
        lambda: bounded(photos, kinds["terrain"] | kinds["classic"]),
        lambda: depth_and_graphics(kinds["depth"] | kinds["graphics"]),
        lambda: floats(fields),
    )
    for name, job in zip(sections, jobs, strict=True):
        if name in (arguments.only or sections):
            job()


if __name__ == "__main__":
    main()
