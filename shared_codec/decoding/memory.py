"""The working memory that parts take, known before any is allocated."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from shared_codec.coders.planes import Shape
from shared_codec.coders.table import CODERS
from shared_codec.container.header import Header
from shared_codec.container.limits import (
    MAX_PART_SAMPLES,
    MAX_TILE_SIDE,
    MAX_VECTOR_SAMPLES,
    VECTOR_MARGIN,
)
from shared_codec.container.records import Kind, Record
from shared_codec.decoding.request import Request
from shared_codec.decoding.streams import joined
from shared_codec.kernels.parallel import default_threads

#: No encoder's part needs more than these records do.
_HEAVIEST = [Record(kind, b"") for kind in (*[Kind.HOLES] * 9, Kind.INTERVAL, Kind.CORRECTION)]
_HARMLESS_SAMPLES = 1 << 20


def working_bytes(
    shape: Shape, dtype: np.dtype[Any], records: Sequence[Record], has_margins: bool = True
) -> int:
    """Return the most that a part with these records takes, besides its values.

    The points of a tree or a mesh do not count: a byte of the file holds only so many.
    """
    frames, channels, height, width = shape
    kept = peak = 0
    for record in records:
        memory = CODERS[record.kind].memory
        margin = memory.margin * has_margins
        plane = (height + margin) * (width + margin)
        per_pixel = memory.per_pixel[channels > 1] * (1 if memory.margin else frames)
        # Work that is done plane by plane has margins on that plane alone.
        samples = frames * channels * (height * width if per_pixel else plane)
        per_sample = memory.per_sample + memory.copies * dtype.itemsize
        per_sample += 0 if record.complete else memory.if_cut
        padded = min(
            channels * (height + VECTOR_MARGIN) * (width + VECTOR_MARGIN), MAX_VECTOR_SAMPLES
        )
        peak = max(peak, per_sample * samples + per_pixel * plane + memory.sheets * padded)
        kept += memory.kept * math.prod(shape)
    return kept + peak


def check_part(
    shape: Shape, dtype: np.dtype[Any], records: Sequence[Record], request: Request
) -> None:
    """Refuse a part that would take too much."""
    if math.prod(shape) > _HARMLESS_SAMPLES:
        # Releases up to 1.1 wrote parts of this size without regard to their margins.
        is_usual = math.prod(shape) <= MAX_PART_SAMPLES and math.prod(shape[2:]) <= MAX_TILE_SIDE**2
        request.reserving(working_bytes(shape, dtype, joined(records), not is_usual))


def _first_shape(header: Header) -> Shape:
    frames, rows, columns = map(len, header.part(0))
    return frames, header.channels, rows, columns


def threads_within(header: Header, request: Request) -> int:
    """Return on how many threads parts can be decoded, and share the memory that is spare."""
    most = request.spare_bytes / working_bytes(_first_shape(header), header.dtype, _HEAVIEST)
    return int(max(min(most, request.threads or default_threads()), 1))
