"""Turns Pillow images into one array and the options that store it."""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import shared_codec as adit
from pillow_adit import modes, text
from pillow_adit.exif import RAW_PROFILE, current_exif
from pillow_adit.keywords import FRAME_PROPERTIES, METADATA_OPTIONS, split_options

__all__ = [
    "FRAME_PROPERTIES",
    "METADATA_OPTIONS",
    "as_shown",
    "check_durations",
    "each_frame",
    "merge",
    "prepare",
    "split_options",
]

#: What a user may take out of ``info`` for privacy, though a file has it for each frame.
_REMOVABLE = ("exif", "xmp", "icc_profile")


def each_frame(images: Iterable[Image.Image]) -> Iterator[Image.Image]:
    """Yield a copy of every frame of every image, and leave the images where they were."""
    for image in images:
        if not isinstance(image, Image.Image):
            raise ValueError(f"append_images takes Pillow images, not {type(image).__name__}")
        position, wanted = image.tell(), {**image.info, "exif": current_exif(image)}
        try:
            frames = [_frame(image, index) for index in range(getattr(image, "n_frames", 1))]
        finally:
            image.seek(position)
        # Seeking makes a reader fill `info` again, so the user's changes are made anew.
        reread = {**image.info, "exif": current_exif(image)}
        for key in {*_REMOVABLE, "attributes", *text.text_in(reread), *text.text_in(wanted)}:
            if reread.get(key) != wanted.get(key):
                _change([*frames, image], key, reread.get(key), wanted.get(key))
        yield from frames


def _frame(image: Image.Image, index: int) -> Image.Image:
    image.seek(index)
    frame = image.copy()
    frame.info["exif"] = current_exif(image)
    frame.encoderinfo = getattr(image, "encoderinfo", {})
    return frame


def _change(frames: list[Image.Image], key: str, old: Any, new: Any) -> None:
    """Remove an entry from all frames, or replace it in those that shared it."""
    for frame in frames:
        if new is None:
            frame.info.pop(key, None)
        elif frame.info.get(key) == old:
            frame.info[key] = new


def prepare(
    frames: list[Image.Image], keywords: Mapping[str, Any]
) -> tuple[NDArray[Any], dict[str, Any]]:
    """Return the array and the options with which `adit.encode` stores these frames.

    Parameters
    ----------
    frames : list of PIL.Image.Image
        Images of one size and any modes. Several make a stack.
    keywords : mapping
        The codec's options and `METADATA_OPTIONS`. These win over a frame's ``info``, and its
        ``encoderinfo`` wins over them.
    """
    _check_sizes(frames)
    options, given = split_options(keywords)
    overrides = [_overrides(frame, given, index, len(frames)) for index, frame in enumerate(frames)]
    frames = [_with_transparency(*pair) for pair in zip(frames, overrides, strict=True)]
    if adit.asks_for_loss(options):
        frames = [_without_exact_values(frame) for frame in frames]
        if frames[0].mode.startswith("I;16") and "transparency" in frames[0].info:
            options.setdefault("nodata", frames[0].info["transparency"])

    animated = len(frames) > 1
    properties = [_properties(*pair, animated) for pair in zip(frames, overrides, strict=True)]
    stack, common_mode = _stack(frames, properties)
    metadata = merge(properties)
    if "mode" not in metadata:
        metadata["mode"] = common_mode
    elif metadata["mode"] == modes.implied_mode(stack.dtype, stack.shape[-1]):
        del metadata["mode"]
    if animated:
        metadata["loop"] = frames[0].info.get("loop")
    metadata.update({key: value for key, value in given.items() if key not in FRAME_PROPERTIES})
    metadata["attributes"] = _attributes(frames[0].info, given, keywords)
    roles = frames[0].info.get("channel_roles")
    if roles and frames[0].mode == modes.implied_mode(stack.dtype, stack.shape[-1], roles=roles):
        metadata.setdefault("channel_roles", roles)
    if common_mode is None and any(frame.mode in modes.PALETTE_MODES for frame in frames):
        # Approximate indices are noise, so previews of them are not worth their bytes.
        options.setdefault("progressive", "method" in options)

    array = stack if animated else stack[0]
    axes = (-1, array.ndim - 1) if array.shape[-1] > 1 else (None,)
    if options.get("channel_axis", "auto") not in ("auto", *axes):
        raise ValueError("channel_axis is set by the image's mode; leave it out, or use imageio")
    array = array[..., 0] if axes[0] is None else array
    return array, {**options, "metadata": metadata, "channel_axis": axes[0]}


def _attributes(
    info: Mapping[Any, Any], given: Mapping[str, Any], keywords: Mapping[str, Any]
) -> Any:
    """Return the attributes with the image's text. ``attributes=None`` leaves out both."""
    if "attributes" in given and given["attributes"] is None and "comment" not in keywords:
        return None
    own = keywords.get("attributes", (keywords.get("metadata") or {}).get("attributes"))
    inherited = info.get("attributes") if isinstance(info.get("attributes"), Mapping) else None
    words = text.text_in(info) | text.text_of_keywords(keywords)
    return text.with_text(inherited if own is None else own, words)


def _check_sizes(frames: list[Image.Image]) -> None:
    width, height = frames[0].size
    if not (width and height):
        raise ValueError("cannot write an empty image as ADIT")
    for index, frame in enumerate(frames):
        if frame.size != (width, height):
            raise ValueError(
                f"frame {index} is {frame.width}x{frame.height} but frame 0 is {width}x{height}; "
                "all frames must have one size"
            )


def _overrides(
    frame: Image.Image, given: Mapping[str, Any], index: int, count: int
) -> dict[str, Any]:
    """Return the `FRAME_PROPERTIES` that options set for one frame."""
    chosen = {**given, **getattr(frame, "encoderinfo", {})}
    chosen = {key: value for key, value in chosen.items() if key in FRAME_PROPERTIES}
    check_durations(chosen, count)
    if np.ndim(chosen.get("duration", 0)):
        chosen["duration"] = chosen["duration"][index]
    if isinstance(chosen.get("exif"), Image.Exif):
        chosen["exif"] = chosen["exif"].tobytes()
    return {key: _comparable(value) for key, value in chosen.items()}


def _comparable(value: Any) -> Any:
    return tuple(value.tolist()) if isinstance(value, np.ndarray) and value.ndim else value


def _with_transparency(frame: Image.Image, overrides: dict[str, Any]) -> Image.Image:
    """Move the transparency from the overrides into the frame, whose look depends on it."""
    if "transparency" not in overrides:
        return frame
    changed, transparency = frame.copy(), overrides.pop("transparency")
    changed.info["exif"] = current_exif(frame)
    changed.info.pop("transparency", None)
    if transparency is not None:
        changed.info["transparency"] = transparency
    return changed


def _without_exact_values(frame: Image.Image) -> Image.Image:
    """Replace palette indices and colour keys, which only exact values keep, by what they show."""
    keyed = "transparency" in frame.info and frame.mode in ("L", "RGB")
    if frame.mode in modes.PALETTE_MODES or keyed:
        return as_shown(frame, modes.display_mode([frame]))
    return frame


def as_shown(frame: Image.Image, mode: str) -> Image.Image:
    """Return a frame as it looks in a plain mode, with the rest of its ``info``."""
    shown = modes.to_image(modes.to_display(frame, mode), mode, {})
    shown.info = {key: value for key, value in frame.info.items() if key != "transparency"}
    shown.info.pop(RAW_PROFILE, None)
    if exif := current_exif(frame):
        shown.info["exif"] = exif
    else:
        shown.info.pop("exif", None)
    return shown


def _properties(frame: Image.Image, overrides: Mapping[str, Any], animated: bool) -> dict[str, Any]:
    """Return what a frame says about itself, in the form of the file's metadata."""
    found = {key: frame.info.get(key) for key in FRAME_PROPERTIES}
    found.update(mode=frame.mode, exif=current_exif(frame))
    if not animated:
        del found["duration"]
    if found["dpi"] is not None:
        dpi = tuple(map(float, found["dpi"]))
        # TIFF files have resolutions such as 0/0.
        found["dpi"] = dpi if all(0 <= value < math.inf for value in dpi) else None
    if frame.mode in modes.PALETTE_MODES and (colours := frame.getpalette(None)):
        found["palette"] = frame.im.getpalettemode(), bytes(colours)
    return {key: value for key, value in {**found, **overrides}.items() if value not in (None, b"")}


def merge(properties: list[dict[str, Any]]) -> dict[str, Any]:
    """Return metadata that holds a property once if all frames agree on it."""
    metadata: dict[str, Any] = {"per_frame": {}}
    for key in set().union(*properties):
        column = [frame.get(key) for frame in properties]
        if all(value == column[0] for value in column):
            metadata[key] = column[0]
        else:
            (metadata if key == "duration" else metadata["per_frame"])[key] = column
    return metadata


def check_durations(metadata: Mapping[str, Any], frame_count: int) -> None:
    """Raise a ValueError if the metadata lists durations for another number of frames."""
    duration = metadata.get("duration")
    if duration is not None and np.ndim(duration) and len(duration) != frame_count:
        raise ValueError(f"duration has {len(duration)} values for {frame_count} frames")


def _stack(
    frames: list[Image.Image], properties: list[dict[str, Any]]
) -> tuple[NDArray[Any], str | None]:
    """Return (frames, h, w, channels), and the mode that mixed frames were converted to, if any."""
    frame_modes = {frame.mode for frame in frames}
    if len(frame_modes) > 1 and frame_modes <= set(modes.DISPLAY_MODES):
        mode = modes.display_mode(frames)
        stack = np.stack([modes.to_display(frame, mode) for frame in frames])
        if all(
            modes.from_display(pixels, frame.mode, own).tobytes() == frame.tobytes()
            for pixels, frame, own in zip(stack, frames, properties, strict=True)
            if frame.mode != mode
        ):
            return stack, mode

    arrays = [np.atleast_3d(modes.to_array(frame)) for frame in frames]
    if len(arrays) == 1:
        return arrays[0][np.newaxis], None
    dtypes = {array.dtype for array in arrays}
    dtype = dtypes.pop() if len(dtypes) == 1 else np.result_type(*dtypes)
    channels = max(array.shape[-1] for array in arrays)
    stack = np.empty((len(arrays), *arrays[0].shape[:2], channels), dtype)
    for pixels, array in zip(stack, arrays, strict=True):
        pixels[...] = array[..., :1]  # A repeated band costs almost nothing.
        pixels[..., : array.shape[-1]] = array
    return stack, None
