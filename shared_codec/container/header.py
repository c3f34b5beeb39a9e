"""The header: what the file decodes to, and how that is cut into independent parts."""

import bisect
import enum
import functools
import itertools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.container.limits import MAX_CHANNELS, MAX_FILE_BYTES, MAX_FRAMES, MAX_SIDE
from shared_codec.errors import (
    PARTIAL,
    DamagedError,
    Message,
    NotAditError,
    TooLargeError,
    TooNewError,
    TruncatedError,
)

MAGIC = b"\xadIT"
#: The second is the first with an annex. A conformance file holds 2 to be too new, for ever.
VERSION, ANNEXED_VERSION = 1, 3
DTYPES = ("b1", "u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f2", "f4", "f8")
METHODS = ("raster", "tree", "mesh", "grid")
#: Tile sides are multiples of this, so that reduced tiles fit together.
TILE_UNIT = 64
MAX_GROUP_LENGTH = 64

_CHANNELS_FOLLOW = 7
_ALL_SECTIONS = (1 << 32) - 1
#: The widths of the bit fields of the two flag bytes, from the lowest bit.
_TYPE_FIELDS = (4, 1, 2, 1)  # dtype, big-endian, method, has parts
_FORM_FIELDS = (3, 2, 1, 2)  # channels, axes after the channel axis, is a stack, source

#: One value of an array's dtype.
Scalar = np.generic


class Source(enum.IntEnum):
    """What was encoded."""

    ARRAY = 0
    ARRAY_WITH_NODATA = 1
    MASKED_ARRAY = 2
    SAMPLES = 3


_SOURCES = tuple(Source)
_DTYPES_BY_ORDER = [[np.dtype(order + name) for name in DTYPES] for order in "<>"]


class Section(enum.IntFlag, boundary=enum.KEEP):
    """What an annex may hold."""

    TABLE = 1
    ORIGINAL = 2


class AnnexHeader(NamedTuple):
    """What follows the picture's records, and where."""

    sections: Section
    record_bytes: int  # From the end of the header to the annex.
    directory_bytes: int
    directory_checksum: int


class Part(NamedTuple):
    """A tile of a group of frames. Parts are coded independently."""

    frames: range
    rows: range
    columns: range

    @property
    def window(self) -> tuple[Any, slice, slice]:
        """The index of the tile in an array whose last axes are rows and columns."""
        rows, columns = (slice(span.start, span.stop) for span in (self.rows, self.columns))
        return ..., rows, columns


class Header(NamedTuple):
    """The facts at the start of a file."""

    height: int
    width: int
    channels: int
    frames: int
    dtype: np.dtype[Any]
    channel_axis: int | None = None  # Its index in `shape`.
    is_stack: bool = False
    source: Source = Source.ARRAY
    marker: Scalar | None = None  # The nodata value, or a masked array's fill value.
    method: str = "raster"
    tile_height: int = MAX_SIDE
    tile_width: int = MAX_SIDE
    group_length: int = MAX_GROUP_LENGTH
    has_parts: bool = False  # Whether the body interleaves parts; it must if there are several.
    annex: AnnexHeader | None = None

    @property
    def version(self) -> int:
        """That of the format."""
        return ANNEXED_VERSION if self.annex else VERSION

    def holds(self, section: Section) -> bool:
        """Tell whether the file has an annex with this section."""
        return self.annex is not None and section in self.annex.sections

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the decoded array."""
        shape = [self.frames] * self.is_stack + [self.height, self.width]
        if self.channel_axis is not None:
            shape.insert(self.channel_axis, self.channels)
        return tuple(shape)

    @property
    def nodata(self) -> Scalar | None:
        """The user's `nodata`, unless the array is masked: that has it in its holes alone."""
        return self.marker if self.source == Source.ARRAY_WITH_NODATA else None

    @property
    def tile_count(self) -> int:
        """The number of parts of each group."""
        return -(-self.height // self.tile_height) * -(-self.width // self.tile_width)

    @property
    def group_count(self) -> int:
        """The number of groups of frames."""
        return -(-self.frames // self.group_length)

    @property
    def part_count(self) -> int:
        """The number of parts."""
        return self.group_count * self.tile_count

    @property
    def has_meshes(self) -> bool:
        """Whether each frame is a part by itself, made by a method that keeps points."""
        is_frame_a_part = self.tile_count == min(self.frames, self.group_length) == 1
        return is_frame_a_part and self.method in ("tree", "mesh")

    def of_one_frame(self) -> "Header":
        """Return the header that one frame would have by itself."""
        if not self.is_stack:
            return self
        axis = self.channel_axis and self.channel_axis - 1
        return self._replace(frames=1, is_stack=False, channel_axis=axis)

    @property
    def stream_count(self) -> int:
        """How many numbers parts can have."""
        return self.part_count + self.frames * self.tile_count * (self.is_stack and self.has_parts)

    def part(self, number: int) -> Part:
        """Return a part. They are numbered by group, row and column.

        A part may be replaced by its single frames, whose numbers go on from there in the same way.
        """
        group, tile = divmod(number, self.tile_count)
        row, column = divmod(tile, -(-self.width // self.tile_width))
        first, length = group * self.group_length, self.group_length
        if group >= self.group_count:
            first, length = group - self.group_count, 1
        return Part(
            range(self.frames)[first:][:length],
            range(self.height)[row * self.tile_height :][: self.tile_height],
            range(self.width)[column * self.tile_width :][: self.tile_width],
        )

    def parts_in(self, wanted: Part, present: Sequence[int]) -> list[int]:
        """Return those of the rising numbers `present` whose parts hold any of this block."""
        if not self.has_parts:
            return [0]
        across = -(-self.width // self.tile_width)
        rows, columns, groups = (
            range(span[0] // side, span[-1] // side + 1)
            for span, side in zip(
                (*wanted[1:], wanted.frames),
                (self.tile_height, self.tile_width, self.group_length),
                strict=True,
            )
        )
        singles = range(
            self.group_count + wanted.frames.start, self.group_count + wanted.frames.stop
        )
        found: list[int] = []
        for layers in groups, singles:
            first, end = (
                bisect.bisect_left(present, layer * self.tile_count)
                for layer in (layers.start, layers.stop)
            )
            if len(layers) * len(rows) > end - first:  # It is quicker to try all that there are.
                tiles = (
                    (number, divmod(number % self.tile_count, across))
                    for number in present[first:end]
                )
                found += (
                    number for number, (row, column) in tiles if row in rows and column in columns
                )
                continue
            for layer, row in itertools.product(layers, rows):
                start = layer * self.tile_count + row * across
                left, right = (
                    bisect.bisect_left(present, start + column)
                    for column in (columns.start, columns.stop)
                )
                found += present[left:right]
        return found

    def single_frames_of(self, number: int) -> list[int]:
        """Return the numbers of the parts that may replace this one."""
        first = self.part_count + number % self.tile_count
        return [first + frame * self.tile_count for frame in self.part(number).frames]

    def parts_of(self, group: int) -> range:
        """Return the numbers of a group's parts."""
        return range(group * self.tile_count, (group + 1) * self.tile_count)


def is_adit(first_bytes: bytes) -> bool:
    """Tell whether data starts as an ADIT file does. Three bytes are enough."""
    return bytes(first_bytes[: len(MAGIC)]) == MAGIC


def write_header(header: Header) -> bytes:
    """Return the first bytes of a file."""
    dtype, has_parts = header.dtype, header.has_parts
    is_big_endian = dtype.str[0] == ">"
    kind = (DTYPES.index(dtype.str[1:]), is_big_endian, METHODS.index(header.method), has_parts)
    channels = axes_after = 0
    if header.channel_axis is not None:
        channels = min(header.channels, _CHANNELS_FOLLOW)
        axes_after = len(header.shape) - 1 - header.channel_axis
    form = (channels, axes_after, header.is_stack, header.source)
    data = MAGIC + bytes([header.version, _pack(kind, _TYPE_FIELDS), _pack(form, _FORM_FIELDS)])
    data += varint(header.width - 1, header.height - 1)
    if channels == _CHANNELS_FOLLOW:
        data += varint(header.channels - 1)
    if header.is_stack:
        data += varint(header.frames - 1)
    if has_parts:
        sides = min(header.tile_width, header.width), min(header.tile_height, header.height)
        data += varint(*(-(-side // TILE_UNIT) for side in sides), header.group_length)
    if header.source in (Source.ARRAY_WITH_NODATA, Source.MASKED_ARRAY):
        data += write_value(header.marker, dtype)
    return data + varint(*header.annex or ())


def read_header(reader: FieldReader) -> Header:
    """Read the first bytes of a file."""
    start = bytes(reader.data[: len(MAGIC)])
    if not start or not MAGIC.startswith(start):
        found = f"it starts with {bytes(reader.data[:8])!r}" if start else "it is empty"
        raise NotAditError(f"this is not an ADIT file: {found}")
    try:
        version = reader.take(len(MAGIC) + 1)[-1]
        if version not in (0, VERSION, ANNEXED_VERSION):
            raise TooNewError(
                f"the file has format version {version} and needs a newer version of pillow-adit"
            )
        if version == 0:
            raise DamagedError("the file is damaged: there is no format version 0")
        header = _read_fields(reader)
        return header if version == VERSION else header._replace(annex=_read_annex(reader))
    except OutOfBytesError:
        raise TruncatedError(
            Message(
                "the file is truncated inside its header, so not even ", PARTIAL, " can read it"
            )
        ) from None


def _read_fields(reader: FieldReader) -> Header:
    dtype_number, is_big_endian, method, has_parts = _unpack(reader.byte(), _TYPE_FIELDS)
    channels, axes_after, is_stack, source = _unpack(reader.byte(), _FORM_FIELDS)
    width, height = _read_size(reader, "width", MAX_SIDE), _read_size(reader, "height", MAX_SIDE)
    if channels == _CHANNELS_FOLLOW:
        channels = _read_size(reader, "number of channels", MAX_CHANNELS)
    frames = _read_size(reader, "number of frames", MAX_FRAMES) if is_stack else 1
    channel_axis = 2 + is_stack - axes_after if channels else None
    is_sample_set = source == Source.SAMPLES
    if (
        dtype_number >= len(DTYPES)
        or axes_after > (2 + is_stack if channels and not is_sample_set else 0)
        or (is_sample_set and (is_stack or has_parts))
        or (frames > MAX_GROUP_LENGTH and not has_parts)
    ):
        raise DamagedError("the file is damaged: the fields of its header contradict each other")
    dtype, marker = _DTYPES_BY_ORDER[is_big_endian][dtype_number], None
    tile_width, tile_height, group_length = MAX_SIDE, MAX_SIDE, MAX_GROUP_LENGTH
    if has_parts:
        tile_width = TILE_UNIT * reader.varint("the tile width", MAX_SIDE // TILE_UNIT, 1)
        tile_height = TILE_UNIT * reader.varint("the tile height", MAX_SIDE // TILE_UNIT, 1)
        group_length = reader.varint("the length of a group", MAX_GROUP_LENGTH, 1)
    if source in (Source.ARRAY_WITH_NODATA, Source.MASKED_ARRAY):
        marker = read_value(reader, dtype)
    form = height, width, max(channels, 1), frames, dtype, channel_axis, bool(is_stack)
    parts = tile_height, tile_width, group_length, bool(has_parts)
    return Header(*form, _SOURCES[source], marker, METHODS[method], *parts)


def _read_annex(reader: FieldReader) -> AnnexHeader:
    sections = Section(reader.varint("the sections of the annex", _ALL_SECTIONS, 1))
    sizes = (reader.varint("a size in the header", MAX_FILE_BYTES) for _ in range(2))
    return AnnexHeader(sections, next(sizes), next(sizes), reader.varint("a checksum"))


def write_value(value: Scalar | None, dtype: np.dtype[Any]) -> bytes:
    """Return one value of this dtype, little-endian."""
    return np.asarray(value).astype(dtype.newbyteorder("<")).tobytes()


def read_value(reader: FieldReader, dtype: np.dtype[Any]) -> Any:
    """Undo `write_value`."""
    return np.frombuffer(reader.take(dtype.itemsize), dtype.newbyteorder("<"))[0]


def _read_size(reader: FieldReader, name: str, limit: int) -> int:
    size = reader.varint(f"the {name}") + 1
    if size > limit:
        raise TooLargeError(f"the file's {name} is {size}; the format allows {limit}")
    return size


def _pack(values: tuple[int, ...], widths: tuple[int, ...]) -> int:
    return sum(int(value) << sum(widths[:place]) for place, value in enumerate(values))


@functools.cache
def _unpack(byte: int, widths: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(byte >> sum(widths[:at]) & (1 << width) - 1 for at, width in enumerate(widths))
