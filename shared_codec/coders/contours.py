"""The contour coder: a mask as the edges in its rows, each placed by an edge in the row above.

It has the three modes of fax coding (ITU-T T.6), with static rANS in place of Huffman codes. Its
time goes by the edges and not by the pixels, and its payloads are a third larger than the mask
coder's. docs/format/contours.md is the specification.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.entropy import rans
from shared_codec.entropy.rans.stream import (
    Numbers,
    Stream,
    code_parameters,
    code_uniformly,
    is_exhausted,
)
from shared_codec.entropy.rans.tokens import FIRST_FREE_TABLE
from shared_codec.kernels.arithmetic import fold_number, unfold_number
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.intrinsics import lowest_set_bit
from shared_codec.kernels.lanes import LANES, load, true_lanes

#: A mode below `_PASS` is a vertical one: the folded shift of an edge.
_MOST_SHIFT = 6
_PASS, _HORIZONTAL = 2 * _MOST_SHIFT + 1, 2 * _MOST_SHIFT + 2
#: The lists of a block: the modes, and the horizontal mode's runs of 0 and of 1.
_MODES, _RUNS, _LISTS = 0, 1, 3
_TABLES = rans.general_tables(FIRST_FREE_TABLE + _LISTS)
#: A block ends with the row in which it reaches this many modes.
_BLOCK_MODES = 2048
_END_EDGES = 4


class _Block(NamedTuple):
    lists: Numbers  # (_LISTS + 1, room); the last is for the contexts.
    lengths: NDArray[np.int64]
    used: NDArray[np.int64]
    edges: Numbers  # (2, width + _END_EDGES): of even and of odd rows, then the width repeated.


def encode(mask: NDArray[np.bool_]) -> bytes:
    """Return the payload for a mask (height, width)."""
    pixels = np.require(mask, bool, ["C", "W"]).view(np.uint8)
    edges = int(np.count_nonzero(pixels[:, 1:] != pixels[:, :-1])) + 2 * len(pixels)
    blocks = 2 * edges // _BLOCK_MODES + 1
    with rans.writer(_TABLES, 3 * edges + blocks * (_LISTS + 1) * LANES) as stream:
        _code_rows(stream, _new_block(pixels.shape[1]), pixels)
        return rans.finish(stream, _TABLES)


def decode(payload: bytes, complete: bool, shape: tuple[int, int]) -> tuple[NDArray[np.bool_], int]:
    """Return the mask in a payload or in a prefix of one, and how many of its rows are known."""
    pixels, stream = np.zeros(shape, np.uint8), rans.new_reader(_TABLES, payload)
    known = 0 if stream is None else _code_rows(stream, _new_block(shape[1]), pixels)
    rans.check_end(known == len(pixels), complete, "a mask")
    return pixels.view(bool), known


def _new_block(width: int) -> _Block:
    lists = np.zeros((_LISTS + 1, _BLOCK_MODES + 2 * width + _END_EDGES + LANES), np.int32)
    edges = np.full((2, width + _END_EDGES), width, np.int32)
    return _Block(lists, np.zeros(_LISTS, np.int64), np.zeros(_LISTS, np.int64), edges)


@kernel
def _code_rows(stream: Stream, block: _Block, pixels: NDArray[np.uint8]) -> int:
    """Return how many rows were coded, before any that are cut or unsound."""
    row, decoding = 0, stream.state.decoding != 0
    while row < len(pixels):
        if decoding and not _code_lists(stream, block):
            return row
        block.used[:] = 0
        while row < len(pixels) and block.used[_MODES] < _BLOCK_MODES:
            edges = block.edges[row & 1]
            if not decoding:
                _find_edges(pixels[row], edges)
            if not _follow_edges(block, block.edges[~row & 1], edges, decoding):
                return row
            if decoding:
                _fill(pixels[row], edges)
            row += 1
        if not decoding:
            _code_lists(stream, block)
    return row


@inline
def _code_lists(stream: Stream, block: _Block) -> bool:
    for number in range(_LISTS):
        stream.parameters[number] = block.used[number]
    code_parameters(stream, _LISTS)
    for number in range(_LISTS):
        length = block.lengths[number] = stream.parameters[number]
        if not 0 <= length <= block.lists.shape[1] - LANES:
            return False
        code_uniformly(
            stream, FIRST_FREE_TABLE + number, block.lists[_LISTS], block.lists[number], length
        )
    return not is_exhausted(stream)


@inline
def _find_edges(pixels: NDArray[np.uint8], edges: Numbers) -> None:
    """List the columns that differ from the one before, or from 0."""
    edges[0], count, column = 0, int(pixels[0] != 0), 1
    while column < len(pixels):
        if column + LANES <= len(pixels):
            is_edge = (load(pixels, column) > 0) ^ (load(pixels, column - 1) > 0)
            changes, step = true_lanes(is_edge), LANES
        else:
            changes, step = int((pixels[column] != 0) != (pixels[column - 1] != 0)), 1
        while changes:
            edges[count] = column + lowest_set_bit(changes)
            count, changes = count + 1, changes & changes - 1
        column += step
    edges[count : count + _END_EDGES] = len(pixels)


@inline
def _fill(pixels: NDArray[np.uint8], edges: Numbers) -> None:
    edge = 0
    while edges[edge] < len(pixels):
        pixels[edges[edge] : edges[edge + 1]] = 1
        edge += 2


@inline
def _next(block: _Block, number: int, value: int, decoding: bool) -> int:
    """Add a value to a list, or return its next one: -1 if it has no more."""
    place = block.used[number]
    block.used[number] += 1
    if decoding:
        return block.lists[number, place] if place < block.lengths[number] else -1
    block.lists[number, place] = value
    return value


@inline
def _follow_edges(block: _Block, above: Numbers, edges: Numbers, decoding: bool) -> bool:
    """Go between a row's edges and its modes, either way; return whether they are sound."""
    width, done, count, guide = len(edges) - _END_EDGES, -1, 0, 0
    while done < width:
        while above[guide] <= done:  # The next edge above that goes the same way.
            guide += 2
        shift = edges[count] - above[guide]
        mode = fold_number(shift) if abs(shift) <= _MOST_SHIFT else _HORIZONTAL
        mode = _next(block, _MODES, _PASS if above[guide + 1] < edges[count] else mode, decoding)
        if mode == _PASS and above[guide + 1] < width:
            done = above[guide + 1]
        elif mode == _HORIZONTAL:
            for _ in range(2):
                run = _next(block, _RUNS + (count & 1), edges[count] - done - 1, decoding)
                if not 0 <= run < width - done:
                    return False
                done = edges[count] = done + 1 + run
                count += 1
                if done == width:
                    break
        elif 0 <= mode < _PASS and done < above[guide] + unfold_number(mode) <= width:
            done = edges[count] = above[guide] + unfold_number(mode)
            count, guide = count + 1, abs(guide - 1)
        else:
            return False
    edges[count : count + _END_EDGES - 1] = width
    return True
