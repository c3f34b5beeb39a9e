"""A page's tags, as JSON that the writer can put back: each a code, a type and a value."""

import contextlib
import json
import math
import re
from collections.abc import Iterable, Mapping
from fractions import Fraction
from typing import Any
from xml.etree import ElementTree

import numpy as np
import tifffile

from adit_formats.content import FileBytes

Entry = list[Any]

DESCRIPTION, ORIENTATION, X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT = 270, 274, 282, 283, 296
SOFTWARE, COLOUR_MAP, XMP, GDAL_METADATA, NODATA = 305, 320, 700, 42112, 42113
BYTE, ASCII, SHORT, LONG = 1, 2, 3, 4
RESOLUTION = X_RESOLUTION, Y_RESOLUTION, RESOLUTION_UNIT
_PIXEL_SCALE = 33550
_TIE_POINTS = 33922
_TRANSFORM = 34264
_GEO_KEYS = 34735
_RATIONAL_POLYNOMIALS = 50844
_GEO = _PIXEL_SCALE, _TIE_POINTS, _TRANSFORM, _GEO_KEYS, _RATIONAL_POLYNOMIALS, 34736, 34737
_MAX_LONG = (1 << 32) - 1
_PIXEL_IS_POINT = [1025, 0, 1, 2]  # Such a file places a pixel's centre, and not its corner.
#: These say how the pixels are stored, or are kept as ADIT's own metadata.
_NOT_COPIED = {
    *(255, 256, 257, 258, 259, 262, 266, 273, 277, 278, 279, 284, 288, 289, 292, 293, 317, 330),
    *(322, 323, 324, 325, 338, 339, 347, 530, 32997, 32998, 50674, *range(512, 522)),
    *(XMP, 34665, 34675, 34853, NODATA),
}
#: These point to other places in the file, so a copy would point to nonsense.
_POINTERS = {400, 33560, 33471, 33628, 33629, 33630, 33631, 34412, 37500, 40965, 50740, 65426}
_POINTER_TYPES = 13, 18
_NUMBER_TYPES = {
    3: "u2",
    4: "u4",
    5: "u4",
    6: "i1",
    8: "i2",
    9: "i4",
    10: "i4",
    11: "f4",
    12: "f8",
    16: "u8",
    17: "i8",
}
_SUBFILE_TYPE, _PAGE_NUMBER = 254, 297
_NEEDED_TO_SHOW = {
    _SUBFILE_TYPE,
    ORIENTATION,
    *RESOLUTION,
    280,
    281,
    301,
    318,
    319,
    COLOUR_MAP,
    332,
    340,
    341,
    529,
    531,
    532,
    33421,
    33422,
    *_GEO,
}
_OME_ELEMENTS = {"Image", "Pixels", "Channel", "TiffData", "Plane"}
_OME_PRIVATE = {"Name", "Creator", "UUID", "AcquisitionDate"}
_SCALE_OF_A_SLIDE = re.compile(r"(?<=\|)(?:AppMag|MPP) = [\d.]+")
_ABOUT_AXES = ("shape", "axes", "spacing", "unit")


def entries_of(page: Any, data: FileBytes) -> tuple[list[Entry], list[str]]:
    """Return the tags of a page of the file `data`, and the names of those that cannot be kept."""
    entries, lost = [], []
    for tag in page.tags.values():
        if tag.code in _NOT_COPIED:
            continue
        raw = data[tag.valueoffset : tag.valueoffset + tag.valuebytecount]
        if tag.code in _POINTERS or tag.dtype in _POINTER_TYPES:
            lost.append(f"the tag {tag.name}")
        else:
            entries.append([tag.code, int(tag.dtype), _value(raw, tag, page.parent.byteorder)])
    return entries, lost


def _value(raw: bytes, tag: Any, byte_order: str) -> Any:
    if tag.dtype in _NUMBER_TYPES:
        return np.frombuffer(raw, byte_order + _NUMBER_TYPES[tag.dtype]).tolist()
    if tag.dtype != ASCII:
        return raw
    text = raw.rstrip(b"\0").decode(errors="surrogateescape")
    if tag.code == DESCRIPTION and (shaped := as_json(text)).pop("truncated", None):
        return json.dumps(shaped)  # Our writer lists every page.
    return text


def as_json(text: Any) -> dict[str, Any]:
    """Return what a description says if it is one of tifffile's own, and else nothing."""
    with contextlib.suppress(ValueError, TypeError, RecursionError):
        if isinstance(found := json.loads(text), dict) and "shape" in found:
            return found
    return {}


def for_tifffile(entry: Entry) -> tuple[int, int, int, Any]:
    """Return an entry as one of tifffile's ``extratags``."""
    code, kind, value = entry
    if isinstance(value, str):
        value = value.encode(errors="surrogateescape")
    if isinstance(value, bytes):
        return code, kind, len(value), value
    is_rational = kind in (tifffile.DATATYPE.RATIONAL, tifffile.DATATYPE.SRATIONAL)
    return code, kind, len(value) // (1 + is_rational), tuple(value)


def names_of(entries: Iterable[Entry]) -> list[str]:
    """Return what is lost with these tags, beyond what ADIT's own metadata says."""
    values = {code: value for code, _, value in entries}
    plain = {_SUBFILE_TYPE, _PAGE_NUMBER, SOFTWARE, ORIENTATION, COLOUR_MAP, 280, 281, 531, 532}
    is_square = values.get(X_RESOLUTION, [1, 1]) == values.get(Y_RESOLUTION, [1, 1]) == [1, 1]
    if is_square or values.get(RESOLUTION_UNIT, [2]) in ([2], [3]):
        plain |= set(RESOLUTION)
    if (shaped := as_json(values.get(DESCRIPTION))) and shaped.keys() <= {"shape", "axes"}:
        plain.add(DESCRIPTION)
    words = dict.fromkeys(_GEO, "geo-referencing") | dict.fromkeys(RESOLUTION, "the pixels' size")
    del words[_RATIONAL_POLYNOMIALS]
    return [
        words.get(code) or f"the tag {tifffile.TIFF.TAGS.get(code, code)}"
        for code in values
        if code not in plain
    ]


def moved(entries: Iterable[Entry], top: int, left: int, reduce: int) -> list[Entry]:
    """Return the tags that hold for a window or a reduction, with its own place on the map."""
    entries, kept = list(entries), []
    keys: Any = next((value for code, _, value in entries if code == _GEO_KEYS), [])
    is_point = _PIXEL_IS_POINT in (keys[start : start + 4] for start in range(4, len(keys), 4))
    corner = np.array([left, top]) + is_point * (reduce - 1) / 2
    for code, kind, value in entries:
        numbers = np.array(value if code in (_PIXEL_SCALE, _TIE_POINTS, _TRANSFORM) else [], float)
        if code == _PIXEL_SCALE:
            numbers[:2] *= reduce
        elif code == _TIE_POINTS:
            places = numbers.reshape(-1, 6)[:, :2]
            places[:] = (places - corner) / reduce
        elif code == _TRANSFORM:
            matrix = numbers.reshape(4, 4)
            matrix[:, 3] += matrix[:, :2] @ corner
            matrix[:, :2] *= reduce
        elif code in (X_RESOLUTION, Y_RESOLUTION) and len(value) == 2 and value[1] and reduce > 1:
            ratio = Fraction(value[0], value[1] * reduce).limit_denominator(_MAX_LONG)
            value = [ratio.numerator, ratio.denominator]
        if code != _RATIONAL_POLYNOMIALS:
            kept.append([code, kind, numbers.tolist() or value])
    return kept


def nodata_of(page: Any) -> tuple[Any, list[str]]:
    """Return GDAL's nodata value or None, and its name if it cannot be kept."""
    text = page.tags.valueof(NODATA)
    if text is None:
        return None, []
    with contextlib.suppress(OverflowError, ValueError, AttributeError):
        number = float(text.replace(",", "."))
        if page.dtype.kind in "fc":
            limit = float(np.finfo(page.dtype).max)
            # Some writers round the largest float up, beyond the type.
            number = max(-limit, min(number, limit)) if math.isfinite(number) else number
            return page.dtype.type(number).real.item(), []
        whole = int(text) if text.strip().lstrip("-").isdecimal() else int(number)
        if whole == number or abs(whole) > 1 << 53:
            return np.array(whole, np.uint8 if page.dtype == bool else page.dtype).item(), []
    return None, [f"the nodata value {text!r}, which {page.dtype} cannot hold"]


def strip(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the header with only the tags that place the picture and give its values a meaning."""
    layouts = []
    for layout in header["layouts"]:
        entries = ([code, kind, _public_part(code, value)] for code, kind, value in layout["tags"])
        layouts.append({**layout, "tags": [entry for entry in entries if entry[2] is not None]})
    holds = [name for layout in layouts for name in names_of(layout["tags"])]
    return {**header, "layouts": layouts, "holds": list(dict.fromkeys(holds))}


def _public_part(code: int, value: Any) -> Any:
    if code in _NEEDED_TO_SHOW or (code == DESCRIPTION and str(value).startswith("ImageJ=")):
        return value
    if code == DESCRIPTION and str(value).startswith("Aperio "):
        return "|".join(["Aperio Image Library\n", *_SCALE_OF_A_SLIDE.findall(value)])
    if code == DESCRIPTION and (shaped := as_json(value)):
        return json.dumps({key: shaped[key] for key in _ABOUT_AXES if key in shaped})
    with contextlib.suppress(ElementTree.ParseError, ValueError, TypeError):
        root = ElementTree.fromstring(value)
        if code == GDAL_METADATA:  # Scale, offset, unit and the bands' meanings have a role.
            root[:] = [item for item in root if item.get("role")]
            return ElementTree.tostring(root, "unicode")
        if code == DESCRIPTION and root.tag.endswith("OME"):
            return '<?xml version="1.0" encoding="UTF-8"?>' + _bare_ome(root)
    return None


def _bare_ome(root: ElementTree.Element) -> str:
    namespace = root.tag.partition("}")[0].lstrip("{")
    for element in list(root.iter()):
        element.tag = element.tag.rpartition("}")[2]
    for element in list(root.iter()):
        element[:] = [child for child in element if child.tag in _OME_ELEMENTS]
        private = _OME_PRIVATE - ({"Name"} if element.tag == "Channel" else set())
        element.attrib = {key: value for key, value in element.items() if key not in private}
    root.attrib = {"xmlns": namespace}
    return ElementTree.tostring(root, "unicode")
