"""Reads any file that the command takes, for the encoder."""

import io
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray
from PIL import Image, UnidentifiedImageError

import shared_codec as adit
from adit_formats import npy, pillow, png, points, tiff
from adit_formats.content import Content, Warn
from adit_hook import SUFFIX
from pillow_adit import reading, saving, text

_IMAGEIO_SUFFIXES = (".dcm", ".bsdf")


def readable_suffixes() -> set[str]:
    """Return the suffixes of the files that are taken from a folder."""
    formats = Image.registered_extensions()
    of_pillow = {suffix for suffix, name in formats.items() if name in Image.OPEN}
    return {*of_pillow, *points.SUFFIXES, *_IMAGEIO_SUFFIXES, ".npy", ".npz"} - {SUFFIX}


def load(
    data: bytes,
    suffix: str,
    options: Mapping[str, Any],
    point_options: Mapping[str, Any],
    warn: Warn,
) -> Content:
    """Read a file. Point files go by their suffix, and all others by their content.

    Parameters
    ----------
    data, suffix
        The file's bytes, and its suffix in lower case.
    options
        The user's options for encoding, which win over what the file implies.
    point_options
        Those of `points.read_points`.
    warn
        Takes a message about what cannot be kept.
    """
    if not data:
        raise ValueError("the file is empty")
    if adit.is_adit(data):
        return _load_adit(data, options)
    if suffix in points.SUFFIXES:
        found = points.read_points(io.BytesIO(data), warn=warn, **point_options)
        return Content(found.samples, {"metadata": found.metadata, **options})
    if data.startswith(npy.SIGNATURE) or suffix == ".npz":
        return Content(npy.read(data), dict(options))
    if data.startswith(tiff.SIGNATURES):
        array, pages, implied = tiff.read(data, warn)
        if array is not None:
            return Content(array, {**implied, **options})
        return pillow.read(Image.open(io.BytesIO(data)), pages, {**implied, **options}, warn)
    try:
        image = Image.open(io.BytesIO(data))
    except UnidentifiedImageError:
        return Content(_load_with_imageio(data, suffix, warn), dict(options))
    if png.is_deep_colour(data):
        return _load_deep_png(image, data, options, warn)
    if pillow.is_narrowed(image):
        raise ValueError("Pillow would narrow this file to 8 bits; convert it to PNG or TIFF first")
    # The further pictures of a camera's JPEG are previews and depth maps, not frames.
    count = getattr(image, "n_frames", 1)
    if image.format in ("MPO", "PSD") and count > 1:
        warn("not kept: the layers or pictures after the main one")
        count = 1
    return pillow.read(image, range(count) if count > 1 else None, options, warn)


def _load_deep_png(
    image: Image.Image, data: bytes, options: Mapping[str, Any], warn: Warn
) -> Content:
    image.load()  # Chunks may follow the pixels.
    pillow.warn_of_info([image], warn)
    if getattr(image, "n_frames", 1) > 1:
        raise ValueError("animated PNG with 16-bit colour is not supported")
    metadata = {key: image.info.get(key) for key in saving.FRAME_PROPERTIES}
    if adit.asks_for_loss(options) and metadata.pop("transparency") is not None:
        warn("not kept: the transparent colour")
    metadata["attributes"] = text.with_text(None, text.text_in(image.info))
    return Content(png.read(data), {"metadata": metadata, **options})


def _load_adit(blob: bytes, options: Mapping[str, Any]) -> Content:
    info = adit.inspect(blob)
    implied: dict[str, Any] = {} if info.nodata is None else {"nodata": info.nodata}
    if reading.has_palette(info) or "transparency" in info.metadata:
        image = Image.open(io.BytesIO(blob))
        return Content(*saving.prepare(list(saving.each_frame([image])), {**implied, **options}))
    implied["metadata"] = info.metadata
    if info.is_samples:
        return Content(adit.decode_samples(blob), {**implied, **options})
    return Content(adit.decode(blob), {**implied, "channel_axis": info.channel_axis, **options})


def _load_with_imageio(data: bytes, suffix: str, warn: Warn) -> NDArray[Any]:
    import imageio.v3 as iio
    from imageio.config import known_extensions

    if suffix not in known_extensions or suffix in Image.registered_extensions() or not suffix:
        hint = "" if suffix else "; if it is a point file, add --format csv"
        raise ValueError(f"this is not an image of a known format{hint}")
    array = iio.imread(data, extension=suffix)
    warn("not kept: any metadata; only the pixels of this format are read")
    return array
