"""Where the bands of one frame lie in memory, and the order of the passes over them."""

import functools
from typing import Annotated, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.kernels.decorators import inline
from shared_codec.kernels.structs import Struct, Structs

MAX_LEVELS = 6
#: The four bands of a level, numbered ``2 * (row is odd) + (column is odd)``.
LOW, ODD_COLUMN, ODD_ROW, DIAGONAL = range(4)
NO_BAND = -1
DETAILS = (ODD_COLUMN, ODD_ROW, DIAGONAL)
_SIBLINGS = (
    (NO_BAND, NO_BAND),
    (ODD_ROW, DIAGONAL),
    (ODD_COLUMN, DIAGONAL),
    (ODD_COLUMN, ODD_ROW),
)
PROPAGATE, REFINE, CLEAN_UP = range(3)

#: A key is the logarithm of a pass's threshold, as it weighs on the picture.
KEYS_PER_OCTAVE = 8
PROPAGATE_LEAD = 3

#: Every band has a margin, so that no kernel tests for its edge.
MARGIN = 2
BLOCK_BITS = 3
BLOCK_SIDE = 1 << BLOCK_BITS
_SPARE_BLOCKS = 3  # One that is partly filled, and a margin at each end.
#: Rows are scanned this many columns at a time, so up to this far past the last band.
WORD_COLUMNS = 64

#: Larger frames keep their two finest levels in streams of their own, which `reduce` skips.
STREAMS = 3
_MIN_PIXELS_FOR_STREAMS = 1 << 16

# The gain of each band in keys: by kind of channel, then orientation, then level from the finest.
_GREY, _LUMA, _CHROMA = range(3)
_LOW_GAINS = ((6, 13, 21, 29, 37, 45), (12, 20, 28, 36, 44, 52), (3, 11, 19, 27, 35, 44))
_EDGE_GAINS = ((0, 6, 14, 22, 30, 38), (7, 13, 20, 28, 36, 44), (-2, 4, 12, 20, 28, 36))
_DIAGONAL_GAINS = ((-5, -1, 7, 15, 23, 31), (1, 6, 13, 21, 29, 37), (-7, -3, 4, 12, 20, 28))
_GAINS = (_LOW_GAINS, _EDGE_GAINS, _EDGE_GAINS, _DIAGONAL_GAINS)


class Band(Struct):
    """A subband of one channel, and how far it has been coded."""

    level: int  # 0 is the finest.
    channel: int
    orientation: int
    height: int
    width: int
    origin: int  # Of the first coefficient, in the frame's flat arrays.
    stride: int
    block_origin: int
    block_stride: int
    gain: int
    stream: int
    dependants: Annotated[
        NDArray[np.int64], (np.int64, 5)
    ]  # Its child, two siblings, and itself in the next channels.
    earlier: Annotated[
        NDArray[np.int64], (np.int64, 2)
    ]  # Offsets to this band in the last two channels, or 0.
    planes: int
    plane: int  # The plane being coded; `planes` before the first.
    rate: int  # Errors are shifted by this many bits before they are learnt.
    finished: int
    influences: Annotated[
        NDArray[np.int64], (np.int64, 5)
    ]  # What a new coefficient adds to the state of each dependant.


class Pass(Struct):
    """One coding pass over one bit plane of a subband."""

    key: int
    stream: int
    band: int
    plane: int
    kind: int
    position: int


class Geometry(NamedTuple):
    """The size of a frame and of its pyramid."""

    channels: int
    height: int
    width: int
    levels: int
    has_colour: bool  # Whether the first three channels are luma and chroma.
    is_vector: bool = False  # Whether the vector coder has the bit planes.
    is_stepped: bool = False  # Whether coefficients count steps, which have the gains in them.
    has_fine_edges: bool = False  # Whether the steps are finer where it meets other tiles.

    @property
    def is_extended(self) -> bool:
        """Whether only an extended pyramid can hold the frame."""
        return self.is_vector or self.is_stepped

    @property
    def streams(self) -> int:
        """The number of streams."""
        is_large = self.is_vector or self.height * self.width >= _MIN_PIXELS_FOR_STREAMS
        return STREAMS if is_large and self.levels >= STREAMS else 1

    def size_at(self, level: int) -> tuple[int, int]:
        """Return the height and width of the picture that `level` splits."""
        return -(-self.height >> level), -(-self.width >> level)


class Bands(NamedTuple):
    """A frame's bands, coarsest first, then by channel and orientation."""

    table: Structs[Band]
    coefficient_count: int
    block_count: int


class Subbands(NamedTuple):
    """The signed coefficients of a frame's bands, in one flat array."""

    bands: Structs[Band]
    coefficients: NDArray[np.int32]


def blank(geometry: Geometry) -> Subbands:
    """Return the bands of a frame, with coefficients of 0."""
    bands = lay_out(geometry)
    return Subbands(bands.table, np.zeros(bands.coefficient_count, np.int32))


@inline
def band_number(geometry: Geometry, level: int, channel: int, orientation: int) -> int:
    """Return the place of a band in the table, or `NO_BAND`. The frame must have levels."""
    coarser = geometry.levels - 1 - level
    if channel < 0 or coarser < 0 or (coarser and orientation == LOW):
        return NO_BAND
    if coarser == 0:
        return (1 + len(DETAILS)) * channel + orientation
    return (
        geometry.channels * (len(DETAILS) * coarser + 1) + len(DETAILS) * channel + orientation - 1
    )


def most_levels(height: int, width: int) -> int:
    """Return how often a frame can be split, if only sides of 8 or more are."""
    return max(0, min(MAX_LEVELS, min(height, width).bit_length() - 3))


def band_count(geometry: Geometry) -> int:
    """Return the number of bands."""
    return geometry.channels * (1 + len(DETAILS) * geometry.levels)


def lay_out(geometry: Geometry, skipped_levels: int = 0) -> Bands:
    """Return the bands of a frame, without those of its finest `skipped_levels` levels."""
    bands = _shared_layout(geometry, skipped_levels)
    return bands._replace(table=bands.table.copy())


@functools.lru_cache(maxsize=16)
def _shared_layout(geometry: Geometry, skipped_levels: int) -> Bands:
    coarsest = max(geometry.levels - 1, 0)
    names = [
        (level, channel, orientation)
        for level in range(coarsest, skipped_levels - 1, -1)
        for channel in range(geometry.channels)
        for orientation in (LOW,) * (level == coarsest) + DETAILS * (geometry.levels > 0)
    ]
    table = Band.zeros(len(names))
    table["level"], table["channel"], table["orientation"] = np.transpose(names)
    sizes = [_band_size(geometry, level, orientation) for level, _, orientation in names]
    table["height"], table["width"] = np.transpose(sizes)
    table["gain"] = [_gain(geometry, *name) for name in names]
    table["stream"] = np.maximum(geometry.streams - 1 - table["level"], 0)
    bands = _placed(table, geometry)
    _link_dependants(table, names)
    return bands


def _placed(table: Structs[Band], geometry: Geometry) -> Bands:
    """Put the bands one after the other. Those of a level all get the room of its largest."""
    halvings = np.minimum(table["level"] + 1, geometry.levels)
    heights, widths = -(-geometry.height >> halvings), -(-geometry.width >> halvings)
    table["stride"] = widths + 2 * MARGIN
    sizes = table["stride"] * (heights + 2 * MARGIN)
    table["origin"] = np.cumsum(sizes) - sizes + MARGIN * (table["stride"] + 1)
    table["block_stride"] = (widths >> BLOCK_BITS) + _SPARE_BLOCKS
    blocks = table["block_stride"] * ((heights >> BLOCK_BITS) + _SPARE_BLOCKS)
    table["block_origin"] = np.cumsum(blocks) - blocks + table["block_stride"] + 1
    return Bands(table, int(sizes.sum()) + WORD_COLUMNS, int(blocks.sum()))


def _link_dependants(table: Structs[Band], names: list[tuple[int, int, int]]) -> None:
    """Tell each band where its dependants are."""
    numbers = {name: number for number, name in enumerate(names)}
    dependants, earlier = [], []
    for number, (level, channel, orientation) in enumerate(names):
        wanted = [(level - 1, channel, orientation)]
        wanted += [(level, channel, other) for other in _SIBLINGS[orientation]]
        wanted += [(level, channel + step, orientation) for step in (1, 2)]
        dependants.append([numbers.get(name, NO_BAND) for name in wanted])
        earlier.append(
            [numbers.get((level, channel - step, orientation), number) for step in (1, 2)]
        )
    table["dependants"] = dependants
    table["earlier"] = table["origin"][earlier] - table["origin"][:, np.newaxis]


def _band_size(geometry: Geometry, level: int, orientation: int) -> tuple[int, int]:
    height, width = geometry.size_at(level)
    if geometry.levels == 0:
        return height, width
    odd_row, odd_column = divmod(orientation, 2)
    return (height + 1 - odd_row) // 2, (width + 1 - odd_column) // 2


def _gain(geometry: Geometry, level: int, channel: int, orientation: int) -> int:
    if geometry.is_stepped:
        return 0
    kind = _GREY if channel > 2 or not geometry.has_colour else _CHROMA if channel else _LUMA
    return _GAINS[orientation][kind][level]


def band_view(flat: NDArray[np.int32], band: Band) -> NDArray[np.int32]:
    """Return a band's rows of one of the flat arrays, with the margins at their sides."""
    start = band["origin"] - MARGIN
    return flat[start : start + band["height"] * band["stride"]].reshape(-1, band["stride"])


def schedule(table: Structs[Band]) -> Structs[Pass]:
    """Return all passes over these bands, in the order of the stream."""
    most_planes = table["planes"].max(initial=0)
    band, plane, kind = np.indices((len(table), most_planes, 3)).reshape(3, -1)
    planes = table["planes"][band]
    # The top plane has nothing to refine; at the last, order no longer matters.
    wanted = (plane < planes - (kind != CLEAN_UP)) & ((plane > 0) | (kind != PROPAGATE))
    band, plane, kind = band[wanted], plane[wanted], kind[wanted]
    passes = Pass.zeros(len(band))
    lag = PROPAGATE_LEAD * (kind != PROPAGATE)
    passes["key"] = table["gain"][band] + KEYS_PER_OCTAVE * plane - lag
    passes["stream"] = table["stream"][band]
    passes["band"], passes["plane"], passes["kind"] = band, plane, kind
    return passes[np.argsort(-passes["key"], kind="stable")]


def interior(flat: NDArray[np.int32], band: Band) -> NDArray[np.int32]:
    """Return a band's part of one of the flat arrays."""
    return band_view(flat, band)[:, MARGIN : MARGIN + band["width"]]
