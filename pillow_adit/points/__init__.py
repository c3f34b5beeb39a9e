"""Point files (``.csv``, ``.tsv``, ``.txt``, ``.xyz``) as samples, and back."""

from pillow_adit.points.files import SUFFIXES, Points, format_points, read_points, write_points
from pillow_adit.points.lattice import MERGES

__all__ = ["MERGES", "SUFFIXES", "Points", "format_points", "read_points", "write_points"]
