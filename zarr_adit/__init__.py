"""A Zarr 3 codec that stores each chunk as an ADIT file.

Zarr finds it by its entry point, so reading an array needs no import of this package.
"""

import asyncio
import dataclasses
import math
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer
from zarr.registry import register_codec

import shared_codec as adit

__all__ = ["AditCodec"]

_NAME = "adit"
_MOST_IMPLIED_CHANNELS = 4


@dataclasses.dataclass(frozen=True, kw_only=True)
class AditCodec(ArrayBytesCodec):
    """The serializer of a Zarr array of booleans, integers or floats, in any dimensions.

    The last two axes of a chunk (before the channels) are rows and columns, and all axes before
    them count frames. Use it with ``compressors=None``.

    Parameters
    ----------
    max_error : number, optional
        No value is further off than this. The default is lossless.
    nodata : number, optional
        A value, or NaN, that marks holes. It stays exact.
    effort : {1, 2, 3}
        Time against size.
    progressive : bool
        Whether a chunk's first bytes give a preview. Zarr makes no use of that.
    channel_axis : {"auto", -1, None}
        Whether the last axis holds channels. "auto" says so for a chunk of three or more
        dimensions whose last side is at most 4.
    """

    is_fixed_size = False

    max_error: float | None = None
    nodata: float | None = None
    effort: int = 2
    progressive: bool = False
    channel_axis: int | str | None = "auto"

    def __post_init__(self) -> None:
        for name in ("max_error", "nodata"):
            value = getattr(self, name)
            if value is not None and np.ndim(value):
                raise ValueError(f"{name} takes one number, not {value!r}")
            # JSON has neither NumPy's scalars nor NaN, which comes back as a string.
            value = float(value) if isinstance(value, str) else np.asarray(value).item()
            object.__setattr__(self, name, value)
        if self.max_error is not None and not 0 <= self.max_error < math.inf:
            raise ValueError(f"max_error takes a number from 0, not {self.max_error!r}")
        if self.effort not in (1, 2, 3):
            raise ValueError(f"effort takes 1, 2 or 3, not {self.effort!r}")
        if self.channel_axis not in ("auto", -1, None):
            raise ValueError(f"channel_axis takes 'auto', -1 or None, not {self.channel_axis!r}")

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Return the codec that an array's metadata describes."""
        configuration = data.get("configuration") or {}
        known = [field.name for field in dataclasses.fields(cls)]
        for name in configuration:
            if name not in known:
                raise ValueError(f"unknown option {name!r}; the options are {', '.join(known)}")
        return cls(**configuration)

    def to_dict(self) -> dict[str, Any]:
        """Return the codec's entry in an array's metadata."""
        configuration = dataclasses.asdict(self)
        if self.nodata is not None and not math.isfinite(self.nodata):
            configuration["nodata"] = str(self.nodata)
        return {"name": _NAME, "configuration": configuration}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Refuse a dtype that ADIT cannot hold, when the array is made."""
        dtype = array_spec.dtype.to_native_dtype()
        if dtype.kind not in "biuf":
            raise ValueError(f"the adit codec holds booleans, integers and floats, not {dtype}")
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        """Raise NotImplementedError, as every codec of variable size does."""
        raise NotImplementedError

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        blob = await asyncio.to_thread(self._encode, chunk_data.as_numpy_array())
        return chunk_spec.prototype.buffer.from_bytes(blob)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        chunk = await asyncio.to_thread(_decode, chunk_data.to_bytes(), chunk_spec)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(chunk)

    def _encode(self, chunk: NDArray[Any]) -> bytes:
        has_channels = chunk.ndim >= 3 and chunk.shape[-1] <= _MOST_IMPLIED_CHANNELS
        if self.channel_axis != "auto":
            has_channels = self.channel_axis == -1 and chunk.ndim >= 2
        frame_shape = (1, 1, *chunk.shape)[-2 - has_channels :]
        frames = chunk.reshape(-1, *frame_shape)
        if self.max_error and chunk.dtype != bool:
            frames = _rounded(frames, self.max_error, self.nodata)
        return adit.encode(
            frames if len(frames) > 1 else frames[0],
            nodata=self.nodata,
            effort=self.effort,
            progressive=self.progressive,
            channel_axis=-1 if has_channels else None,
            threads=1,  # Zarr and Dask already work on several chunks at once.
        )


def _rounded(values: NDArray[Any], bound: float, nodata: float | None) -> NDArray[Any]:
    """Return the values on a fixed grid, each moved by at most `bound`.

    To write part of a chunk, Zarr decodes it and encodes it again. The errors of the encoder's own
    ``max_error`` would add up then, whereas a value that is on the grid stays where it is.
    """
    if values.dtype.kind == "f":
        step = 2.0 ** math.floor(math.log2(2 * bound))  # Its multiples are exact in any float.
        with np.errstate(all="ignore"):
            rounded = (np.rint(values.astype(np.float64) / step) * step + 0.0).astype(values.dtype)
        rounded = np.where(np.isfinite(rounded), rounded, values)
    else:
        limits = np.iinfo(values.dtype)
        reach = min(int(bound), (limits.max - 1) // 2)
        above = values % (2 * reach + 1)
        down, up = values - above, values + (2 * reach + 1 - above)
        down[down > values], up[up < values] = limits.min, limits.max  # These wrapped around.
        rounded = np.where(above > reach, up, down)
    if nodata is None:
        return rounded
    return np.where((values == nodata) | (rounded == nodata), values, rounded)


def _decode(blob: bytes, spec: ArraySpec) -> NDArray[Any]:
    found, dtype = adit.describe(blob), spec.dtype.to_native_dtype()
    size = math.prod(spec.shape)
    if math.prod(found.shape) != size or np.dtype(found.dtype).name != dtype.name:
        raise adit.DamagedError(
            f"a chunk holds {found.shape} {found.dtype}, but the array needs {spec.shape} {dtype}"
        )
    chunk = adit.decode(blob, threads=1, max_pixels=size)
    return chunk.reshape(spec.shape).astype(dtype, copy=False)


register_codec(_NAME, AditCodec)
