"""What is read from a file, and how its losses are told."""

from collections.abc import Callable
from typing import Any, NamedTuple

from numpy.typing import NDArray

import shared_codec as adit

#: Takes a message about what cannot be kept.
Warn = Callable[[str], None]

WAY_OUT = "write .tif or .npy, or use --stretch for an 8-bit picture"


class Content(NamedTuple):
    """An array or samples, and the options of `adit.encode` that store them faithfully."""

    data: NDArray[Any] | adit.Samples
    options: dict[str, Any]


def warn_of_lost(keys: list[str], warn: Warn) -> None:
    """Tell of the metadata that is not kept, if there is any."""
    if keys:
        warn(f"not kept: {', '.join(keys)}")
