"""numpy's own files."""

import zipfile
from typing import IO

import numpy as np

import shared_codec as adit
from adit_formats import arrays, spans
from adit_formats.content import Content, FileBytes, Request, Warn, from_start, warn_of_lost
from adit_formats.decoded import Decoded

_SIGNATURE = b"\x93NUMPY"


def read(stream: IO[bytes], request: Request) -> Content:
    """Read a ``.npy`` file, or an array of an ``.npz`` archive."""
    data = FileBytes(stream)
    if data[: len(_SIGNATURE)] == _SIGNATURE:
        request.pick(["the array"])
        return _read_array(from_start(stream), len(data), request)
    with zipfile.ZipFile(stream) as archive:
        names = archive.namelist()
        number = request.pick([name.removesuffix(".npy") for name in names])
        with archive.open(names[number]) as member:
            return _read_array(member, len(data), request)._replace(layout=None)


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
    array = arrays.array_at(stream, stream.tell(), [shape[axis] for axis in order], dtype)
    if stream.read(1):
        request.confirm("more data follows its array")
    return request.content(array.transpose(order)).with_layout([span])


def write(decoded: Decoded, suffix: str, warn: Warn) -> adit.Spool:
    """Return a file of the array as it is stored."""
    warn_of_lost(decoded.lost(()), warn)
    file, array = adit.Spool(), np.ma.getdata(decoded.array)
    if suffix != ".npy":
        np.savez_compressed(file, array)
        return file
    header = np.lib.format.header_data_from_array_1_0(array) | {"fortran_order": False}
    np.lib.format.write_array_header_1_0(file, header)
    file.writelines(arrays.bytes_of(array))
    return file
