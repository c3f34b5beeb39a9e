"""How far a candidate is from the source, as the real decoder shows it."""

from collections.abc import Callable

import numpy as np

from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.preparation.job import Parts
from shared_codec.encoding.rate_control import measures
from shared_codec.encoding.rate_control.parts import LossyParts
from shared_codec.kernels.progress import Report, at_end, portion


def mean_error(
    parts: LossyParts, candidate: Parts, measure: measures.Measure, report: Report
) -> float:
    """Return the error of the picture that a candidate decodes to."""
    peak = parts.peak

    def decode(place: int, share: Report) -> measures.Comparison:
        source = parts.at(place)
        decoded = Builder(source, parts.options, candidate[place]).state(share).values(share)
        return measures.Comparison(source.block.values, decoded, source.skip)

    def tally(place: int, share: Report) -> measures.Tally:
        return measures.tally(measure, decode(place, share), peak, at_end(share))

    if measure is measures.dissimilarity and len(candidate) > 1:  # Its windows span the tiles.
        whole = _joined(parts, decode, portion(report, 0, 0.5))
        return measures.mean_of([measures.tally(measure, whole, peak, portion(report, 0.5, 1))])
    return measures.mean_of(parts.each(tally, report))


def _joined(
    parts: LossyParts, decode: Callable[[int, Report], measures.Comparison], report: Report
) -> measures.Comparison:
    """Put the decoded tiles of one group together."""
    header = parts.job.header
    original = parts.job.load_group(parts.numbers[0] // header.tile_count).values
    decoded, is_hole = np.empty(original.shape, original.dtype), np.zeros(original.shape, bool)

    def paint(place: int, share: Report) -> None:
        tile, window = decode(place, share), header.part(parts.numbers[place]).window
        decoded[window] = tile.decoded
        if tile.skip is not None:
            is_hole[window] = tile.skip

    parts.each(paint, report)
    return measures.Comparison(original, decoded, is_hole if is_hole.any() else None)
