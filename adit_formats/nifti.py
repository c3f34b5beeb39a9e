"""NIfTI files, through nibabel: the stored values, and the header with its extensions.

The array has its axes in the order of storage, (t, z, y, x): the reverse of nibabel's.
"""

import io
import itertools
import math
from collections.abc import Mapping
from typing import IO, Any

import nibabel
import numpy as np

import shared_codec as adit
from adit_formats import arrays, spans
from adit_formats.content import (
    MAX_HEADER_BYTES,
    WAY_OUT,
    Content,
    Request,
    Warn,
    trailing,
    unzipped,
    warn_of_lost,
    zipped,
)
from adit_formats.decoded import Decoded

_AXES = "WVUTZYX"
_FREE_TEXT = "descrip", "aux_file", "db_name", "data_type", "intent_name"
_UNIT_BITS, _UNITS = (0o7, 0o70), {1: "m", 2: "mm", 3: "um", 8: "s", 16: "ms", 24: "us"}
_MAX_SHORT_SIDE = 32767
_COLOUR = np.dtype([(name, "u1") for name in "RGB"])


def read(source: IO[bytes], request: Request) -> Content:
    """Read a volume, without its slope and intercept applied."""
    request.pick(["the volume"])
    file_size = source.seek(0, io.SEEK_END)
    stream = unzipped(source)
    header = _header(stream.read(nibabel.Nifti2Header.sizeof_hdr))
    start = max(header.get_data_offset(), header.single_vox_offset)
    if start > MAX_HEADER_BYTES and not request.keeps_original:
        raise ValueError(f"its header takes {start} bytes, and the limit is {MAX_HEADER_BYTES}")
    shape = header.get_data_shape()[::-1]
    if (1, *shape)[-2] == 1:  # A single row, or a matrix of CIFTI: no frames of one pixel.
        sides = [side for side in shape if side > 1]
        shape = (*[1] * (2 - len(sides)), *sides)
    dtype, channels = _sample_type(header)
    request.check_size(shape, channels, file_size)
    stream.seek(0)
    opening = stream.read(start)
    if not math.prod(shape):
        raise ValueError("this NIfTI file has no voxels")
    array = arrays.array_at(stream, start, (*shape, *[channels] * (channels > 1)), dtype)
    if trailing(stream.read(MAX_HEADER_BYTES)):
        request.confirm("more data follows its volume")
    metadata: dict[str, Any] = {"axes": _AXES[-len(shape) :] + "S" * (channels > 1)}
    if header.get_data_dtype().kind == "c":
        metadata |= {"channel_roles": ["band"] * 2, "channel_names": ["real", "imaginary"]}
    content = request.content(array, channel_axis=-1 if channels > 1 else None, metadata=metadata)
    facts = {"opening": opening, "is_gzipped": stream is not source}
    content = content.calibrated(_spacing(header))
    span = spans.whole(array.shape, start, 8 * dtype.itemsize, spans.is_big_endian(dtype))
    return content.with_header("NIfTI", ["the NIfTI header"], **facts).with_layout([span])


def _spacing(header: Any) -> dict[str, tuple[float, str | None]]:
    length, time = (_UNITS.get(int(header["xyzt_units"]) & bits) for bits in _UNIT_BITS)
    steps = zip(map(float, header.get_zooms()), (length, length, length, time), strict=False)
    return dict(zip("XYZT", steps, strict=False))


def _header(opening: bytes) -> Any:
    kind = nibabel.Nifti2Header if opening[4:8] == b"n+2\0" else nibabel.Nifti1Header
    try:
        header = kind(opening[: kind.sizeof_hdr], check=False)
        header.get_data_dtype()
    except (KeyError, nibabel.wrapstruct.WrapStructError):
        raise ValueError("this NIfTI file is cut, or has a type that does not exist") from None
    return header


def _sample_type(header: Any) -> tuple[np.dtype[Any], int]:
    """Return the type of a voxel's parts, and their number: it may be a colour, or complex."""
    dtype = header.get_data_dtype()
    if dtype.names:
        return np.dtype(np.uint8), len(dtype.names)
    if dtype.kind == "c":
        return np.dtype(f"{dtype.str[0]}f{dtype.itemsize // 2}"), 2
    return dtype, 1


def strip(header: Mapping[str, Any]) -> dict[str, Any]:
    """Return the header without its free text and its extensions."""
    fields = _header(header["opening"])
    for name in set(_FREE_TEXT) & set(fields.keys()):
        fields[name] = b""
    fields.set_data_offset(fields.single_vox_offset)
    return {**header, "opening": fields.binaryblock.ljust(fields.single_vox_offset, b"\0")}


def write(decoded: Decoded, suffix: str, warn: Warn) -> bytes | adit.Spool:
    """Return a file with the source's header, or else with voxels of size 1."""
    header, array = decoded.header("NIfTI"), np.ma.getdata(decoded.array)
    if header is not None and (decoded.has_full_size or _has_plane(header, decoded)):
        warn_of_lost(decoded.lost(("header", "axes", "channel_roles", "channel_names")), warn)
        return _file(_moved(header["opening"], decoded), array, suffix)
    array = decoded.with_channels_first()
    shape, dtype = array.shape, array.dtype.newbyteorder("=")
    if dtype == np.uint8 and decoded.info.channels == len("RGB"):
        array = np.moveaxis(array, -3, -1)
        shape, dtype = array.shape[:-1], _COLOUR
    if dtype.str[1:] in ("b1", "f2") or len(shape) > len(_AXES):
        raise ValueError(f"NIfTI cannot hold {len(shape)} axes of {dtype.name}; {WAY_OUT}")
    warn_of_lost(decoded.lost(()), warn)
    kind = nibabel.Nifti1Header if max(shape) <= _MAX_SHORT_SIDE else nibabel.Nifti2Header
    fields = kind(endianness=">" if spans.is_big_endian(array.dtype) else "<")
    fields.set_data_dtype(dtype)
    fields.set_data_shape(shape[::-1])
    fields.set_sform(np.eye(4), "aligned")
    fields.set_data_offset(fields.single_vox_offset)
    return _file(fields.binaryblock.ljust(fields.single_vox_offset, b"\0"), array, suffix)


def _file(opening: bytes, array: Any, suffix: str) -> bytes | adit.Spool:
    return zipped(adit.Spool(itertools.chain([opening], arrays.bytes_of(array))), suffix)


def _has_plane(header: Mapping[str, Any], decoded: Decoded) -> bool:
    """Tell whether the rows and columns are the first two axes of the volume."""
    return _header(header["opening"]).get_data_shape()[:2] == (
        decoded.info.width,
        decoded.info.height,
    )


def _moved(opening: bytes, decoded: Decoded) -> bytes:
    """Return the header of a window or a reduction, in which each voxel is where it was."""
    if decoded.has_full_size:
        return opening
    fields, step = _header(opening), np.eye(4)
    step[:2, :2] *= decoded.reduce
    step[:2, 3] = np.add(decoded.corner[::-1], (decoded.reduce - 1) / 2)
    first, first_code = fields.get_qform(True)
    second, second_code = fields.get_sform(True)
    fields["dim"][1:3] = decoded.frames.shape[2:0:-1]
    fields["pixdim"][1:3] *= decoded.reduce
    if first_code:
        fields.set_qform(first @ step, first_code)
    if second_code:
        fields.set_sform(second @ step, second_code)
    return fields.binaryblock + opening[len(fields.binaryblock) :]
