"""The one table of coders: what the decoder must know of each kind of record."""

import enum
from typing import NamedTuple

from shared_codec.container.records import Kind


class Output(enum.Enum):
    """What a coder's package returns for a payload, by a function that all such coders have."""

    #: ``decode_picture(record, shape)`` returns an `Estimate` or None.
    PICTURE = enum.auto()
    #: ``decode(payload, complete, shape, skip, preview)`` does too, and completes a preview.
    FINAL_PICTURE = enum.auto()
    #: ``decode(payload, complete, (h, w), channels, max_samples)`` returns `Points`.
    POINTS = enum.auto()
    #: It changes the part's state in a way of its own, by a function in `decoding.part`.
    OWN = enum.auto()


class Memory(NamedTuple):
    """The most bytes that decoding a record takes, besides the values that it gives."""

    per_sample: int = 0
    per_pixel: tuple[int, int] = (0, 0)  # Of one plane with margins: for one channel, and for more.
    margin: int = 0  # The rows, and the columns, that working planes have in addition.
    kept: int = 0  # For each sample, until the part is done.
    copies: int = 0  # Of the values.
    if_cut: int = 0  # For each sample, to make up for what a prefix lacks.
    sheets: int = 0  # For each sample of one frame, with the vector coder's margins.


_MASK = Memory(per_sample=3, kept=1)


class Coder(NamedTuple):
    """How a kind of record is decoded."""

    package: str  # Its name in `shared_codec.coders`, if it has one there.
    output: Output = Output.OWN
    most_layers: int = 1  # In one part, since each costs a pass over it, however short it is.
    is_continued: bool = False  # Its stream may go on from one record to a later one.
    is_indivisible: bool = False  # A prefix is of no use.
    replaces_preview: bool = False  # Once it is complete, a pyramid would only cost time.
    memory: Memory = Memory()


CODERS = {
    Kind.VALUES: Coder("", is_indivisible=True),
    Kind.HOLES: Coder("masks", most_layers=9, memory=_MASK),
    Kind.MOTION: Coder("motion", is_indivisible=True, memory=Memory(20)),
    Kind.REGION: Coder("masks", is_indivisible=True, memory=_MASK),
    Kind.TREE: Coder("tree", Output.POINTS),
    Kind.MESH: Coder("mesh", Output.POINTS, is_continued=True),
    Kind.PYRAMID: Coder(
        "pyramid", Output.PICTURE, most_layers=18, is_continued=True, memory=Memory(9, margin=4)
    ),
    Kind.GRID: Coder("grid", Output.PICTURE, memory=Memory(40)),
    Kind.SPARSE: Coder("sparse", replaces_preview=True, memory=Memory(48)),
    Kind.BILEVEL: Coder("masks", memory=Memory(5)),
    Kind.STORED: Coder("stored", memory=Memory(copies=2)),
    Kind.INTERVAL: Coder("interval", most_layers=18, memory=Memory(24, (36, 72), margin=6)),
    Kind.CORRECTION: Coder("correction", most_layers=18, memory=Memory(24, copies=4)),
    Kind.FAST: Coder(
        "fast", Output.FINAL_PICTURE, replaces_preview=True, memory=Memory(22, margin=16, if_cut=16)
    ),
    Kind.REPEATS: Coder(
        "repeats", Output.FINAL_PICTURE, replaces_preview=True, memory=Memory(4, (8, 8), if_cut=8)
    ),
    Kind.LOW_BITS: Coder("low_bits", most_layers=18, memory=Memory(12, copies=2)),
    Kind.CONTOUR_HOLES: Coder("masks", most_layers=9, memory=_MASK),
    Kind.CONTOUR_BILEVEL: Coder("masks", memory=Memory(5)),
    Kind.PREVIEW: Coder("", memory=Memory(20, margin=4, kept=9, sheets=8)),
    Kind.EXTENDED_PYRAMID: Coder(
        "pyramid",
        Output.PICTURE,
        most_layers=18,
        is_continued=True,
        memory=Memory(9, margin=4, sheets=8),
    ),
    Kind.DELTAS: Coder("deltas", replaces_preview=True, memory=Memory(48)),
    Kind.AS_CHANNELS: Coder(""),
    Kind.CHANNEL_VALUES: Coder("", is_indivisible=True, memory=Memory(4, copies=2)),
}
