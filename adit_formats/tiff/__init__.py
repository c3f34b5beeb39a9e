"""TIFF files, through tifffile: stored values of any type, with every tag that can be kept.

`structure` finds the images in a file, `pixels` decodes a page, and `tags` says what else it holds.
`reading` and `writing` put these together. `exif` adds the directories that tifffile cannot write.
`calibration` finds the spacing. `segments` says where the strips and tiles lie,
and `refilling` puts new ones into an original.
"""

from adit_formats.tiff.reading import read
from adit_formats.tiff.refilling import refill
from adit_formats.tiff.tags import strip
from adit_formats.tiff.writing import write

__all__ = ["read", "refill", "strip", "write"]
