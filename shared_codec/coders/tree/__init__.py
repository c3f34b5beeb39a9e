"""The tree coder: Adams's average-difference image tree (ADIT).

`transform` turns samples into a tree and back, and `stream` sends the tree, with the models of
`cells` and `details`. docs/tree.md explains the method; docs/format/tree.md specifies the stream.
Kernels are imported late, so that refusing a payload does not wait for numba.
"""

import numpy as np

from shared_codec.coders.tree.header import read_header
from shared_codec.geometry.points import Points
from shared_codec.progress import Report, portion, silent

_TRANSFORM_SHARE = 0.1


def encode(points: Points, shape: tuple[int, int], report: Report = silent) -> bytes:
    """Return the payload for one or more samples, in any order, on a canvas of `shape`."""
    from shared_codec.coders.tree.stream import encode_tree
    from shared_codec.coders.tree.transform import build_tree

    tree = build_tree(points, shape, portion(report, 0, _TRANSFORM_SHARE))
    return encode_tree(tree, shape, portion(report, _TRANSFORM_SHARE, 1))


def decode(
    payload: bytes,
    complete: bool,
    shape: tuple[int, int],
    channels: int,
    max_samples: int,
    report: Report = silent,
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
    from shared_codec.coders.tree.stream import decode_tree
    from shared_codec.coders.tree.transform import leaves

    last = 1 - _TRANSFORM_SHARE
    tree = decode_tree(header, complete, shape, portion(report, 0, last))
    return leaves(tree, shape, portion(report, last, 1))
