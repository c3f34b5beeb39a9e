"""Telling samples from their absence: holes that were declared, and values that may mark some."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Values = NDArray[Any]
Mask = NDArray[np.bool_]

#: An array is mostly empty if at most this share of it holds samples.
_MAX_SPARSE_SHARE = 0.4
_MAX_SHARE_AMID = 0.6
#: A marker lies this many typical steps of the picture away from the samples beside it.
_MIN_CLIFF = 24
#: Or it fills stretches of this many pixels a side, this many steps from any of so many levels.
_MIN_BORDER_DEPTH, _MIN_GAP, _MIN_SCENE_LEVELS = 4, 1.5, 128
_LOW_CLIFFS = 20  # One in so many may be lower.
_MIN_BORDER_SAMPLES = 16
_MIN_SPARSE_LEVELS = 17
_PROBE_ROWS = 64
_PROBE_SAMPLES = 1 << 14
#: Numbers that usually mean "missing" if they lie at an end of the data; the last three, anywhere.
_AT_AN_END, _ANYWHERE = (0, -1, -9, -99, 99, 255, 999, 9999, 65535), (-999, -9999, -99999)
#: So does an extreme that lies this share of the others' range away from them.
_APART = 1 / 8


def holes_in(array: Values, nodata: float | None = None) -> Mask:
    """Return where an array is masked, is `nodata` or is not finite. No measure counts these."""
    values = np.ma.getdata(array)
    holes = np.ma.getmaskarray(array) | ~np.isfinite(values)
    return holes if nodata is None else holes | (values == nodata)


@np.errstate(all="ignore")
def fill_value_of(array: np.ma.MaskedArray[Any, Any]) -> Any:
    """Return a masked array's fill value in its dtype, which numpy's default may not be."""
    # An array keeps that default once it is asked, and a copy of it then warns of an overflow.
    return np.asarray(array.view().fill_value).astype(array.dtype).ravel()[0]


def has_made_up_values(array: Values) -> bool:
    """Tell whether a decoded array has values under its mask that mean nothing without it.

    Values that were all alike are kept, and others become the fill value. numpy's own is no marker.
    """
    if not isinstance(array, np.ma.MaskedArray):
        return False
    with np.errstate(all="ignore"):
        default = np.asarray(np.ma.default_fill_value(array.dtype)).astype(array.dtype)
    return bool((array.mask & (array.data == default)).any())


def likely_markers(values: Values) -> list[Any]:
    """Return every value that may stand for "missing", for a loss to keep off."""
    finite = values[np.isfinite(values)]
    if not finite.size:
        return []
    lowest, highest = finite.min().item(), finite.max().item()
    usual: tuple[int, ...] = _AT_AN_END
    if values.dtype.kind != "f":
        limits = np.iinfo(values.dtype)
        usual += limits.min, limits.min + 1 if limits.min else 0, limits.max  # netCDF's too.
    markers = [*_ANYWHERE, *(number for number in usual if not lowest < number < highest)]
    inner = finite[(finite > lowest) & (finite < highest)]
    if not inner.size:
        return [*markers, lowest, highest]
    low, high = inner.min().item(), inner.max().item()
    gaps = {lowest: low - lowest, highest: highest - high}
    return markers + [end for end, gap in gaps.items() if gap > _APART * (high - low)]


def evident_marker(planes: Values) -> np.generic | None:
    """Return zero or an extreme of (frames, channels, h, w), if it plainly stands for nothing."""
    frames, channels, height, _ = planes.shape
    if planes.dtype.kind == "b" or (channels > 1 and planes.itemsize == 1):
        return None
    bands = planes[:: max(1, frames // 2), :, :: max(1, height // _PROBE_ROWS)]
    rows = np.ascontiguousarray(bands[:, 0])
    extremes = (rows.min(), rows.max()) if planes.itemsize > 1 else ()
    for marker in dict.fromkeys((planes.dtype.type(0), *extremes)):
        is_marker = rows == marker
        if channels == 1 and _is_mostly_empty(planes, is_marker, marker):
            return marker
        is_apart = planes.itemsize > 1 and _stands_apart(rows, is_marker, marker)
        if is_apart and ((bands == marker) == is_marker[:, np.newaxis]).all():
            return marker
    return None


def _is_mostly_empty(planes: Values, is_marker: Mask, marker: Any) -> bool:
    """Tell scattered measurements from a drawing or an object on a plain ground."""
    if 1 - is_marker.mean() > _MAX_SPARSE_SHARE:
        return False
    is_empty = planes == marker
    samples = planes[~is_empty]
    if _count_levels(samples) < min(_MIN_SPARSE_LEVELS, max(len(samples) // 2, 2)):
        return False
    return is_scattered(is_empty)


def _count_levels(samples: Values) -> int:
    ordered = np.sort(samples[:: len(samples) // _PROBE_SAMPLES + 1])
    return 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def is_scattered(is_hole: Mask) -> bool:
    """Tell whether there are few samples, and few of them amid others."""
    present = ~is_hole
    count = np.count_nonzero(present)
    pairs = present[..., 1:] & present[..., :-1]
    amid = np.count_nonzero(pairs[..., 1:, :] & pairs[..., :-1, :])
    return bool(count <= _MAX_SPARSE_SHARE * present.size and amid <= _MAX_SHARE_AMID * count)


@np.errstate(all="ignore")
def _stands_apart(rows: Values, is_marker: Mask, marker: Any) -> bool:
    """Tell whether the picture always drops off a cliff where it meets this value."""
    border = is_marker[..., 1:] != is_marker[..., :-1]
    if np.count_nonzero(border) < _MIN_BORDER_SAMPLES:
        return False
    inside = ~(is_marker[..., 1:] | is_marker[..., :-1])
    steps = np.abs(np.diff(rows.astype(np.float64)))
    slopes = steps[inside & (steps > 0)]
    if len(slopes) < _MIN_BORDER_SAMPLES:
        return False
    cliffs, slopes = np.sort(steps[border]), np.sort(slopes)
    median = slopes[(len(slopes) - 1) // 2] / 2 + slopes[len(slopes) // 2] / 2
    if cliffs[(len(cliffs) - 1) // _LOW_CLIFFS] / _MIN_CLIFF > median:
        return True
    # In a rough scene the cliff is less steep. But it borders on wide areas, and no sample is near.
    if np.count_nonzero(is_marker) < _MIN_BORDER_DEPTH * len(cliffs):
        return False
    samples = rows[~is_marker]
    gap = np.abs(samples.astype(np.float64) - marker).min()
    return bool(gap > _MIN_GAP * median and _count_levels(samples) >= _MIN_SCENE_LEVELS)
