"""A raster of heights as a GeoTIFF, in the coordinate system that its LAS file had."""

import io
import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import tifffile
from numpy.typing import NDArray

from adit_formats.las_frame import PROJECTION, Frame
from adit_formats.surveys.ground import Grid

#: LAS numbers its records as TIFF does these tags.
_KEYS, _DOUBLES, _TEXT = 34735, 34736, 34737
_PIXEL_SCALE, _TIE_POINTS, _NODATA, _WELL_KNOWN_TEXT = 33550, 33922, 42113, 2112
_MODEL, _RASTER, _GEOGRAPHIC, _PROJECTED, _CITATION, _VERTICAL = 1024, 1025, 2048, 3072, 3073, 4096
_IS_PROJECTED, _IS_GEOGRAPHIC, _IS_AREA, _USER_DEFINED = 1, 2, 1, 32767
_USES_WELL_KNOWN_TEXT = 0x10
#: GDAL and ArcGIS read any well-known text that a citation has after this.
_CITED = "ESRI PE String = "
_TOKEN = re.compile(r'(?:AUTHORITY|ID)\["EPSG", *"?(\d+)"?[^][]*\]|"[^"]*"|(\w+)\s*\[|(\])')
_SYSTEMS = {
    **dict.fromkeys(["PROJCS", "PROJCRS"], _PROJECTED),
    **dict.fromkeys(["GEOGCS", "GEOGCRS"], _GEOGRAPHIC),
    **dict.fromkeys(["VERT_CS", "VERTCRS"], _VERTICAL),
}
_COMPOUNDS: tuple[list[str], ...] = [], ["COMPD_CS"], ["COMPOUNDCRS"]
_TILE = 256, 256

#: For each key, its tag, count and value; and the tags of doubles and of text.
Keys = tuple[dict[int, list[int]], list[float], bytes]


def write(heights: NDArray[Any], grid: Grid, header: Mapping[str, Any]) -> bytes:
    """Return the file for heights (h, w), with NaN for nodata."""
    keys, doubles, text = _keys(header)
    tags: list[Any] = [
        (_PIXEL_SCALE, "d", 3, (grid.step_x, grid.step_y, 0.0)),
        (_TIE_POINTS, "d", 6, (0, 0, 0, grid.left, grid.top, 0)),
        (_NODATA, "s", 0, "nan"),
    ]
    if keys:
        keys[_RASTER] = [0, 1, _IS_AREA]
        kind = (
            _IS_GEOGRAPHIC
            if keys.keys() & {_GEOGRAPHIC, _PROJECTED} == {_GEOGRAPHIC}
            else _IS_PROJECTED
        )
        keys.setdefault(_MODEL, [0, 1, kind])
        entries = [number for key in sorted(keys) for number in (key, *keys[key])]
        tags.append(
            (_KEYS, "H", 4 + len(entries), [1, 1, int(_VERTICAL in keys), len(keys), *entries])
        )
        tags += [(_DOUBLES, "d", len(doubles), doubles)] * bool(doubles)
        tags += [(_TEXT, "s", 0, text)] * bool(text)
    stream = io.BytesIO()
    options: dict[str, Any] = {"compression": "zlib", "predictor": True, "tile": _TILE}
    tifffile.imwrite(
        stream, heights, extratags=tags, metadata=None, bigtiff=heights.nbytes >> 31 > 0, **options
    )
    return stream.getvalue()


def _keys(header: Mapping[str, Any]) -> Keys:
    if header.get("format") != "LAS":
        return {}, [], b""
    frame = Frame.stored_in(header)
    records = {
        each.number: each.data for each in frame.records + frame.extended if each.user == PROJECTION
    }
    text = records.get(_WELL_KNOWN_TEXT, b"").strip(b"\0 \n")
    entries = _numbers(records.get(_KEYS, b"")[8:], "(4,)<u2")
    keys = {key: rest for key, *rest in entries if key}
    if b"[" in text and (frame.fields()["encoding"] & _USES_WELL_KNOWN_TEXT or not keys):
        return _keys_of_text(text.decode(errors="replace"))
    return (
        keys,
        _numbers(records.get(_DOUBLES, b""), "<f8"),
        records.get(_TEXT, b"").replace(b"\0", b"|"),
    )


def _numbers(data: bytes, dtype: str) -> list[Any]:
    return np.frombuffer(data, dtype, len(data) // np.dtype(dtype).itemsize).tolist()


def _keys_of_text(text: str) -> Keys:
    """Name the systems by their EPSG codes, or else cite the whole text."""
    codes: dict[int, int] = {}
    nodes: list[str] = []
    for code, opened, closed in _TOKEN.findall(text):
        if code and nodes and nodes[-1] in _SYSTEMS and nodes[:-1] in _COMPOUNDS:
            codes[_SYSTEMS[nodes[-1]]] = int(code)
        nodes = [*nodes, opened] if opened else nodes[:-1] if closed else nodes
    if codes.keys() - {_VERTICAL} and max(codes.values()) < _USER_DEFINED:
        return {key: [0, 1, code] for key, code in codes.items()}, [], b""
    cited = f"{_CITED}{text}|".encode()
    return {_MODEL: [0, 1, _USER_DEFINED], _CITATION: [_TEXT, len(cited), 0]}, [], cited
