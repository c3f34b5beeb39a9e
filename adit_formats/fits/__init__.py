"""FITS files, through astropy: the images' values, every header, and the tables beside them.

The array has the physical values, as astropy gives them. Writing turns those back into the very
integers that were stored.

`reading` and `writing` share `units` and `values`. `layout` says where the pixels lie, or
compresses them again.
"""

from adit_formats.fits.layout import refill
from adit_formats.fits.reading import read
from adit_formats.fits.units import essentials, strip
from adit_formats.fits.writing import write

__all__ = ["essentials", "read", "refill", "strip", "write"]
