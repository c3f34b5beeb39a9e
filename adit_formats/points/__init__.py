"""Point files (``.csv``, ``.tsv``, ``.txt``, ``.xyz``) as tables or samples, and back."""

from adit_formats.points.lattice import MERGES
from adit_formats.points.model import COLUMNS, Points
from adit_formats.points.reading import read_points
from adit_formats.points.writing import SUFFIXES, format_points, format_table, write_points

__all__ = [
    "COLUMNS",
    "MERGES",
    "SUFFIXES",
    "Points",
    "format_points",
    "format_table",
    "read_points",
    "write_points",
]
