"""Files with attributes, axes and channel roles, and arrays of many dimensions."""

import math

import numpy as np

import shared_codec as adit
from tools.conformance.recipes import picture

_ATTRIBUTES = {
    "text": "5 \N{MICRO SIGN}m \N{MICROSCOPE}",
    "numbers": [0, -1.5, 2**70, math.inf, None, True],
    "bytes": b"\x00\xff\x10",
    "$bytes": {"$float": "not a float"},
}


def files() -> dict[str, bytes]:
    """Return all files by name."""
    volumes = (np.indices((2, 3, 2, 8, 9)).sum(axis=0) * 9).astype(np.uint8)
    roles = "colour", "band", "premultiplied_alpha", "alpha"
    return {
        "metadata-attributes": adit.encode(picture(8, 8), metadata={"attributes": _ATTRIBUTES}),
        "metadata-roles": adit.encode(picture(8, 8, 4), metadata={"channel_roles": roles}),
        "metadata-axes-frames": adit.encode(volumes, channel_axis=None, metadata={"axes": "TZQYX"}),
        "metadata-axes-channels": adit.encode(volumes, metadata={"axes": "TZCYX"}),
        "metadata-axes-between": adit.encode(volumes, metadata={"axes": "TCZYX"}),
        "metadata-axes-last": adit.encode(np.moveaxis(volumes, 2, -1), metadata={"axes": "TZYXC"}),
    }
