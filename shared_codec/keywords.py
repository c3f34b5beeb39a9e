"""The keywords of the public functions, as types: editors complete them and mypy checks them.

`encode` and `decode` say what each means. None stands for the default, but in `channel_axis`.
"""

from collections.abc import Callable, Mapping, Sequence
from decimal import Decimal
from typing import Any, Literal, TypedDict

from numpy.typing import ArrayLike

_Span = slice | tuple[int | None, int | None]
_Pair = tuple[Decimal | float, Decimal | float]


class Metadata(TypedDict, total=False):
    """What a file says about its pixels."""

    #: Bytes that are kept as they are.
    icc_profile: bytes
    exif: bytes
    xmp: bytes
    #: Pixels per inch, ``(x, y)``.
    dpi: tuple[float, float]
    #: Pillow's mode, where shape and dtype do not imply it.
    mode: str
    #: ``(mode, bytes)``, the mode being "RGB", "RGBA" or "CMYK".
    palette: tuple[str, bytes]
    #: A palette index or grey value, an ``(r, g, b)`` key, or bytes of alpha for each index.
    transparency: int | tuple[int, ...] | bytes
    #: Milliseconds: one number, or one for each frame.
    duration: float | Sequence[float | None]
    #: How often an animation plays; 0 is for ever.
    loop: int
    #: A sample at ``(x, y)`` lies at ``origin + scale * (x, y)``. Both come back as decimals.
    origin: _Pair
    scale: _Pair
    channel_names: Sequence[str]
    #: For each channel one of "colour", "alpha", "premultiplied_alpha", "band" and "label".
    channel_roles: Sequence[str]
    #: A letter for each axis of the array, such as "TZCYX".
    axes: str
    #: Any JSON, in which bytes, NaN and infinities may stand too.
    attributes: dict[str, Any]
    #: For any of the first seven keys that differ between frames, a value or None for each frame.
    per_frame: dict[str, Sequence[Any]]


class _Work(TypedDict, total=False):
    threads: int | None
    progress: Callable[[float], object] | None


class EncodeOptions(_Work, total=False):
    """The keywords of `encode`."""

    quality: float | None
    max_bytes: int | None
    psnr: float | None
    ssim: float | None
    density: float | None
    max_error: float | Sequence[float] | None
    max_relative_error: float | None
    max_noise_error: float | None
    noise: Sequence[float] | None
    nodata: float | None
    roi: ArrayLike | None
    roi_max_error: float | None
    perceptual: bool | None
    data_range: float | None
    method: Literal["auto", "raster", "mesh", "tree", "grid"] | None
    progressive: bool | None
    effort: int | None
    channel_axis: int | Literal["auto"] | None
    metadata: Metadata | None
    tile_size: int | None


class _Reading(TypedDict, total=False):
    max_bytes: int | None
    partial: bool | None
    max_pixels: float | None
    storage_options: Mapping[str, Any] | None


class SampleOptions(_Reading, _Work, total=False):
    """The keywords of `decode_samples`."""

    index: int | None


class _Viewing(_Reading, total=False):
    reduce: int | None
    resample: Literal["mean", "nearest", "smooth"] | None


class OpenOptions(_Viewing, total=False):
    """The keywords of `open`."""

    threads: int | None


class FrameOptions(_Viewing, _Work, total=False):
    """The keywords of `iter_frames`."""

    fill: bool | None
    shape: tuple[int, int] | None
    window: tuple[_Span, _Span] | None


class DecodeOptions(FrameOptions, SampleOptions, total=False):
    """The keywords of `decode` and `load`."""


class TableOptions(_Work, total=False):
    """The keywords of `decode_table`."""

    columns: Sequence[str] | None
    box: Sequence[float] | None
    max_pixels: float | None
    storage_options: Mapping[str, Any] | None


TABLE_OPTIONS = tuple(TableOptions.__annotations__)
ENCODE_OPTIONS = tuple(EncodeOptions.__annotations__)
DECODE_OPTIONS = tuple(DecodeOptions.__annotations__)
OPEN_OPTIONS = tuple(OpenOptions.__annotations__)
SAMPLE_OPTIONS = tuple(SampleOptions.__annotations__)
