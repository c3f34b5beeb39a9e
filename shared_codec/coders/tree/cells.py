"""The model of child configurations: which quarters of a cell hold samples.

Cells find their neighbours through their parents', so the cost follows the samples, not the area.
"""

from typing import NamedTuple

import numpy as np

from shared_codec.coders.tree.transform import CHILD_COUNT, CHILDREN, CONFIGURATIONS
from shared_codec.container.limits import MAX_SIDE
from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit
from shared_codec.entropy.range_coder import RangeCoder
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Int32, Struct, Structs, UInt8, UInt32

HEIGHTS = MAX_SIDE.bit_length()

_CROWDS = 5  # How many of a cell's four neighbours hold samples.
_TAKEN = 3  # Whether none, one or more children are found so far.
_BORDERS = 3
_SIDES = 6

CONFIGURATION_TABLES = (
    Table(HEIGHTS * _TAKEN, 1024),
    Table(CONFIGURATIONS * _BORDERS * _BORDERS, 128),
    Table(_SIDES * _SIDES * _CROWDS * 4, 64),
)


class Cell(Struct):
    """A cell of the quadtree that holds samples."""

    x: Int32  # Counted in cells.
    y: Int32
    left: UInt32  # The places of its neighbours.
    right: UInt32
    up: UInt32
    down: UInt32
    first_child: Int32  # A place in the next level.
    branch: Int32  # The nearest branch above it; once it is coded, at or above it.
    configuration: UInt8  # 0 until it is coded.


class Level(NamedTuple):
    """The cells of one height that hold samples, from place 1. Place 0 stands for all others."""

    cells: Structs[Cell]
    height: int
    right: int  # The last column of the canvas.
    bottom: int


def new_level(count: int, height: int, shape: tuple[int, int]) -> Level:
    """Return a level of `count` cells for `link_children` to fill in; the root needs nothing."""
    return Level(Cell.zeros(count + 1), height, int(shape[1]) - 1, int(shape[0]) - 1)


@kernel
def link_children(parents: Structs[Cell], children: Structs[Cell], start: int, stop: int) -> None:
    """Describe the children of the cells `start` to `stop` of a level that is wholly coded."""
    for place in range(start, stop):
        parent = parents[place]
        for child in range(CHILDREN):
            if not parent.configuration >> child & 1:
                continue
            is_right, is_lower = child & 1, child >> 1
            cell = children[_child_place(parent, child)]
            cell.x, cell.y = 2 * parent.x + is_right, 2 * parent.y + is_lower
            cell.left = _child_place(parent if is_right else parents[parent.left], child ^ 1)
            cell.right = _child_place(parents[parent.right] if is_right else parent, child ^ 1)
            cell.up = _child_place(parent if is_lower else parents[parent.up], child ^ 2)
            cell.down = _child_place(parents[parent.down] if is_lower else parent, child ^ 2)
            cell.branch = parent.branch


@inline
def _child_place(cell: Cell, child: int) -> int:
    """Return a child's place in the next level, or 0 if it is absent."""
    configuration = np.int64(cell.configuration)
    earlier = np.int64(CHILD_COUNT[np.uint64(configuration & ((1 << child) - 1))])
    return int((cell.first_child + earlier) * (configuration >> child & 1))


@inline
def code_configuration(
    coder: RangeCoder, model: ContextSum, level: Level, cell: Cell, configuration: int
) -> int:
    """Code which children a cell has: at least one, and none that is off the canvas."""
    cells, height = level.cells, level.height
    has_right = 2 * cell.x < level.right >> (height - 1)
    has_lower = 2 * cell.y < level.bottom >> (height - 1)
    last_child = int(has_right) + 2 * int(has_lower)
    crowd = int(cell.left > 0) + int(cell.right > 0) + int(cell.up > 0) + int(cell.down > 0)
    found = taken = 0
    for child in range(CHILDREN):
        if child & ~last_child:
            continue
        if child == last_child and not found:
            return 1 << child
        is_right, is_lower = child & 1, child >> 1
        beside = _side(cells, cell.right if is_right else cell.left, child ^ 1, child ^ 3)
        over = _side(cells, cell.down if is_lower else cell.up, child ^ 2, child ^ 3)
        border_x = _border(cell.x, level.right >> height, is_right)
        border_y = _border(cell.y, level.bottom >> height, is_lower)
        contexts = (
            height * _TAKEN + min(taken, _TAKEN - 1),
            ((1 << child | found) * _BORDERS + border_x) * _BORDERS + border_y,
            ((beside * _SIDES + over) * _CROWDS + crowd) * 4 + 2 * (taken > 0) + (height > 2),
        )
        present = code_summed_bit(coder, model, contexts, configuration >> child & 1)
        found, taken = found | present << child, taken + present
    return found


@inline
def _side(cells: Structs[Cell], place: int, facing: int, slanting: int) -> int:
    """Return 0 for no neighbour, 1 for one not yet coded, else 2 plus its two nearest children."""
    configuration = np.int64(cells[place].configuration)
    touching = (configuration >> facing & 1) + 2 * (configuration >> slanting & 1)
    return int(place > 0) + int(configuration > 0) + int(touching)


@inline
def _border(position: int, last: int, is_far_child: int) -> int:
    """Return 0 inside the canvas; at its border, 1 for the outer child and 2 for the inner."""
    if position == 0:
        return 1 + is_far_child
    return 2 - is_far_child if position == last else 0
