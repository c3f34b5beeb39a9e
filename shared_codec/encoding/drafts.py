"""Drafts: a part's embedded stream, made once and then cut where the options want it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from shared_codec.coders import pyramid
from shared_codec.coders.planes import Planes
from shared_codec.container.assembly import Layer, plain
from shared_codec.container.chunks import Mark
from shared_codec.container.records import Kind, Record
from shared_codec.encoding.subject import Subject
from shared_codec.progress import Report, at_end

#: A frame is coded as a difference if that looks this much smaller, so never at a loss.
_MIN_LINK_SAVING = 0.03


class Draft(NamedTuple):
    """The records that an embedded stream needs, and the stream. Keys are in the data's units."""

    prelude: list[Layer]
    kind: Kind
    stream: pyramid.Embedded

    def piece(self, start: int, end: int) -> Layer:
        """Return the layer that holds this stretch of the stream."""
        payload, marks, complete, _ = self.stream
        inside = [Mark(key, min(stop, end) - start) for key, stop in marks if stop > start]
        inside = inside[: 1 + sum(mark.end < end - start for mark in inside)]
        return Layer(
            Record(self.kind, payload[start:end], complete and end >= len(payload)), inside
        )

    def cut(self, length: int) -> list[Layer]:
        """Return the layers of the part if its stream ends here."""
        return [*self.prelude, self.piece(0, length)]

    def lengths_at(self, keys: Sequence[float]) -> np.ndarray:
        """Return how long the stream is at each key."""
        marks = self.stream.marks or [Mark(0, len(self.stream.payload))]
        own_keys, ends = zip(Mark(marks[0].key + 1, self.stream.opening), *marks, strict=True)
        return np.interp(keys, own_keys[::-1], ends[::-1])


class Cutter:
    """Cuts the drafts of several parts at one key, so that all are equally good."""

    def __init__(self, drafts: Sequence[Draft]) -> None:
        own_keys = {mark.key for draft in drafts for mark in draft.stream.marks} or {0.0}
        self._keys = sorted({*own_keys, *(key + 1 for key in own_keys)}, reverse=True)
        self._lengths = np.array([draft.lengths_at(self._keys) for draft in drafts])
        self._totals = self._lengths.sum(axis=0)
        self._drafts = drafts
        self.shortest = sum(draft.stream.opening for draft in drafts)
        self.longest = sum(len(draft.stream.payload) for draft in drafts)

    def cut(self, total: float) -> list[list[Layer]]:
        """Return the layers of each part when their streams have `total` bytes together."""
        if total >= self.longest:
            return [draft.cut(len(draft.stream.payload)) for draft in self._drafts]
        return [
            draft.cut(round(np.interp(total, self._totals, lengths)))
            for draft, lengths in zip(self._drafts, self._lengths, strict=True)
        ]

    def total_at(self, key: float) -> float:
        """Return the bytes of all streams together at a key."""
        return float(np.interp(key, self._keys[::-1], self._totals[::-1]))


def key_of(step: float) -> float:
    """Return the key of the passes whose threshold is this step."""
    return pyramid.KEYS_PER_OCTAVE * math.log2(step)


class Movement(NamedTuple):
    """A group's frames less their likenesses, and what that is worth."""

    layers: list[Layer]
    residuals: Planes
    frame_keys: list[int] | None = None
    saving: float = 0  # The estimated share of an exact pyramid.
    is_related: bool = False


def find_movement(codes: Planes, is_exact: bool, report: Report) -> Movement:
    """Predict the frames of a group from each other, wherever that pays."""
    if len(codes) == 1 or min(codes.shape[2:]) < 8:
        return Movement([], codes)
    from shared_codec.coders import motion

    residuals, links, related = codes.copy(), [], 0
    # Frames that only share their coarse shapes gain from each other only in lossy files.
    shift = 0 if is_exact else max(0, int(np.ptp(codes)).bit_length() - 6)
    alone = np.array([pyramid.roughness(frame >> shift) for frame in codes])
    linked = alone.copy()
    for link in motion.estimate(codes, list(motion.by_halving(len(codes))), report):
        frame = codes[link.frame]
        residual = frame - motion.predict(codes, link)
        bits = pyramid.roughness(residual + (1 << shift >> 1) >> shift) + motion.rough_bits(link)
        related += np.abs(residual).mean() < np.abs(frame[..., 4:] - frame[..., :-4]).mean()
        if bits < (1 - _MIN_LINK_SAVING) * alone[link.frame]:
            residuals[link.frame], linked[link.frame] = residual, bits
            links.append(link)
        report(1)
    keys = [round(key_of(math.sqrt(energy))) for energy in motion.influences(links, len(codes))]
    layers = [plain(Kind.MOTION, motion.encode(links))] if links else []
    saving = 1 - linked.sum() / max(alone.sum(), 1)
    return Movement(layers, residuals, keys, saving, 2 * related >= len(codes))


def pyramid_draft(
    subject: Subject,
    report: Report,
    *,
    movement: Movement | None = None,
    lowest_key: float = -math.inf,
    max_bytes: float = math.inf,
    emphases: Sequence[Planes] | None = None,
) -> Draft:
    """Return the pyramid of a subject, down to a key in the data's units or a size."""
    movement = movement or Movement([], subject.filled_codes)
    offset = key_of(subject.quantised.step)
    stream = pyramid.encode(
        movement.residuals,
        frame_keys=movement.frame_keys,
        lowest_key=lowest_key - offset,
        max_bytes=max_bytes,
        emphases=emphases,
        report=report,
    )
    stream = stream._replace(marks=[Mark(key + offset, end) for key, end in stream.marks])
    return Draft(subject.prelude(at_end(report)) + movement.layers, Kind.PYRAMID, stream)
