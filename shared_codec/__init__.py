"""ADIT: one file that previews from its first bytes and is lossless at its last.

It holds images, stacks, scattered samples and tables. These names are the public interface::

    import shared_codec as adit

    blob = adit.encode(image)
    preview = adit.decode(blob, max_bytes=2000)

docs/architecture.md is the map of what lies below them.
"""

from shared_codec import kernels, pictures  # noqa: F401 (kernels notes the time)
from shared_codec.compiling import kernel_status, warmup
from shared_codec.container.header import is_adit
from shared_codec.container.info import Description, Info, Layer, describe, inspect, verify
from shared_codec.container.limits import DEFAULT_MAX_PIXELS, MAX_COLUMNS, MAX_SIDE
from shared_codec.container.original import Layout, Original, Scaling, Span
from shared_codec.errors import (
    AditError,
    DamagedError,
    Message,
    NoPreviewError,
    NotAditError,
    OnlyInPython,
    Option,
    TooLargeError,
    TooNewError,
    TruncatedError,
)
from shared_codec.keywords import (
    DECODE_OPTIONS,
    ENCODE_OPTIONS,
    OPEN_OPTIONS,
    DecodeOptions,
    EncodeOptions,
    FrameOptions,
    Metadata,
    OpenOptions,
    SampleOptions,
    TableOptions,
)
from shared_codec.lazy import LazyArray
from shared_codec.lazy import open as open
from shared_codec.meshing import interpolate, krige, select_samples, triangulate
from shared_codec.options import asks_for_loss, check_names, check_options
from shared_codec.originals import decode_original, describe_original, with_original
from shared_codec.pictures.noise import estimate_noise
from shared_codec.pictures.tolerance import Noise, Tolerance
from shared_codec.reading import (
    decode,
    decode_samples,
    decoded_area,
    decoded_sides,
    fetch,
    load,
    truncate,
)
from shared_codec.samples import Samples
from shared_codec.stacks import FrameReader, StackEncoder, iter_frames
from shared_codec.storage.base import without_secrets
from shared_codec.storage.sources import is_url
from shared_codec.storage.writing import Spool, write_file
from shared_codec.table import Table
from shared_codec.tables import (
    TableDescription,
    TableEncoder,
    decode_table,
    describe_table,
    iter_table,
)
from shared_codec.values.rounding import round_within
from shared_codec.writing import encode, save

__version__ = "2.0.0"

# `open` is public too. It is left out so that ``import *`` does not hide Python's own.
__all__ = [
    "DECODE_OPTIONS",
    "DEFAULT_MAX_PIXELS",
    "ENCODE_OPTIONS",
    "MAX_COLUMNS",
    "MAX_SIDE",
    "OPEN_OPTIONS",
    "AditError",
    "DamagedError",
    "DecodeOptions",
    "Description",
    "EncodeOptions",
    "FrameOptions",
    "FrameReader",
    "Info",
    "Layer",
    "Layout",
    "LazyArray",
    "Message",
    "Metadata",
    "NoPreviewError",
    "Noise",
    "NotAditError",
    "OnlyInPython",
    "OpenOptions",
    "Option",
    "Original",
    "SampleOptions",
    "Samples",
    "Scaling",
    "Span",
    "Spool",
    "StackEncoder",
    "Table",
    "TableDescription",
    "TableEncoder",
    "TableOptions",
    "Tolerance",
    "TooLargeError",
    "TooNewError",
    "TruncatedError",
    "asks_for_loss",
    "check_names",
    "check_options",
    "decode",
    "decode_original",
    "decode_samples",
    "decode_table",
    "decoded_area",
    "decoded_sides",
    "describe",
    "describe_original",
    "describe_table",
    "encode",
    "estimate_noise",
    "fetch",
    "inspect",
    "interpolate",
    "is_adit",
    "is_url",
    "iter_frames",
    "iter_table",
    "kernel_status",
    "krige",
    "load",
    "pictures",
    "round_within",
    "save",
    "select_samples",
    "triangulate",
    "truncate",
    "verify",
    "warmup",
    "with_original",
    "without_secrets",
    "write_file",
]
