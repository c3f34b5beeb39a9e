"""Writing through Pillow, and reading the result back to see what it kept."""

import io
import struct
from collections.abc import Mapping
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

import pillow_adit
from adit_formats.content import WAY_OUT, Warn, warn_of_lost
from adit_formats.decoded import Decoded
from adit_formats.pillow.images import CARRIED, images_of
from shared_codec import pictures

_BEST_SETTINGS: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95},
    "GIF": {"disposal": 2},
}


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes:
    """Return a file of the format that Pillow has for this suffix."""
    name = Image.registered_extensions()[suffix]
    images = images_of(decoded, name)
    warn_of_lost(decoded.lost(CARRIED), warn)
    return save(images, name, warn)


def save(images: list[Image.Image], name: str, warn: Warn, **settings: Any) -> bytes:
    """Return a file of the format that Pillow calls `name`, having read it back."""
    if len(images) > 1 and name not in Image.SAVE_ALL:
        raise ValueError(f"{name} holds one image; choose one with --index, or write .tif")
    displayable = all(image.mode in pictures.DISPLAY_MODES for image in images)
    looks = {
        (each.mode, bytes(each.getpalette() or ()), each.info.get("transparency"))
        for each in images
    }
    if displayable and (name == "JPEG" or (len(looks) > 1 and name != "GIF")):
        mode = pillow_adit.display_mode(images)
        images = [pillow_adit.as_shown(image, mode) for image in images]

    options = {**_save_options(images, name), **settings}
    try:
        data = _saved(images[0], name, options)
    except (OSError, OverflowError, ValueError, struct.error) as error:
        try:  # Metadata must not block the pixels.
            data = _saved(_bare(images[0]), name, _without_metadata(options))
        except (OSError, ValueError):
            way_out = "write .png or .tif" if displayable else WAY_OUT
            raise ValueError(f"{error}; {way_out}") from error
    if name in Image.OPEN and name != "EPS":  # Reading EPS needs Ghostscript.
        _check_written(images, data, name, warn)
    else:
        warn(f"{name} cannot be read back, and may not keep the exact pixels")
    return data


def _saved(image: Image.Image, name: str, options: Mapping[str, Any]) -> bytes:
    stream = io.BytesIO()
    image.save(stream, name, **options)
    return stream.getvalue()


def _without_metadata(entries: Mapping[Any, Any]) -> dict[Any, Any]:
    bulky = ("exif", "xmp", "icc_profile", "dpi", "comment")
    return {key: value for key, value in entries.items() if key not in bulky}


def _bare(image: Image.Image) -> Image.Image:
    bare = image.copy()
    bare.info = _without_metadata(image.info)
    return bare


def _save_options(images: list[Image.Image], name: str) -> dict[str, Any]:
    known = (*pictures.METADATA_KEYWORDS, "comment")  # Other text must not pass for an option.
    options = {key: value for key, value in images[0].info.items() if key in known}
    if len(images) > 1:
        options.update(save_all=True, append_images=images[1:])
        if any("duration" in image.info for image in images):
            options["duration"] = [image.info.get("duration", 0) for image in images]
        if len({image.info.get("transparency") for image in images}) > 1:
            options.pop("transparency", None)
    if name == "GIF" and options.get("loop"):
        options["loop"] = options["loop"] - 1 or None
    return options | _BEST_SETTINGS.get(name, {})


def _check_written(images: list[Image.Image], data: bytes, name: str, warn: Warn) -> None:
    """Read the new file back, since Pillow's writers convert and drop things silently."""
    with Image.open(io.BytesIO(data)) as written:
        frames = ImageSequence.all_frames(written)
    lost = set(images[0].info) - set(frames[0].info) - {"transparency"}  # That is in the pixels.
    if len(frames) != len(images):
        warn(f"{name} has {len(frames)} of the {len(images)} frames; it joins equal neighbours")
    elif not all(map(_look_alike, images, frames)):
        if np.asarray(images[0]).itemsize > 1:
            raise ValueError(f"{name} cannot hold mode {images[0].mode}; {WAY_OUT}")
        warn(f"{name} does not keep the exact pixels")
    for image, frame in zip(images, frames, strict=False):
        if len(frames) == len(images) and loses_duration(
            image.info.get("duration"), frame.info.get("duration", 0)
        ):
            lost.add("duration")
        own = (
            key
            for key in ("exif", "xmp", "icc_profile")
            if image.info.get(key) != images[0].info.get(key)
        )
        lost |= {f"each frame's own {key}" for key in own}
    if name == "GIF" and images[0].info.get("loop") == 1:
        lost.discard("loop")
    warn_of_lost(sorted(map(str, lost)), warn)


def loses_duration(wanted: float | None, written: float) -> bool:
    """Return whether a frame that had a duration is shown for a millisecond more or less."""
    return abs(written - wanted) >= 1 if wanted else False


def _look_alike(image: Image.Image, other: Image.Image) -> bool:
    if {image.mode, other.mode} <= set(pictures.DISPLAY_MODES):
        pixels, others = (pillow_adit.to_display(each, "RGBA") for each in (image, other))
        if pixels.shape != others.shape:
            return False
        return bool(((pixels == others).all(-1) | (pixels[..., 3] | others[..., 3] == 0)).all())
    return np.array_equal(np.asarray(image), np.asarray(other), equal_nan=True)
