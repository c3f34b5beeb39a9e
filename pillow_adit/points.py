"""The first release's name of `adit_formats.points`."""

import sys

from adit_formats.points import (
    MERGES,
    SUFFIXES,
    Points,
    files,
    format_points,
    read_points,
    write_points,
)

__all__ = ["MERGES", "SUFFIXES", "Points", "format_points", "read_points", "write_points"]

sys.modules[f"{__name__}.files"] = files  # That release's pickles of `Points` name this module.
