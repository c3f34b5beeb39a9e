"""DICOM files, through pydicom: the stored values, and the data set without them.

`reading` and `writing` share `data_sets`. `pixels` says where the values lie, or compresses them.
"""

from adit_formats.dicom.data_sets import strip
from adit_formats.dicom.reading import read, refill
from adit_formats.dicom.writing import write

__all__ = ["read", "refill", "strip", "write"]
