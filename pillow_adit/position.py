"""Taking the place where a picture was made out of its EXIF data, its XMP and its text."""

import contextlib
import re
from collections.abc import Mapping
from typing import Any
from xml.dom import minidom
from xml.parsers.expat import ExpatError

from PIL import ExifTags, Image

from pillow_adit.exif import FAULTS

#: As in ``exif:GPSLatitude``, and in the names that the makers of drones have.
_NAME = re.compile("gps|latitude|longitude|longtitude|altitude", re.IGNORECASE)
_GPS_TAG = [ExifTags.IFD.GPSInfo.to_bytes(2, order) for order in ("big", "little")]
_ORIENTATION = re.compile(rb'tiff:Orientation(?:="|>)([0-9])')
_BARE_XMP = (
    '<x:xmpmeta xmlns:x="adobe:ns:meta/">'
    '<rdf:RDF xmlns:rdf="http://www.w3.org/1999/02/22-rdf-syntax-ns#">'
    '<rdf:Description xmlns:tiff="http://ns.adobe.com/tiff/1.0/" tiff:Orientation="{}"/>'
    "</rdf:RDF></x:xmpmeta>"
)


def _names_one(data: bytes) -> bool:
    return _NAME.search(data.replace(b"\0", b"").decode("latin-1")) is not None  # UTF-16 too.


def _may_hold_one(data: bytes) -> bool:
    return any(tag in data for tag in _GPS_TAG) or _names_one(data)


def exif_without_position(data: bytes) -> bytes | None:
    """Return the same bytes if they hold no position; None if they cannot be rid of one."""
    if not _may_hold_one(data):
        return data
    exif = Image.Exif()
    with contextlib.suppress(*FAULTS):
        exif.load(data)
        packet = exif.get(ExifTags.Base.XMLPacket, b"")
        packet = packet.encode() if isinstance(packet, str) else bytes(packet)
        found = [ExifTags.IFD.GPSInfo, *[ExifTags.Base.XMLPacket] * _names_one(packet)]
        if not any(tag in exif for tag in found) and len(exif):
            return data
        for tag in found:
            exif.pop(tag, None)
        return exif.tobytes() if len(exif) else None
    return None


def xmp_without_position(packet: bytes | str) -> bytes | str | None:
    """Return the same packet if it holds no position. A broken one keeps only its orientation."""
    data = packet.encode() if isinstance(packet, str) else packet
    if not _names_one(data):
        return packet
    try:
        document = minidom.parseString(data.removesuffix(b"\0") if b"<" in data[:1] else data)
        return document.toxml("utf-8").partition(b"?>")[2] if _remove_from(document) else packet
    except (ExpatError, RecursionError, LookupError, ValueError):
        turned = _ORIENTATION.search(data)
        return _BARE_XMP.format(turned[1].decode()).encode() if turned else None


def _remove_from(document: minidom.Document) -> bool:
    """Remove the properties of a position, and tell whether there were any."""
    has_changed = False
    for element in document.getElementsByTagName("*"):
        names = [name for name in element.attributes.keys() if not name.startswith("xmlns")]  # noqa: SIM118
        for name in filter(_NAME.search, names):
            element.removeAttribute(name)
            has_changed = True
        if _NAME.search(element.tagName) and element.parentNode:
            element.parentNode.removeChild(element)
            has_changed = True
    return has_changed


def text_without_position(text: Mapping[str, Any]) -> dict[str, Any]:
    """Return text without what ImageMagick makes of a position: single tags, and whole profiles."""
    return {key: value for key, value in text.items() if not _is_position(key, value)}


def _is_position(key: str, value: Any) -> bool:
    if not key.startswith("Raw profile type"):
        return ":" in key and _NAME.search(key) is not None
    with contextlib.suppress(ValueError):
        return _may_hold_one(bytes.fromhex("".join(value.split("\n")[3:])))
    return False
