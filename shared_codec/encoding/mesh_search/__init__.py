"""The best mesh within a number of bytes, or the smallest within an error.

`search` picks the number of vertices. From a `seeding` on a `lattice`, simulated `annealing` moves
them while `equations` keeps their least-squares values, and `rounding` quantises those.

Everywhere, `picture` is int32 of shape (h, w, channels), and `valid` is bool of shape (h, w), or
None for all; invalid pixels count no error. `effort` is 1, 2 or 3. The result is a payload of the
mesh coder, cut at the ends of its layers. Small ones have one layer even if `progressive` is true.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.encoding.mesh_search.search import Search, Trial, stored_size
from shared_codec.geometry.points import Points
from shared_codec.geometry.render import render

_FIRST_COUNT = 64
_BITS_PER_VERTEX, _BITS_PER_FURTHER_CHANNEL = 9.5, 1.5
#: After annealing, this share of a quick mesh's vertices has the same error.
_ANNEALED_SHARE = 0.72


def within_bytes(
    picture: NDArray[np.int32],
    max_bytes: int,
    *,
    valid: NDArray[np.bool_] | None = None,
    effort: int = 2,
    progressive: bool = True,
) -> list[bytes]:
    """Return the payload with the least squared error within `max_bytes`, or else the smallest.

    Each piece after the first counts for 7 more bytes, which the container needs for a layer.
    """
    bits = _BITS_PER_VERTEX + _BITS_PER_FURTHER_CHANNEL * (picture.shape[2] - 1)
    valid = np.ones(picture.shape[:2], bool) if valid is None else valid
    search = Search(picture, valid, ByteGoal(max(max_bytes, 1)), effort, progressive)
    return search.run(8 * max_bytes / bits).pieces


def within_error(
    picture: NDArray[np.int32],
    squared_error: float,
    *,
    valid: NDArray[np.bool_] | None = None,
    effort: int = 2,
    progressive: bool = True,
) -> list[bytes]:
    """Return a small payload whose rendering has at most this mean squared error."""
    valid = np.ones(picture.shape[:2], bool) if valid is None else valid
    goal = ErrorGoal(picture, valid, squared_error * int(valid.sum()) * picture.shape[2])
    search = Search(picture, valid, goal, effort, progressive)
    return (search.run(_FIRST_COUNT) if squared_error > 0 else search.exact()).pieces


class ByteGoal(NamedTuple):
    """The least error within a size."""

    max_bytes: int

    def judge(self, pieces: list[bytes], points: Points, estimate: float) -> Trial:
        """Rate a payload by the `estimate` of its error."""
        size = stored_size(pieces)
        met = size <= self.max_bytes
        return Trial(not met, estimate if met else size, pieces, size / self.max_bytes, not met)

    def growth(self, excess: float, elasticity: float, roughness: float) -> float:
        """Take the size to be in proportion to the vertices."""
        return 1 / excess


class ErrorGoal(NamedTuple):
    """The least size within a sum of squared errors."""

    picture: NDArray[np.int32]
    valid: NDArray[np.bool_]
    squared_error: float

    def judge(self, pieces: list[bytes], points: Points, estimate: float) -> Trial:
        """Rate a payload by its size, after rendering it: the error is a promise."""
        rows, columns = (np.arange(length, dtype=np.int32) for length in self.valid.shape)
        difference = render(*points, columns, rows)
        difference -= self.picture
        difference[~self.valid] = 0
        error = float(np.einsum("ijk,ijk", difference, difference, dtype=float))
        met = error <= self.squared_error
        excess = (error + 1) / (self.squared_error + 1)
        return Trial(not met, stored_size(pieces) if met else error, pieces, excess, met)

    def growth(self, excess: float, elasticity: float, roughness: float) -> float:
        """Count on the annealing to lower the error further."""
        return excess ** (1 / elasticity) * _ANNEALED_SHARE**roughness
