"""What can be wrong with a file. A bad argument is a `ValueError`."""

from typing import Any, NamedTuple, Self, TypeAlias

#: What a user has given, which may be anything until it has been checked.
Unchecked: TypeAlias = Any


class Option(NamedTuple):
    """An option that a message names, perhaps with a value."""

    name: str
    value: object = None

    def __str__(self) -> str:
        return self.name if self.value is None else f"{self.name}={self.value}"


class OnlyInPython(NamedTuple):
    """Words of a message that apply to Python alone."""

    words: str

    def __str__(self) -> str:
        return self.words


class Message(str):
    """The text of an error, which keeps its `pieces`, so that a command can name its own flags."""

    pieces: tuple[str | Option | OnlyInPython, ...]

    def __new__(cls, *pieces: str | Option | OnlyInPython) -> Self:
        """Join words, options and other messages."""
        message = super().__new__(cls, "".join(map(str, pieces)))
        message.pieces = pieces
        return message


PARTIAL = Option("partial", True)
TRUST = Message("pass a larger ", Option("max_pixels"), " if you trust the file")


def refusal(name: str, takes: str, value: Unchecked) -> ValueError:
    """Return the error for an option that has a wrong value."""
    return ValueError(Message(Option(name), f" takes {takes}, not {value!r}"))


class AditError(OSError):
    """A file cannot be read."""


class NotAditError(AditError):
    """The data is not an ADIT file."""


class TruncatedError(AditError):
    """The file ends too early; ``partial=True`` reads what is there."""


class DamagedError(AditError):
    """A checksum fails or a field is impossible."""


class TooNewError(AditError):
    """The file needs a newer version of this library."""


class TooLargeError(AditError):
    """The file describes more than the limits allow."""


class NoPreviewError(ValueError):
    """The first `max_bytes` of a file would show false colours or NaN. The whole file is sound."""
