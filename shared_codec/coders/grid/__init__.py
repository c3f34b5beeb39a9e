"""The grid coder: bilinear and trilinear interpolation on adaptive quadtrees, fit by least squares.

After Dreveny's ALSBI for pictures and ALSTI for stacks; a picture is a stack of one frame.

`lattice` is the hierarchy of vertices, `blending` its part in time, and `colour` its axes. After
the `header`, `stream` codes the levels with the `model`. In the encoder, `search` finds the
quantisation step at which `fitting` runs the `descent`. docs/format/grid.md is the specification.
"""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.grid import search
from shared_codec.coders.grid.colour import codes_of
from shared_codec.coders.grid.header import read_header
from shared_codec.coders.grid.lattice import moments
from shared_codec.coders.grid.stream import Shape, code_grid, empty_grid
from shared_codec.coders.planes import Estimate
from shared_codec.container.fields import FieldReader, OutOfBytesError
from shared_codec.container.records import Record
from shared_codec.entropy.range_coder import is_exhausted, new_decoder
from shared_codec.errors import DamagedError
from shared_codec.kernels.progress import checkpoint


def encode(
    volume: NDArray[np.int32], *, max_bytes: int | None = None, squared_error: float | None = None
) -> bytes:
    """Return a payload that meets exactly one of two targets.

    Parameters
    ----------
    volume : ndarray of int32, shape (frames, h, w, channels)
        Codes.
    max_bytes : int, optional
        The best payload of at most this size; if none fits, the smallest there is.
    squared_error : float, optional
        A small payload whose mean squared error is at most this; 0 is exact.
    """
    if max_bytes is not None and squared_error is None:
        return search.within_size(volume, max_bytes)
    if squared_error is not None and max_bytes is None:
        return search.within_error(volume, squared_error)
    raise ValueError("give exactly one of max_bytes and squared_error")


def decode(payload: bytes, complete: bool, shape: Shape) -> NDArray[np.int32]:
    """Return the codes of a payload or, if not `complete`, of a prefix of one.

    `shape` is that of the result, ``(frames, h, w, channels)``.
    """
    frames, height, width, channels = shape
    reader = FieldReader(payload)
    try:
        header = read_header(reader, channels)
    except OutOfBytesError:
        if complete:
            raise
        return np.zeros(shape, np.int32)
    decoder = new_decoder(reader.rest(), complete)
    values = code_grid(decoder, empty_grid(header, shape))
    if complete and is_exhausted(decoder):
        raise DamagedError("the file is damaged: a grid ends before its last vertex")
    values = values.reshape(frames, channels, height, width)
    codes = np.empty(shape, np.int32)
    for place, moment in enumerate(moments(frames)):
        checkpoint()
        codes[moment.frame] = codes_of(values[place], header)
    return codes


def decode_picture(record: Record, shape: Shape) -> Estimate:
    """Return what `decode` does, with `shape` and the result as (frames, channels, h, w)."""
    frames, channels, height, width = shape
    volume = decode(record.payload, record.complete, (frames, height, width, channels))
    return Estimate(np.ascontiguousarray(np.moveaxis(volume, -1, 1)))
