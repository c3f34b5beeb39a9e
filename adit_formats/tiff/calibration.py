"""What ImageJ, OME and slide scanners say of the size of a pixel, and of their channels."""

import contextlib
import re
from typing import Any
from xml.etree import ElementTree

from adit_formats.tiff.tags import as_json

#: The step and its unit, by the letter of the axis.
Spacing = dict[str, tuple[float, str | None]]

_METRES = {
    "pm": 1e-12,
    "\N{LATIN CAPITAL LETTER A WITH RING ABOVE}": 1e-10,
    "nm": 1e-9,
    "um": 1e-6,
    "mm": 1e-3,
    "cm": 1e-2,
    "m": 1,
    "inch": 0.0254,
}
_OTHER_NAMES = {
    "micron": "um",
    "microns": "um",
    "meter": "m",
    "in": "inch",
    "sec": "s",
    "pixel": "",
    "pixels": "",
}
_MICRO = re.compile(r"\\u00B5|[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", re.IGNORECASE)
_SCALE_OF_A_SLIDE = re.compile(r"^Aperio .*\|MPP = ([\d.]+)", re.DOTALL)
_FAULTS = ElementTree.ParseError, ArithmeticError, LookupError, TypeError, ValueError


def of(page: Any) -> tuple[Spacing, list[dict[str, str]]]:
    """Return the spacing, with one unit for all lengths, and each channel's name and colour."""
    with contextlib.suppress(*_FAULTS):
        spacing, channels = _of_ome(page) if page.parent.is_ome else _of_description(page)
        return _in_one_unit(spacing), channels if any(channels) else []
    return {}, []


def _of_ome(page: Any) -> tuple[Spacing, list[dict[str, str]]]:
    images = ElementTree.fromstring(page.parent.ome_metadata).findall(".//{*}Pixels")
    found = zip(images, page.parent.series, strict=False)
    pixels = next((each for each, own in found if own.keyframe.offset == page.offset), images[0])
    names = {axis: (f"PhysicalSize{axis}", "um") for axis in "XYZ"} | {"T": ("TimeIncrement", "s")}
    spacing: Spacing = {
        axis: (float(pixels.attrib[name]), pixels.get(f"{name}Unit", unit))
        for axis, (name, unit) in names.items()
        if name in pixels.attrib
    }
    channels = []
    for channel in pixels.findall("{*}Channel"):
        colour = channel.get("Color") and f"#{int(channel.attrib['Color']) >> 8 & 0xFFFFFF:06x}"
        channels.append(
            {
                key: value
                for key, value in (("name", channel.get("Name")), ("colour", colour))
                if value
            }
        )
    return spacing, channels


def _of_description(page: Any) -> tuple[Spacing, list[dict[str, str]]]:
    if slide := _SCALE_OF_A_SLIDE.match(page.description):
        return dict.fromkeys("XY", (float(slide[1]), "um")), []
    about = (
        page.parent.imagej_metadata if page.parent.is_imagej else as_json(page.description)
    ) or {}
    spacing: Spacing = {}
    if "spacing" in about or "unit" in about:
        steps = 1 / page.resolution[0], 1 / page.resolution[1], float(about.get("spacing", 1))
        for axis, step in zip("XYZ", steps, strict=True):
            spacing[axis] = step, about.get(f"{axis.lower()}unit", about.get("unit"))
    if "finterval" in about:
        spacing["T"] = float(about["finterval"]), about.get("tunit", "s")
    tables = about.get("LUTs", []) if about.get("channels", 1) > 1 else []
    return spacing, [{"colour": "#" + bytes(table[:, -1]).hex()} for table in tables]


def _in_one_unit(spacing: Spacing) -> Spacing:
    """Return the spacing with plain names for its units, and all lengths in that of X."""
    units = {axis: _MICRO.sub("u", str(unit or "")) for axis, (_, unit) in spacing.items()}
    units = {axis: _OTHER_NAMES.get(unit, unit) for axis, unit in units.items()}
    result: Spacing = {}
    for axis, (step, _) in spacing.items():
        unit, common = units[axis], units.get("X", "")
        if unit != common and unit in _METRES and common in _METRES:
            step, unit = float(f"{step * _METRES[unit] / _METRES[common]:.12g}"), common
        result[axis] = step, unit or None
    return result
