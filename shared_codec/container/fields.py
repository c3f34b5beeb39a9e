"""Numbers and byte strings as the container and the coders' own headers store them."""

import struct

from shared_codec.errors import DamagedError

_MORE = 0x80
_DIGIT_BITS = 7
_MAX_DIGITS = 10
_FLOAT = struct.Struct("<d")


class OutOfBytesError(DamagedError):
    """A field runs past the end of its data: damage, unless the data is known to be cut."""


def _out_of_bytes() -> OutOfBytesError:
    return OutOfBytesError("the file is damaged: a field runs past the end of its record")


def varint(*numbers: int) -> bytes:
    """Return non-negative integers in base 128, lowest digit first."""
    digits = bytearray()
    for number in map(int, numbers):
        while number >= _MORE:
            digits.append(number % _MORE | _MORE)
            number >>= _DIGIT_BITS
        digits.append(number)
    return bytes(digits)


def signed_varint(number: int) -> bytes:
    """Return an integer of either sign as a varint: 0, -1, 1, -2 become 0, 1, 2, 3."""
    return varint(2 * number if number >= 0 else -2 * number - 1)


def float64(number: float) -> bytes:
    """Return a little-endian IEEE double."""
    return _FLOAT.pack(number)


class FieldReader:
    """Reads fields in order and checks each against its range."""

    def __init__(self, data: bytes | memoryview, position: int = 0) -> None:
        self.data = data
        self.position = position

    @property
    def remaining(self) -> int:
        """The number of bytes not yet read."""
        return len(self.data) - self.position

    def take(self, count: int) -> bytes:
        """Read `count` bytes."""
        start = self.position
        if start + count > len(self.data):
            raise _out_of_bytes()
        self.position = start + count
        return bytes(self.data[start : start + count])

    def rest(self) -> bytes:
        """Read all that is left."""
        return self.take(self.remaining)

    def byte(self) -> int:
        """Read one byte."""
        try:
            value = self.data[self.position]
        except IndexError:
            raise _out_of_bytes() from None
        self.position += 1
        return value

    def varint(self, name: str, highest: int = (1 << 64) - 1, lowest: int = 0) -> int:
        """Read a varint; `name` goes into the error if it is out of range."""
        number = digit = self.byte()
        shift = 0
        while digit >= _MORE:
            shift += _DIGIT_BITS
            if shift == _MAX_DIGITS * _DIGIT_BITS:
                raise DamagedError(
                    f"the file is damaged: {name} is longer than {_MAX_DIGITS} bytes"
                )
            digit = self.byte()
            number += digit - 1 << shift  # Less the bit that said that this digit follows.
        if not lowest <= number <= highest:
            raise DamagedError(
                f"the file is damaged: {name} is {number}, outside {lowest} to {highest}"
            )
        return number

    def signed_varint(self, name: str, magnitude: int = 1 << 64) -> int:
        """Read a signed varint of at most this magnitude."""
        number = self.varint(name, 2 * magnitude)
        return -(number + 1) // 2 if number % 2 else number // 2

    def float64(self) -> float:
        """Read a little-endian IEEE double."""
        return _FLOAT.unpack(self.take(_FLOAT.size))[0]
