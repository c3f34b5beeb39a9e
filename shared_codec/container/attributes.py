"""The user's attributes: JSON that may hold bytes and floats that are not finite, deflated."""

import base64
import json
import math
import zlib
from collections.abc import Mapping
from typing import Any

import numpy as np

from shared_codec.container.fields import FieldReader
from shared_codec.container.limits import (
    MAX_ATTRIBUTE_DEPTH,
    MAX_METADATA_BYTES,
    WORKING_BYTES,
    WORKING_BYTES_PER_BYTE,
)
from shared_codec.errors import TooLargeError, Unchecked

#: An object with one of these keys stands for what JSON lacks. The user's keys get a second mark.
_MARK, _BYTES, _FLOAT = "$", "$bytes", "$float"
_RAW_DEFLATE = -15
_BYTES_PER_CONTAINER = 100


def write(attributes: Unchecked) -> bytes:
    """Return the payload for a dict, or raise a ValueError."""
    if not isinstance(attributes, Mapping):
        raise ValueError
    text = json.dumps(_to_json(attributes, MAX_ATTRIBUTE_DEPTH), separators=(",", ":")).encode()
    if len(text) > MAX_METADATA_BYTES:
        raise ValueError(
            f"it takes {len(text)} bytes as JSON, and the limit is {MAX_METADATA_BYTES}"
        )
    payload = zlib.compress(text, wbits=_RAW_DEFLATE)
    return zlib.compress(text, 0, _RAW_DEFLATE) if _is_a_bomb(text, len(payload)) else payload


def _is_a_bomb(text: bytes, size: int) -> bool:
    """Tell whether the lists and dicts of a payload of this size would take too much memory."""
    needed = _BYTES_PER_CONTAINER * (text.count(b"[") + text.count(b"{"))
    return needed > WORKING_BYTES + WORKING_BYTES_PER_BYTE * size


def read(reader: FieldReader) -> dict[str, Any]:
    """Undo `write`, or raise a ValueError."""
    payload, inflater = reader.rest(), zlib.decompressobj(_RAW_DEFLATE)
    try:
        text = inflater.decompress(payload, MAX_METADATA_BYTES + 1)
        if not inflater.eof or inflater.unused_data or len(text) > MAX_METADATA_BYTES:
            raise ValueError
        if _is_a_bomb(text, len(payload)):
            raise TooLargeError("the file's attributes are millions of lists in a few bytes")
        attributes = _from_json(json.loads(text.decode()), MAX_ATTRIBUTE_DEPTH)
    except (zlib.error, RecursionError, TypeError, OverflowError):
        raise ValueError from None
    if not isinstance(attributes, dict):
        raise ValueError
    return attributes


def _to_json(value: Unchecked, depth: int) -> Any:
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufSU":
        value = value.tolist()
    if isinstance(value, bytes | bytearray | memoryview):
        return {_BYTES: base64.b64encode(bytes(value)).decode()}
    if isinstance(value, float) and not math.isfinite(value):
        return {_FLOAT: repr(value)}
    if value is None or isinstance(value, str | int | float):
        return value
    if depth == 0:
        raise ValueError(f"it nests more than {MAX_ATTRIBUTE_DEPTH} deep")
    if isinstance(value, list | tuple):
        return [_to_json(each, depth - 1) for each in value]
    if not isinstance(value, Mapping):
        raise ValueError(
            f"it holds a {type(value).__name__}; convert that, to a string for example"
        )
    return {_escaped(key): _to_json(each, depth - 1) for key, each in value.items()}


def _escaped(key: Unchecked) -> str:
    if not isinstance(key, str):
        raise ValueError(f"its key {key!r:.40} is no string")
    return _MARK * key.startswith(_MARK) + key


def _from_json(value: Any, depth: int) -> Any:
    if not isinstance(value, list | dict):
        return value
    if isinstance(value, dict) and value.keys() == {_BYTES}:
        return base64.b64decode(value[_BYTES], validate=True)
    if isinstance(value, dict) and value.keys() == {_FLOAT}:
        return float(value[_FLOAT])
    if depth == 0:
        raise ValueError
    if isinstance(value, list):
        value[:] = [_from_json(each, depth - 1) for each in value]  # In place, to save memory.
        return value
    return {key.removeprefix(_MARK): _from_json(value.pop(key), depth - 1) for key in list(value)}
