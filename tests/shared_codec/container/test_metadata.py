from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from shared_codec.container.limits import MAX_METADATA_BYTES
from shared_codec.container.metadata import pack, unpack
from shared_codec.errors import AditError, DamagedError, TooLargeError, TooNewError

EVERYTHING = {
    "mode": "P",
    "palette": ("RGBA", bytes(range(8))),
    "transparency": 0,
    "icc_profile": b"profile",
    "exif": b"Exif\0\0II*\0",
    "xmp": b"<x/>",
    "dpi": (72.009, 300),
    "duration": (40, None, 1000 / 30, 40),
    "loop": 0,
    "origin": (Decimal("-93.74007"), Decimal(5_500_000)),
    "scale": (Decimal("0.00001"), Decimal(-25)),
    "channel_names": ("höhe", ""),
    "per_frame": {
        "mode": ("P", "RGB", "RGB", "L"),
        "transparency": (b"\0\x80", (1, 2, 65535), None, 7),
    },
}


def test_everything_comes_back():
    assert unpack(pack(EVERYTHING)) == EVERYTHING


def test_nothing_takes_no_bytes():
    assert pack({}) == pack(None) == pack({"dpi": None}) == b""
    assert unpack(b"") == {}


def test_the_example_of_the_specification():
    metadata = {"mode": "P", "dpi": (72, 300), "duration": (40, 40, 100)}
    assert pack(metadata) == bytes.fromhex("000150 06059001000604 470a02020802020204010102")


def test_values_of_other_types_are_normalised():
    given_values = {"xmp": "é", "dpi": np.array([72.0, 0.5]), "origin": ["1.50", 0.1]}
    assert unpack(pack(given_values)) == {
        "xmp": "é".encode(),
        "dpi": (72, 0.5),
        "origin": (Decimal("1.5"), Decimal("0.1")),
    }


def test_many_different_durations():
    metadata = {"duration": tuple(range(300))}
    assert unpack(pack(metadata)) == metadata


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("colour", 1),
        ("mode", ""),
        ("mode", "é"),
        ("palette", ("RGB", b"ab")),
        ("palette", ("RGB", bytes(771))),
        ("palette", b"abc"),
        ("transparency", -1),
        ("transparency", (1, 2)),
        ("transparency", "red"),
        ("exif", 5),
        ("dpi", 72),
        ("dpi", (float("nan"), 1)),
        ("duration", -1),
        ("duration", [1, "long"]),
        ("loop", 1.5),
        ("origin", (Decimal("1." + "1" * 30), 0)),
        ("origin", (float("inf"), 0)),
        ("scale", (0, 1)),
        ("channel_names", "z"),
        ("per_frame", {"loop": [1]}),
    ],
)
def test_a_bad_value_is_named(key, value):
    with pytest.raises(ValueError, match=key):
        pack({key: value})


def test_the_size_limit():
    with pytest.raises(ValueError, match="limit"):
        pack({"icc_profile": bytes(MAX_METADATA_BYTES)})
    with pytest.raises(TooLargeError):
        unpack(bytes(MAX_METADATA_BYTES + 1))


def test_unknown_chunks():
    assert unpack(b"\x00\x01P" + b"\x3f\x02ab" + b"\x48\x01\x00") == {"mode": "P"}
    with pytest.raises(TooNewError, match="newer version"):
        unpack(b"\x00\x01P" + b"\x81\x00")


@pytest.mark.parametrize(
    "data",
    [
        b"\x00\x01P\x00\x01P",  # a repeated chunk
        b"\x03\xff\xff\xff\xff\x0f",  # longer than the data
        b"\x08\x02\x01\x01",  # bytes left over
        b"\x01\x01\x09",  # no such kind of palette
        b"\x47\x02\x00\x01",  # a choice outside the table
    ],
)
def test_damage(data):
    with pytest.raises(DamagedError):
        unpack(data)


@settings(max_examples=400)
@given(st.data())
def test_mutated_bytes_give_metadata_or_an_adit_error(data):
    packed = bytearray(pack(EVERYTHING))
    for _ in range(data.draw(st.integers(1, 3))):
        packed[data.draw(st.integers(0, len(packed) - 1))] = data.draw(st.integers(0, 255))
    try:
        metadata = unpack(bytes(packed))
    except AditError:
        return
    assert unpack(pack(metadata)) == metadata
