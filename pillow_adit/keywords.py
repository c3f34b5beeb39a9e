"""The keywords of a save: ours, and those that programs pass to any of Pillow's writers."""

import io
import numbers
import warnings
from collections.abc import Mapping
from typing import Any

from PIL import Image

import shared_codec as adit
from shared_codec import pictures

_TEXT = ("attributes", "comment", "pnginfo", pictures.text.HAS_COVER)
_KNOWN = (*adit.ENCODE_OPTIONS, *pictures.METADATA_KEYWORDS, *_TEXT, "lossless")
#: Other writers have options of these names, with values of their own.
_SHARED_OPTIONS = ("quality", "method", "tile_size", "progressive")
#: What Pillow's own writers take, and what its readers leave in ``info``, which programs pass on.
_OF_OTHER_FORMATS = frozenset(
    """
    adobe adobe_transform advanced allow_mixed alpha_premultiplied alpha_quality append artist
    aspect autotiling background bbox big_tiff bitmap_format bits blend blp_version chromaticity
    cinema_mode codeblock_size codec compress_level compress_type compression copyright date_time
    description dictionary disposal exact extension extra format gamma id_section
    include_color_table interlace irreversible jfif jfif_density jfif_unit jfif_version keep_rgb
    kmax kmin max_threads mct minimize_size no_jp2 num_resolutions offset optimise optimize
    orientation palette photoshop pixel_format plt precinct_size progression qtables quality_layers
    quality_mode range resolution resolution_unit restart_marker_blocks restart_marker_rows rle
    save_all signed sizes smooth software speed srgb streamtype strip_size subsampling tiffinfo
    tile_cols tile_offset tile_rows tile_size timestamp version x_resolution y_resolution
    """.split()  # noqa: SIM905
)
_CALLER_OF_SAVE = 7  # Past our saver, the hook's stub and `Image.save`.


def for_pillow(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that mean something here, and warn of any that no format has.

    Pillow has emptied the file by now, so an error would cost the user the old picture.
    """
    for name in keywords.keys() - {*_KNOWN, *_OF_OTHER_FORMATS}:
        try:
            adit.check_names([name], _KNOWN)
        except ValueError as error:
            _ignore(error)
    kept = {name: value for name, value in keywords.items() if name in _KNOWN}
    if isinstance(kept.get("method"), numbers.Integral):  # WebP's.
        del kept["method"]
    if isinstance(kept.get("tile_size"), tuple | list):  # JPEG 2000's.
        del kept["tile_size"]
    if isinstance(quality := kept.get("quality"), str) or quality == -1:  # JPEG's presets.
        del kept["quality"]
    for name in kept.keys() & _SHARED_OPTIONS:
        try:
            adit.check_options({name: kept[name]})
        except ValueError as error:
            _ignore(error)
            del kept[name]
    return kept


def storable(properties: Mapping[str, Any], mode: str) -> dict[str, Any]:
    """Return those of a frame's properties that a file can hold, and warn of the others."""
    kept = {}
    for key, value in properties.items():
        try:
            adit.check_options({"metadata": {key: value}})
            is_index = key == "transparency" and mode in pictures.PALETTE_MODES
            if is_index and not pictures.is_palette_transparency(value):
                raise ValueError(f"the transparency {value!r} is no index of a palette")
            kept[key] = value
        except ValueError as error:
            _ignore(error)
    return kept


def split_keywords(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the codec's options and the metadata among a host's keywords.

    Raises
    ------
    ValueError
        For a keyword that is neither, and that no writer of Pillow's takes.
    """
    adit.check_names(keywords.keys() - _OF_OTHER_FORMATS, _KNOWN)
    dropped = pictures.LOSSY_OPTIONS if keywords.get("lossless") else ()
    options = {
        name: keywords[name] for name in adit.ENCODE_OPTIONS if name in keywords.keys() - dropped
    }
    metadata = options.pop("metadata", None) or {}
    if not isinstance(metadata, Mapping):
        raise ValueError(f"metadata takes a dict, not {type(metadata).__name__}")
    plain = {
        key: keywords[key] for key in (*pictures.METADATA_KEYWORDS, "attributes") if key in keywords
    }
    metadata = {**metadata, **plain}
    if isinstance(metadata.get("exif"), Image.Exif):
        metadata["exif"] = metadata["exif"].tobytes()
    if given := text_of_keywords(keywords):
        metadata["attributes"] = pictures.text.with_text(metadata.get("attributes"), given)
    return options, metadata


def text_of_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the entries that ``pnginfo`` and ``comment`` give; None for one to leave out."""
    found: dict[str, Any] = {}
    chunks: Any = keywords.get("pnginfo")
    if hasattr(chunks, "chunks"):
        stream = io.BytesIO()
        Image.new("1", (1, 1)).save(stream, "PNG", pnginfo=chunks)
        with Image.open(stream) as image:
            image.load()
            found = pictures.text.text_in(image.info)
        found |= {name.decode(): data for name, data, *_ in chunks.chunks if name == b"cICP"}
    if pictures.text.HAS_COVER in keywords:
        found[pictures.text.HAS_COVER] = bool(keywords[pictures.text.HAS_COVER]) or None
    return found | ({"comment": keywords["comment"]} if "comment" in keywords else {})


def _ignore(error: ValueError) -> None:
    warnings.warn(f"{error}; it is ignored", stacklevel=_CALLER_OF_SAVE)
