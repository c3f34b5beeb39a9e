"""The options of the decoder, checked against the file before anything is allocated."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from shared_codec.container.header import Header, Part, Source
from shared_codec.container.info import Description
from shared_codec.container.limits import (
    CHANNELS_PER_PIXEL,
    DEFAULT_MAX_PIXELS,
    MAX_CHANNELS,
    MAX_SIDE,
    PIXELS_PER_PLANE,
    WORKING_BYTES,
    WORKING_BYTES_PER_BYTE,
)
from shared_codec.errors import (
    TRUST,
    Message,
    OnlyInPython,
    Option,
    TooLargeError,
    Unchecked,
    refusal,
)
from shared_codec.keywords import DECODE_OPTIONS
from shared_codec.options import check_callback, check_count, check_flag, check_names
from shared_codec.pictures.reduction import MAX_FIRST_FACTOR
from shared_codec.samples import check_canvas
from shared_codec.storage.base import StorageOptions

_PIXELS_PER_BYTE = 16
_RESAMPLINGS = ("mean", "nearest", "smooth")


@dataclass(frozen=True)
class Request:
    """What `decode` was asked for; see there."""

    max_bytes: int | None = None
    partial: bool = False
    reduce: int = 1
    index: int | None = None
    fill: bool = False
    shape: tuple[int, int] | None = None
    max_pixels: float = DEFAULT_MAX_PIXELS
    threads: int | None = None
    progress: Callable[[float], object] | None = None
    window: tuple[slice, slice] | None = None
    resample: str = "mean"
    storage_options: StorageOptions | None = field(default=None, repr=False)
    #: No option: the working memory that is left, if `max_pixels` is the default or less.
    spare_bytes: float = WORKING_BYTES

    def for_file(self, size: int) -> "Request":
        """Return the request with the working memory that a file of this size may take."""
        trust = max(self.max_pixels / DEFAULT_MAX_PIXELS, 1)
        return replace(self, spare_bytes=trust * WORKING_BYTES + WORKING_BYTES_PER_BYTE * size)

    def limit_in_pieces(self, size: int) -> float:
        """Return `max_pixels` for a result that need not be in memory, from a file of this size."""
        is_default = self.max_pixels == DEFAULT_MAX_PIXELS
        return max(self.max_pixels, _PIXELS_PER_BYTE * size * is_default)

    def check_size_in_pieces(self, header: Header, size: int, least_pixels: int = 0) -> None:
        """Refuse a result that is too large even for a temporary file."""
        pixels = (
            header.frames * math.prod(self.size(header)) * -(-header.channels // CHANNELS_PER_PIXEL)
        )
        if (pixels := max(pixels, least_pixels)) > (limit := self.limit_in_pieces(size)):
            cause = f"the result is as much as {pixels} pixels, over the limit of {limit}; "
            raise TooLargeError(Message(cause, TRUST))

    def reserving(self, count: int) -> "Request":
        """Return the request with so many bytes less to spare, or refuse."""
        if count > self.spare_bytes:
            raise TooLargeError(
                Message(
                    "decoding this would take far more memory than the file and its picture "
                    "together; ",
                    TRUST,
                )
            )
        return replace(self, spare_bytes=self.spare_bytes - count) if count > 0 else self

    @property
    def part_reduction(self) -> int:
        """By how much parts are reduced. Holes are filled at the full size."""
        return 1 if self.fill else min(self.reduce, MAX_FIRST_FACTOR)

    def needs_all(self, header: Header) -> bool:
        """Tell whether a window is cut from the whole picture, and not made from its own tiles."""
        return self.fill or self.shape is not None or header.source == Source.SAMPLES

    def area(self, header: Header | Description) -> tuple[range, range]:
        """Return the rows and columns of the window, widened to whole blocks of `reduce`."""
        height, width = header.height, header.width
        if self.window is None:
            return range(height), range(width)
        rows, columns = range(height)[self.window[0]], range(width)[self.window[1]]
        if not (rows and columns):
            raise ValueError(
                f"the window holds no pixel of the picture, which is {height} x {width}"
            )
        return _widened(rows, self.reduce, height), _widened(columns, self.reduce, width)

    def block(self, header: Header, frames: range) -> Part:
        """Return what must be decoded of these frames."""
        whole = range(header.height), range(header.width)
        return Part(frames, *(whole if self.needs_all(header) else self.area(header)))

    def frames(self, header: Header) -> range:
        """Return the frames that are wanted."""
        if self.index is None:
            return range(header.frames)
        if not -header.frames <= self.index < header.frames:
            raise ValueError(
                f"index {self.index} is out of range: the file has frames 0 to {header.frames - 1}"
            )
        return range(header.frames)[self.index :][:1]

    def size(self, header: Header | Description) -> tuple[int, int]:
        """Return the height and width of the result."""
        rows, columns = self.area(header)
        return self.shape or (len(rows[:: self.reduce]), len(columns[:: self.reduce]))

    def check_size(self, header: Header, frames: int) -> None:
        """Refuse to make more than `max_pixels`, for a result of this many frames."""
        if self.shape and not (header.source == Source.SAMPLES or header.has_meshes):
            raise ValueError("shape needs a file of samples or a mesh; use reduce for this one")
        area = math.prod(self.size(header))
        tiles = header.tile_count
        if header.source != Source.SAMPLES:  # Rasters are decoded by whole tiles and groups.
            _, rows, columns = self.block(header, range(0))
            rows = _widened(rows, header.tile_height, header.height)
            columns = _widened(columns, header.tile_width, header.width)
            area = max(area, len(rows) * len(columns))
            tiles = len(rows[:: header.tile_height]) * len(columns[:: header.tile_width])
            frames = max(frames, min(header.frames, header.group_length))
        pixels = frames * area * -(-header.channels // CHANNELS_PER_PIXEL)
        if pixels > self.max_pixels:
            remedy = TRUST
            if header.source == Source.SAMPLES:
                samples = OnlyInPython("=(h, w), use decode_samples")
                remedy = Message("pass ", Option("shape"), samples, ", or ", TRUST)
            cause = f"decoding shape {header.shape} makes {pixels} pixels, over the limit of "
            raise TooLargeError(Message(cause, f"{self.max_pixels}; ", remedy))
        planes = frames * header.channels * tiles
        if planes > max(self.max_pixels / PIXELS_PER_PLANE, MAX_CHANNELS):
            raise TooLargeError(
                Message(
                    f"decoding shape {header.shape} takes {planes} small planes, as much work as "
                    f"{planes * PIXELS_PER_PLANE} pixels, over the limit of {self.max_pixels}; ",
                    OnlyInPython("use iter_frames, or "),
                    TRUST,
                )
            )


def _widened(span: range, step: int, limit: int) -> range:
    return range(span.start - span.start % step, min(-(-span.stop // step) * step, limit))


def check_request(given: Mapping[str, Any]) -> Request:
    """Return the options of `decode`, or raise a ValueError that names the first bad one."""
    check_names(given, DECODE_OPTIONS)
    values = {name: value for name, value in given.items() if value is not None}
    request = Request(**{name: _CHECKS[name](name, value) for name, value in values.items()})
    if request.shape and request.reduce > 1:
        raise ValueError("shape and reduce each set the size of the picture; give one")
    return request


def _index(name: str, value: Unchecked) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise refusal(name, "the number of a frame", value)
    return int(value)


def _reduction(name: str, value: Unchecked) -> int:
    factor = int(value) if isinstance(value, numbers.Integral) else 0
    if not 1 <= factor <= MAX_SIDE or factor.bit_count() > 1:
        raise refusal(name, "a power of two: 1, 2, 4, 8 and so on", value)
    return factor


def _window(name: str, value: Any) -> tuple[slice, slice]:
    try:
        rows, columns = (span if isinstance(span, slice) else slice(*_pair(span)) for span in value)
        if rows.indices(1)[2] == columns.indices(1)[2] == 1:
            return rows, columns
    except (TypeError, ValueError):
        pass
    takes = "rows and columns, as ((top, bottom), (left, right)) or two slices without a step"
    raise refusal(name, takes, value)


def _pair(span: Any) -> tuple[Any, Any]:
    start, stop = span
    return start, stop


def _resampling(name: str, value: Unchecked) -> str:
    if not isinstance(value, str) or value not in _RESAMPLINGS:
        raise refusal(name, '"mean", "nearest" or "smooth"', value)
    return value


def _pixel_limit(name: str, value: Unchecked) -> float:
    if not isinstance(value, numbers.Real) or not float(value) >= 1:
        raise refusal(name, "a number from 1, or math.inf", value)
    return value  # type: ignore[return-value]


_CHECKS: dict[str, Callable[[str, Unchecked], Any]] = {
    "max_bytes": lambda _, value: value,  # The container knows the least that will do.
    "partial": check_flag,
    "reduce": _reduction,
    "index": _index,
    "fill": check_flag,
    "shape": lambda _, value: check_canvas(value),
    "max_pixels": _pixel_limit,
    "threads": check_count,
    "progress": check_callback,
    "window": _window,
    "resample": _resampling,
    "storage_options": lambda _, value: value,  # And each storage its own.
}
