"""Delaunay triangulation of lattice positions, and what is done with one.

`predicates` are the exact tests on which `delaunay` builds, in an `ordering` that keeps it fast.
`render` interpolates over the triangles, by `scanline`. `selection` picks the samples that stand
for a picture: by greedy `removal` and `importance`, by `fitting` a least-squares `surface` (with
`moments` and `relocation`, over a `region`), or `bounded` in error. `kriging` interpolates
without triangles.
"""

from typing import TYPE_CHECKING

from shared_codec.kernels.imports import on_first_use

if TYPE_CHECKING:
    from shared_codec.geometry import delaunay, importance, kriging, render, selection

__all__ = ["delaunay", "importance", "kriging", "render", "selection"]
__getattr__ = on_first_use(__name__, __all__)
