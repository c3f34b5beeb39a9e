"""The tree coder: the average-difference image tree (ADIT), a quadtree with a Haar-like transform.

It follows Adams, "An Improved Progressive Lossy-to-Lossless Coding Method for Arbitrarily-Sampled
Image Data". `transform` turns samples into a tree and back. After the `header`, `stream` sends the
tree, with the models of `cells` and `details`. docs/format/tree.md is the specification.
"""

import numpy as np

from shared_codec.coders.tree.header import read_header
from shared_codec.coders.tree.stream import decode_tree, encode_tree
from shared_codec.coders.tree.transform import build_tree, leaves
from shared_codec.geometry.points import Points


def encode(points: Points, shape: tuple[int, int]) -> bytes:
    """Return the payload for one or more samples, in any order, on a canvas of `shape`."""
    tree = build_tree(points, shape)
    return encode_tree(tree, shape)


def decode(
    payload: bytes, complete: bool, shape: tuple[int, int], channels: int, max_samples: int
) -> Points:
    """Return the samples in a payload or, if not `complete`, an approximation from a prefix of one.

    Returns
    -------
    Points
        One sample for each leaf of the pruned tree, not in raster order; none if the payload ends
        within its header.

    Raises
    ------
    TooLargeError
        If the whole payload holds more than `max_samples`.
    DamagedError
        If a field is out of range, or a complete payload ends too early.
    """
    header = read_header(payload, complete, shape, channels, max_samples)
    if header is None:
        return Points(
            np.zeros(0, np.int32), np.zeros(0, np.int32), np.zeros((0, channels), np.int32)
        )
    tree = decode_tree(header, complete, shape)
    return leaves(tree, shape)
