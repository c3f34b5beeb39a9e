"""Print a digest of the encoder's files for fixed inputs: ``python -m tools.conformance.digests``.

The lines are the same on every processor, and before and after a change that only tidies.
"""

import hashlib
from collections.abc import Iterator

import numpy as np

import shared_codec as adit
from tools.conformance import fast_recipes, pyramid_recipes, recipes, table_recipes

_DIGITS = 16


def _searches() -> Iterator[tuple[str, bytes]]:
    """Yield files of searches in which many candidates tie, as they do in flat areas."""
    colour = recipes.picture(64, 80, 3, noise=0.01) // 32 * 32
    for name, picture in {"colour": colour, "grey": np.ascontiguousarray(colour[..., 0])}.items():
        for options in (
            *({"method": method, "density": 0.05} for method in ("tree", "mesh")),
            *({"method": method, "max_bytes": 300} for method in ("mesh", "grid")),
            {"method": "mesh", "max_error": 40},
            *({"quality": quality} for quality in (30, 50, 75, 90)),
            {"ssim": 0.9, "perceptual": True},
            *({"effort": 3, "method": "raster", "max_bytes": size} for size in (300, 900)),
            *({"effort": 3, "quality": quality} for quality in (30, 75)),
        ):
            yield f"{name} {options}", adit.encode(picture, **options)


def digests() -> list[str]:
    """Return a line for each file."""
    files = recipes.files() | fast_recipes.files() | pyramid_recipes.files() | dict(_searches())
    files |= table_recipes.files()
    return [f"{hashlib.sha256(blob).hexdigest()[:_DIGITS]} {name}" for name, blob in files.items()]


if __name__ == "__main__":
    print(*digests(), sep="\n")
