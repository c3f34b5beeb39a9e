"""The positions of a layer's samples, as a depth-first walk through a quadtree.

One bit tells whether a cell holds a new sample. Its contexts count the samples known so far, in
the cells around it and around its ancestors. The tree has nodes only where there are samples, so
time and memory do not depend on the size of the canvas.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh.logarithm import LOG_BITS, log2
from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit
from shared_codec.entropy.range_coder import RangeCoder, exhausted
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Int32, Struct, Structs

# A cell counts the samples of this layer in its low byte and those of earlier layers in its high
# byte. The cap lets one addition sum both over nine cells.
_COUNT_BITS = 8
_COUNT_MASK = (1 << _COUNT_BITS) - 1
_MAX_COUNT = 28

_QUADRANTS = 4
_EMPTY, _ROOT = 0, _QUADRANTS  # A node is four cells, and named by the first.
_AROUND, _CENTRE = 9, 4  # A cell and its neighbours, in raster order.

_TURNS = 8  # A quadrant, and whether an earlier one is taken.
_LEVELS = 4
_DENSITIES, _ROUGH_DENSITIES = 24, 6
_EVEN_DENSITY = 17  # The class of a cell that expects one sample; classes are half an octave wide.
_FEW, _MANY = 4, 10
_GRADE = np.searchsorted([1, 2, 3, 4, 6, 9, 14, 22, 36], np.arange(_COUNT_MASK + 1), "right")

#: In the order of `_contexts`.
TABLES = (
    Table(_TURNS * _DENSITIES * _LEVELS, 256),
    Table(_TURNS * _ROUGH_DENSITIES * _FEW * _FEW, 32),
    Table(_TURNS * _ROUGH_DENSITIES * _MANY * _MANY, 16),
    Table(_TURNS * _LEVELS * _FEW * _MANY, 32),
    Table(_TURNS * _MANY * _MANY * 2, 16),
    Table(_TURNS * 256 * 2, 16),
    Table(_TURNS * _LEVELS * 64, 256),
)
LEAST_VARIANCE = 1 << 12


class _Cell(Struct):
    """Cells number their nodes in turn, as 32 bits cannot name the cells of the largest mesh."""

    node: Int32
    counts: Int32


class _TreeState(Struct):
    """The quadtree's size; this layer's samples are those from `first` to `end`."""

    height: int
    width: int
    depth: int
    cells: int
    first: int
    end: int
    area_left: int


class Quadtree(NamedTuple):
    """The samples known so far, and where the walk stands. Cells of level n are 2**n a side."""

    state: _TreeState
    cells: Structs[_Cell]  # Those of _EMPTY stay empty.
    path: NDArray[np.int64]  # For each level, the nodes of the walk's cell and its neighbours.
    crowds: NDArray[np.int64]  # For each level, their summed counts when the walk entered it.


def new_quadtree(shape: tuple[int, int], capacity: int) -> Quadtree:
    """Return an empty tree for up to `capacity` samples on a lattice of this height and width."""
    height, width = shape
    depth = max((max(shape) - 1).bit_length(), 1)
    nodes = 1 + sum(
        min(capacity + 1, ((height - 1 >> level) + 1) * ((width - 1 >> level) + 1))
        for level in range(1, depth + 1)
    )
    path = np.full((depth + 1) * _AROUND, _EMPTY, np.int64)
    path[depth * _AROUND + _CENTRE] = _ROOT
    state = _TreeState.new(height, width, depth, _ROOT + _QUADRANTS, 0, 0, 0)
    return Quadtree(state, _Cell.zeros(nodes * _QUADRANTS), path, np.zeros(depth + 2, np.int64))


def start_layer(tree: Quadtree, end: int) -> None:
    """Start a new walk, which brings the number of samples to `end`."""
    state = tree.state
    counts = tree.cells["counts"][: state["cells"]]
    total = (counts >> _COUNT_BITS) + (counts & _COUNT_MASK)
    counts[:] = np.minimum(total, _MAX_COUNT) << _COUNT_BITS
    state["first"], state["end"] = state["end"], end
    state["area_left"] = state["height"] * state["width"]


def walk_keys(x: NDArray[np.int32], y: NDArray[np.int32]) -> NDArray[np.int64]:
    """Return numbers that sort positions in the order of the walk (Morton order)."""
    spread = np.stack([x, y]).astype(np.int64)
    for shift in (16, 8, 4, 2, 1):
        mask = ((1 << 64) - 1) // ((1 << shift) + 1)
        spread = (spread | spread << shift) & mask
    return spread[0] | spread[1] << 1


@kernel
def code_positions(
    coder: RangeCoder,
    model: ContextSum,
    tree: Quadtree,
    x: NDArray[np.int32],
    y: NDArray[np.int32],
    start: int,
    stop: int,
) -> bool:
    """Code the positions from `start` to `stop`; tell whether they were all there, and valid."""
    for index in range(start, stop):
        if not _walk_to_sample(coder, model, tree, x, y, index) or exhausted(coder):
            return False
        if _count_sample(tree, x[index], y[index]) >> _COUNT_BITS:
            return False  # An earlier layer has this position.
    return True


@inline
def _walk_to_sample(
    coder: RangeCoder,
    model: ContextSum,
    tree: Quadtree,
    x: NDArray[np.int32],
    y: NDArray[np.int32],
    index: int,
) -> bool:
    """Walk on from the sample before; return False if the canvas ends first."""
    state = tree.state
    level, column, row, taken = state.depth - 1, 0, 0, 0
    if index > state.first:
        level, taken = 0, 1
        column, row = int(np.int64(x[index - 1])), int(np.int64(y[index - 1]))
    passed = taken == 1
    while True:
        if passed:
            while column & row & 1:
                level, column, row = level + 1, column >> 1, row >> 1
            if level >= state.depth:
                return False
            column, row = column ^ 1, row + (column & 1)
        passed = True
        width = min(state.width - (column << level), 1 << level)
        height = min(state.height - (row << level), 1 << level)
        if width <= 0 or height <= 0:
            continue
        density = log2(state.end - index) + log2(width * height) - log2(state.area_left)
        contexts, crowd, is_last = _contexts(tree, level, column, row, taken, density)
        occupied = int(x[index] >> level == column and y[index] >> level == row)
        is_certain = is_last and not taken
        occupied = 1 if is_certain else code_summed_bit(coder, model, contexts, occupied)
        if not occupied:
            state.area_left -= width * height
        elif level == 0:
            state.area_left -= 1
            x[index], y[index] = column, row
            return True
        else:
            _enter(tree, level, _quadrant(column, row), crowd)
            level, column, row, taken, passed = level - 1, 2 * column, 2 * row, 0, False


@inline
def _quadrant(column: int, row: int) -> int:
    return (row & 1) * 2 + (column & 1)


@inline
def _cell(tree: Quadtree, level: int, quadrant: int, neighbour: int) -> Any:
    """Return a cell around a quadrant of the walk's cell of the level above."""
    column, row = (quadrant & 1) + neighbour % 3 + 1, (quadrant >> 1) + neighbour // 3 + 1
    holder = (level + 1) * _AROUND + (row >> 1) * 3 + (column >> 1)
    return tree.cells[np.uint64(tree.path[np.uint64(holder)] + _quadrant(column, row))]


@inline
def _enter(tree: Quadtree, level: int, quadrant: int, crowd: int) -> None:
    cell = _cell(tree, level, quadrant, _CENTRE)
    if cell.node == _EMPTY:
        cell.node = tree.state.cells // _QUADRANTS
        tree.state.cells += _QUADRANTS
    for neighbour in range(_AROUND):
        node = _cell(tree, level, quadrant, neighbour).node
        tree.path[np.uint64(level * _AROUND + neighbour)] = node * _QUADRANTS
    tree.crowds[level] = crowd


@inline
def _count_sample(tree: Quadtree, x: int, y: int) -> int:
    """Add the sample that the walk has reached; return the counts of its own position."""
    counts = 0
    for level in range(tree.state.depth - 1, -1, -1):
        cell = _cell(tree, level, _quadrant(x >> level, y >> level), _CENTRE)
        counts = cell.counts + ((cell.counts & _COUNT_MASK) < _MAX_COUNT)
        cell.counts = counts
    return counts


@inline
def _new(counts: int) -> int:
    return _GRADE[np.uint64(counts & _COUNT_MASK)]


@inline
def _old(counts: int) -> int:
    return _GRADE[np.uint64(counts >> _COUNT_BITS)]


@inline
def _contexts(
    tree: Quadtree, level: int, column: int, row: int, taken: int, log_density: int
) -> tuple[tuple[int, ...], int, bool]:
    """Return a cell's contexts, the counts in and around it, and whether no sibling follows."""
    quadrant = _quadrant(column, row)
    own = int(np.int64(_cell(tree, level, quadrant, _CENTRE).counts))
    sides = corners = pattern = 0
    for pair in range(_AROUND // 2):
        side = _cell(tree, level, quadrant, 2 * pair + 1).counts
        corner = _cell(tree, level, quadrant, 2 * (pair + pair // 2)).counts
        sides, corners = sides + side, corners + corner
        pattern = 4 * pattern + 2 * (corner > 0) + (side > 0)
    crowd = own + sides + corners
    parent, grandparent = tree.crowds[np.uint64(level + 1)], tree.crowds[np.uint64(level + 2)]

    last_column, last_row = tree.state.width - 1 >> level, tree.state.height - 1 >> level
    across, down = _border(column, last_column), _border(row, last_row)
    is_last = ((column & 1) == 1 or column == last_column) and ((row & 1) == 1 or row == last_row)

    turn = 2 * quadrant + taken
    density = clamp((log_density >> (LOG_BITS - 1)) + _EVEN_DENSITY, 0, _DENSITIES - 1)
    by_level = turn * _LEVELS + min(level, _LEVELS - 1)
    by_density = turn * _ROUGH_DENSITIES + clamp((density >> 1) - 4, 0, _ROUGH_DENSITIES - 1)
    few = _FEW - 1
    contexts = (
        by_level * _DENSITIES + density,
        (by_density * _FEW + min(_new(sides), few)) * _FEW + min(_new(corners), few),
        (by_density * _MANY + _new(parent)) * _MANY + _old(parent),
        (by_level * _FEW + min(_old(own), few)) * _MANY + _old(sides),
        ((turn * _MANY + _old(crowd)) * _MANY + _new(grandparent)) * 2 + (own > 0),
        (turn * 256 + pattern) * 2 + (level > 1),
        (by_level * 8 + across) * 8 + down,
    )
    return contexts, crowd, is_last


@inline
def _border(place: int, last: int) -> int:
    """Tell, in three bits, how a column or row and its parent meet the border."""
    return (place >> 1 == 0) + 2 * (place >> 1 == last >> 1) + 4 * (place == last)
