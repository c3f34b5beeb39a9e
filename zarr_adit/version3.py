"""The codec for Zarr 3."""

import asyncio
import dataclasses
import math
from typing import Any, Self

import numpy as np
from zarr.abc.codec import ArrayBytesCodec
from zarr.core.array_spec import ArraySpec
from zarr.core.buffer import Buffer, NDBuffer
from zarr.registry import register_codec

from zarr_adit import chunks

_NAME = "adit"


@dataclasses.dataclass(frozen=True, kw_only=True)
class AditCodec(chunks.Settings, ArrayBytesCodec):
    """The serializer of a Zarr array of booleans, integers or floats, in any dimensions.

    The last two axes of a chunk (before the channels) are rows and columns, and all axes before
    them count frames. Use it with ``compressors=None``.

    Parameters
    ----------
    max_error : number, optional
        No value is further off than this. The array's `fill_value` stays exact.
        The default is lossless.
    max_relative_error, max_noise_error, noise : optional
        As for `shared_codec.encode`, but `noise` is not estimated.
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

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Self:
        """Return the codec that an array's metadata describes."""
        return cls(**chunks.check_names(data.get("configuration") or {}))

    def to_dict(self) -> dict[str, Any]:
        """Return the codec's entry in an array's metadata."""
        return {"name": _NAME, "configuration": self.configuration()}

    def evolve_from_array_spec(self, array_spec: ArraySpec) -> Self:
        """Refuse what could not be written, when the array is made."""
        dtype = array_spec.dtype.to_native_dtype()
        if dtype.kind not in "biuf":
            raise ValueError(f"the adit codec holds booleans, integers and floats, not {dtype}")
        if self.nodata is not None:
            chunks.encode(np.zeros((1, 1), dtype), self)
        return self

    def compute_encoded_size(self, input_byte_length: int, chunk_spec: ArraySpec) -> int:
        """Raise NotImplementedError, as every codec of variable size does."""
        raise NotImplementedError

    async def _encode_single(self, chunk_data: NDBuffer, chunk_spec: ArraySpec) -> Buffer:
        chunk = chunk_data.as_numpy_array()
        blob = await asyncio.to_thread(chunks.encode, chunk, self, chunk_spec.fill_value)
        return chunk_spec.prototype.buffer.from_bytes(blob)

    async def _decode_single(self, chunk_data: Buffer, chunk_spec: ArraySpec) -> NDBuffer:
        size, dtype = math.prod(chunk_spec.shape), chunk_spec.dtype.to_native_dtype()
        values = await asyncio.to_thread(chunks.decode, chunk_data.to_bytes(), size, dtype)
        return chunk_spec.prototype.nd_buffer.from_numpy_array(values.reshape(chunk_spec.shape))


register_codec(_NAME, AditCodec)
