"""Shares the rows of a batch out among cells."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.decorators import kernel
from shared_codec.kernels.parallel import run_all
from shared_codec.kernels.progress import slices
from shared_codec.kernels.structs import Struct, Structs
from shared_codec.values.columns import Integers

Reals = NDArray[np.float64]

_JUDGED_ROWS, _SLICE_ROWS = 1 << 15, 1 << 16
_X, _Y, _LEAF = range(3)
#: A cut that leaves less than this share on one side is not worth a cell.
_LEAST_SHARE = 1 / 8


class _Node(Struct):
    axis: int
    cut: float
    first_child: int  # That of the points below the cut. The other follows it.


def into_runs(count: int, most: int) -> list[range]:
    """Return runs of rows of about equal lengths."""
    runs = -(-count // most)
    ends = (count * run // runs for run in range(runs + 1))
    return [range(start, end) for start, end in itertools.pairwise(ends)]


@np.errstate(invalid="ignore")  # A signalling NaN is as good as any other.
def into_boxes(
    axes: Sequence[NDArray[Any]], scales: Sequence[float], most: int, threads: int | None
) -> list[Integers]:
    """Return the leaves of a k-d tree, with at most so many rows each, in their order."""
    count = len(axes[0])
    stride = count // _JUDGED_ROWS | 1
    sample = np.nan_to_num(np.array([axis[::stride] for axis in axes], np.float64))
    tree = _tree(sample, np.abs(scales), most / stride)
    leaves = np.empty(count, np.uint16)

    def find(span: tuple[int, int]) -> None:
        x, y = (axis[slice(*span)].astype(np.float64) for axis in axes)
        _find_leaves(tree, x, y, leaves[slice(*span)])

    run_all(find, list(slices(count, _SLICE_ROWS)), threads)
    order = leaves.argsort(kind="stable")
    ends = np.searchsorted(leaves, np.arange(len(tree), dtype=np.uint16), sorter=order)
    boxes = (rows for rows in np.split(order, ends) if len(rows))
    return [rows[run.start : run.stop] for rows in boxes for run in into_runs(len(rows), most)]


def _tree(sample: Reals, scales: Reals, most: float) -> Structs[_Node]:
    """Halve points (2, n) across their longer side, until there are at most so many."""
    nodes, groups = [], [sample]
    for points in groups:  # It grows meanwhile.
        nodes.append((_LEAF, 0.0, 0))
        with np.errstate(over="ignore"):
            sides = np.ptp(points, axis=1) * scales
        for axis in (-sides).argsort(kind="stable") if points.shape[1] > max(most, 1) else ():
            cut = np.partition(points[axis], points.shape[1] // 2)[points.shape[1] // 2]
            is_below = points[axis] < cut
            if np.count_nonzero(is_below) >= _LEAST_SHARE * len(is_below):
                nodes[-1] = axis, cut, len(groups)
                groups += [points.compress(is_below, 1), points.compress(~is_below, 1)]
                break
    return _Node.table(nodes)


@kernel
def _find_leaves(tree: Structs[_Node], x: Reals, y: Reals, leaves: NDArray[np.uint16]) -> None:
    for row in range(len(leaves)):
        number = 0
        while tree[number].axis != _LEAF:
            node = tree[number]
            if (x[row] if node.axis == _X else y[row]) < node.cut:
                number = node.first_child
            else:
                number = node.first_child + 1
        leaves[row] = number
