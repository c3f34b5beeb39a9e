"""The one table of coders: what the decoder must know of each kind of record."""

import enum
from typing import NamedTuple

from shared_codec.container.records import Kind


class Output(enum.Enum):
    """What a coder's package returns for a payload, by a function that all such coders have."""

    #: ``decode_picture(payload, complete, shape, report)`` returns an `Estimate` or None.
    PICTURE = enum.auto()
    #: ``decode(payload, complete, shape, skip, preview)`` does too, and completes a preview.
    FINAL_PICTURE = enum.auto()
    #: ``decode(payload, complete, (h, w), channels, max_samples, report)`` returns `Points`.
    POINTS = enum.auto()
    #: It changes the part's state in a way of its own, by a function in `decoding.part`.
    OWN = enum.auto()


class Coder(NamedTuple):
    """How a kind of record is decoded."""

    package: str  # Its name in `shared_codec.coders`, if it has one there.
    output: Output = Output.OWN
    most_layers: int = 1  # In one part, since each costs a pass over it, however short it is.
    is_continued: bool = False  # Its stream may go on from one record to a later one.
    is_indivisible: bool = False  # A prefix is of no use.
    replaces_preview: bool = False  # Once it is complete, a pyramid would only cost time.


CODERS = {
    Kind.VALUES: Coder("", is_indivisible=True),
    Kind.HOLES: Coder("masks", most_layers=9),
    Kind.MOTION: Coder("motion", is_indivisible=True),
    Kind.REGION: Coder("masks", is_indivisible=True),
    Kind.TREE: Coder("tree", Output.POINTS),
    Kind.MESH: Coder("mesh", Output.POINTS, is_continued=True),
    Kind.PYRAMID: Coder("pyramid", Output.PICTURE, most_layers=18, is_continued=True),
    Kind.GRID: Coder("grid", Output.PICTURE),
    Kind.SPARSE: Coder("sparse", replaces_preview=True),
    Kind.BILEVEL: Coder("masks"),
    Kind.STORED: Coder("stored"),
    Kind.INTERVAL: Coder("interval", most_layers=18),
    Kind.CORRECTION: Coder("correction", most_layers=18),
    Kind.FAST: Coder("fast", Output.FINAL_PICTURE, replaces_preview=True),
    Kind.REPEATS: Coder("repeats", Output.FINAL_PICTURE, replaces_preview=True),
    Kind.LOW_BITS: Coder("low_bits", most_layers=18),
    Kind.CONTOUR_HOLES: Coder("masks", most_layers=9),
    Kind.CONTOUR_BILEVEL: Coder("masks"),
}
