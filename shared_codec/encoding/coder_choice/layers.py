"""The layers of each coder of rasters, which keep the options' bounds. Nothing is chosen here.

They leave out the value map, the holes and any preview that they do not build on.
"""

import numpy as np

from shared_codec import coders
from shared_codec.coders import masks
from shared_codec.coders.planes import has_colour
from shared_codec.container.assembly import Layer, plain
from shared_codec.container.records import Kind
from shared_codec.encoding.coder_choice.builder import Builder
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.options import Options

_COLOUR_ROWS, _COLOUR_COLUMNS = 6, 128


def first_code_bound(source: SourcePart, options: Options) -> int:
    """Return how far off the codes may be after the first bound."""
    return source.quantised.code_bound(source.safe_bound(options.ladder[0])) or 0


def fast(source: SourcePart, options: Options, is_matching: bool = False) -> list[Layer]:
    """Return a layer of the fast coder."""
    codes, bound = source.codes, first_code_bound(source, options)
    step = max(codes.shape[2] // _COLOUR_ROWS, 1)
    left = max(codes.shape[3] - _COLOUR_COLUMNS, 0) // 2
    is_colour = has_colour(codes[0, :, step // 2 :: step, left : left + _COLOUR_COLUMNS])
    payload = coders.fast.encode(
        codes,
        bound,
        source.skip,
        has_colour=is_colour,
        is_matching=is_matching,
        effort=options.effort,
    )
    return Builder(source, options, [plain(Kind.FAST, payload)]).finish(bound)


def repeats(source: SourcePart, options: Options) -> list[Layer]:
    """Return a layer of the repeats coder."""
    payload = coders.repeats.encode(source.codes, options.effort)
    return Builder(source, options, [plain(Kind.REPEATS, payload)]).finish(0)


def bilevel(source: SourcePart, by_contours: bool) -> list[Layer]:
    """Return codes of 0 and 1 as a mask."""
    kind = Kind.CONTOUR_BILEVEL if by_contours else Kind.BILEVEL
    return [plain(kind, masks.encode_mask(masks.simplified(source.codes > 0), by_contours), 0)]


def sparse(source: SourcePart, options: Options, is_quick: bool) -> list[Layer]:
    """Return a layer of the sparse coder, or of the delta coder."""
    frames, channels, _, width = source.codes.shape
    assert source.skip is not None
    valid = ~np.broadcast_to(source.skip, (frames, *source.skip.shape[1:])).reshape(-1, width)
    pixels = np.ascontiguousarray(np.moveaxis(source.codes, 1, -1)).reshape(-1, width, channels)
    bound = first_code_bound(source, options)
    kind, coder = (Kind.DELTAS, coders.deltas) if is_quick else (Kind.SPARSE, coders.sparse)
    return Builder(source, options, [plain(kind, coder.encode(pixels, valid, bound))]).finish(bound)


def stored(source: SourcePart, _: Options) -> list[Layer]:
    """Return the values as they are."""
    return [plain(Kind.STORED, coders.stored.encode(source.block.values), 0)]


def intervals(source: SourcePart, options: Options, hashed: bool = False) -> list[Layer]:
    """Return interval layers that predict from their own samples and the frame before."""
    return Builder(source, options, _motion_in_sequence(source), bare=True, hashed=hashed).finish()


def _motion_in_sequence(source: SourcePart) -> list[Layer]:
    if len(source.codes) == 1:
        return []
    codes = source.filled_codes
    links = coders.motion.estimate(codes, coders.motion.in_sequence(len(codes)))
    kept = [link for link in (coders.motion.worthwhile(codes, link) for link in links) if link]
    return [plain(Kind.MOTION, coders.motion.encode(kept))] if kept else []
