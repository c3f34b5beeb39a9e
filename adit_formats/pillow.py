"""The formats that Pillow reads and writes."""

import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from PIL import Image, ImageSequence

from adit_formats import png
from adit_formats.content import WAY_OUT, Content, Warn, warn_of_lost
from pillow_adit import modes, saving, text
from pillow_adit.exif import RAW_PROFILE

# Keys of Image.info that describe a file's encoding, or are kept in another way.
_NOT_WORTH_A_WARNING = re.compile(
    r"jfif.*|adobe(_transform)?|progress(ive|ion)|interlace|compression|resolution|version|bbox"
    r"|blend|disposal|extension|background|timestamp|sizes|orientation|scale|XML:com\.adobe\.xmp"
)
_BEST_SETTINGS: dict[str, dict[str, Any]] = {
    "WEBP": {"lossless": True, "exact": True},
    "JPEG": {"quality": 95},
    "TIFF": {"compression": "tiff_adobe_deflate"},
    "GIF": {"disposal": 2},
}


def read(
    image: Image.Image, numbers: Sequence[int] | None, options: Mapping[str, Any], warn: Warn
) -> Content:
    """Read the frames of these numbers as a stack, or else the current one."""
    frames = [] if numbers else [image]
    for number in numbers or ():
        image.seek(number)
        frames.append(image.copy())
    image.load()
    warn_of_info(frames, warn)
    return Content(*saving.prepare(frames, options))


def warn_of_info(frames: list[Image.Image], warn: Warn) -> None:
    """Tell of the entries of ``info`` that are not kept."""
    kept = (*saving.METADATA_OPTIONS, "origin", "channel_names", *text.text_in(frames[0].info))
    keys = {str(key) for frame in frames for key in frame.info if key not in (*kept, RAW_PROFILE)}
    warn_of_lost(sorted(key for key in keys if not _NOT_WORTH_A_WARNING.fullmatch(key)), warn)


def is_narrowed(image: Any) -> bool:
    """Tell whether Pillow is about to read a deep colour image, as in PPM or SGI, as 8 bits."""
    if image.mode not in ("L", "RGB", "RGBA") or not image.tile:
        return False
    decoder, arguments = image.tile[0].codec_name, image.tile[0].args
    if decoder.startswith("ppm"):
        return arguments[-1] > np.iinfo(np.uint8).max
    return decoder == "SGI16" or ";16B" in str(arguments)


def write(images: list[Image.Image], name: str, warn: Warn) -> bytes:
    """Return a file of the format that Pillow calls `name`."""
    if len(images) > 1 and name not in Image.SAVE_ALL:
        raise ValueError(f"{name} holds one image; choose one with --index, or write .tif")
    displayable = all(image.mode in modes.DISPLAY_MODES for image in images)
    looks = {(image.mode, bytes(image.getpalette() or ())) for image in images}
    if displayable and (name == "JPEG" or (len(looks) > 1 and name not in ("TIFF", "GIF"))):
        mode = modes.display_mode(images)
        images = [saving.as_shown(image, mode) for image in images]

    stream = io.BytesIO()
    try:
        images[0].save(stream, name, **_save_options(images, name))
    except (OSError, ValueError) as error:
        raise ValueError(f"{error}; {'write .png or .tif' if displayable else WAY_OUT}") from error
    if name in Image.OPEN and name != "EPS":  # Reading EPS needs Ghostscript.
        _check_written(images, stream, name, warn)
    else:
        warn(f"{name} cannot be read back, and may not keep the exact pixels")
    return stream.getvalue()


def _save_options(images: list[Image.Image], name: str) -> dict[str, Any]:
    options = {**_BEST_SETTINGS.get(name, {})}
    if name == "TIFF":
        for image in images:
            image.encoderinfo = dict(image.info)  # Each page has its own.
    else:
        properties: dict[Any, Any] = images[0].info
        options.update(png.save_options(properties) if name == "PNG" else properties)
    if len(images) > 1:
        options.update(save_all=True, append_images=images[1:])
        if any("duration" in image.info for image in images):
            options["duration"] = [image.info.get("duration", 0) for image in images]
        if len({image.info.get("transparency") for image in images}) > 1:
            options.pop("transparency", None)
    return options


def _check_written(images: list[Image.Image], stream: io.BytesIO, name: str, warn: Warn) -> None:
    """Read the new file back, since Pillow's writers convert and drop things silently."""
    with Image.open(stream) as written:
        frames = ImageSequence.all_frames(written)
    if len(frames) != len(images):
        warn(f"{name} has {len(frames)} of the {len(images)} frames; it joins equal neighbours")
    elif not all(map(_look_alike, images, frames)):
        if np.asarray(images[0]).itemsize > 1:
            raise ValueError(f"{name} cannot hold mode {images[0].mode}; {WAY_OUT}")
        warn(f"{name} does not keep the exact pixels")
    # Transparency was compared with the pixels.
    lost = set(images[0].info) - set(frames[0].info) - {"transparency"}
    warn_of_lost(sorted(map(str, lost)), warn)


def _look_alike(image: Image.Image, other: Image.Image) -> bool:
    if {image.mode, other.mode} <= set(modes.DISPLAY_MODES):
        pixels, others = (modes.to_display(each, "RGBA") for each in (image, other))
        if pixels.shape != others.shape:
            return False
        return bool(((pixels == others).all(-1) | (pixels[..., 3] | others[..., 3] == 0)).all())
    return np.array_equal(np.asarray(image), np.asarray(other), equal_nan=True)
