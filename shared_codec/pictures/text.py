"""The entries of Pillow's ``info`` that ride along in the attributes: text, gamma and the like."""

from collections.abc import Mapping, Sequence
from typing import Any

#: The attribute that holds them, and the one that holds a list with each frame's own.
KEY, FRAMES_KEY = "pillow_info", "pillow_frame_info"
#: These say how colours are meant. The last has the four bytes of PNG's chunk of that name.
ABOUT_COLOUR = ("gamma", "chromaticity", "srgb", "cICP")
#: As in APNG, true if the first frame is a cover, and no part of the animation.
HAS_COVER = "default_image"
#: ImageMagick's way to put EXIF into a PNG file's text.
RAW_PROFILE = "Raw profile type exif"
#: Strings that describe a file's encoding, or that are kept in another way.
_NOT_TEXT = (
    *("compression", "version", "codec", "axes", "xmp", "XML:com.adobe.xmp", RAW_PROFILE),
    *("transparency", "icc_profile", "exif", "dpi", "duration", "loop", "attributes"),
)


def text_in(info: Mapping[Any, Any]) -> dict[str, Any]:
    """Return the entries to keep."""
    return {key: value for key, value in info.items() if _is_kept(key, value)}


def _is_kept(key: Any, value: Any) -> bool:
    if key == "comment":
        return isinstance(value, str | bytes)
    if key == HAS_COVER:
        return value is True
    if key in ABOUT_COLOUR:
        numbers = value if isinstance(value, tuple | list) else [value]
        return all(isinstance(number, int | float | bytes) for number in numbers)
    return isinstance(key, str) and isinstance(value, str) and key not in _NOT_TEXT


def with_text(attributes: Any, text: Mapping[str, Any]) -> Any:
    """Return the attributes to store. Ones that are no dict are left for the encoder to refuse."""
    text = {key: value for key, value in text.items() if value is not None}
    if not text or not isinstance(attributes, Mapping | None):
        return attributes
    return {**(attributes or {}), KEY: text}


def with_text_of_frames(attributes: Any, texts: Sequence[Mapping[str, Any]]) -> Any:
    """Do as `with_text`, with the text of each frame. What they share is stored once."""
    shared = {
        key: value
        for key, value in texts[0].items()
        if key == HAS_COVER or all(each.get(key) == value for each in texts)
    }
    own = [
        {key: value for key, value in each.items() if key not in shared and value is not None}
        for each in texts
    ]
    attributes = with_text(attributes, shared)
    if not any(own) or not isinstance(attributes, Mapping | None):
        return attributes
    return {**(attributes or {}), FRAMES_KEY: own}


def of_frame(attributes: Mapping[str, Any] | None, index: int) -> Mapping[str, Any] | None:
    """Return the attributes with the text of one frame, and no other's."""
    if not isinstance(attributes, Mapping) or not isinstance(attributes.get(FRAMES_KEY), list):
        return attributes
    others = dict(attributes)
    texts = [others.pop(KEY, None), *others.pop(FRAMES_KEY)[index : index + 1]]
    entries = {key: each[key] for each in texts if isinstance(each, dict) for key in each}
    return with_text(others, entries) or None


def without_text(attributes: Mapping[str, Any] | None) -> dict[str, Any]:
    """Undo `with_text`, as entries of ``info``: the text, and ``attributes`` if others remain."""
    if attributes is None:
        return {}
    others = dict(attributes)
    stored = others.pop(KEY) if isinstance(others.get(KEY), dict) else {}
    text = {
        key: tuple(value) if isinstance(value, list) else value for key, value in stored.items()
    }
    return text_in(text) | ({"attributes": others} if others or not stored else {})
