"""A chunk of any shape as an ADIT file, and back. Both versions of Zarr use this."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from shared_codec import pictures
from zarr_adit.rounding import rounded, within

#: A frame with fewer pixels, or a thinner one, costs more in overhead than in coding.
_SMALL_FRAME, _THIN_SIDE = 1024, 8
_ROW = 1024


@dataclasses.dataclass(frozen=True, kw_only=True)
class Settings:
    """The options of a codec; see `zarr_adit.AditCodec`."""

    max_error: float | None = None
    max_relative_error: float | None = None
    max_noise_error: float | None = None
    noise: Sequence[float] | None = None
    nodata: float | None = None
    effort: int = 2
    progressive: bool = False
    channel_axis: int | str | None = "auto"

    def __post_init__(self) -> None:
        for name in ("max_error", *pictures.TOLERANCES, "nodata"):
            value = getattr(self, name)
            if value is not None and np.ndim(value):
                raise ValueError(f"{name} takes one number, not {value!r}")
            # JSON has neither NumPy's scalars nor NaN, which comes back as a string.
            value = float(value) if isinstance(value, str) else np.asarray(value).item()
            object.__setattr__(self, name, value)
        object.__setattr__(self, "noise", adit.check_options(dataclasses.asdict(self)).noise)
        if self.max_noise_error and not self.noise:
            raise ValueError(
                "max_noise_error needs noise here, as all chunks must share it; "
                "shared_codec.estimate_noise(array) gives it"
            )
        if self.channel_axis not in ("auto", -1, None):
            raise ValueError(f"channel_axis takes 'auto', -1 or None, not {self.channel_axis!r}")

    def configuration(self) -> dict[str, Any]:
        """Return the options as JSON has them."""
        options = {field.name: getattr(self, field.name) for field in dataclasses.fields(Settings)}
        options["noise"] = self.noise and list(self.noise)
        # Release 1.1 reads any array that does without these.
        options = {
            name: value
            for name, value in options.items()
            if value is not None or name not in (*pictures.TOLERANCES, "noise")
        }
        if self.nodata is not None and not math.isfinite(self.nodata):
            options["nodata"] = str(self.nodata)
        return options


def check_names(configuration: dict[str, Any]) -> dict[str, Any]:
    """Return a configuration, unless it has an option that does not exist."""
    known = [field.name for field in dataclasses.fields(Settings)]
    adit.check_names(configuration, known)
    return configuration


def encode(chunk: NDArray[Any], settings: Settings, fill_value: Any = None) -> bytes:
    """Return the file of a chunk, in which `fill_value` stays exact."""
    has_channels = chunk.ndim >= 3 and chunk.shape[-1] <= pictures.MAX_IMPLIED_CHANNELS
    if settings.channel_axis != "auto":
        has_channels = settings.channel_axis == -1 and chunk.ndim >= 2
    has_channels = has_channels and chunk.shape[-1] <= pictures.MAX_CHANNELS
    bounds = {
        name: getattr(settings, name) for name in ("max_error", *pictures.TOLERANCES, "noise")
    }
    if tolerance := adit.check_options(bounds).tolerance:
        chunk = within(np.atleast_1d(chunk), tolerance, [settings.nodata, fill_value])
    elif settings.max_error and chunk.dtype != bool:
        chunk = rounded(np.atleast_1d(chunk), settings.max_error, [settings.nodata, fill_value])
    pixels = _as_frames(chunk if has_channels else chunk[..., np.newaxis])
    pixels = pixels if has_channels else pixels[..., 0]
    return adit.encode(
        pixels if len(pixels) > 1 else pixels[0],
        nodata=settings.nodata,
        effort=settings.effort,
        progressive=settings.progressive,
        channel_axis=-1 if has_channels else None,
        threads=1,  # Zarr and Dask already work on several chunks at once.
    )


def _as_frames(chunk: NDArray[Any]) -> NDArray[Any]:
    """Return a chunk's pixels, in their order, as (frames, h, w, channels) that code quickly."""
    *sides, channels = chunk.shape
    count = math.prod(sides)
    is_long = count * -(-channels // pictures.MAX_IMPLIED_CHANNELS) > _SMALL_FRAME
    if is_long:
        sides = [side for side in sides if side > 1]
    *_, height, width = 1, 1, *sides
    while is_long and len(sides) > 2 and (height * width < _SMALL_FRAME or width < _THIN_SIDE):
        sides = [*sides[:-2], height * width]  # Each frame becomes a row.
        height, width = sides[-2:]
    is_thin = min(height, width) < _THIN_SIDE and is_long
    if not (is_thin or max(height, width) > adit.MAX_SIDE):
        return chunk.reshape(-1, height, width, channels)
    # Rows of one length, of which the last is filled up. Short rows stay in their columns.
    row = max(min(_ROW, math.isqrt(count)), -(-count // adit.MAX_SIDE))
    row = -(-row // width) * width if width < _THIN_SIDE else row
    padded = np.pad(chunk.reshape(count, channels), ((0, -count % row), (0, 0)), mode="edge")
    return padded.reshape(1, -1, row, channels)


def pixels_in(found: adit.Description) -> int:
    """Return a ``max_pixels`` that lets a chunk's file through."""
    tiles = -(-found.height // found.tile_shape[0]) * -(-found.width // found.tile_shape[1])
    planes = found.frames * found.channels * tiles
    return max(math.prod(found.shape), planes * _SMALL_FRAME, adit.DEFAULT_MAX_PIXELS)


def decode(blob: bytes, size: int, dtype: np.dtype[Any]) -> NDArray[Any]:
    """Return the flat values of a chunk of this size."""
    found = adit.describe(blob)
    padding = math.prod(found.shape) - size
    if not 0 <= padding < min(found.width * found.channels, size) or found.dtype.name != dtype.name:
        raise adit.DamagedError(
            f"a chunk holds {found.shape} {found.dtype}, not {size} values of {dtype}"
        )
    values = adit.decode(blob, threads=1, max_pixels=pixels_in(found))
    return values.reshape(-1)[:size].astype(dtype, copy=False)
