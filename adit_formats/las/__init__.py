"""LAS and LAZ files as tables.

`records` has the points, and `las_frame` all else. `reading` and `writing` join the two, and `new`
makes a frame for a table that has none.
"""

from adit_formats.las.reading import read, strip
from adit_formats.las.writing import write

__all__ = ["read", "strip", "write"]
