"""The picture formats that Pillow reads exactly, and those that it writes."""

from adit_formats.pillow.images import CARRIED, check_alpha, images_of, info_of
from adit_formats.pillow.reading import content_of, frames_of, read
from adit_formats.pillow.writing import loses_duration, save, write

__all__ = [
    "CARRIED",
    "check_alpha",
    "content_of",
    "frames_of",
    "images_of",
    "info_of",
    "loses_duration",
    "read",
    "save",
    "write",
]
