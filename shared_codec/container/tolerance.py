"""The chunk of metadata that says which bounds, in the values' own terms, a file keeps."""

import math

from shared_codec.container.fields import FieldReader, float64
from shared_codec.errors import DamagedError
from shared_codec.pictures.tolerance import Noise, Tolerance

_WITHOUT_NOISE, _WITH_NOISE = 2, 5


def write_tolerance(tolerance: Tolerance) -> bytes:
    """Return the payload of the chunk."""
    absolute, share, deviations, noise = tolerance
    return b"".join(map(float64, (absolute, deviations, *noise) if noise else (absolute, share)))


def read_tolerance(payload: bytes) -> Tolerance:
    """Undo `write_tolerance`."""
    if len(payload) in (8 * _WITHOUT_NOISE, 8 * _WITH_NOISE):
        reader = FieldReader(payload)
        absolute, bound, *rest = numbers = [reader.float64() for _ in payload[::8]]
        if all(map(math.isfinite, numbers)) and min(absolute, bound, *rest[::2]) >= 0:
            return (
                Tolerance(absolute, 0, bound, Noise(*rest)) if rest else Tolerance(absolute, bound)
            )
    raise DamagedError("the file is damaged: its tolerance is not valid")
