"""Writes the content of an ADIT file in another format."""

from collections.abc import Mapping
from typing import Any

from PIL import Image

import shared_codec as adit
from adit_formats import libraries, originals, points, table
from adit_formats.content import Warn, ignore, warn_of_lost
from adit_formats.decoded import Decoded, header_in
from adit_formats.surveys import export
from adit_hook import FORMAT
from shared_codec import pictures

_SAMPLE_OPTIONS = ("max_bytes", "partial", "index", "max_pixels")
_OF_SAMPLES = ("origin", "scale", "channel_names", "attributes")
_PICTURE_TYPES = ("b1", "u1", "u2")
_ANY_VALUES = ("TIFF", "FITS", "NIfTI", "NumPy")
#: With these keys of the metadata, only TIFF holds it all.
_BEYOND_PNG = {"axes", "channel_names", "origin", "scale"}


def natural_suffix(file: adit.LazyArray, is_whole: bool = True) -> str:
    """Return the suffix of the source's format, or of a common one that loses nothing."""
    if is_whole and (suffix := originals.suffix_of(file)):
        return suffix
    description = file.description
    metadata, dtype = description.metadata, description.dtype.str[1:]
    header = header_in(metadata)
    if header.get("format") == table.LAS.name:
        return table.LAS.suffixes[bool(header.get("is_compressed"))]
    if description.is_samples or description.is_table:
        return ".csv"
    if header.get("format") in table.BY_NAME:
        return table.BY_NAME[header["format"]].suffixes[bool(header.get("is_gzipped")) and -1]
    if dtype == "b1" and description.channels > 1:
        return ".npy"
    frame_modes = {metadata.get("mode", "P"), *metadata.get("per_frame", {}).get("mode", ())}
    is_png = (
        dtype in _PICTURE_TYPES
        and description.channels <= len("RGBA")
        and frame_modes <= set(pictures.DISPLAY_MODES)
        and metadata.get("channel_roles", ["alpha"])[-1] in ("colour", "alpha")
        and description.nodata is None
        and _BEYOND_PNG.isdisjoint(metadata)
    )
    is_animation = not {"duration", "loop"}.isdisjoint(metadata)
    is_deep_colour = dtype == "u2" and description.channels > 1
    fits = not description.is_stack or (is_animation and not is_deep_colour)
    return ".png" if is_png and fits else ".tif"


def convert(
    file: adit.LazyArray, suffix: str, options: Mapping[str, Any], stretch: bool, warn: Warn
) -> bytes | adit.Spool:
    """Decode a file and return it in the format of this suffix.

    Parameters
    ----------
    file, suffix
        The ADIT file, and the new suffix in lower case.
    options
        Those of `adit.decode`, ``width``, and for a table ``box``, ``classes`` and ``cell``.
    stretch
        Whether to map the range of the values to 8 bits.
    warn
        Takes a message about what cannot be kept.
    """
    with libraries.tamed(ignore, options.get("max_pixels")):  # The source may have had its faults.
        if not stretch and (original := originals.restored(file, suffix, options)):
            return original
    is_table = file.description.is_table
    if is_table and export.holds_rows(suffix):
        return export.write_rows(file, suffix, options, warn)
    options = options if is_table else _for_picture(file.description, suffix, options)
    target = _format_for(suffix)
    if target is table.POINTS:
        return _to_points(adit.fetch(file, options.get("max_bytes")), suffix, options, warn)
    with libraries.tamed(warn, options.get("max_pixels")):
        writer = target.load()
        decoded, grid = (
            export.heights(file, options) if is_table else (Decoded.of(file, options), None)
        )
        if grid and target.name == "TIFF" and not stretch:
            return export.as_geotiff(decoded, grid, file)
        # A rendering of points is only a picture of them, so it may be scaled to fit the format.
        fits = decoded.array.dtype.str[1:] in _PICTURE_TYPES or target.name in _ANY_VALUES
        if stretch or ((decoded.info.is_samples or is_table) and not fits):
            decoded = decoded.stretched(warn)
        return writer.write(decoded, suffix, warn)


def _for_picture(info: adit.Description, suffix: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the options of `adit.decode`."""
    for_tables = [f"--{name}" for name in export.OPTIONS if name in options]
    for_tables += [suffix] * (suffix in (*table.LAS.suffixes, export.MESH_SUFFIX))
    if for_tables:
        raise ValueError(f"{for_tables[0]} needs a table of points, and this file holds none")
    chosen = dict(options)
    if width := chosen.pop("width", None):
        chosen["shape"] = max(round(width * info.height / info.width), 1), width
    return chosen


def _format_for(suffix: str) -> table.Format:
    """Return the format of a suffix. Pillow's other writers serve for export, and are read back."""
    found, name = table.BY_SUFFIX.get(suffix), Image.registered_extensions().get(suffix)
    if found and found.module != "pillow":
        return found
    if name not in Image.SAVE or name == FORMAT:
        raise ValueError(
            f"cannot write {suffix or 'a name without a suffix'}; try .png, .tif, .npy"
        )
    return table.Format(name, "pillow", (suffix,))


def _to_points(blob: bytes, suffix: str, options: Mapping[str, Any], warn: Warn) -> bytes:
    for name in options:
        if name not in (*_SAMPLE_OPTIONS, "threads", "progress"):
            raise ValueError(f"--{name} applies to pictures, not to a point file")
    chosen = {name: value for name, value in options.items() if name in _SAMPLE_OPTIONS}
    found = points.Points.from_adit(blob, **chosen)
    lost = sorted(found.metadata.keys() - _OF_SAMPLES)
    others = found.metadata.get("attributes", {}).keys() - {points.COLUMNS}
    warn_of_lost([*lost, *["attributes"] * bool(others)], warn)
    return points.format_points(found, suffix)
