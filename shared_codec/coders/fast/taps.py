"""The bands of a level, the neighbours of their samples, and the order of the weights."""

import numpy as np

#: The bands in coding order. The first is the next coarser level; the others lie between its
#: samples: in the centre of four, beside them in a row, and below them in a column.
COARSE, CENTRE, BESIDE, BELOW = range(4)
BANDS = 4
#: The parity of each band's rows and columns.
ROW_OF, COLUMN_OF = (0, 1, 0, 1), (0, 1, 1, 0)

#: For each coded band, the known neighbours as (down, right) in the level's pixels, nearest first.
#: None is in the sample's own row of its own band, so a whole row is coded at once.
# fmt: off
_NEIGHBOURS = {
    CENTRE: ((-1, 1), (1, -1), (-1, -1), (1, 1), (-2, 0), (-2, 2), (-2, -2), (-1, 3),
             (1, -3), (-1, -3), (1, 3), (-3, 1), (3, -1), (-3, -1), (3, 1)),
    BESIDE: ((0, -1), (0, 1), (-1, 0), (1, 0), (-2, 0), (-1, 2), (1, -2), (-1, -2),
             (1, 2), (-2, 1), (2, -1), (-2, -1), (2, 1), (-2, 2), (-2, -2)),
    BELOW: ((0, -1), (0, 1), (-1, 0), (1, 0), (-1, 1), (1, -1), (-1, -1), (1, 1),
            (-2, 0), (-1, 2), (1, -2), (-1, -2), (1, 2), (-2, 1), (2, -1)),
}
# fmt: on
OWN_TAPS, NEAREST_TAPS, ERROR_TAPS = 15, 4, 7
#: Which tap of each band is the sample above, in the same band.
TAP_ABOVE = (0, 4, 4, 8)

#: Earlier planes that predict a plane: the two channels before it, and itself in the frame before.
REFERENCES, FRAME_BEFORE = 3, 2
REFERENCE_TAPS = 1 + NEAREST_TAPS

#: A band's weights. Those of the predictor: own taps, each reference's taps, and the skew. Those of
#: the scale: the errors at own taps and in each reference, the spread, and a bias.
SKEW = OWN_TAPS + REFERENCES * REFERENCE_TAPS
FIRST_ERROR = SKEW + 1
SPREAD = FIRST_ERROR + ERROR_TAPS + REFERENCES
BIAS = SPREAD + 1
WEIGHTS = BIAS + 1
WEIGHT_BITS = 8

#: For each of the predictor's taps, the first of its group, whose weight keeps the group's sum.
ANCHORS = np.repeat(
    [0, *range(OWN_TAPS, SKEW, REFERENCE_TAPS)], [OWN_TAPS, *[REFERENCE_TAPS] * REFERENCES]
)


def _in_bands(band: int, down: int, right: int) -> tuple[int, int, int]:
    rows, odd_row = divmod(ROW_OF[band] + down, 2)
    columns, odd_column = divmod(COLUMN_OF[band] + right, 2)
    return (COARSE, BESIDE, BELOW, CENTRE)[2 * odd_row + odd_column], rows, columns


#: For each band but the first, and each tap: its band, and the rows and columns to go in that.
TAPS = np.array([[_in_bands(band, *tap) for tap in taps] for band, taps in _NEIGHBOURS.items()])
