"""Writes the content of an ADIT file in another format."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import shared_codec as adit
from adit_formats import npy, pillow, png, points, tiff
from adit_formats.content import WAY_OUT, Warn, warn_of_lost
from adit_hook import FORMAT
from pillow_adit import modes, reading, saving

_SAMPLE_OPTIONS = ("max_bytes", "partial", "index", "max_pixels")
_KEPT_BY_TIFF = ("icc_profile", "xmp", "dpi")


def natural_suffix(description: adit.Description) -> str:
    """Return the suffix of a common format that holds the file's content without loss."""
    if description.is_samples:
        return ".csv"
    metadata = description.metadata
    is_png_type = np.dtype(description.dtype).str[1:] in ("b1", "u1", "u2")
    is_png_mode = metadata.get("mode", "P") == "P" and description.channels <= len("RGBA")
    is_png_mode = is_png_mode and metadata.get("channel_roles", ["alpha"])[-1] in (
        "colour",
        "alpha",
    )
    is_picture = not description.is_stack or "duration" in metadata
    return ".png" if is_png_type and is_png_mode and is_picture else ".tif"


def convert(
    blob: bytes, suffix: str, options: Mapping[str, Any], stretch: bool, warn: Warn
) -> bytes:
    """Decode a file and return it in the format of this suffix.

    Parameters
    ----------
    blob, suffix
        The ADIT file, and the new suffix in lower case.
    options
        Those of `adit.decode`.
    stretch
        Whether to map the range of the values to 8 bits.
    warn
        Takes a message about what cannot be kept.
    """
    if suffix in points.SUFFIXES:
        return _to_points(blob, suffix, options)
    name = Image.registered_extensions().get(suffix)
    if suffix != ".npy" and (name not in Image.SAVE or name == FORMAT):
        raise ValueError(
            f"cannot write {suffix or 'a name without a suffix'}; try .png, .tif, .npy"
        )
    info = adit.inspect(blob, partial=options.get("partial", False))
    if name is not None and not stretch and _needs_pillow(info):
        return pillow.write(_restore_images(blob, info, options), name, warn)

    array, properties = _decode_array(blob, info, options, warn)
    is_stack = info.is_stack and options.get("index") is None
    axis = None if info.channel_axis is None else info.channel_axis - len(info.shape)
    nodata = info.nodata
    axis = None if axis is None else max(axis, -array.ndim)
    # A rendering of samples is only a picture of them, so it may be scaled to fit the format.
    is_picture_type = array.dtype.str[1:] in ("b1", "u1", "u2")
    if stretch or (info.is_samples and not is_picture_type and name not in (None, "TIFF")):
        array, nodata = _stretch(array, nodata, warn), None
    if name is None:
        warn_of_lost([*properties, *["nodata"] * (nodata is not None)], warn)
        return npy.write(array)
    if name == "TIFF":
        warn_of_lost([key for key in properties if key not in _KEPT_BY_TIFF], warn)
        if array.dtype == bool and info.channels > 1:
            warn("TIFF takes several channels of bool only as uint8")
            array = array.astype(np.uint8)
        return tiff.write(array, axis, properties, nodata)

    own = [key for key in properties if key not in (*saving.METADATA_OPTIONS, "per_frame")]
    warn_of_lost([*own, *["nodata"] * (nodata is not None)], warn)
    pixels = array[..., np.newaxis] if axis is None else np.moveaxis(array, axis, -1)
    if is_stack:
        pixels = pixels.reshape(-1, *pixels.shape[-3:])
        described = [
            (frame, reading.frame_properties(properties, n)) for n, frame in enumerate(pixels)
        ]
        return _to_image_file(described, name, warn)
    return _to_image_file([(pixels, properties)], name, warn)


def _to_points(blob: bytes, suffix: str, options: Mapping[str, Any]) -> bytes:
    for name in options:
        if name not in (*_SAMPLE_OPTIONS, "threads", "progress"):
            raise ValueError(f"--{name} applies to pictures, not to a point file")
    chosen = {name: value for name, value in options.items() if name in _SAMPLE_OPTIONS}
    return points.format_points(points.Points.from_adit(blob, **chosen), suffix)


def _needs_pillow(info: adit.Info) -> bool:
    return "mode" in info.metadata or reading.has_mixed_modes(info)


def _restore_images(blob: bytes, info: adit.Info, options: Mapping[str, Any]) -> list[Image.Image]:
    options = dict(options)
    index = options.pop("index", None)
    reader, images = reading.FrameReader(blob, info, options), []
    for number in (
        range(info.frames) if index is None else [reading.frame_number(index, info.frames)]
    ):
        images.append(reading.frame_image(reader.read(number), info, number))
        images[-1].info = _keywords(reading.frame_properties(info.metadata, number))
    return images


def _keywords(properties: Mapping[str, Any]) -> dict[Any, Any]:
    return {key: properties[key] for key in saving.METADATA_OPTIONS if key in properties}


def _decode_array(
    blob: bytes, info: adit.Info, options: Mapping[str, Any], warn: Warn
) -> tuple[NDArray[Any], dict[str, Any]]:
    """Return the array as it is stored, and the metadata that holds for it."""
    if reading.has_palette(info) and options.get("reduce", 1) != 1:
        raise ValueError("the array of a palette image cannot be reduced; write a picture")
    array, index = adit.decode(blob, **options), options.get("index")
    if np.ma.is_masked(array):
        warn("not kept: the mask; use --fill to interpolate the holes")
    if index is None and info.is_stack:
        return np.ma.getdata(array), dict(info.metadata)
    return np.ma.getdata(array), reading.frame_properties(info.metadata, (index or 0) % info.frames)


def _stretch(array: NDArray[Any], nodata: Any, warn: Warn) -> NDArray[np.uint8]:
    valid = np.isfinite(array) & (array != nodata)
    values = array[valid].astype(np.float64)
    low, high = (values.min(), values.max()) if values.size else (0, 0)
    warn(f"the values from {low:g} to {high:g} are shown as 0 to 255")
    stretched = np.zeros(array.shape, np.uint8)
    stretched[valid] = np.rint((values - low) * (255 / ((high - low) or 1)))
    return stretched


def _to_image_file(
    frames: list[tuple[NDArray[Any], dict[str, Any]]], name: str, warn: Warn
) -> bytes:
    """Write frames of (h, w, channels), each with its properties, in one of Pillow's formats."""
    first, properties = frames[0]
    dtype, channels = first.dtype, first.shape[-1]
    roles = properties.get("channel_roles")
    if roles and channels in (2, 4) and roles[-1] != "alpha":
        raise ValueError(
            f"{name} would take the last channel for straight alpha; write .tif or .npy"
        )
    if name == "PNG" and dtype.str[1:] == "u2" and len(frames) == 1 and 2 <= channels <= 4:
        return png.write(first, _keywords(properties))
    mode = modes.implied_mode(dtype.newbyteorder("="), channels)
    if mode is None:
        raise ValueError(f"{name} cannot hold {channels} channel(s) of {dtype.name}; {WAY_OUT}")
    images = [modes.to_image(pixels, mode, {}) for pixels, _ in frames]
    for image, (_, own) in zip(images, frames, strict=True):
        image.info = _keywords(own)
    return pillow.write(images, name, warn)
