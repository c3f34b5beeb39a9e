"""Ordinary images beside PNG, WebP, JPEG, JPEG-LS, JPEG 2000, JPEG XL and AVIF."""

import functools
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from PIL import Image
from skimage import data

import shared_codec as adit
from benchmarks import peers
from benchmarks.common import argument_parser, best_time, load_images, print_table, psnr, require
from benchmarks.peers import Array, Codec, ours

Images = dict[str, Array]

PHOTOS = {name: getattr(data, name) for name in ("astronaut", "chelsea", "coffee")}
OTHERS: dict[str, Callable[[], Array]] = {
    "logo": data.logo,
    "page": lambda: data.page() > 120,
    "disparity": lambda: data.stereo_motorcycle()[2],
}
RATES = (0.125, 0.25, 0.5, 1.0)


def size(codec: Codec, image: Array, max_error: float = 0) -> int:
    """Return the size of a file, having checked that it gives the image back."""
    blob = codec.encode(image)
    decoded = np.asarray(codec.decode(blob))
    same = np.array_equal(decoded, image, equal_nan=True)
    if max_error:
        differ = decoded != image
        same = np.abs(decoded[differ].astype(float) - image[differ]) <= max_error
    require(np.all(same), f"the image comes back within {max_error}")
    return len(blob)


def bits_per_pixel(byte_count: float, image: Array) -> float:
    """Return a size as a rate."""
    return 8 * byte_count / (image.shape[0] * image.shape[1])


def lossless(photos: Images, _: Path) -> None:
    """Print the sizes of exact files."""
    codecs = {
        "ADIT": ours(),
        "ADIT, ladder (8, 2, 0)": ours(max_error=(8, 2, 0)),
        "ADIT, not progressive": ours(progressive=False),
        "ADIT, effort 3": ours(effort=3),
        "ADIT, not progressive, effort 3": ours(progressive=False, effort=3),
        "JPEG XL, effort 7": peers.JPEG_XL,
        "JPEG 2000": peers.JPEG_2000,
        "WebP": peers.WEBP,
        "JPEG-LS": peers.jpeg_ls(),
        "PNG": peers.PNG,
    }
    rates = {
        name: np.array([bits_per_pixel(size(codec, image), image) for image in photos.values()])
        for name, codec in codecs.items()
    }
    old, new = rates["JPEG 2000"], rates["JPEG XL, effort 7"]
    rows = []
    for name, own in rates.items():
        changes = (f"{own.mean() / base.mean() - 1:+.1%}" for base in (old, new))
        rows.append((name, f"{own.mean():.3f}", *changes, f"{(own < new).sum()} of {len(own)}"))
    columns = "Format", "Bits per pixel", "Against JPEG 2000", "Against JPEG XL", "Files under it"
    print_table("Lossless photographs", columns, rows)


def _point(codec: Codec, image: Array) -> tuple[float, float]:
    blob = codec.encode(image)
    return bits_per_pixel(len(blob), image), psnr(image, codec.decode(blob))


def within(max_bytes: int, effort: int) -> Codec:
    """Return ADIT's pyramid at a size, without the mesh that small files try too."""
    return ours(max_bytes=max_bytes, effort=effort, method="raster")


def _at_rates(points: list[tuple[float, float]], beyond: float | None = np.nan) -> Array:
    rates, scores = np.array(sorted(points)).T
    return np.interp(np.log(RATES), np.log(rates), scores, left=beyond, right=beyond)


def rate_distortion(photos: Images, output: Path) -> None:
    """Print and plot the PSNR of prefixes and of lossy files, beside lossy formats."""
    families = {
        "AVIF": [peers.avif(quality) for quality in (0, 15, 30, 45, 60, 75, 90)],
        "WebP": [peers.through_pillow("WEBP", quality=step) for step in (0, 8, 25, 50, 75, 90, 97)],
        "JPEG": [peers.through_pillow("JPEG", quality=step) for step in (2, 6, 15, 30, 60, 80, 95)],
    }
    efforts = {"ADIT, max_bytes": 2, "ADIT, max_bytes, effort 3": 3}
    names = ("ADIT prefix", *efforts, "JPEG 2000", *families)
    scores: dict[str, list[Array]] = {name: [] for name in names}
    for image in photos.values():
        blob = adit.encode(image)
        require(np.array_equal(adit.decode(blob), image), "the image comes back")
        sizes = [int(rate / bits_per_pixel(1, image)) for rate in RATES]
        previews = [adit.decode(blob, max_bytes=count) for count in sizes]
        scores["ADIT prefix"].append(np.array([psnr(image, preview) for preview in previews]))
        for name, effort in efforts.items():
            points = [_point(within(count, effort), image) for count in sizes]
            require(np.all(np.array(points)[:, 0] <= RATES), "the files fit")
            scores[name].append(np.array(points)[:, 1])
        rivals = [_point(peers.lossy_jpeg_2000(image, count), image)[1] for count in sizes]
        scores["JPEG 2000"].append(np.array(rivals))
        for name, codecs in families.items():
            scores[name].append(_at_rates([_point(codec, image) for codec in codecs]))
    means = {name: np.mean(rows, axis=0) for name, rows in scores.items()}
    rows = [
        (name, *("out of range" if np.isnan(score) else float(score) for score in mean))
        for name, mean in means.items()
    ]
    print_table("Mean PSNR in dB, by bits per pixel", ("Format", *map(str, RATES)), rows)
    axes = Figure(figsize=(6, 4), layout="constrained").subplots()
    for name, mean in means.items():
        axes.plot(RATES, mean, marker="o", label=name)
    axes.set(xlabel="bits per pixel", ylabel="mean PSNR (dB)")
    axes.legend()
    output.mkdir(parents=True, exist_ok=True)
    axes.figure.savefig(output / "rate_distortion.png", dpi=100)


def _encoding_time(codec: Codec, image: Array) -> float:
    return best_time(functools.partial(codec.encode, image), 2, time.process_time)


def lossy_speed(photos: Images, _: Path) -> None:
    """Print the processor time of lossy encoding: against WebP, and against AVIF at equal size."""
    webp, ratios = peers.through_pillow("WEBP", quality=75), []
    options = {"psnr=36": {"psnr": 36, "method": "raster"}}
    for image in photos.values():
        codecs = [ours(**each) for each in options.values()]
        require(_point(codecs[0], image)[1] >= 36, "the PSNR is reached")
        own = [_encoding_time(codec, image) for codec in codecs]
        peer = [_encoding_time(webp, image)] * len(own)
        family = [peers.avif(quality) for quality in (0, 15, 30, 45, 60, 75)]
        peer += list(
            _at_rates(
                [(_point(each, image)[0], _encoding_time(each, image)) for each in family], None
            )
        )
        sizes = [int(rate / bits_per_pixel(1, image)) for rate in RATES]
        ratios.append([own + [_encoding_time(within(count, 3), image) for count in sizes], peer])
    own, peer = np.moveaxis(ratios, 1, 0)
    names = [f"{name}; WebP at 75" for name in options]
    names += [f"effort=3 at {rate} bits per pixel; AVIF" for rate in RATES]
    rows = zip(names, np.sum(own, 0) / np.sum(peer, 0), np.divide(own, peer).max(0), strict=True)
    print_table("Time to encode", ("Options; peer", "All photographs", "The worst"), rows)


def previews(photos: Images, _: Path) -> None:
    """Print what prefixes of pictures with flat areas show, and what that costs."""
    first = next(iter(photos.values()))
    rows, columns = np.indices(first.shape[:2])
    is_inside = np.hypot(rows / rows.max() - 0.5, columns / columns.max() - 0.5) < 0.4
    images = {
        "burnt out": np.clip(first.astype(int) + 120, 0, 255).astype(np.uint8),
        "black surround": (first.T * is_inside.T).T,
        "retina": data.retina(),
        "moon": data.moon(),
    }
    table = []
    for name, image in images.items():
        blob = adit.encode(image)
        sizes = [int(rate / bits_per_pixel(1, image)) for rate in (0.25, 1)]
        scores = [psnr(image, adit.decode(blob, max_bytes=count)) for count in sizes]
        peer = [_point(peers.lossy_jpeg_2000(image, count), image)[1] for count in sizes]
        rates = (
            bits_per_pixel(size(ours(progressive=flag), image), image) for flag in (True, False)
        )
        table.append((name, *np.subtract(scores, peer), *rates))
    leads = "dB over JPEG 2000 at 0.25 bits per pixel", "At 1"
    print_table("Flat areas", ("Picture", *leads, "Bits per pixel", "Without previews"), table)


def region(photos: Images, _: Path) -> None:
    """Print what an exact region costs."""
    shares = [_share_with_region(image) for image in photos.values()]
    row = f"{np.mean(shares):.1%}", f"{max(shares):.1%}"
    print_table("quality=50 with an exact tenth, against lossless", ("Mean", "Largest"), [row])


def _share_with_region(image: Array) -> float:
    rows, columns = np.indices(image.shape[:2])
    region = np.hypot(rows / rows.max() - 0.5, columns / columns.max() - 0.5) ** 2 < 0.1 / np.pi
    blob = adit.encode(image, quality=50, roi=region)
    require(np.array_equal(adit.decode(blob)[region], image[region]), "the region is exact")
    return len(blob) / len(adit.encode(image))


def bounded(photos: Images, _: Path) -> None:
    """Print the sizes of grey files with a bound, beside JPEG-LS."""
    greys = [np.asarray(Image.fromarray(image).convert("L")) for image in photos.values()]
    rows = []
    for bound in (1, 2, 4):
        codecs = (
            ours(max_error=bound),
            ours(max_error=bound, progressive=False, effort=3),
            peers.jpeg_ls(bound),
        )
        sizes = np.array([[size(codec, grey, bound) for codec in codecs] for grey in greys])
        rows.append(
            (bound, *(f"{ratio - 1:+.1%}" for ratio in (sizes[:, :2] / sizes[:, 2:]).mean(axis=0)))
        )
    print_table("Grey, against JPEG-LS", ("max_error", "Default", "Smallest"), rows)


def reduction(photos: Images, _: Path) -> None:
    """Print how much faster a quarter of the sides decodes."""
    rows = []
    for name, options in {"default": {}, "effort=1": {"effort": 1}}.items():
        blobs = [adit.encode(image, **options) for image in photos.values()]
        whole, reduced = (
            sum(best_time(functools.partial(adit.decode, blob, reduce=reduce)) for blob in blobs)
            for reduce in (1, 4)
        )
        rows.append((name, whole / reduced))
    print_table("reduce=4", ("File", "Times as fast"), rows)


def _for_jpeg_xl(image: Array) -> Array:
    """Return the same picture in a dtype that JPEG XL takes."""
    if image.dtype.kind not in "bi":
        return image
    shifted = image.astype(np.int64) - image.min()
    return shifted.astype(np.min_scalar_type(shifted.max()))


def other_kinds(images: Images) -> None:
    """Print the default sizes of depth maps, terrain, graphics and medical slices."""
    rows = []
    for name, image in images.items():
        usual = peers.PNG if image.dtype.kind in "bu" else peers.DEFLATE_TIFF
        own = size(ours(), image)
        rivals = size(usual, image), size(peers.JPEG_XL, _for_jpeg_xl(image))
        rate = f"{bits_per_pixel(own, image):.3f}"
        rows.append((name, own, rate, *(f"{own / rival - 1:+.0%}" for rival in rivals)))
    columns = ("Image", "Bytes", "Bits per pixel", "Against PNG or deflate TIFF", "Against JPEG XL")
    print_table("Other kinds, lossless", columns, rows)


def main() -> None:
    """Run the benchmark."""
    jobs = lossless, previews, rate_distortion, lossy_speed, region, bounded, reduction
    sections = {each.__name__: each for each in jobs}
    parser = argument_parser(__doc__)
    parser.add_argument("--only", choices=[*sections, "other_kinds"], help="run one section")
    arguments = parser.parse_args()
    photos = load_images(arguments.corpus, "photos", PHOTOS)
    for name, section in sections.items():
        if arguments.only in (None, name):
            section(photos, arguments.output)
    if arguments.only in (None, "other_kinds"):
        images: Images = {}
        for folder in ("depth", "terrain", "graphics", "classic"):
            images |= load_images(arguments.corpus, folder, OTHERS)
        other_kinds(images)


if __name__ == "__main__":
    main()
