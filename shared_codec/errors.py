"""What can be wrong with a file. A bad argument is a `ValueError`."""

from typing import Any, TypeAlias

#: What a user has given, which may be anything until it has been checked.
Unchecked: TypeAlias = Any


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
