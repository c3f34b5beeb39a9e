"""The outline of an original file, which the annex keeps. docs/format/original.md specifies it."""

import math
import re
import struct
import zlib
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container import attributes
from shared_codec.container.annex import Annex
from shared_codec.container.fields import FieldReader, varint
from shared_codec.container.header import Section
from shared_codec.container.limits import MAX_FILE_BYTES
from shared_codec.errors import DamagedError

RAW_DEFLATE = -15
_HASH_BYTES = 32
_IS_WHOLE, _IS_SCALED = 1, 2
_SUFFIX = re.compile(rb"[.0-9a-z]{0,16}")
_SCALING = struct.Struct("<ddq?")
#: The columns of the table of spans. Those of each axis follow.
OFFSET, BITS, IS_BIG_ENDIAN, FLIPPED, FIRST_AXIS = range(5)
START, STEP, COUNT, STRIDE, PER_AXIS = range(5)
MAX_SPAN_FIELDS = 1 << 24
#: The spans together may hold so many times the picture, and stretch over so many times the file.
_MOST_COPIES = 8


class Span(NamedTuple):
    """Where a box of a picture's array lies in a file, uncompressed.

    Attributes
    ----------
    offset : int
        The place of the box's first value, in bits from the start of the file.
    box : tuple of range
        The indices along each axis of the array. They rise.
    strides : tuple of int
        For each axis, the bits from one value to the next, which may be negative.
    bits : int
        Of each value, from 1 to 64.
    is_big_endian : bool
        Whether the highest bits come first, also within a byte.
    flipped : int
        These bits of each value are inverted in the file.
    """

    offset: int
    box: tuple[range, ...]
    strides: tuple[int, ...]
    bits: int
    is_big_endian: bool = False
    flipped: int = 0


class Scaling(NamedTuple):
    """A file holds ``(value - zero) / scale``: as a float, or rounded, with `blank` for NaN."""

    scale: float
    zero: float
    blank: int = 0
    is_float: bool = False


class Layout(NamedTuple):
    """What a reader says of its file, so that the file can be made again from the picture.

    Attributes
    ----------
    suffix : str
        Of the file's name, in lower case.
    spans : sequence of Span
        They only make the result small: all bytes that they do not explain are kept as they are.
    scaling : Scaling, optional
        For an array of floats that the file stores otherwise.
    omitted : sequence of pairs of int
        The starts and ends of compressed pixels, in bytes. They come back as zeros.
    notes : dict, optional
        Any JSON that the format's writer needs to fill those in.
    """

    suffix: str
    spans: Sequence[Span] = ()
    scaling: Scaling | None = None
    omitted: Sequence[tuple[int, int]] = ()
    notes: Mapping[str, Any] | None = None


class Original(NamedTuple):
    """What a file knows of the file that it was made from.

    Attributes
    ----------
    suffix : str
    size : int
        In bytes.
    is_whole : bool
        Whether every byte comes back; if not, its compressed pixels are zeros.
    sha256 : bytes
        Of what comes back.
    notes : dict
        Those of the `Layout`.
    """

    suffix: str
    size: int
    is_whole: bool
    sha256: bytes
    notes: dict[str, Any]


class Recipe(NamedTuple):
    """An outline: the original, and how the picture goes into it."""

    original: Original
    spans: NDArray[np.int64]  # (spans, FIRST_AXIS + PER_AXIS * axes)
    scaling: Scaling | None


def span_table(spans: Sequence[Span], axes: int) -> NDArray[np.int64]:
    """Return spans as rows of integers."""
    rows = [
        [
            span.offset,
            span.bits,
            span.is_big_endian,
            (span.flipped + (1 << 63)) % (1 << 64) - (1 << 63),
        ]
        + [
            number
            for indices, stride in zip(span.box, span.strides, strict=True)
            for number in (indices.start, indices.step, len(indices), stride)
        ]
        for span in spans
    ]
    return np.array(rows, np.int64).reshape(len(rows), FIRST_AXIS + PER_AXIS * axes)


def along_axes(spans: NDArray[Any], field: int) -> NDArray[Any]:
    """Return one field of each span's axes."""
    return spans[..., FIRST_AXIS + field :: PER_AXIS]


def usable_spans(spans: NDArray[np.int64], shape: Sequence[int], size: int) -> NDArray[np.bool_]:
    """Tell which spans lie within an array of this shape and a file of this size."""
    real = spans.astype(np.float64)  # Exact for every span that is usable, and never wrapping.
    start, step, count, stride = (along_axes(real, field) for field in range(PER_AXIS))
    reach = (count - 1) * stride
    first = real[:, OFFSET] + np.minimum(reach, 0).sum(axis=1)
    end = real[:, OFFSET] + np.maximum(reach, 0).sum(axis=1) + real[:, BITS]
    in_array = (start >= 0) & (step > 0) & (count > 0) & (start + (count - 1) * step < shape)
    is_usable = (in_array & (np.maximum(step, abs(stride)) <= 8 * MAX_FILE_BYTES)).all(axis=1)
    is_usable &= (first >= 0) & (end <= 8 * size) & (spans[:, BITS] > 0) & (spans[:, BITS] <= 64)
    values = np.where(is_usable[:, np.newaxis], count, 0).prod(axis=1).cumsum()
    stretch = np.where(is_usable, end - first, 0).cumsum()
    return (
        is_usable
        & (values <= _MOST_COPIES * math.prod(shape))
        & (stretch <= _MOST_COPIES * 8 * size)
    )


def write_recipe(recipe: Recipe) -> bytes:
    """Return the last piece of an original's section."""
    (suffix, size, is_whole, sha256, notes), spans, scaling = recipe
    if not _SUFFIX.fullmatch(suffix.encode()):
        raise ValueError(f"a suffix takes up to 16 small letters, digits and dots, not {suffix!r}")
    flags = _IS_WHOLE * is_whole + _IS_SCALED * bool(scaling)
    text = notes and attributes.write(notes)
    steps = np.diff(spans, axis=0, prepend=0).astype("<i8")
    return b"".join(
        [
            varint(flags, size, len(suffix), len(text), len(spans)),
            *(sha256, suffix.encode(), text or b"", _SCALING.pack(*scaling) if scaling else b""),
            zlib.compress(steps.tobytes(), wbits=RAW_DEFLATE),
        ]
    )


def read_recipe(annex: Annex, shape: Sequence[int]) -> Recipe:
    """Read and check the outline of a file's original, whose array has this shape."""
    reader = FieldReader(next(annex.read(Section.ORIGINAL, [annex.count(Section.ORIGINAL) - 1])))
    flags = reader.varint("an original's flags", _IS_WHOLE + _IS_SCALED)
    size = reader.varint("an original's size", MAX_FILE_BYTES)
    width = FIRST_AXIS + PER_AXIS * len(shape)
    lengths = reader.varint("a suffix"), reader.varint("the notes on an original")
    count = reader.varint("the number of spans", MAX_SPAN_FIELDS // width)
    sha256, suffix, text = map(reader.take, (_HASH_BYTES, *lengths))
    scaling = Scaling(*_SCALING.unpack(reader.take(_SCALING.size))) if flags & _IS_SCALED else None
    try:
        notes = attributes.read(FieldReader(text)) if text else {}
        steps = zlib.decompressobj(RAW_DEFLATE).decompress(reader.rest(), 8 * count * width + 1)
        spans = np.frombuffer(steps, "<i8").reshape(count, width).cumsum(axis=0)
        if _SUFFIX.fullmatch(suffix) and usable_spans(spans, shape, size).all():
            original = Original(suffix.decode(), size, bool(flags & _IS_WHOLE), sha256, notes)
            return Recipe(original, spans, scaling)
    except (ValueError, zlib.error):
        pass
    raise DamagedError("the file is damaged: the outline of its original is not valid")
