"""Turns Pillow images into one array and the options that store it."""

import math
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image

import shared_codec as adit
from pillow_adit import images, position
from pillow_adit.exif import current_exif
from pillow_adit.keywords import split_keywords, storable, text_of_keywords
from shared_codec import pictures

text = pictures.text

#: What a user may take out of ``info`` for privacy, though a file has it for each frame.
_REMOVABLE = ("exif", "xmp", "icc_profile")


def each_frame(sources: Iterable[Image.Image]) -> Iterator[Image.Image]:
    """Yield a copy of every frame of every image, and leave the images where they were."""
    for image in sources:
        if not isinstance(image, Image.Image):
            raise ValueError(f"append_images takes Pillow images, not {type(image).__name__}")
        image.load()  # A TIFF loses its orientation now, as its pixels are turned.
        current, wanted = image.tell(), {**image.info, "exif": current_exif(image)}
        try:
            frames = [_frame(image, index) for index in range(getattr(image, "n_frames", 1))]
        finally:
            image.seek(current)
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


def to_array(
    frames: list[Image.Image], keywords: Mapping[str, Any], *, keeps_position: bool = True
) -> tuple[NDArray[Any], dict[str, Any]]:
    """Return the array and the options with which `adit.encode` stores these frames.

    Parameters
    ----------
    frames : list of PIL.Image.Image
        Images of one size and any modes. Several make a stack.
    keywords : mapping
        The codec's options and the metadata's keywords. These win over a frame's ``info``, and its
        ``encoderinfo`` wins over them.
    keeps_position : bool, optional
        False leaves out the GPS position of any EXIF data or XMP that is not given as a keyword.
    """
    _check_sizes(frames)
    options, given = split_keywords(keywords)
    has_cover = bool(keywords.get(text.HAS_COVER, frames[0].info.get(text.HAS_COVER)))
    overrides = [
        _overrides(frame, given, index, len(frames), has_cover)
        for index, frame in enumerate(frames)
    ]
    frames = [_with_transparency(*pair) for pair in zip(frames, overrides, strict=True)]
    if adit.asks_for_loss(options):
        frames = [_without_exact_values(frame) for frame in frames]

    animated = len(frames) > 1
    inherited = [_inherited(frame, animated) for frame in frames]
    public = inherited if keeps_position else [*map(_without_position, inherited)]
    properties = [
        storable(
            {key: value for key, value in (own | chosen).items() if value not in (None, b"", "")},
            frame.mode,
        )
        for own, chosen, frame in zip(public, overrides, frames, strict=True)
    ]
    stack, common_mode = _stack(frames, properties)
    metadata = pictures.merged(properties)
    if "mode" not in metadata:
        metadata["mode"] = common_mode
    elif metadata["mode"] == pictures.implied_mode(stack.dtype, stack.shape[-1]):
        del metadata["mode"]
    if animated:
        metadata["loop"] = frames[0].info.get("loop")
    metadata |= {key: given[key] for key in given.keys() - pictures.FRAME_PROPERTIES}
    metadata |= storable({"loop": metadata.pop("loop", None)}, "")
    metadata["attributes"] = _attributes(frames, keywords, keeps_position, public != inherited)
    roles = frames[0].info.get("channel_roles")
    if roles and frames[0].mode == pictures.implied_mode(stack.dtype, stack.shape[-1], roles=roles):
        metadata.setdefault("channel_roles", roles)

    array = stack if animated else stack[0]
    axes = (-1, array.ndim - 1) if array.shape[-1] > 1 else (None,)
    if options.get("channel_axis", "auto") not in ("auto", *axes):
        raise ValueError("channel_axis is set by the image's mode; leave it out, or use imageio")
    array = array[..., 0] if axes[0] is None else array
    return array, {**options, "metadata": metadata, "channel_axis": axes[0]}


def _attributes(
    frames: list[Image.Image], keywords: Mapping[str, Any], keeps_position: bool, had_position: bool
) -> Any:
    """Return the attributes with the frames' text. ``attributes=None`` leaves out both."""
    given = {**(keywords.get("metadata") or {}), **keywords}
    if given.get("attributes", ...) is None and "comment" not in keywords:
        return None
    attributes = given.get("attributes")
    if attributes is None and isinstance(inherited := frames[0].info.get("attributes"), Mapping):
        # A source's header may repeat the position.
        hidden = [pictures.SOURCE_HEADER] * had_position
        attributes = {key: value for key, value in inherited.items() if key not in hidden}
    own = (text.text_in(frame.info) for frame in frames)
    texts = [
        (words if keeps_position else position.text_without_position(words))
        | text_of_keywords({**keywords, **getattr(frame, "encoderinfo", {})})
        for frame, words in zip(frames, own, strict=True)
    ]
    for words in texts[len(frames) > 1 :]:  # Only the first of several can be a cover.
        words.pop(text.HAS_COVER, None)
    return text.with_text_of_frames(attributes, [*map(text.text_in, texts)])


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
    frame: Image.Image, given: Mapping[str, Any], index: int, count: int, has_cover: bool
) -> dict[str, Any]:
    """Return the `FRAME_PROPERTIES` that options set for one frame."""
    chosen = {**given, **getattr(frame, "encoderinfo", {})}
    chosen = {key: value for key, value in chosen.items() if key in pictures.FRAME_PROPERTIES}
    if np.ndim(durations := chosen.get("duration", 0)):
        # A cover has no duration, and Pillow's writers ignore those that are left over.
        place = index - (has_cover and len(durations) < count)
        if place >= len(durations):
            warnings.warn(
                f"duration has {len(durations)} values for {count} frames; the last is repeated",
                stacklevel=2,
            )
        chosen["duration"] = (
            durations[min(place, len(durations) - 1)] if place >= 0 and len(durations) else None
        )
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
        changed.info.update(storable({"transparency": transparency}, frame.mode))
    return changed


def _without_exact_values(frame: Image.Image) -> Image.Image:
    """Replace palette indices and colour keys, which only exact values keep, by what they show."""
    keyed = "transparency" in frame.info and frame.mode in ("L", "RGB")
    if frame.mode in pictures.PALETTE_MODES or keyed:
        return images.as_shown(frame, images.display_mode([frame]))
    if "transparency" in frame.info and len(frame.getbands()) > 1:  # There it means nothing.
        return _with_transparency(frame, {"transparency": None})
    return frame


def _inherited(frame: Image.Image, animated: bool) -> dict[str, Any]:
    """Return what a frame says about itself, in the form of the file's metadata."""
    found = {key: frame.info.get(key) for key in pictures.FRAME_PROPERTIES}
    found |= images.look_properties(frame) | {"exif": current_exif(frame)}
    if not animated:
        del found["duration"]
    if found["dpi"] is not None:
        dpi = tuple(map(float, found["dpi"]))
        # TIFF files have resolutions such as 0/0.
        found["dpi"] = dpi if all(0 <= value < math.inf for value in dpi) else None
    return found


def _without_position(properties: dict[str, Any]) -> dict[str, Any]:
    exif, xmp = properties["exif"], properties["xmp"]
    return properties | {
        "exif": position.exif_without_position(exif) if isinstance(exif, bytes) else exif,
        "xmp": position.xmp_without_position(xmp) if isinstance(xmp, bytes | str) else xmp,
    }


def _stack(
    frames: list[Image.Image], properties: list[dict[str, Any]]
) -> tuple[NDArray[Any], str | None]:
    """Return (frames, h, w, channels), and the mode that mixed frames were converted to, if any."""
    frame_modes = {frame.mode for frame in frames}
    if len(frame_modes) > 1 and frame_modes <= set(pictures.DISPLAY_MODES):
        mode = images.display_mode(frames)
        stack = np.stack([images.to_display(frame, mode) for frame in frames])
        if all(
            np.array_equal(pictures.from_colours(pixels, own), images.to_bands(frame))
            for pixels, frame, own in zip(stack, frames, properties, strict=True)
            if frame.mode != mode
        ):
            return stack, mode

    arrays = [images.to_bands(frame) for frame in frames]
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
