"""How lossy photographs look, by SSIMULACRA2: beside JPEG, JPEG XL, AVIF and WebP."""

import functools
import io
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from PIL import Image
from skimage import data
from ssimulacra2 import compute_ssimulacra2

import shared_codec as adit
from benchmarks import peers
from benchmarks.common import argument_parser, best_time, load_images, print_table
from benchmarks.peers import Array, Codec

QUALITIES, SCORES = (30, 50, 75, 90), (60, 70, 80)


def ours(quality: float, effort: int = 2) -> Codec:
    """Return ADIT at a quality, on one thread."""
    encode = functools.partial(adit.encode, quality=quality, effort=effort, threads=1)
    return Codec(encode, adit.decode)


def jpeg(quality: float) -> Codec:
    """Return JPEG as Pillow writes it by default."""
    return peers.through_pillow("JPEG", quality=quality)


def avif(quality: float) -> Codec:
    """Return AVIF with full chroma, and otherwise Pillow's settings."""
    return peers.through_pillow("AVIF", quality=quality, subsampling="4:4:4", max_threads=1)


#: Each codec, and settings whose scores enclose `SCORES`.
_CURVES: dict[str, tuple[Callable[[float], Codec], Sequence[float]]] = {
    "ADIT": (ours, (15, *QUALITIES)),
    "ADIT, effort 3": (functools.partial(ours, effort=3), (15, *QUALITIES)),
    "JPEG": (jpeg, QUALITIES),
    "JPEG XL": (peers.lossy_jpeg_xl, (5, 3, 1.8, 1)),
    "AVIF": (avif, (40, 55, 70, 85)),
}


def score(original: Array, decoded: Array) -> float:
    """Return SSIMULACRA2, which is 100 for equal pictures."""
    files = io.BytesIO(), io.BytesIO()
    for file, pixels in zip(files, (original, decoded), strict=True):
        Image.fromarray(pixels).save(file, "BMP")
    return float(compute_ssimulacra2(*files))


def _curve(name: str, photo: Array) -> Array:
    """Return the sizes and the scores of a codec's settings."""
    make, settings = _CURVES[name]
    blobs = [(codec, codec.encode(photo)) for codec in map(make, settings)]
    return np.transpose([(len(blob), score(photo, codec.decode(blob))) for codec, blob in blobs])


def _at_equal_scores(curves: dict[str, Array]) -> None:
    def logarithms(name: str) -> Array:
        return np.mean([np.interp(SCORES, own, np.log(sizes)) for sizes, own in curves[name]], 0)

    pairs = [(ours, peer) for ours in list(curves)[:2] for peer in ("JPEG XL", "AVIF")]
    rows = ([ours, peer, *np.exp(logarithms(ours) - logarithms(peer))] for ours, peer in pairs)
    print_table("Size at equal score", ["Ours", "Over", *map(str, SCORES)], rows)


def _beside_jpeg(title: str, own: Array, theirs: Array) -> None:
    sizes, leads = own[:, 0, 1:] / theirs[:, 0], own[:, 1, 1:] - theirs[:, 1]
    figures = sizes.mean(0), sizes.max(0), leads.mean(0), leads.min(0)
    columns = "Quality", "Size over JPEG's", "At most", "Lead in score", "At least"
    print_table(title, columns, zip(QUALITIES, *figures, strict=True))


def _times(photos: Sequence[Array]) -> None:
    def seconds(codec: Codec) -> Array:
        encoding = sum(best_time(functools.partial(codec.encode, each), 2) for each in photos)
        blobs = map(codec.encode, photos)
        return np.array(
            [encoding, sum(best_time(functools.partial(codec.decode, each)) for each in blobs)]
        )

    rows = [
        [
            "quality=75, over WebP's",
            *seconds(ours(75)) / seconds(peers.through_pillow("WEBP", quality=75)),
        ],
        ["with effort=3, over AVIF's", *seconds(ours(75, 3)) / seconds(avif(70))],
    ]
    print_table("Time", ["", "Encode", "Decode"], rows)


def main() -> None:
    """Print the sizes at equal scores, the scores at equal `quality`, and the times."""
    bundled = {"astronaut": data.astronaut, "chelsea": data.chelsea, "coffee": data.coffee}
    photos = list(
        load_images(argument_parser(__doc__).parse_args().corpus, "photos", bundled).values()
    )
    greys = [np.asarray(Image.fromarray(photo).convert("L")) for photo in photos]
    with ProcessPoolExecutor() as pool:

        def curves_of(name: str, pictures: list[Array]) -> Array:
            return np.array(list(pool.map(functools.partial(_curve, name), pictures)))

        curves = {name: curves_of(name, photos) for name in _CURVES}
        _at_equal_scores(curves)
        for name in list(curves)[:2]:
            _beside_jpeg(name, curves[name], curves["JPEG"])
        _beside_jpeg("ADIT, in grey", curves_of("ADIT", greys), curves_of("JPEG", greys))
    _times(photos)


if __name__ == "__main__":
    main()
