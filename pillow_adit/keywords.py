"""The keywords of a save: ours, and those that programs pass to any of Pillow's writers."""

import numbers
import warnings
from collections.abc import Mapping
from typing import Any

from PIL import Image

import shared_codec as adit
from pillow_adit import text

#: The keys of ``Image.info`` that are stored for each frame.
FRAME_PROPERTIES = ("transparency", "icc_profile", "exif", "xmp", "dpi", "duration")
#: The metadata that the hosts take as plain keywords.
METADATA_OPTIONS = (*FRAME_PROPERTIES, "loop")
_KNOWN = (*adit.ENCODE_OPTIONS, *METADATA_OPTIONS, "attributes", "comment", "pnginfo", "lossless")
_ASKING_FOR_LOSS = ("quality", "max_bytes", "psnr", "ssim", "density", "max_error", "perceptual")
#: What Pillow's own writers take, and what its readers leave in ``info``, which programs pass on.
_OF_OTHER_FORMATS = frozenset(
    """
    adobe adobe_transform advanced allow_mixed alpha_premultiplied alpha_quality append artist
    aspect autotiling background bbox big_tiff bitmap_format bits blend blp_version chromaticity
    cinema_mode codeblock_size codec compress_level compress_type compression copyright date_time
    default_image description dictionary disposal exact extension extra format gamma id_section
    include_color_table interlace irreversible jfif jfif_density jfif_unit jfif_version keep_rgb
    kmax kmin max_threads mct minimize_size no_jp2 num_resolutions offset optimise optimize
    orientation palette photoshop pixel_format plt precinct_size progression qtables quality_layers
    quality_mode range resolution resolution_unit restart_marker_blocks restart_marker_rows rle
    save_all signed sizes smooth software speed srgb streamtype strip_size subsampling tiffinfo
    tile_cols tile_offset tile_rows tile_size timestamp version x_resolution y_resolution
    """.split()  # noqa: SIM905
)
_CALLER_OF_SAVE = 6  # Past our saver, the hook's stub and `Image.save`.


def for_pillow(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that mean something here, and warn of any that no format has.

    Pillow has emptied the file by now, so an error would cost the user the old picture.
    """
    for name in keywords.keys() - {*_KNOWN, *_OF_OTHER_FORMATS}:
        warnings.warn(f"{_unknown(name)}; it is ignored", stacklevel=_CALLER_OF_SAVE)
    kept = {name: value for name, value in keywords.items() if name in _KNOWN}
    if isinstance(kept.get("method"), numbers.Integral):  # WebP's.
        del kept["method"]
    if isinstance(kept.get("tile_size"), tuple | list):  # JPEG 2000's.
        del kept["tile_size"]
    if isinstance(quality := kept.get("quality"), str) or quality == -1:  # JPEG's presets.
        del kept["quality"]
    return kept


def split_options(keywords: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the codec's options and the metadata among a host's keywords.

    Raises
    ------
    ValueError
        For a keyword that is neither, and that no writer of Pillow's takes.
    """
    for name in keywords:
        if name not in _KNOWN and name not in _OF_OTHER_FORMATS:
            raise ValueError(_unknown(name))
    dropped = _ASKING_FOR_LOSS if keywords.get("lossless") else ()
    options = {
        name: keywords[name] for name in adit.ENCODE_OPTIONS if name in keywords.keys() - dropped
    }
    metadata = options.pop("metadata", None) or {}
    if not isinstance(metadata, Mapping):
        raise ValueError(f"metadata takes a dict, not {type(metadata).__name__}")
    plain = {key: keywords[key] for key in (*METADATA_OPTIONS, "attributes") if key in keywords}
    metadata = {**metadata, **plain}
    if isinstance(metadata.get("exif"), Image.Exif):
        metadata["exif"] = metadata["exif"].tobytes()
    if given := text.text_of_keywords(keywords):
        metadata["attributes"] = text.with_text(metadata.get("attributes"), given)
    return options, metadata


def _unknown(name: str) -> str:
    return f"unknown option {name!r}; the options are {', '.join(_KNOWN)}"
