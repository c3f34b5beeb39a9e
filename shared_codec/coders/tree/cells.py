"""The model of child configurations: which quarters of a cell hold samples.

Cells find their neighbours through their parents', so the cost follows the samples, not the area.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.tree.transform import CHILD_COUNT, CHILDREN, CONFIGURATIONS
from shared_codec.container.limits import MAX_SIDE
from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit
from shared_codec.entropy.range_coder import RangeCoder
from shared_codec.jit import inline, kernel

HEIGHTS = MAX_SIDE.bit_length()

_BLOCK = 9  # A cell and the eight around it, in raster order.
_CENTRE = 4
_CROWDS = 9
_BORDERS = 3
_STAGES = 3 * HEIGHTS  # The height, and whether none, one or more children are found so far.
_SIDE_STATES, _CORNER_STATES = 6, 4

CONFIGURATION_TABLES = (
    Table(_STAGES, 1024),
    Table(CONFIGURATIONS * _BORDERS * _BORDERS, 128),
    Table(_SIDE_STATES * _SIDE_STATES * _CORNER_STATES * 4, 32),
    Table(_STAGES * _CROWDS, 32),
)

_CELL = np.dtype(
    [
        ("x", np.int32),  # Counted in cells.
        ("y", np.int32),
        ("first_child", np.int32),  # Its place in the next level.
        ("branch", np.int32),  # The nearest branch above it; once it is coded, at or above it.
        ("configuration", np.int8),  # 0 until it is coded.
        ("crowd", np.int8),  # How many of the eight cells around it hold samples.
    ],
    align=True,
)
#: For a configuration and a child, how many children come before it.
_RANK = CHILD_COUNT[np.arange(CONFIGURATIONS)[:, None] & (1 << np.arange(CHILDREN)) - 1]


class Level(NamedTuple):
    """The cells of one height that hold samples, from place 1. Place 0 stands for all others."""

    cells: NDArray[Any]
    blocks: NDArray[np.int32]  # For each cell, the places of the 3x3 cells around it.
    height: int
    last_x: int  # Of the cells on the canvas.
    last_y: int
    last_child_x: int
    last_child_y: int


def new_level(count: int, height: int, shape: tuple[int, int]) -> Level:
    """Return a level of `count` cells for `link_children` to fill in; the root needs nothing."""
    bottom, right = int(shape[0]) - 1, int(shape[1]) - 1
    below = max(height - 1, 0)
    blocks = np.zeros((count + 1, _BLOCK), np.int32)
    blocks[:, _CENTRE] = np.arange(count + 1)
    cells = np.zeros(count + 1, _CELL)
    return Level(
        cells, blocks, height, right >> height, bottom >> height, right >> below, bottom >> below
    )


@kernel
def link_children(parents: Level, children: Level, start: int, stop: int) -> None:
    """Describe the children of the cells `start` to `stop` of a level that is wholly coded."""
    for place in range(start, stop):
        parent = parents.cells[place]
        for child in range(CHILDREN):
            if not parent.configuration >> child & 1:
                continue
            child_place, crowd = _child_place(parent, child), -1
            for row in range(3):
                for column in range(3):
                    # In children, from the top left corner of the parent's block.
                    x, y = (child & 1) + column + 1, (child >> 1) + row + 1
                    uncle = parents.cells[np.uint64(parents.blocks[place, 3 * (y >> 1) + (x >> 1)])]
                    found = _child_place(uncle, 2 * (y & 1) + (x & 1))
                    children.blocks[child_place, 3 * row + column] = found
                    crowd += found > 0
            cell = children.cells[child_place]
            cell.x, cell.y = 2 * parent.x + (child & 1), 2 * parent.y + (child >> 1)
            cell.branch, cell.crowd = parent.branch, crowd


@inline
def _child_place(cell: Any, child: int) -> int:
    """Return a child's place in the next level, or 0 if it is absent."""
    rank = np.int64(_RANK[cell.configuration, np.uint64(child)])
    return (cell.first_child + rank) * (cell.configuration >> child & 1)


@inline
def code_configuration(
    coder: RangeCoder, model: ContextSum, level: Level, place: int, configuration: int
) -> int:
    """Code which children a cell has: at least one, and none that is off the canvas."""
    cell = level.cells[place]
    last_child = int(2 * cell.x < level.last_child_x) + 2 * int(2 * cell.y < level.last_child_y)
    found = 0
    for child in range(last_child + 1):
        if child & ~last_child:
            continue
        if child == last_child and not found:
            return 1 << child
        contexts = _child_contexts(level, place, child, found)
        found |= code_summed_bit(coder, model, contexts, 0, configuration >> child & 1) << child
    return found


@inline
def _child_contexts(level: Level, place: int, child: int, found: int) -> tuple[int, ...]:
    """Return the context in each of `CONFIGURATION_TABLES`, given the children `found` so far."""
    cell, block = level.cells[place], level.blocks[place]
    right, lower = child & 1, child >> 1
    beside = _side_state(level, block[3 + 2 * right], child ^ 1, child ^ 3)
    over = _side_state(level, block[1 + 6 * lower], child ^ 2, child ^ 3)
    corner = _side_state(level, block[2 * right + 6 * lower], child ^ 3, CHILDREN)
    around = (beside * _SIDE_STATES + over) * _CORNER_STATES + corner
    border_x = _border_state(cell.x, level.last_x, right)
    border_y = _border_state(cell.y, level.last_y, lower)
    taken = min(np.int64(CHILD_COUNT[found]), 2)
    stage = 3 * level.height + taken
    return (
        stage,
        ((1 << child | found) * _BORDERS + border_x) * _BORDERS + border_y,
        around * 4 + 2 * min(taken, 1) + (level.height > 2),
        stage * _CROWDS + cell.crowd,
    )


@inline
def _side_state(level: Level, place: int, facing: int, slanting: int) -> int:
    """Return 0 for no neighbour, 1 for one not yet coded, else 2 plus its two nearest children."""
    configuration = np.int64(level.cells[np.uint64(place)].configuration)
    touching = (configuration >> facing & 1) + 2 * (configuration >> slanting & 1)
    return int(place > 0) + int(configuration > 0) + touching


@inline
def _border_state(position: int, last: int, far_side: int) -> int:
    """Return 0 inside the canvas; at its border, 1 for the outer child and 2 for the inner."""
    if position == 0:
        return 1 + far_side
    return 2 - far_side if position == last else 0
