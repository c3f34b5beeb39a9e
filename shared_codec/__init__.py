"""ADIT: one file that previews from its first bytes and is lossless at its last.

It holds images, stacks and scattered samples. These names are the public interface::

    import shared_codec as adit

    blob = adit.encode(image)
    preview = adit.decode(blob, max_bytes=2000)

docs/architecture.md is the map of what lies below them.
"""

from shared_codec import kernels  # noqa: F401 (it notes the time)
from shared_codec.api import (
    decode,
    decode_samples,
    decoded_sides,
    encode,
    fetch,
    kernel_status,
    load,
    save,
    warmup,
)
from shared_codec.container.contents import truncate
from shared_codec.container.header import is_adit
from shared_codec.container.info import Description, Info, Layer, describe, inspect, verify
from shared_codec.container.limits import DEFAULT_MAX_PIXELS, MAX_SIDE
from shared_codec.container.storage import is_url
from shared_codec.container.writing import write_file
from shared_codec.decoding.request import DECODE_OPTIONS
from shared_codec.errors import (
    AditError,
    DamagedError,
    NotAditError,
    TooLargeError,
    TooNewError,
    TruncatedError,
)
from shared_codec.lazy import OPEN_OPTIONS, LazyArray
from shared_codec.lazy import open as open
from shared_codec.meshing import interpolate, select_samples, triangulate
from shared_codec.options import ENCODE_OPTIONS, asks_for_loss
from shared_codec.samples import Samples
from shared_codec.stacks import StackEncoder, iter_frames

__version__ = "1.1.0"

# `open` is public too. It is left out so that ``import *`` does not hide Python's own.
__all__ = [
    "DECODE_OPTIONS",
    "DEFAULT_MAX_PIXELS",
    "ENCODE_OPTIONS",
    "MAX_SIDE",
    "OPEN_OPTIONS",
    "AditError",
    "DamagedError",
    "Description",
    "Info",
    "Layer",
    "LazyArray",
    "NotAditError",
    "Samples",
    "StackEncoder",
    "TooLargeError",
    "TooNewError",
    "TruncatedError",
    "asks_for_loss",
    "decode",
    "decode_samples",
    "decoded_sides",
    "describe",
    "encode",
    "fetch",
    "inspect",
    "interpolate",
    "is_adit",
    "is_url",
    "iter_frames",
    "kernel_status",
    "load",
    "save",
    "select_samples",
    "triangulate",
    "truncate",
    "verify",
    "warmup",
    "write_file",
]
