"""A part's embedded stream, made once and then cut where the options want it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shared_codec import coders
from shared_codec.container.assembly import Layer
from shared_codec.container.chunks import Embedded, Mark
from shared_codec.container.records import Record
from shared_codec.encoding.coder_choice.motion_residuals import MotionResiduals
from shared_codec.encoding.preparation.probe import Probe
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.options import MAX_EFFORT

#: The vector coder's states take a hundred bytes more, which a shorter stream would feel.
_LEAST_VECTOR_BYTES = 1 << 14
_LEAST_VECTOR_SIDE = 32
#: A lossless stream is read whole, so its speed is worth so many times as large a share.
_WORTH_IF_WHOLE = 4


class EmbeddedPart(NamedTuple):
    """The records that an embedded stream needs, and the stream. Keys are in the data's units."""

    side_information: list[Layer]
    stream: Embedded

    def piece(self, start: int, end: int) -> Layer:
        """Return the layer that holds this stretch of the stream."""
        kind, payload, marks, complete, _ = self.stream
        shift = len(kind.prefix) - start
        inside = [Mark(key, min(stop, end) + shift) for key, stop in marks if stop > start]
        inside = inside[: 1 + sum(mark.end < end + shift for mark in inside)]
        record = Record(kind, kind.prefix + payload[start:end], complete and end >= len(payload))
        return Layer(record, inside)

    def cut(self, length: int) -> list[Layer]:
        """Return the layers of the part if its stream ends here."""
        return [*self.side_information, self.piece(0, length)]

    def lengths_at(self, keys: Sequence[float]) -> np.ndarray:
        """Return how long the stream is at each key."""
        marks = self.stream.marks or [Mark(0, len(self.stream.payload))]
        own_keys, ends = zip(Mark(marks[0].key + 1, self.stream.opening), *marks, strict=True)
        return np.interp(keys, own_keys[::-1], ends[::-1])


def pays_by_vectors(source: SourcePart, frame_bytes: float, effort: int) -> bool:
    """Tell whether a frame's stream of about this size is for the vector coder."""
    is_wide = min(source.codes.shape[2:]) >= _LEAST_VECTOR_SIDE
    return effort < MAX_EFFORT and frame_bytes >= _LEAST_VECTOR_BYTES and is_wide


def embed_pyramid(
    source: SourcePart, compensated: MotionResiduals, effort: int, max_bytes: float = math.inf
) -> EmbeddedPart:
    """Return the pyramid of a source's very codes, up to about a size for each frame.

    Of the side information it has only the motion.
    """
    frames = map(coders.pyramid.transformed, compensated.residuals)
    # A large frame is quicker so, however little it holds.
    whole = max(Probe(source).rough_size() / len(source.codes), source.codes[0].size / 4)
    size = _WORTH_IF_WHOLE * whole if max_bytes == math.inf else min(max_bytes, whole)
    by_vectors = pays_by_vectors(source, size, effort)
    stream = coders.pyramid.encode_frames(
        frames, compensated.frame_keys, by_vectors=by_vectors, max_bytes=max_bytes
    )
    stream = in_data_units(stream, source.quantised.step)
    return EmbeddedPart(compensated.layers, stream)


def in_data_units(stream: Embedded, step: float) -> Embedded:
    """Return a pyramid with the keys that it has if its codes are this far apart."""
    offset = coders.pyramid.key_of(step)
    return stream._replace(marks=[Mark(key + offset, end) for key, end in stream.marks])
