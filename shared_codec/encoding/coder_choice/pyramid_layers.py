"""The pyramid all the way to the exact codes, with any bounds on the way."""

import math

import numpy as np

from shared_codec.container.assembly import Layer, promising
from shared_codec.container.records import Kind
from shared_codec.decoding.part import read_records
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.coder_choice.embedded import EmbeddedPart, embed_pyramid
from shared_codec.encoding.coder_choice.motion_residuals import compensate_motion
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.options import Options

#: The bounds on the way to an exact pyramid should cost this share of it together.
_SIDE_LAYER_SHARE = 0.012


def whole(source: SourcePart, options: Options) -> list[Layer]:
    """Return the whole pyramid, with an interval layer at the side for each bound on the way."""
    bounds = options.ladder[:-1]
    embedded = embed_pyramid(source, compensate_motion(source.filled_codes, True), options.effort)
    side, met = Builder(source, options, embedded.side_information), 0
    start, end = 0, len(embedded.stream.payload)
    for bound in bounds:
        code_bound = source.quantised.code_bound(source.safe_bound(bound))
        allowance = _SIDE_LAYER_SHARE / len(bounds) * end
        length = _where_bound_is_cheap(source, embedded, code_bound or 0, allowance, start)
        if not code_bound or length == end:
            break
        side.continue_pyramid(embedded.piece(start, length), embedded.piece(0, length).record)
        side.narrow(bound, None)
        side.layers, start, met = promising(side.layers, bound), length, met + 1
    layers = [*side.layers, embedded.piece(start, end)]
    rest = Builder(source, options.with_ladder(options.ladder[met:]), layers)
    return rest.finish(code_error=0)


def _where_bound_is_cheap(
    source: SourcePart, embedded: EmbeddedPart, code_bound: int, allowance: float, start: int
) -> int:
    """Return the first length after which few enough samples are still outside a bound."""
    end = len(embedded.stream.payload)
    low, high = start, end
    motion = [
        layer.record for layer in embedded.side_information if layer.record.kind == Kind.MOTION
    ]
    while high - low > max(end / 24, 1):
        middle = (low + high) // 2
        state = read_records(source.new_state(), [*motion, embedded.piece(0, middle).record])
        errors = np.abs(state.codes() - source.filled_codes)
        outside = int(np.count_nonzero(errors > code_bound)) or 1
        size = outside * (math.log2(source.codes.size / outside) + 1) / 8
        low, high = (low, middle) if size <= allowance else (middle, high)
    return high
