"""Post-compression truncation: cutting embedded streams where they are equally good."""

from collections.abc import Sequence

import numpy as np

from shared_codec.container.assembly import Layer
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart


class Truncator:
    """Cuts the streams of several parts at one key, so that all are equally good."""

    def __init__(self, embedded_parts: Sequence[EmbeddedPart]) -> None:
        own_keys = {mark.key for embedded in embedded_parts for mark in embedded.stream.marks} or {
            0.0
        }
        self._keys = sorted({*own_keys, *(key + 1 for key in own_keys)}, reverse=True)
        self._lengths = np.array([embedded.lengths_at(self._keys) for embedded in embedded_parts])
        self._totals = self._lengths.sum(axis=0)
        self._embedded_parts = embedded_parts
        self.shortest = sum(embedded.stream.opening for embedded in embedded_parts)
        self.longest = sum(len(embedded.stream.payload) for embedded in embedded_parts)

    def cut(self, total: float) -> list[list[Layer]]:
        """Return the layers of each part when their streams have `total` bytes together."""
        if total >= self.longest:
            return [embedded.cut(len(embedded.stream.payload)) for embedded in self._embedded_parts]
        return [
            embedded.cut(round(np.interp(total, self._totals, lengths)))
            for embedded, lengths in zip(self._embedded_parts, self._lengths, strict=True)
        ]

    def total_at(self, key: float) -> float:
        """Return the bytes of all streams together at a key."""
        return float(np.interp(key, self._keys[::-1], self._totals[::-1]))

    def key_at(self, total: float) -> float:
        """Return the key that the streams reach with `total` bytes together."""
        return float(np.interp(total, self._totals, self._keys))


def stream_bytes(cut: Sequence[Sequence[Layer]]) -> int:
    """Return the `total` at which parts were cut."""
    return sum(len(layers[-1].record.coded) for layers in cut)
