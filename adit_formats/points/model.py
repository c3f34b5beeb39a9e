"""The points of a file: their samples, real coordinates and names."""

import re
from decimal import Decimal
from typing import NamedTuple, Unpack

import numpy as np
from numpy.typing import NDArray

import shared_codec as adit
from adit_formats.points.lattice import coordinate

#: The attribute with the ``names`` of x and y, and the ``remainders``: for each channel of whole
#: numbers too long for its floats, what each float lacks, in the order of the written rows.
COLUMNS = "point_columns"

#: A spreadsheet takes such a name for a formula, unless an apostrophe comes first.
_FORMULA = re.compile(r"'*[-=+@\t\r]")


class Points(NamedTuple):
    """Samples, and the metadata that gives their real coordinates.

    Attributes
    ----------
    samples : shared_codec.Samples
        Positions on the integer lattice, and values.
    metadata : dict
        ``origin``, ``scale``, ``channel_names`` and ``attributes``, where they are not the
        defaults. Pass it to `shared_codec.encode` as ``metadata=``.
    """

    samples: adit.Samples
    metadata: adit.Metadata

    @classmethod
    def from_adit(cls, blob: bytes, **options: Unpack[adit.SampleOptions]) -> "Points":
        """Decode the bytes of an ADIT file, with the options of `shared_codec.decode_samples`."""
        return cls(adit.decode_samples(blob, **options), adit.describe(blob).metadata)

    def coordinates(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Return the real x and y, each of shape (n,)."""
        x, y = (np.array(axis, dtype=np.float64) for axis in coordinate_texts(self))
        return x, y


def coordinate_texts(points: Points) -> list[list[str]]:
    """Return the real x and y of each point, written exactly."""
    origins, steps = points.metadata.get("origin", (0, 0)), points.metadata.get("scale", (1, 1))
    axes = points.samples.x, points.samples.y
    return [
        [coordinate(Decimal(str(origin)), Decimal(str(step)), n) for n in axis.tolist()]
        for origin, step, axis in zip(origins, steps, axes, strict=True)
    ]


def default_names(channels: int) -> tuple[str, ...]:
    """Return the names of values that have none of their own."""
    return ("z",) if channels == 1 else tuple(f"z{n}" for n in range(1, channels + 1))


def guarded(name: str) -> str:
    """Return a name that no spreadsheet takes for a formula."""
    return "'" + name if _FORMULA.match(name) else name


def unguarded(name: str) -> str:
    """Undo `guarded`."""
    return name.removeprefix("'") if _FORMULA.match(name) else name
