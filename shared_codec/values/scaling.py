"""Value maps with more or fewer codes to a value, by which a coder's steps can take any size."""

import math

import numpy as np

from shared_codec.values.mapping import MAX_TABLE_ENTRIES, ValueMap


def can_scale(span: int, scale: float) -> bool:
    """Tell whether a table holds codes of this span at this scale."""
    return span * scale + 3 <= MAX_TABLE_ENTRIES


def scaled(
    value_map: ValueMap, ends: tuple[int, int], pivot: int, scale: float
) -> tuple[ValueMap, int]:
    """Return a map with `scale` times as many codes between two ends, and its code for `pivot`.

    Each new code stands for the value of the nearest old one. The table is so regular that it
    deflates to a few dozen bytes.
    """
    below, above = (math.ceil(abs(end - pivot) * scale) for end in ends)
    places = pivot + np.floor(np.arange(-below, above + 1) / scale + 0.5)
    table = places.clip(*ends).astype(np.uint64)
    return value_map._replace(top=below + above, table=table), below
