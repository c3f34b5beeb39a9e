"""How far a candidate is from the source, as the real decoder shows it."""

from collections.abc import Callable

import numpy as np

from shared_codec.container.header import Part
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.preparation.job import Parts
from shared_codec.encoding.rate_control import measures
from shared_codec.encoding.rate_control.parts import LossyParts


def mean_error(parts: LossyParts, candidate: Parts, measure: measures.Measure) -> float:
    """Return the error of the picture that a candidate decodes to."""
    peak = parts.peak

    def decode(place: int) -> measures.Comparison:
        source = parts.at(place)
        decoded = Builder(source, parts.options, candidate[place]).state().values()
        return measures.Comparison(source.block.values, decoded, source.skip)

    def tally(place: int) -> measures.Tally:
        return measures.tally(measure, decode(place), peak)

    if measure is measures.dissimilarity and len(candidate) > 1:  # Its windows span the tiles.
        whole = _joined(parts, decode)
        return measures.mean_of([measures.tally(measure, whole, peak)])
    return measures.mean_of(parts.each(tally))


def _joined(parts: LossyParts, decode: Callable[[int], measures.Comparison]) -> measures.Comparison:
    """Put the decoded tiles of one group together."""
    header = parts.job.header
    group = Part(header.part(parts.numbers[0]).frames, range(header.height), range(header.width))
    original = np.ma.getdata(parts.job.load(group))
    decoded = np.empty(original.shape, original.dtype)
    is_hole = np.zeros(original.shape, bool)

    def paint(place: int) -> None:
        tile, window = decode(place), header.part(parts.numbers[place]).window
        decoded[window] = tile.decoded
        if tile.skip is not None:
            is_hole[window] = tile.skip

    parts.each(paint)
    return measures.Comparison(original, decoded, is_hole if is_hole.any() else None)
