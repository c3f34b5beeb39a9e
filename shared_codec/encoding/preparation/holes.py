"""Finding the samples that are no part of the picture, and bridging the gaps that they leave."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.masks import Holes, Mask, Role, simplified
from shared_codec.coders.planes import Planes
from shared_codec.container.header import Scalar
from shared_codec.options import Options
from shared_codec.values.lattices import distinct, probe
from shared_codec.values.ordinals import Values, bits_of, distances, has_bits, to_ordinals

#: An array is mostly empty if at most this share of it holds samples.
MAX_SPARSE_SHARE = 0.4
_MAX_SHARE_AMID = 0.6
#: A marker lies this many typical steps of the picture away from the samples beside it.
_MIN_CLIFF = 24
#: Or it fills stretches of this many pixels a side, this many steps from any of so many levels.
_MIN_BORDER_DEPTH, _MIN_GAP, _MIN_SCENE_LEVELS = 4, 1.5, 128
_LOW_CLIFFS = 20  # One in so many may be lower.
_MIN_BORDER_SAMPLES = 16
_MIN_SPARSE_LEVELS = 17
_PROBE_ROWS = 64
#: Each bit pattern of NaN takes a mask. More than this are data: they stay in an exact picture.
_MAX_KINDS_OF_NAN = 4


def find_holes(
    values: Values, masked: Mask | None, fill_value: Scalar | None, options: Options
) -> list[Holes]:
    """Return the holes of a block: masked, declared, not finite, or plainly marked."""
    holes: list[Holes] = []
    taken: Mask | np.bool_ = np.False_

    def add(role: Role, value: Scalar, mask: Mask, even_if_empty: bool = False) -> None:
        nonlocal taken
        mask = mask & ~taken if holes else mask
        if even_if_empty or mask.any():
            holes.append(Holes(role, value, simplified(mask)))
            taken = taken | mask if len(holes) > 1 else mask

    if masked is not None and masked.any():
        hidden = values[masked]
        is_uniform = has_bits(hidden, hidden[0]).all()
        add(Role.MASKED, hidden[0] if is_uniform else cast(Scalar, fill_value), masked)
    if options.nodata is not None and options.nodata == options.nodata:
        marker = values.dtype.type(options.nodata)
        # Even where there is no hole, the decoder must keep lossy samples off this value.
        add(Role.NO_SAMPLE, marker, has_bits(values, marker), not options.is_lossless)
    if values.dtype.kind == "f" and not np.isfinite(values).all():
        for infinity in values.dtype.type([-np.inf, np.inf]):
            add(Role.SET_ASIDE, infinity, values == infinity)
        is_nan = np.isnan(values)
        nans = distinct(bits_of(values[is_nan & ~taken if is_nan.any() else is_nan]))
        if len(nans) <= _MAX_KINDS_OF_NAN:
            for nan in nans.view(values.dtype):
                add(Role.NO_SAMPLE, nan, has_bits(values, nan))
        elif not options.is_lossless:
            add(Role.NO_SAMPLE, values.dtype.type(np.nan), np.isnan(values))
    if not holes and options.nodata is None and (marker := _evident_marker(values)) is not None:
        add(Role.NO_SAMPLE, marker, has_bits(values, marker))
    return holes


def _evident_marker(values: Values) -> Scalar | None:
    """Return zero or an extreme of a picture, if it plainly stands for nothing."""
    frames, channels, height, _ = values.shape
    if values.dtype.kind == "b" or (channels > 1 and values.itemsize == 1):
        return None
    bands = values[:: max(1, frames // 2), :, :: max(1, height // _PROBE_ROWS)]
    rows = np.ascontiguousarray(bands[:, 0])
    ordinals = to_ordinals(rows)
    extremes = rows.ravel()[[ordinals.argmin(), ordinals.argmax()]] if values.itemsize > 1 else ()
    for marker in (values.dtype.type(0), *extremes):
        is_marker = has_bits(rows, marker)
        if channels == 1 and _is_mostly_empty(values, rows, is_marker, marker):
            return marker
        is_apart = values.itemsize > 1 and _stands_apart(rows, is_marker, marker)
        if is_apart and (has_bits(bands, marker) == is_marker[:, np.newaxis]).all():
            return marker
    return None


def _is_mostly_empty(values: Values, rows: Values, is_marker: Mask, marker: Scalar) -> bool:
    """Tell scattered measurements from a drawing or an object on a plain ground."""
    if 1 - is_marker.mean() > MAX_SPARSE_SHARE:
        return False
    is_empty = has_bits(values, marker)
    samples = values[~is_empty]
    if len(distinct(probe(samples))) < min(_MIN_SPARSE_LEVELS, max(len(samples) // 2, 2)):
        return False
    return is_scattered(is_empty)


def is_scattered(is_hole: Mask) -> bool:
    """Tell whether there are few samples, and few of them amid others."""
    present = ~is_hole
    count = np.count_nonzero(present)
    pairs = present[..., 1:] & present[..., :-1]
    amid = np.count_nonzero(pairs[..., 1:, :] & pairs[..., :-1, :])
    return bool(count <= MAX_SPARSE_SHARE * present.size and amid <= _MAX_SHARE_AMID * count)


def _stands_apart(rows: Values, is_marker: Mask, marker: Scalar) -> bool:
    """Tell whether the picture always drops off a cliff where it meets this value."""
    border = is_marker[..., 1:] != is_marker[..., :-1]
    if np.count_nonzero(border) < _MIN_BORDER_SAMPLES:
        return False
    inside = ~(is_marker[..., 1:] | is_marker[..., :-1])
    steps = distances(rows[..., 1:], rows[..., :-1]).astype(np.float64)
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
    gap = distances(samples, np.full(1, marker, rows.dtype)).min()
    return bool(gap > _MIN_GAP * median and len(distinct(samples)) >= _MIN_SCENE_LEVELS)


def smoothly_filled(codes: Planes, skip: Mask) -> Planes:
    """Return codes whose holes are bridged from coarser and coarser means of the samples."""
    filled = codes.copy()
    for plane, is_hole in zip(
        filled.reshape(-1, *codes.shape[2:]),
        np.broadcast_to(skip, codes.shape).reshape(-1, *codes.shape[2:]),
        strict=True,
    ):
        if is_hole.any() and not is_hole.all():
            weights = (~is_hole).astype(np.float32)
            bridged = _bridge(plane.astype(np.float32) * weights, weights)
            np.copyto(plane, np.rint(bridged), where=is_hole, casting="unsafe")
    return np.clip(filled, codes.min(), codes.max(), out=filled)


def _bridge(sums: NDArray[np.floating], weights: NDArray[np.floating]) -> NDArray[np.floating]:
    means = sums / np.maximum(weights, 1)
    if weights.all():
        return means
    height, width = sums.shape

    def halved(plane: NDArray[np.floating]) -> NDArray[np.floating]:
        plane = np.pad(plane, ((0, height % 2), (0, width % 2)))
        return plane[::2, ::2] + plane[1::2, ::2] + plane[::2, 1::2] + plane[1::2, 1::2]

    coarse = _bridge(halved(sums), halved(weights)).repeat(2, 0).repeat(2, 1)[:height, :width]
    for _ in range(3):
        around = np.pad(np.where(weights > 0, means, coarse), 1, mode="edge")
        coarse = (around[:-2, 1:-1] + around[2:, 1:-1] + around[1:-1, :-2] + around[1:-1, 2:]) / 4
    return np.where(weights > 0, means, coarse)
