"""The entries of ``Image.info`` that ride along in the attributes: text, gamma and the like."""

import io
from collections.abc import Mapping
from typing import Any

from PIL import Image

from pillow_adit.exif import RAW_PROFILE

#: The attribute that holds them.
KEY = "pillow_info"
#: These say how colours are meant. The last has the four bytes of PNG's chunk of that name.
ABOUT_COLOUR = ("gamma", "chromaticity", "srgb", "cICP")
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
    if key in ABOUT_COLOUR:
        numbers = value if isinstance(value, tuple | list) else [value]
        return all(isinstance(number, int | float | bytes) for number in numbers)
    return isinstance(key, str) and isinstance(value, str) and key not in _NOT_TEXT


def text_of_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries that ``pnginfo`` and ``comment`` give; None for one to leave out."""
    found: dict[str, Any] = {}
    if chunks := keywords.get("pnginfo"):
        stream = io.BytesIO()
        Image.new("1", (1, 1)).save(stream, "PNG", pnginfo=chunks)
        with Image.open(stream) as image:
            image.load()
            found = text_in(image.info)
        found |= {name.decode(): data for name, data, *_ in chunks.chunks if name == b"cICP"}
    return found | ({"comment": keywords["comment"]} if "comment" in keywords else {})


def with_text(attributes: Any, text: Mapping[str, Any]) -> Any:
    """Return the attributes to store. Ones that are no dict are left for the encoder to refuse."""
    text = {key: value for key, value in text.items() if value is not None}
    if not text or not isinstance(attributes, Mapping | None):
        return attributes
    return {**(attributes or {}), KEY: text}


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
