"""What asks for loss, what it may touch, and against what it is measured."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from shared_codec.pictures.frames import values_of
from shared_codec.pictures.modes import has_palette

#: Each of these options sets the size of the file, so only one can be given.
TARGETS = ("quality", "max_bytes", "psnr", "ssim", "density")
#: Each of these sets a bound that depends on the value.
TOLERANCES = ("max_relative_error", "max_noise_error")
#: Without these options nothing is lost.
LOSSY_OPTIONS = (*TARGETS, "max_error", *TOLERANCES, "noise", "perceptual")


def has_labels(metadata: Mapping[str, Any]) -> bool:
    """Tell whether values stand for classes or a palette's colours, and so have no mean."""
    return has_palette(metadata) or "label" in (metadata.get("channel_roles") or ())


def refuse_to_draw_labels(metadata: Mapping[str, Any]) -> None:
    """Raise a ValueError if the metadata of samples or of a mesh calls a channel labels."""
    if "label" in (metadata.get("channel_roles") or ()):
        raise ValueError(
            "samples and meshes are drawn by interpolation, which would invent labels; "
            "store the labels as an array, with nodata where there are none"
        )


def needs_exact_values(metadata: Mapping[str, Any], nodata: Any = None) -> bool:
    """Tell whether a value that is a little off would show a false colour.

    That is so for labels, the indices of a palette, and a transparent colour unless it is `nodata`.
    """
    keys = values_of(metadata, "transparency")
    return has_labels(metadata) or any(np.ndim(key) or key != nodata for key in keys)


def peak_of(lowest: float, highest: float, dtype: np.dtype[Any]) -> float:
    """Return the range against which errors count, for data between these values.

    That is the dtype's for 8 bits, that of the bits in use for wider integers, and the data's own
    for floats.
    """
    if dtype.kind == "f":
        return highest - lowest or 1.0
    if dtype.itemsize == 1:
        return 1 if dtype.kind == "b" else 255
    return (1 << max(int(highest) - min(int(lowest), 0), 1).bit_length()) - 1
