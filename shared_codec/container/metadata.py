"""What a file says about its pixels: profiles, palette, timing, coordinates.

The bytes are a sequence of tagged chunks, which docs/format/metadata.md specifies. In Python they
are a `Metadata` dict.
"""

import numbers
from collections.abc import Callable, Collection, Mapping, Sequence
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from shared_codec.container import attributes
from shared_codec.container.fields import FieldReader, signed_varint, varint
from shared_codec.container.folding import Folding, write_folding
from shared_codec.container.limits import MAX_AXES, MAX_CHANNELS, MAX_FRAMES, MAX_METADATA_BYTES
from shared_codec.container.records import Record
from shared_codec.container.tolerance import write_tolerance
from shared_codec.errors import DamagedError, TooLargeError, TooNewError, Unchecked
from shared_codec.pictures import modes
from shared_codec.pictures.frames import values_of
from shared_codec.pictures.tolerance import Tolerance

_PER_FRAME = 0x40
_REQUIRED = 0x80
#: The one required chunk: the axes of frames.
FOLDING_TAG = _REQUIRED
#: The index is no property of the picture, and is not shown as one.
INDEX_TAG = 15
#: Nor is the tolerance, which is true of this file alone. A cut file loses both.
TOLERANCE_TAG = 16
#: Release 1.1 knows no role for labels. It finds bands, and skips the chunk that says more.
_LABELS_TAG = 17

_MAX_DISTINCT_VALUES = 0xFFFF
_MAX_MANTISSA = 10**19 - 1
_MAX_EXPONENT = 280  # Keeps every decimal finite as a float.
_MAX_COUNT = (1 << 32) - 1
_MAX_MODE_LENGTH = 16
_MAX_PALETTE_ENTRIES = 256
_PALETTE_MODES = ("RGB", "RGBA", "CMYK")
_ROLES = ("colour", "alpha", "premultiplied_alpha", "band")
_PICTURE_KEYS = ("mode", "transparency", "axes", "channel_roles")
_ONE_VALUE, _COLOUR_KEY, _ALPHAS = range(3)


def pack(
    metadata: Mapping[str, Any] | None,
    folding: Folding | None = None,
    tolerance: Tolerance | None = None,
) -> bytes:
    """Serialise metadata.

    Parameters
    ----------
    metadata : mapping or None
        The keys of `Metadata`. A value of None is left out.
    folding : Folding, optional
        The axes of frames, if there are several.
    tolerance : Tolerance, optional

    Returns
    -------
    bytes
        Empty if there is nothing to store.

    Raises
    ------
    ValueError
        For an unknown key, a bad value, or more than `MAX_METADATA_BYTES`.
    """
    if not isinstance(metadata, Mapping | None):
        raise ValueError(f"metadata takes a dict, not {type(metadata).__name__}")
    values = {key: value for key, value in (metadata or {}).items() if value is not None}
    columns = values.pop("per_frame", {})
    if not isinstance(columns, Mapping) or not set(columns) <= set(_FRAME_KEYS):
        raise ValueError(f"metadata 'per_frame' takes a dict with keys of {', '.join(_FRAME_KEYS)}")
    if _is_sequence(values.get("duration")):
        columns = {**columns, "duration": values.pop("duration")}

    for key in values:
        if key not in _PROPERTIES:
            raise ValueError(f"unknown metadata {key!r}; known are {', '.join(_PROPERTIES)}")
    chunks = {_PROPERTIES[key].tag: _write_value(key, value) for key, value in values.items()}
    for key, column in columns.items():
        chunks[_PROPERTIES[key].tag | _PER_FRAME] = _write_column(key, column)
    if folding:
        chunks[FOLDING_TAG] = write_folding(folding)
    if tolerance:
        chunks[TOLERANCE_TAG] = write_tolerance(tolerance)
    if "label" in (roles := list(values.get("channel_roles", ()))):
        chunks[_LABELS_TAG] = bytes(role == "label" for role in roles)
    data = join(chunks)
    if len(data) > MAX_METADATA_BYTES:
        raise ValueError(f"the metadata takes {len(data)} bytes; the limit is {MAX_METADATA_BYTES}")
    return data


def check_values(metadata: Mapping[str, Any]) -> None:
    """Raise the ValueError that `pack` would, but for the attributes, which may be long."""
    pack({key: value for key, value in metadata.items() if key != "attributes"})


def unpack(data: bytes, keys: Collection[str] | None = None) -> dict[str, Any]:
    """Read what `pack` wrote, or some keys of it, skipping optional chunks of later versions.

    Raises
    ------
    AditError
        If the bytes are damaged, too many, or hold an unknown required chunk.
    """
    metadata: dict[str, Any] = {}
    chunks = split(data)
    for tag, payload in chunks.items():
        key = _KEY_OF_TAG.get(tag & ~_PER_FRAME)
        if key is None or (keys is not None and key not in keys):
            continue
        if not tag & _PER_FRAME:
            metadata[key] = _read_value(key, payload)
        elif key == "duration":
            metadata[key] = _read_column(key, payload)
        elif key in _FRAME_KEYS:
            metadata.setdefault("per_frame", {})[key] = _read_column(key, payload)
    if _LABELS_TAG in chunks and "channel_roles" in metadata:
        metadata["channel_roles"] = _with_labels(metadata["channel_roles"], chunks[_LABELS_TAG])
    return metadata


def _with_labels(roles: Sequence[str], flags: bytes) -> tuple[str, ...]:
    if len(flags) != len(roles) or max(flags) > 1:
        raise DamagedError("the file is damaged: its labels do not fit its channels")
    return tuple("label" if flag else role for role, flag in zip(roles, flags, strict=True))


def picture_properties(record: Record | None) -> dict[str, Any]:
    """Return those keys of a file's metadata that say what its values show."""
    return unpack(record.payload, _PICTURE_KEYS) if record and record.complete else {}


def join(chunks: Mapping[int, bytes]) -> bytes:
    """Undo `split`."""
    return b"".join(bytes([tag]) + _sized(chunks[tag]) for tag in sorted(chunks))


def split(data: bytes) -> dict[int, bytes]:
    """Return the chunks by their tags, having refused any unknown one that is required."""
    if len(data) > MAX_METADATA_BYTES:
        raise TooLargeError(f"the file has more than {MAX_METADATA_BYTES} bytes of metadata")
    chunks, reader, previous = {}, FieldReader(data), -1
    while reader.remaining:
        tag = reader.byte()
        if tag <= previous:
            raise DamagedError("the file is damaged: its metadata chunks are out of order")
        previous, chunks[tag] = tag, _read_sized(reader)
        if tag & _REQUIRED and tag != FOLDING_TAG:
            raise TooNewError(f"the file needs a newer version of pillow-adit: it has chunk {tag}")
    return chunks


def _write_value(key: str, value: Unchecked) -> bytes:
    try:
        return _PROPERTIES[key].write(value)
    except (ArithmeticError, TypeError, ValueError) as error:
        cause = f"but {error}" if key == "attributes" and error.args else f"not {value!r:.60}"
        raise ValueError(f"{key} takes {_PROPERTIES[key].takes}, {cause}") from None


def _read_value(key: str, payload: bytes) -> Any:
    """Read one value. It is valid if writing it gives the same bytes, so one check serves both."""
    try:
        value = _PROPERTIES[key].read(FieldReader(payload))
        # Deflate has many forms of the same bytes.
        if key == "attributes" or _write_value(key, value) == payload:
            return value
    except (IndexError, ValueError):
        pass
    raise DamagedError(f"the file is damaged: its {key} is not valid")


def _write_column(key: str, column: Unchecked) -> bytes:
    """Write the distinct values, then which of them each frame has (0 for none)."""
    if not _is_sequence(column) or len(column) > MAX_FRAMES:
        raise ValueError(f"{key} takes a sequence with a value for each frame, not {column!r:.60}")
    table: dict[bytes, int] = {}
    choices = [
        0 if value is None else table.setdefault(_write_value(key, value), len(table) + 1)
        for value in column
    ]
    if len(table) > _MAX_DISTINCT_VALUES:
        raise ValueError(f"{key} takes at most {_MAX_DISTINCT_VALUES} different values")
    entries = b"".join(map(_sized, table))
    return varint(len(table)) + entries + np.array(choices, _choice_type(len(table))).tobytes()


def _read_column(key: str, payload: bytes) -> tuple[Any, ...]:
    reader = FieldReader(payload)
    count = reader.varint(f"the number of values of {key}", _MAX_DISTINCT_VALUES)
    table = [None] + [_read_value(key, _read_sized(reader)) for _ in range(count)]
    try:
        choices = np.frombuffer(reader.rest(), _choice_type(count))
        return tuple(map(table.__getitem__, choices.tolist()))
    except (IndexError, ValueError):
        raise DamagedError(f"the file is damaged: a frame's {key} is not valid") from None


def _choice_type(count: int) -> str:
    return "u1" if count <= 0xFF else "<u2"


def _sized(payload: bytes) -> bytes:
    return varint(len(payload)) + payload


def _read_sized(reader: FieldReader) -> bytes:
    return reader.take(reader.varint("a length in the metadata"))


def _is_sequence(value: Unchecked) -> bool:
    if isinstance(value, np.ndarray):
        return value.ndim > 0
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray)


def _require(condition: object) -> None:
    if not condition:
        raise ValueError


def _write_bytes(value: Unchecked) -> bytes:
    _require(isinstance(value, bytes | bytearray | memoryview))
    return bytes(value)


def _write_xmp(value: Unchecked) -> bytes:
    return value.encode() if isinstance(value, str) else _write_bytes(value)


def _write_count(value: Unchecked) -> bytes:
    _require(isinstance(value, numbers.Integral) and 0 <= int(value) <= _MAX_COUNT)
    return varint(value)


def _read_count(reader: FieldReader) -> int:
    return reader.varint("a number in the metadata", _MAX_COUNT)


def _write_decimal(value: Unchecked) -> bytes:
    """Write mantissa and exponent. A float stands for its shortest decimal form."""
    exact = isinstance(value, Decimal | str | numbers.Integral)
    number = Decimal(str(value) if exact else repr(float(value)))
    _require(number.is_finite())
    sign, digits, exponent = number.as_tuple()
    significant = "".join(map(str, digits)).rstrip("0")
    mantissa = int(significant or 0)
    power = int(exponent) + len(digits) - len(significant) if mantissa else 0
    _require(mantissa <= _MAX_MANTISSA and abs(power) <= _MAX_EXPONENT)
    return signed_varint(-mantissa if sign else mantissa) + signed_varint(power)


def _read_decimal(reader: FieldReader) -> Decimal:
    mantissa = reader.signed_varint("a mantissa in the metadata", _MAX_MANTISSA)
    power = reader.signed_varint("an exponent in the metadata", _MAX_EXPONENT)
    return Decimal(mantissa * 10**power if power >= 0 else f"{mantissa}e{power}")


def _write_pair(pair: Unchecked) -> bytes:
    _require(_is_sequence(pair) and len(pair) == 2)
    return b"".join(map(_write_decimal, pair))


def _read_pair(reader: FieldReader) -> tuple[Decimal, Decimal]:
    return _read_decimal(reader), _read_decimal(reader)


def _write_scale(pair: Unchecked) -> bytes:
    _require(all(map(float, pair)))
    return _write_pair(pair)


def _write_amount(value: Unchecked) -> bytes:
    _require(float(value) >= 0)
    return _write_decimal(float(value))


def _read_amount(reader: FieldReader) -> int | float:
    number = float(_read_decimal(reader))
    return int(number) if number.is_integer() else number


def _write_dpi(pair: Unchecked) -> bytes:
    _require(_is_sequence(pair) and len(pair) == 2)
    return b"".join(map(_write_amount, pair))


def _read_dpi(reader: FieldReader) -> tuple[float, float]:
    return _read_amount(reader), _read_amount(reader)


def _write_mode(mode: Unchecked) -> bytes:
    _require(isinstance(mode, str) and 0 < len(mode) <= _MAX_MODE_LENGTH and mode.isprintable())
    return mode.encode("ascii")


def _read_text(reader: FieldReader) -> str:
    return reader.rest().decode("ascii")


def _write_palette(palette: Unchecked) -> bytes:
    mode, colours = palette
    kind, colours = _PALETTE_MODES.index(mode), _write_bytes(colours)
    entries, remainder = divmod(len(colours), len(mode))
    _require(entries <= _MAX_PALETTE_ENTRIES and not remainder)
    return bytes([kind]) + colours


def _read_palette(reader: FieldReader) -> tuple[str, bytes]:
    return _PALETTE_MODES[reader.byte()], reader.rest()


def _write_transparency(value: Unchecked) -> bytes:
    if isinstance(value, numbers.Integral):
        return bytes([_ONE_VALUE]) + _write_count(value)
    if _is_sequence(value):
        _require(len(value) == len("RGB"))
        return bytes([_COLOUR_KEY]) + b"".join(map(_write_count, value))
    _require(len(value) <= _MAX_PALETTE_ENTRIES)
    return bytes([_ALPHAS]) + _write_bytes(value)


def _read_transparency(reader: FieldReader) -> int | tuple[int, ...] | bytes:
    kind = reader.byte()
    if kind == _ONE_VALUE:
        return _read_count(reader)
    return tuple(_read_count(reader) for _ in "RGB") if kind == _COLOUR_KEY else reader.rest()


def _write_names(names: Unchecked) -> bytes:
    _require(_is_sequence(names) and 0 < len(names) <= MAX_CHANNELS)
    _require(all(isinstance(name, str) and "\0" not in name for name in names))
    return "\0".join(names).encode()


def _read_names(reader: FieldReader) -> tuple[str, ...]:
    return tuple(reader.rest().decode().split("\0", MAX_CHANNELS))


def _write_axes(axes: Unchecked) -> bytes:
    _require(isinstance(axes, str) and 2 <= len(axes) <= MAX_AXES and axes.isalpha())
    return axes.encode("ascii")


def _write_roles(roles: Unchecked) -> bytes:
    _require(_is_sequence(roles) and 0 < len(roles) <= MAX_CHANNELS)
    return bytes(_ROLES.index("band" if role == "label" else role) for role in roles)


def _read_roles(reader: FieldReader) -> tuple[str, ...]:
    return tuple(_ROLES[role] for role in reader.take(min(reader.remaining, MAX_CHANNELS)))


def check_fit(metadata: Mapping[str, Any], axes: int, channels: int, dtype: np.dtype[Any]) -> None:
    """Raise a ValueError unless valid metadata suits an array with so many axes and channels."""
    for key, count, name in ("axes", axes, "axes"), ("channel_roles", channels, "channels"):
        if metadata.get(key) is not None and len(metadata[key]) != count:
            raise ValueError(f"{key} is {metadata[key]!r:.60}, but the array has {count} {name}")
    for mode in dict.fromkeys(values_of(metadata, "mode")):
        if not modes.fits(mode, metadata, dtype, channels):
            raise ValueError(
                f"the metadata's mode {mode} does not fit {channels} channel(s) of {dtype.name}; "
                "leave the mode out"
            )
    alphas = metadata.get("transparency")
    if metadata.get("mode") in modes.PALETTE_MODES and not modes.is_palette_transparency(alphas):
        raise ValueError(f"transparency takes an index or bytes of alpha, not {alphas}")


class _Property(NamedTuple):
    """One key of the metadata. `write` raises for a bad value, and `takes` words the error."""

    tag: int
    takes: str
    write: Callable[[Any], bytes]
    read: Callable[[FieldReader], Any]


_PROPERTIES = {
    "mode": _Property(0, "the name of a Pillow mode", _write_mode, _read_text),
    "palette": _Property(
        1,
        "'RGB', 'RGBA' or 'CMYK' and the bytes of up to 256 colours",
        _write_palette,
        _read_palette,
    ),
    "transparency": _Property(
        2, "an integer, an (r, g, b) key or bytes of alpha", _write_transparency, _read_transparency
    ),
    "icc_profile": _Property(3, "bytes", _write_bytes, FieldReader.rest),
    "exif": _Property(4, "bytes", _write_bytes, FieldReader.rest),
    "xmp": _Property(5, "bytes or a string", _write_xmp, FieldReader.rest),
    "dpi": _Property(6, "two numbers, (x, y), not negative", _write_dpi, _read_dpi),
    "duration": _Property(7, "milliseconds, not negative", _write_amount, _read_amount),
    "loop": _Property(8, "a whole number; 0 is for ever", _write_count, _read_count),
    "origin": _Property(9, "two numbers of up to 19 digits", _write_pair, _read_pair),
    "scale": _Property(10, "two non-zero numbers of up to 19 digits", _write_scale, _read_pair),
    "channel_names": _Property(11, "a sequence of strings", _write_names, _read_names),
    "attributes": _Property(12, "a dict of JSON values", attributes.write, attributes.read),
    "axes": _Property(13, 'a letter for each axis, as in "TZCYX"', _write_axes, _read_text),
    "channel_roles": _Property(
        14, f"a sequence of {', '.join(_ROLES)}, label", _write_roles, _read_roles
    ),
}
_KEY_OF_TAG = {entry.tag: key for key, entry in _PROPERTIES.items()}
_FRAME_KEYS = ("mode", "palette", "transparency", "icc_profile", "exif", "xmp", "dpi")
