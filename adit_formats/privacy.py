"""Takes from metadata all but what is needed to show the picture."""

from collections.abc import Mapping
from typing import Any

from PIL import ExifTags, Image

from adit_formats import points, table
from adit_formats.content import HEADER
from adit_formats.decoded import header_in
from shared_codec import pictures


def stripped(metadata: Mapping[str, Any]) -> dict[str, Any]:
    """Return the metadata without EXIF, XMP, text, attributes and a header's private parts."""
    kept = {
        **metadata,
        "xmp": None,
        "exif": _orientation(metadata.get("exif"), metadata.get("xmp")),
    }
    columns = kept["per_frame"] = dict(metadata.get("per_frame", {}))
    columns.pop("xmp", None)
    if "exif" in columns:
        columns["exif"] = [_orientation(exif, None) for exif in columns["exif"]]

    attributes, header = metadata.get("attributes") or {}, header_in(metadata)
    needed = {key: value for key, value in attributes.items() if key == points.COLUMNS}
    needed |= {key: attributes[key] for key in pictures.CALIBRATION if header and key in attributes}
    if header.get("format") in table.BY_NAME:
        needed[HEADER] = table.BY_NAME[header["format"]].load().strip(header)
    words = pictures.text.without_text(attributes)
    colour = {key: words[key] for key in pictures.text.ABOUT_COLOUR if key in words}
    return kept | {"attributes": pictures.text.with_text(needed, colour) or None}


def _orientation(exif: bytes | None, xmp: bytes | None) -> bytes | None:
    """Return EXIF data that says no more than how the picture is turned."""
    image, kept = Image.new("1", (1, 1)), Image.Exif()
    image.info = {key: value for key, value in {"exif": exif, "xmp": xmp}.items() if value}
    try:
        kept[ExifTags.Base.Orientation] = image.getexif().get(ExifTags.Base.Orientation, 1)
    except SyntaxError:  # No viewer finds an orientation there either.
        return None
    return kept.tobytes() if kept[ExifTags.Base.Orientation] in range(2, 9) else None


def differ(metadata: Mapping[str, Any], stripped: Mapping[str, Any]) -> bool:
    """Tell whether stripping has taken anything."""
    return any((metadata.get(key) or None) != (value or None) for key, value in stripped.items())
