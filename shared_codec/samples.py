"""Scattered samples, as users give and get them."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from shared_codec.container.arrays import check_dtype
from shared_codec.container.limits import MAX_CHANNELS, MAX_SIDE
from shared_codec.errors import Unchecked
from shared_codec.geometry.points import raster_order


class Samples:
    """Values at distinct integer positions of a canvas.

    Parameters
    ----------
    x, y : array_like of whole numbers, shape (n,)
        Column and row of each sample, from 0.
    values : array_like, shape (n,) or (n, channels)
        Of any bool, integer or float dtype, which is kept.
    shape : tuple of int
        The height and width of the canvas, each at most 2**20.

    Raises
    ------
    ValueError
        Naming the first sample that is fractional, outside the canvas or at a taken position.

    Examples
    --------
    >>> len(Samples([0, 3, 1], [0, 0, 2], [1.5, 2.0, 4.25], shape=(3, 4)))
    3
    """

    x: NDArray[np.int64]
    y: NDArray[np.int64]
    values: NDArray[Any]
    shape: tuple[int, int]

    def __init__(self, x: ArrayLike, y: ArrayLike, values: ArrayLike, shape: Unchecked) -> None:
        if any(np.ma.is_masked(array) for array in (x, y, values)):
            raise ValueError("some samples are masked; leave them out")
        columns, rows, self.values = np.asarray(x), np.asarray(y), np.asarray(values)
        self.shape = check_canvas(shape)
        _check_lengths(columns, rows, self.values)
        check_dtype(self.values.dtype)
        self.x, self.y = _whole("x", columns, self.shape[1]), _whole("y", rows, self.shape[0])
        _check_distinct(self.x, self.y)

    @classmethod
    def _unchecked(
        cls,
        x: NDArray[np.integer],
        y: NDArray[np.integer],
        values: NDArray[Any],
        shape: tuple[int, int],
    ) -> "Samples":
        """Wrap what a decoder made, which is valid but may be empty."""
        samples = cls.__new__(cls)
        samples.x, samples.y = np.asarray(x, np.int64), np.asarray(y, np.int64)
        samples.values, samples.shape = values, shape
        return samples

    def __len__(self) -> int:
        return len(self.x)

    def __eq__(self, other: object) -> bool:
        """Tell whether both hold the same values at the same positions, in any order."""
        if not isinstance(other, Samples):
            return NotImplemented
        mine, theirs = raster_order(self.x, self.y), raster_order(other.x, other.y)
        pairs = (self.x, other.x), (self.y, other.y), (self.values, other.values)
        return self.shape == other.shape and all(
            np.array_equal(first[mine], second[theirs], equal_nan=True) for first, second in pairs
        )

    def __repr__(self) -> str:
        return f"<Samples: {self.values.dtype} values {self.values.shape} on a canvas {self.shape}>"


def check_canvas(shape: Unchecked) -> tuple[int, int]:
    """Return `shape` as a height and a width."""
    sides = tuple(shape) if np.iterable(shape) else ()
    if len(sides) != 2 or not all(
        hasattr(side, "__index__") and 1 <= side <= MAX_SIDE for side in sides
    ):
        raise ValueError(f"shape takes (height, width), each from 1 to {MAX_SIDE}, not {shape!r}")
    return int(sides[0]), int(sides[1])


def _check_lengths(x: NDArray[Any], y: NDArray[Any], values: NDArray[Any]) -> None:
    if x.ndim != 1 or y.ndim != 1 or values.ndim not in (1, 2):
        raise ValueError(
            "x and y must have shape (n,) and values (n,) or (n, channels), "
            f"not {x.shape}, {y.shape} and {values.shape}"
        )
    if not len(x) == len(y) == len(values):
        raise ValueError(
            f"x, y and values must have equal lengths, not {len(x)}, {len(y)} and {len(values)}"
        )
    if len(x) == 0:
        raise ValueError("there are no samples; at least one is needed")
    if not 1 <= values[0].size <= MAX_CHANNELS:
        raise ValueError(f"values must have 1 to {MAX_CHANNELS} channels, not {values[0].size}")


def _whole(name: str, coordinates: NDArray[Any], side: int) -> NDArray[np.int64]:
    if coordinates.dtype.kind not in "iuf":
        raise ValueError(f"{name} must hold whole numbers, not {coordinates.dtype}")
    is_fractional = coordinates != np.floor(coordinates)
    is_bad = is_fractional | (coordinates < 0) | (coordinates.astype(np.float64) >= side)
    if is_bad.any():
        first = int(is_bad.argmax())
        problem = f"is outside the canvas, which has {name} from 0 to {side - 1}"
        if is_fractional[first]:
            problem = "is not a whole number; scale and round the coordinates first"
        raise ValueError(f"sample {first}: {name} = {coordinates[first]} {problem}")
    return coordinates.astype(np.int64)


def _check_distinct(x: NDArray[np.int64], y: NDArray[np.int64]) -> None:
    positions = np.sort(y * MAX_SIDE + x)
    if (positions[1:] != positions[:-1]).all():
        return
    order = raster_order(x, y)
    repeats = np.flatnonzero(positions[1:] == positions[:-1])
    place = repeats[order[repeats + 1].argmin()]
    first, second = order[place], order[place + 1]
    raise ValueError(
        f"samples {first} and {second} are both at (x, y) = ({x[first]}, {y[first]}); "
        "a position holds one value, so merge or drop the duplicate"
    )
