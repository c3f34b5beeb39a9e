"""numpy's own files."""

import io
import zipfile
from typing import IO

import numpy as np

from adit_formats import spans
from adit_formats.content import Content, Request, Warn, warn_of_lost
from adit_formats.decoded import Decoded

_SIGNATURE = b"\x93NUMPY"


def read(data: bytes, request: Request) -> Content:
    """Read a ``.npy`` file, or an array of an ``.npz`` archive."""
    if data.startswith(_SIGNATURE):
        request.pick(["the array"])
        return _read_array(io.BytesIO(data), len(data), request)
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = archive.namelist()
        number = request.pick([name.removesuffix(".npy") for name in names])
        with archive.open(names[number]) as stream:
            return _read_array(stream, len(data), request)._replace(layout=None)


def _read_array(stream: IO[bytes], file_size: int, request: Request) -> Content:
    is_first_version = np.lib.format.read_magic(stream) == (1, 0)
    formats = np.lib.format
    reader = formats.read_array_header_1_0 if is_first_version else formats.read_array_header_2_0
    shape, is_transposed, dtype = reader(stream)
    order = range(len(shape))[:: -1 if is_transposed else 1]
    span = spans.whole(shape, stream.tell(), 8 * dtype.itemsize, spans.is_big_endian(dtype), order)
    if dtype.kind not in "biuf":
        raise ValueError(f"it holds {dtype}; save booleans, integers or floats")
    has_channels = len(shape) > 2 and shape[-1] <= len("RGBA")
    request.check_size(shape[:-1] if has_channels else shape, 1, file_size)
    stream.seek(0)
    array = np.lib.format.read_array(stream, allow_pickle=False)
    if stream.read(1):
        request.confirm("more data follows its array")
    return request.content(array).with_layout([span])


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes:
    """Return a file of the array as it is stored."""
    warn_of_lost(decoded.lost(()), warn)
    stream = io.BytesIO()
    (np.save if suffix == ".npy" else np.savez_compressed)(stream, np.ma.getdata(decoded.array))
    return stream.getvalue()
