"""Value maps, which say what value each code stands for, and their bytes."""

import functools
import math
import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.fields import FieldReader, float64, signed_varint, varint
from shared_codec.container.limits import MAX_CODE
from shared_codec.container.records import Kind, Record
from shared_codec.errors import DamagedError
from shared_codec.values import reals
from shared_codec.values.ordinals import Values, from_ordinals, highest_ordinal, ordinal_dtype

Codes = NDArray[np.int32]

MAX_PALETTE_COLOURS = 256
MAX_TABLE_ENTRIES = 1 << 16
#: Beyond this a float64 cannot count steps exactly.
MAX_STEP_COUNT = 1 << 52
_ORDINAL, _REAL, _REAL_IN_FLOAT32, _PALETTE = range(4)
_HAS_TABLE = 4
_RAW_DEFLATE = -15
_PROBE_CODES = 4096


class OrdinalLattice(NamedTuple):
    """Place n has the ordinal ``origin + n * step``, or the dtype's last if that is beyond."""

    origin: int = 0
    step: int = 1

    def values(self, places: NDArray[np.integer], dtype: np.dtype[Any]) -> Values:
        """Return the values at these places."""
        highest = highest_ordinal(dtype)
        last_place = (highest - self.origin) // self.step
        ordinals = places.astype(ordinal_dtype(dtype))
        if self.step > 1:
            ordinals *= ordinals.dtype.type(self.step)
        if self.origin:
            ordinals += ordinals.dtype.type(self.origin)
        if int(places.max(initial=0)) > last_place:
            ordinals[places > last_place] = highest
        return from_ordinals(ordinals, dtype)


class RealLattice(NamedTuple):
    """Place n has the value ``(first + n) * factor / divisor + offset``, held finite.

    The several forms are there to repeat, bit for bit, the arithmetic that made the data.
    """

    first: int
    factor: float
    divisor: float = 1.0
    offset: float = 0.0
    in_float32: bool = False

    @property
    def step(self) -> float:
        """The distance between places."""
        return self.factor / self.divisor

    def formula(self, dtype: np.dtype[Any]) -> reals.Formula:
        """Return the lattice as kernels take it."""
        first, factor, divisor, offset = map(float, self[:4])
        return reals.Formula(first, factor, divisor, offset, float(np.finfo(dtype).max))

    def values(self, places: NDArray[np.integer], dtype: np.dtype[Any]) -> Values:
        """Return the values at these places."""
        if places.dtype == np.int32 and dtype.itemsize >= 4 and not self.in_float32:
            return reals.values_at(self.formula(dtype), places, dtype)
        real: Any = np.float32 if self.in_float32 else np.float64
        largest = float(np.finfo(dtype).max)
        with np.errstate(all="ignore"):
            counts = (places.astype(np.int64) + self.first).astype(real)
            values = counts * real(self.factor) / real(self.divisor) + real(self.offset)
            return np.clip(values.astype(np.float64, copy=False), -largest, largest).astype(dtype)


class ValueMap(NamedTuple):
    """Codes from 0 to `top` stand for places of a lattice: directly, or through `table`.

    With a `palette`, of shape (colours, channels), one code stands for all channels of a pixel.
    With `channels`, each has a map of its own, and `top` is the highest of theirs.
    """

    dtype: np.dtype[Any]
    top: int
    lattice: OrdinalLattice | RealLattice = OrdinalLattice()
    table: NDArray[np.uint64] | None = None
    palette: Values | None = None
    channels: tuple["ValueMap", ...] = ()

    @property
    def is_default(self) -> bool:
        """Whether a part can do without this map's record."""
        is_plain = self.table is self.palette is None and not self.channels
        return is_plain and self[:3] == default_map(self.dtype)[:3]

    @np.errstate(all="ignore")
    def unevenness(self) -> float:
        """Return how far the values stray from a line through the ends, as a share of the range."""
        is_ordinal = isinstance(self.lattice, OrdinalLattice)
        if self.palette is not None:
            return math.inf
        if self.channels:
            return max(each.unevenness() for each in self.channels)
        if self.table is None and not (is_ordinal and self.dtype.kind == "f"):
            return 0
        codes = np.arange(0, self.top + 1, self.top // _PROBE_CODES + 1, dtype=np.int32)
        values = self.values(codes).astype(np.float64)
        line = np.linspace(values[0], values[-1], len(values))
        share = float(np.abs(values - line).max() / (values[-1] - values[0] or 1))
        return share if share == share else math.inf

    def values(self, codes: Codes) -> Values:
        """Return the values of codes; channels are on axis 1."""
        if self.channels:
            planes = np.broadcast_to(codes.swapaxes(0, 1), (len(self.channels), *codes[:, 0].shape))
            return np.stack([*map(ValueMap.values, self.channels, planes)], axis=1)
        if codes.size and not 0 <= codes.min() <= codes.max() <= self.top:
            codes = np.clip(codes, 0, self.top)
        if self.palette is not None:
            return np.moveaxis(self.palette[codes[:, 0]], -1, 1)
        if self.table is not None:
            return self.lattice.values(self.table, self.dtype)[codes]
        return self.lattice.values(codes, self.dtype)


@functools.cache
def default_map(dtype: np.dtype[Any]) -> ValueMap:
    """Return the map of a part that has no record of one: each code is an ordinal."""
    return ValueMap(dtype, min(highest_ordinal(dtype), MAX_CODE))


def map_record(value_map: ValueMap) -> Record:
    """Return the record of a map."""
    if not value_map.channels:
        return Record(Kind.VALUES, write_map(value_map))
    payloads = (varint(len(each)) + each for each in map(write_map, value_map.channels))
    return Record(Kind.CHANNEL_VALUES, b"".join([Kind.CHANNEL_VALUES.prefix, *payloads]))


def map_in(record: Record, dtype: np.dtype[Any], channels: int) -> ValueMap:
    """Undo `map_record`."""
    if record.kind == Kind.VALUES:
        return read_map(record.payload, dtype, channels)
    reader, maps = FieldReader(record.coded), []
    for _ in range(channels):
        maps.append(read_map(reader.take(reader.varint("the size of a value map")), dtype, 1))
        if not maps[-1].table is maps[-1].palette is None:
            raise DamagedError("the file is damaged: a channel's value map is no plain lattice")
    return ValueMap(dtype, max(each.top for each in maps), channels=tuple(maps))


def write_map(value_map: ValueMap) -> bytes:
    """Return the payload of a values record."""
    lattice, table = value_map.lattice, value_map.table
    if value_map.palette is not None:
        colours = value_map.palette.T.astype(value_map.dtype.newbyteorder("<"))
        return varint(_PALETTE, value_map.top) + colours.tobytes()
    if isinstance(lattice, OrdinalLattice):
        form, fields = _ORDINAL, varint(*lattice)
    else:
        form = _REAL_IN_FLOAT32 if lattice.in_float32 else _REAL
        fields = signed_varint(lattice.first) + b"".join(map(_write_real, lattice[1:4]))
    if table is None:
        return varint(form, value_map.top) + fields
    # Byte planes of the gaps: all but the lowest are nearly empty, and deflate finds that.
    gaps = np.diff(table, prepend=np.uint64(0)).astype("<u8").view(np.uint8).reshape(-1, 8)
    packed = zlib.compress(gaps.T.tobytes(), 9, _RAW_DEFLATE)
    return varint(form | _HAS_TABLE, value_map.top) + fields + packed


def read_map(payload: bytes, dtype: np.dtype[Any], channels: int) -> ValueMap:
    """Undo `write_map`."""
    reader = FieldReader(payload)
    has_table, form = divmod(reader.varint("a value map's form", _HAS_TABLE | _REAL_IN_FLOAT32), 4)
    most = MAX_PALETTE_COLOURS if form == _PALETTE else MAX_TABLE_ENTRIES if has_table else None
    top = reader.varint("the highest code", most - 1 if most else MAX_CODE)
    if form == _PALETTE:
        data = reader.take((top + 1) * channels * dtype.itemsize)
        colours = np.frombuffer(data, dtype.newbyteorder("<")).astype(dtype)
        return ValueMap(dtype, top, palette=colours.reshape(channels, -1).T)
    lattice = _read_lattice(reader, form, dtype)
    return ValueMap(dtype, top, lattice, _read_table(reader, top + 1) if has_table else None)


def _read_lattice(
    reader: FieldReader, form: int, dtype: np.dtype[Any]
) -> OrdinalLattice | RealLattice:
    if form == _ORDINAL:
        highest = highest_ordinal(dtype)
        return OrdinalLattice(
            reader.varint("an origin", highest), reader.varint("a step", highest, 1)
        )
    first = reader.signed_varint("the first place", MAX_STEP_COUNT)
    factor, divisor, offset = (_read_real(reader) for _ in range(3))
    largest = float(np.finfo(np.float32 if form == _REAL_IN_FLOAT32 else np.float64).max)
    if dtype.kind != "f" or not (0 < factor <= largest and 1 <= divisor <= largest >= abs(offset)):
        raise DamagedError("the file is damaged: its value map is impossible")
    return RealLattice(first, factor, divisor, offset, form == _REAL_IN_FLOAT32)


def _read_table(reader: FieldReader, entries: int) -> NDArray[np.uint64]:
    try:
        planes = zlib.decompressobj(_RAW_DEFLATE).decompress(reader.rest(), 8 * entries)
    except zlib.error:
        planes = b""
    if len(planes) < 8 * entries:
        raise DamagedError("the file is damaged: its table of values is incomplete")
    gaps = np.frombuffer(planes, np.uint8).reshape(8, -1).T.copy().view("<u8")
    return np.cumsum(gaps, dtype=np.uint64)


def _write_real(number: float) -> bytes:
    """Return a small whole number in a byte or two, and any other as 0 and a double."""
    is_small = 0 <= number < 1 << 32 and number == math.floor(number)
    return varint(int(number) + 1) if is_small else varint(0) + float64(number)


def _read_real(reader: FieldReader) -> float:
    whole = reader.varint("a number", 1 << 32)
    return float(whole - 1) if whole else reader.float64()
