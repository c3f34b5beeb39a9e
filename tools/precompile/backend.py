"""hatchling's build backend, which asks for the compilers only where a library will be tried."""

import os
from typing import Any

from hatchling import build
from hatchling.build import (
    build_editable,
    build_sdist,
    build_wheel,
    get_requires_for_build_editable,
    get_requires_for_build_sdist,
)

from tools.precompile import targets

__all__ = [
    "build_editable",
    "build_sdist",
    "build_wheel",
    "get_requires_for_build_editable",
    "get_requires_for_build_sdist",
    "get_requires_for_build_wheel",
]


def get_requires_for_build_wheel(config_settings: dict[str, Any] | None = None) -> list[str]:
    """Return what building a wheel needs. numba is not pinned: a pin could fail an install."""
    needed = build.get_requires_for_build_wheel(config_settings)
    target = targets.chosen()
    if target is None or os.environ.get("ADIT_KERNELS") == "numba":
        return needed
    zig = "ziglang>=0.17,<0.18"  # The link for Windows calls its inner tools.
    return [*needed, "numba>=0.62", "numpy>=2.0", *[zig] * (target.compiler is None)]
