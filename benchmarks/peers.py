"""Other image formats, each on one thread, as pairs of an encoder and a decoder."""

import io
from collections.abc import Callable
from typing import Any, NamedTuple

import imagecodecs
import numpy as np
from numpy.typing import NDArray
from PIL import Image

import shared_codec as adit

Array = NDArray[Any]


class Codec(NamedTuple):
    """A format with its settings."""

    encode: Callable[[Array], bytes]
    decode: Callable[[bytes], Array]


def ours(**options: Any) -> Codec:
    """Return ADIT with these options."""
    return Codec(
        lambda image: adit.encode(image, threads=1, **options),
        lambda blob: adit.decode(blob, threads=1),
    )


def through_pillow(name: str, **options: Any) -> Codec:
    """Return one of Pillow's formats."""

    def encode(image: Array) -> bytes:
        stream = io.BytesIO()
        Image.fromarray(image).save(stream, name, **options)
        return stream.getvalue()

    return Codec(encode, lambda blob: np.asarray(Image.open(io.BytesIO(blob))))


def jpeg_ls(max_error: int = 0) -> Codec:
    """Return JPEG-LS, which has no colour transform."""
    return Codec(
        lambda image: imagecodecs.jpegls_encode(image, max_error), imagecodecs.jpegls_decode
    )


def jpeg_xl(effort: int) -> Codec:
    """Return lossless JPEG XL."""
    return Codec(
        lambda image: imagecodecs.jpegxl_encode(image, lossless=True, effort=effort, numthreads=1),
        lambda blob: imagecodecs.jpegxl_decode(blob, numthreads=1),
    )


def pcodec(like: Array) -> Codec:
    """Return pcodec, for arrays of this shape and dtype."""
    return Codec(
        imagecodecs.pcodec_encode,
        lambda blob: imagecodecs.pcodec_decode(blob, shape=like.shape, dtype=like.dtype),
    )


def sz3(like: Array, max_error: float) -> Codec:
    """Return SZ3 with an absolute bound, for arrays of this shape and dtype."""
    return Codec(
        lambda image: imagecodecs.sz3_encode(image, mode="abs", abs=max_error),
        lambda blob: imagecodecs.sz3_decode(blob, shape=like.shape, dtype=like.dtype),
    )


def lossy_jpeg_2000(image: Array, size: int) -> Codec:
    """Return JPEG 2000 with the 9/7 wavelet, as a bare code stream of about this size."""
    rate = image.nbytes / size
    return through_pillow("JPEG2000", irreversible=True, mct=1, no_jp2=True, quality_layers=[rate])


def avif(quality: int) -> Codec:
    """Return AVIF with full chroma, tuned for PSNR."""
    settings = {"subsampling": "4:4:4", "advanced": {"tune": "psnr"}, "max_threads": 1}
    return through_pillow("AVIF", quality=quality, **settings)


PNG = through_pillow("PNG", optimize=True)
DEFLATE_TIFF = Codec(
    lambda image: imagecodecs.tiff_encode(image, compression="deflate"), imagecodecs.tiff_decode
)
WEBP = through_pillow("WEBP", lossless=True, exact=True)
JPEG_2000 = Codec(
    lambda image: imagecodecs.jpeg2k_encode(
        image, reversible=True, mct=True, codecformat="j2k", numthreads=1
    ),
    lambda blob: imagecodecs.jpeg2k_decode(blob, numthreads=1),
)
HTJ2K = Codec(
    lambda image: imagecodecs.htj2k_encode(image, reversible=True), imagecodecs.htj2k_decode
)
JPEG_XL = jpeg_xl(7)
LERC = Codec(imagecodecs.lerc_encode, imagecodecs.lerc_decode)


def lossy_jpeg_xl(distance: float) -> Codec:
    """Return JPEG XL at effort 7, and this distance."""
    return Codec(
        lambda image: imagecodecs.jpegxl_encode(image, distance=distance, effort=7, numthreads=1),
        lambda blob: imagecodecs.jpegxl_decode(blob, numthreads=1),
    )
