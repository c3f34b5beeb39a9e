"""Point files (``.csv``, ``.tsv``, ``.txt``, ``.xyz``) as samples, and back."""

from adit_formats.points.files import (
    COLUMNS,
    SUFFIXES,
    Points,
    format_points,
    read_points,
    write_points,
)
from adit_formats.points.lattice import MERGES

__all__ = [
    "COLUMNS",
    "MERGES",
    "SUFFIXES",
    "Points",
    "format_points",
    "read_points",
    "write_points",
]
