"""The coders. Each turns integer codes into the payload of a layer, and back.

`table` lists them, and docs/how-it-works.md explains them. `planes` is how they hold a picture.
Write ``coders.pyramid.encode(...)``: each is imported on first use.
"""

from typing import TYPE_CHECKING

from shared_codec.kernels.imports import on_first_use

if TYPE_CHECKING:
    from shared_codec.coders import (
        cells,
        contours,
        correction,
        deltas,
        fast,
        grid,
        interval,
        low_bits,
        mask,
        masks,
        mesh,
        motion,
        pyramid,
        repeats,
        sparse,
        stored,
        tree,
    )

__all__ = [
    "cells",
    "contours",
    "correction",
    "deltas",
    "fast",
    "grid",
    "interval",
    "low_bits",
    "mask",
    "masks",
    "mesh",
    "motion",
    "pyramid",
    "repeats",
    "sparse",
    "stored",
    "tree",
]
__getattr__ = on_first_use(__name__, __all__)
