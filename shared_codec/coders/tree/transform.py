"""Samples to an average-difference tree, and a tree, whole or pruned, back to samples.

A cell of height ``h`` is an aligned square of side ``2**h``. Its children 0 to 3 are the top left,
top right, bottom left and bottom right quarters, and its configuration has bit ``c`` set if child
``c`` holds a sample. A cell with several children is a branch.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.geometry.points import Points
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.progress import checkpoint

CHILDREN = 4
CONFIGURATIONS = 1 << CHILDREN
TOP_CHILDREN, BOTTOM_CHILDREN = 0b0011, 0b1100
#: The details of a branch: bottom minus top, and right minus left within each of those halves.
VERTICAL, TOP, BOTTOM = range(3)
DETAILS = 3
CHILD_COUNT = np.array([bits.bit_count() for bits in range(CONFIGURATIONS)], np.uint8)

_BYTE_BITS = 8
_BYTES = np.arange(1 << _BYTE_BITS, dtype=np.uint16)
#: Entry n is n with a zero between each two of its bits.
_SPREAD = np.bitwise_or.reduce([(_BYTES >> bit & 1) << 2 * bit for bit in range(_BYTE_BITS)])


class Tree(NamedTuple):
    """A tree with its nodes in breadth-first order. A pruned one lacks the last configurations."""

    samples: int  # Of the whole tree.
    highest: int  # The largest code.
    root: NDArray[np.int32]  # The root's approximation coefficients, shape (channels,).
    configurations: NDArray[np.uint8]
    details: NDArray[np.int32]  # Shape (branches, DETAILS, channels); 0 where there is none.


class _Level(NamedTuple):
    """The nodes of one height, in order."""

    x: NDArray[np.int32]  # Counted in cells.
    y: NDArray[np.int32]
    averages: NDArray[np.int32]  # Shape (nodes, channels).


def root_height(shape: tuple[int, int]) -> int:
    """Return the height of the smallest cell that covers a canvas."""
    return (int(max(shape)) - 1).bit_length()


def leaf_order(points: Points, shape: tuple[int, int]) -> NDArray[np.intp]:
    """Return the indices that sort samples as the leaves of their tree.

    It is a radix sort, on a byte of each coordinate at a time, so it can be stopped between passes.
    """
    order = np.arange(len(points.x))
    for shift in range(0, root_height(shape), _BYTE_BITS):
        checkpoint()
        x, y = (_SPREAD[(axis >> shift).astype(np.uint8)] for axis in (points.x, points.y))
        order = order[np.argsort((y << 1 | x)[order], kind="stable")]
    return order


def build_tree(points: Points, shape: tuple[int, int]) -> Tree:
    """Return the tree of one or more samples."""
    order = leaf_order(points, shape)
    level = _Level(*(np.take(np.asarray(field, np.int32), order, axis=0) for field in points))
    channels = level.averages.shape[1]
    configurations, details = [np.zeros(0, np.uint8)], [np.zeros((0, DETAILS, channels), np.int32)]
    for _ in range(root_height(shape)):
        checkpoint()
        level_configurations = np.empty(len(level.x), np.uint8)
        level_details = np.zeros((len(level.x) // 2 + 1, DETAILS, channels), np.int32)
        nodes, branches = _merge_level(level, level_configurations, level_details)
        level = _Level(*(field[:nodes] for field in level))
        configurations.insert(0, level_configurations[:nodes])
        details.insert(0, level_details[:branches].copy())
    return Tree(
        len(order),
        int(points.codes.max()),
        level.averages[0].copy(),
        np.concatenate(configurations),
        np.concatenate(details),
    )


def leaves(tree: Tree, shape: tuple[int, int]) -> Points:
    """Return a sample for each leaf: its approximation coefficient at the centre of its cell."""
    level = _Level(np.zeros(1, np.int32), np.zeros(1, np.int32), tree.root[None].copy())
    configurations, details, parts = tree.configurations, tree.details, []
    height = root_height(shape)
    while len(configurations):
        checkpoint()
        known, configurations = configurations[: len(level.x)], configurations[len(level.x) :]
        if len(known) < len(level.x):
            parts.append(_centres(_Level(*(field[len(known) :] for field in level)), height, shape))
        count = int(CHILD_COUNT.take(known).sum())
        x, y = np.empty((2, count), np.int32)
        children = _Level(x, y, np.empty((count, len(tree.root)), np.int32))
        details = details[_split_level(level, known, details, tree.highest, children) :]
        level, height = children, height - 1
    parts.append(_centres(level, height, shape))
    return Points(*map(np.concatenate, zip(*parts, strict=True))) if len(parts) > 1 else parts[0]


def _centres(level: _Level, height: int, shape: tuple[int, int]) -> Points:
    rows, columns = shape
    return Points(_middle(level.x, height, columns), _middle(level.y, height, rows), level.averages)


def _middle(cells: NDArray[np.int32], height: int, side: int) -> NDArray[np.int32]:
    """Return the middle of each cell's part of the canvas; halves round to the parent's middle."""
    if not height:
        return cells
    first, last = cells << height, np.minimum((cells + 1) << height, int(side)) - 1
    return (first + last + (~cells & 1)) >> 1


@inline
def has_detail(configuration: int, detail: int) -> bool:
    """Tell whether both inputs of one of a node's three transform blocks are present."""
    if detail == VERTICAL:
        return (configuration & TOP_CHILDREN != 0) & (configuration & BOTTOM_CHILDREN != 0)
    half = TOP_CHILDREN if detail == TOP else BOTTOM_CHILDREN
    return configuration & half == half


@inline
def _forward(first: int, last: int) -> tuple[int, int]:
    """Return the average and the difference. A lone input, given twice, passes unchanged."""
    return (first + last) >> 1, last - first


@inline
def _inverse(average: int, difference: int) -> tuple[int, int]:
    first = average - (difference >> 1)
    return first, first + difference


@kernel
def _merge_level(
    level: _Level, configurations: NDArray[np.uint8], details: NDArray[np.int32]
) -> tuple[int, int]:
    """Overwrite the start of a level with its parents; return their number, and the branches'."""
    x, y, averages = level
    first = parents = branches = 0
    while first < len(x):
        parent_x, parent_y, configuration, end = x[first] >> 1, y[first] >> 1, 0, first
        while end < len(x) and x[end] >> 1 == parent_x and y[end] >> 1 == parent_y:
            configuration |= 1 << (2 * (y[end] & 1) + (x[end] & 1))
            end += 1
        middle = first + np.int64(CHILD_COUNT[configuration & TOP_CHILDREN])
        for channel in range(averages.shape[1]):
            top = bottom = 0
            if middle > first:
                top, details[branches, TOP, channel] = _forward(
                    averages[first, channel], averages[middle - 1, channel]
                )
            if middle < end:
                bottom, details[branches, BOTTOM, channel] = _forward(
                    averages[middle, channel], averages[end - 1, channel]
                )
            averages[parents, channel], details[branches, VERTICAL, channel] = _forward(
                top if middle > first else bottom, bottom if middle < end else top
            )
        x[parents], y[parents], configurations[parents] = parent_x, parent_y, configuration
        branches += end - first > 1
        first, parents = end, parents + 1
    return parents, branches


@kernel
def _split_level(
    level: _Level,
    configurations: NDArray[np.uint8],
    details: NDArray[np.int32],
    highest: int,
    children: _Level,
) -> int:
    """Fill in the children of the nodes that have a configuration; return the branches' number."""
    count = branches = 0
    for node, configuration in enumerate(configurations):
        is_branch = CHILD_COUNT[configuration] > 1
        for child in range(CHILDREN):
            if not configuration >> child & 1:
                continue
            right, lower = child & 1, child >> 1
            children.x[count] = 2 * level.x[node] + right
            children.y[count] = 2 * level.y[node] + lower
            for channel in range(level.averages.shape[1]):
                average = level.averages[node, channel]
                if is_branch:
                    average = _inverse(average, details[branches, VERTICAL, channel])[lower]
                    average = _inverse(average, details[branches, TOP + lower, channel])[right]
                children.averages[count, channel] = clamp(average, 0, highest)
            count += 1
        branches += is_branch
    return branches
