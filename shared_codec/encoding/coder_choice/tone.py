"""Telling continuous tone from drawings, palettes and depth maps, whose previews count for less.

Flat areas prove nothing: a sky burns out, and a product stands on white. But a drawing repeats its
edges exactly, and no photograph or scan does.
"""

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.planes import Planes, extremes
from shared_codec.encoding.coder_choice.classification import MIN_PYRAMID_SIDE, Style
from shared_codec.encoding.preparation.source import SourcePart
from shared_codec.options import Options
from shared_codec.values.lattices import distinct
from shared_codec.values.mapping import MAX_PALETTE_COLOURS

Places = NDArray[np.intp]

_WINDOW_ROWS, _WINDOW_COLUMNS = 3, 4
#: An edge is a step of this share of the range; or less, until there are so many.
_EDGE_STEP, _MIN_EDGES = 1 / 16, 256
_MAX_EDGES, _AREA_WINDOWS = 1 << 15, 1 << 12
#: Drawings repeat 30% of the windows on their edges or more, and photographs 6% or less.
_MIN_NEW_EDGES = 0.83
#: Lettering on a photograph may have most of its edges, but leaves it this share of the area.
_MIN_NEW_AREA = 0.4
_HASH_MULTIPLIER = np.uint64(1_000_003)
#: A depth map has equal neighbours: with this likelihood if it has so many ends of holes in a row,
#: and with that one if it has so many levels.
_MATCHING_AMID_HOLES, _RAGGED = 0.1, 3
_MATCHING, _DEPTH_LEVELS = 0.3, 1024


def is_continuous(source: SourcePart, style: Style, options: Options) -> bool:
    """Tell whether a natural or a graphic part is a photograph, a scan or a field."""
    if "palette" in (options.metadata or {}):
        return False
    if style == Style.NATURAL:
        return True
    if min(source.codes.shape[2:]) < MIN_PYRAMID_SIDE or _is_depth_map(source):
        return False
    frame = source.codes[0, :3]
    plane = frame.sum(axis=0, dtype=np.int32)
    is_hole = None if source.skip is None else source.skip[0, 0]
    edges = _edges(plane, is_hole)
    if len(edges) == 0 or _has_palette(frame, edges):
        return False
    if _new_share(plane, edges) >= _MIN_NEW_EDGES:
        return True
    return _new_share(plane, _all_over(plane)) >= _MIN_NEW_AREA


def _is_depth_map(source: SourcePart) -> bool:
    codes, skip = source.codes, source.skip
    if codes.shape[1] > 1 or source.block.values.itemsize == 1:
        return False
    matching = coders.fast.likelihood_of_matching(codes, skip)
    if skip is not None and matching >= _MATCHING_AMID_HOLES:
        mask = skip[0, 0]
        if np.count_nonzero(mask[:, 1:] != mask[:, :-1]) >= _RAGGED * len(mask):
            return True
    lowest, highest = extremes(codes)
    return matching >= _MATCHING and highest - lowest >= _DEPTH_LEVELS


def _edges(plane: Planes, is_hole: NDArray[np.bool_] | None) -> Places:
    """Return the first pixels of windows that have a steep step in their middle."""
    left, right = np.s_[1:-1, 1:-2], np.s_[1:-1, 2:-1]
    steps = np.abs(plane[left] - plane[right])
    if is_hole is not None:
        steps[is_hole[left] | is_hole[right]] = 0
    least = int(_EDGE_STEP * np.ptp(plane))
    while least and np.count_nonzero(steps > least) < _MIN_EDGES:
        least //= 2
    found = np.flatnonzero(steps > least)
    rows, columns = np.divmod(found[:: len(found) // _MAX_EDGES + 1], steps.shape[1])
    return rows * plane.shape[1] + columns


def _all_over(plane: Planes) -> Places:
    """Return the first pixels of evenly spread windows."""
    last = plane.size - (_WINDOW_ROWS - 1) * plane.shape[1] - _WINDOW_COLUMNS
    return np.arange(0, last, last // _AREA_WINDOWS | 1)


def _new_share(plane: Planes, firsts: Places) -> float:
    """Return the share of these windows that are not an earlier one, made brighter or darker."""
    flat, digests = plane.reshape(-1), np.zeros(len(firsts), np.uint64)
    base = flat.take(firsts)
    for row, column in np.ndindex(_WINDOW_ROWS, _WINDOW_COLUMNS):
        differences = flat[row * plane.shape[1] + column :].take(firsts) - base
        digests = digests * _HASH_MULTIPLIER + differences.astype(np.uint64)
    return len(distinct(digests)) / len(digests)


def _has_palette(frame: Planes, edges: Places) -> bool:
    """Tell whether many edges have few colours, and those not just greys."""
    colours = frame.reshape(len(frame), -1).take(edges, axis=1)
    if len(edges) < 4 * MAX_PALETTE_COLOURS or len(frame) < 3 or (colours == colours[0]).all():
        return False
    red, green, blue = colours.astype(np.uint64)
    digests = (red * _HASH_MULTIPLIER + green) * _HASH_MULTIPLIER + blue
    return len(distinct(digests)) <= MAX_PALETTE_COLOURS
