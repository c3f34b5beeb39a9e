"""The EXIF data that an image has now, after the user's changes."""

import contextlib
import struct

from PIL import ExifTags, Image

from shared_codec import pictures

#: The tags of a TIFF file that say how its pixels are stored, or that are kept in another way.
_STRUCTURAL_TAGS = {
    *range(254, 267), 273, *range(277, 285), *range(288, 298), 301, *range(317, 333), 334, 336,
    *range(338, 348), *range(512, 522), *range(529, 533), 700, 34675, 37724, 32997, 32998, 50674,
}  # fmt: skip
_DIRECTORIES = ExifTags.IFD.Exif, ExifTags.IFD.GPSInfo
#: What Pillow raises for EXIF data that it cannot read or write.
FAULTS = (SyntaxError, TypeError, ValueError, OSError, AssertionError, struct.error)


def current_exif(image: Image.Image) -> bytes | None:
    """Return what ``info`` has, with any edits made through ``getexif()``; a TIFF's own tags."""
    stored, cached = _stored(image), image._exif
    if hasattr(image, "tag_v2") and "exif" not in image.info:
        return _descriptive_tags(image)
    # The cache is of the bytes that `info` had then. If the user has changed those, they count.
    if cached is None or (cached._loaded_exif or None) != (stored or None):
        return stored
    original = Image.Exif()
    with contextlib.suppress(*FAULTS):
        original.load(stored or b"")
        if cached.tobytes() != original.tobytes():
            return cached.tobytes() if len(cached) else None
    return stored


def _stored(image: Image.Image) -> bytes | None:
    stored = image.info.get("exif")
    if "exif" not in image.info and isinstance(
        profile := image.info.get(pictures.text.RAW_PROFILE), str
    ):
        with contextlib.suppress(ValueError):
            return bytes.fromhex("".join(profile.split("\n")[3:]))
    return stored.tobytes() if isinstance(stored, Image.Exif) else stored


def _descriptive_tags(image: Image.Image) -> bytes | None:
    """Return those of a TIFF file's tags that say something about the picture."""
    tags, kept = image.getexif(), Image.Exif()
    for tag in set(tags) - _STRUCTURAL_TAGS:
        with contextlib.suppress(*FAULTS):  # One that Pillow cannot write must not fail a save.
            trial = Image.Exif()
            trial[tag] = tags.get_ifd(tag) if tag in _DIRECTORIES else tags[tag]
            trial.tobytes()
            kept[tag] = trial[tag]
    return kept.tobytes() if len(kept) else None
