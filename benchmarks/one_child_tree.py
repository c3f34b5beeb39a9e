"""A tree whose nodes carry their first child's value instead of the average.

It uses the tree coder's queues and models unchanged, so the gap between the two shows what the
average-difference transform buys. It is not the slides' IT method, and no file can hold it.
"""

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.tree.header import MAX_SAMPLES, read_header
from shared_codec.coders.tree.stream import decode_tree, encode_tree
from shared_codec.coders.tree.transform import (
    BOTTOM,
    CHILDREN,
    DETAILS,
    TOP,
    VERTICAL,
    build_tree,
    leaf_order,
    leaves,
)
from shared_codec.geometry.points import Points


def encode(points: Points, shape: tuple[int, int]) -> bytes:
    """Return the payload for grey samples."""
    tree = build_tree(points, shape)
    values = points.codes[leaf_order(points, shape), 0]
    details = np.zeros((0, DETAILS), np.int32)
    for present in reversed(_levels(tree.configurations)):
        children = np.zeros(present.shape, np.int32)
        children[present] = values
        level = np.zeros((len(present), DETAILS), np.int32)
        top, level[:, TOP] = _merge(children[:, :2], present[:, :2])
        bottom, level[:, BOTTOM] = _merge(children[:, 2:], present[:, 2:])
        halves = present.reshape(-1, 2, 2).any(axis=2)
        values, level[:, VERTICAL] = _merge(np.column_stack([top, bottom]), halves)
        details = np.concatenate([level[present.sum(axis=1) > 1], details])
    return encode_tree(tree._replace(root=values, details=details[..., None]), shape)


def decode(payload: bytes, complete: bool, shape: tuple[int, int]) -> Points:
    """Return a sample for each leaf of the tree in a payload, or in a prefix of one."""
    header = read_header(payload, complete, shape, 1, MAX_SAMPLES)
    if header is None:
        raise ValueError("the prefix ends within the header")
    tree = decode_tree(header, complete, shape)
    values, details, pruned = tree.root, tree.details[..., 0], []
    for present in _levels(tree.configurations):
        pruned.append(values[len(present) :])
        is_branch = present.sum(axis=1) > 1
        level = np.zeros((len(present), DETAILS), np.int32)
        level[is_branch], details = np.split(details, [is_branch.sum()])
        top = values[: len(present)]
        bottom = top + level[:, VERTICAL]
        children = np.column_stack([top, top + level[:, TOP], bottom, bottom + level[:, BOTTOM]])
        values = children[present].clip(0, tree.highest)
    return leaves(tree, shape)._replace(codes=np.concatenate([*pruned, values])[:, None])


def _levels(configurations: NDArray[np.uint8]) -> list[NDArray[np.bool_]]:
    """Return which children each node has, level by level from the root."""
    present = (configurations[:, None] >> np.arange(CHILDREN) & 1).astype(bool)
    levels, count = [], 1
    while len(present):
        levels.append(present[:count])
        present, count = present[count:], int(present[:count].sum())
    return levels


def _merge(
    pairs: NDArray[np.int32], present: NDArray[np.bool_]
) -> tuple[NDArray[np.int32], NDArray[np.int32]]:
    """Return the first value present in each pair, and the difference where there are two."""
    first, second = pairs.T
    return np.where(present[:, 0], first, second), np.where(present.all(axis=1), second - first, 0)
