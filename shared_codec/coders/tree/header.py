"""The first bytes of a tree payload."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.fields import FieldReader, OutOfBytesError
from shared_codec.container.limits import MAX_CODE
from shared_codec.errors import TRUST, DamagedError, Message, TooLargeError

#: Cells and branches are numbered in 32 bits.
MAX_SAMPLES = (1 << 31) - 2
#: A stream is padded to a bit for this much work, so a few bytes cannot describe a huge tree.
WORK_PER_BIT = 128

#: More than a byte can hold, as a node is a unit of work and adds at most three samples.
_SAMPLES_PER_BYTE = 4 * 8 * WORK_PER_BIT
_SPARE_BYTES = 4


class Header(NamedTuple):
    """The fields of a payload, and the stream that follows them."""

    samples: int
    highest: int
    root: NDArray[np.int32]
    stream: bytes


def read_header(
    payload: bytes, complete: bool, shape: tuple[int, int], channels: int, max_samples: int
) -> Header | None:
    """Read and check the fields; None if the payload is cut within them."""
    fields = FieldReader(payload)
    try:
        samples = fields.varint("the number of samples", int(shape[0]) * int(shape[1]), 1)
        if samples > (limit := min(max_samples, MAX_SAMPLES)):
            raise TooLargeError(
                Message(f"the file holds {samples} samples, over the limit of {limit}; ", TRUST)
            )
        highest = fields.varint("the largest code", MAX_CODE)
        root = np.array([fields.varint("the root", highest) for _ in range(channels)], np.int32)
    except OutOfBytesError:
        if complete:
            raise
        return None
    if complete and samples > (fields.remaining + _SPARE_BYTES) * _SAMPLES_PER_BYTE:
        raise DamagedError(f"the file is damaged: its tree ends too early for {samples} samples")
    return Header(samples, highest, root, fields.rest())
