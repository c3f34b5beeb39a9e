"""The options of the decoder, checked against the file before anything is allocated."""

import math
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from shared_codec.container.header import Header, Source
from shared_codec.container.limits import (
    CHANNELS_PER_PIXEL,
    DEFAULT_MAX_PIXELS,
    MAX_CHANNELS,
    PIXELS_PER_PLANE,
)
from shared_codec.errors import TooLargeError, Unchecked
from shared_codec.options import check_callback, check_count, check_flag, check_names
from shared_codec.samples import check_canvas

REDUCTIONS = (1, 2, 4, 8)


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

    @property
    def part_reduction(self) -> int:
        """By how much parts are reduced: holes are filled at the full size."""
        return 1 if self.fill else self.reduce

    def frames(self, header: Header) -> range:
        """Return the frames that are wanted."""
        if self.index is None:
            return range(header.frames)
        if not -header.frames <= self.index < header.frames:
            raise ValueError(
                f"index {self.index} is out of range: the file has frames 0 to {header.frames - 1}"
            )
        return range(header.frames)[self.index :][:1]

    def size(self, header: Header) -> tuple[int, int]:
        """Return the height and width of the result."""
        return self.shape or (-(-header.height // self.reduce), -(-header.width // self.reduce))

    def check_size(self, header: Header, frames: int) -> None:
        """Refuse to make more than `max_pixels`, for a result of this many frames."""
        if self.shape and not (header.source == Source.SAMPLES or header.has_meshes):
            raise ValueError("shape needs a file of samples or a mesh; use reduce for this one")
        area = math.prod(self.size(header))
        if header.source != Source.SAMPLES:  # Rasters are decoded whole, a group at a time.
            area = max(area, header.height * header.width)
            frames = max(frames, min(header.frames, header.group_length))
        pixels = frames * area * -(-header.channels // CHANNELS_PER_PIXEL)
        if pixels > self.max_pixels:
            remedy = "pass a larger max_pixels if you trust the file"
            if header.source == Source.SAMPLES:
                remedy = "pass shape=(h, w), use decode_samples, or " + remedy
            raise TooLargeError(
                f"decoding shape {header.shape} makes {pixels} pixels, "
                f"over the limit of {self.max_pixels}; {remedy}"
            )
        planes = frames * header.channels * header.tile_count
        if planes > max(self.max_pixels / PIXELS_PER_PLANE, MAX_CHANNELS):
            raise TooLargeError(
                f"decoding shape {header.shape} takes {planes} small planes, as much work as "
                f"{planes * PIXELS_PER_PLANE} pixels, over the limit of {self.max_pixels}; "
                "use iter_frames, or pass a larger max_pixels if you trust the file"
            )


DECODE_OPTIONS = tuple(field.name for field in fields(Request))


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
        raise ValueError(f"{name} takes the number of a frame, not {value!r}")
    return int(value)


def _reduction(name: str, value: Unchecked) -> int:
    if not isinstance(value, numbers.Integral) or value not in REDUCTIONS:
        raise ValueError(f"{name} takes 1, 2, 4 or 8, not {value!r}")
    return int(value)


def _pixel_limit(name: str, value: Unchecked) -> float:
    if not isinstance(value, numbers.Real) or not float(value) >= 1:
        raise ValueError(f"{name} takes a number from 1, or math.inf, not {value!r}")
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
}
