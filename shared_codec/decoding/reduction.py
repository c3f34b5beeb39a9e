"""Smaller pictures: each pixel stands for a square block of the full picture."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.masks import Mask
from shared_codec.coders.planes import FRACTION_BITS, Estimate, Planes
from shared_codec.container.records import Kind, Record
from shared_codec.decoding.part import read_records
from shared_codec.decoding.state import PartState
from shared_codec.decoding.streams import joined
from shared_codec.kernels.progress import Report
from shared_codec.values.lookup import picture_of
from shared_codec.values.ordinals import Values, from_ordinals, to_ordinals

#: Cubic interpolation, (reduce - 1) / (2 * reduce) of the way to the next pixel.
_RECENTRING_TAPS = {2: (-2, 27, 8, -1), 4: (-3, 23, 14, -2), 8: (-3, 21, 17, -3)}
_TAP_BITS = 5
_MOST_HALVINGS = 3


def from_coarse_levels(
    state: PartState, records: Sequence[Record], reduce: int, resample: str, report: Report
) -> Values | None:
    """Return a part reduced without decoding its finer levels, if its coder can do that."""
    corrections = (Kind.CORRECTION, Kind.LOW_BITS)
    needed = [record for record in joined(records) if record.kind not in corrections]
    if not needed or [record.kind for record in needed[:-1]] not in ([], [Kind.VALUES]):
        return None
    *values_record, layer = needed
    sides, shape = state.shape[2:], read_records(state, values_record).code_shape
    halvings, planes = reduce.bit_length() - 1, None
    if layer.kind == Kind.PYRAMID and resample == "mean":
        halvings = min(halvings, _MOST_HALVINGS)
        if halvings <= coders.pyramid.most_levels(*sides):
            estimate = coders.pyramid.decode_picture(
                layer.payload, layer.complete, shape, report, halvings
            )
            planes = None if estimate is None else _recentred(estimate, 1 << halvings)
    # The fast coder's levels are samples. For a deep reduction, finer ones are averaged.
    elif (
        layer.kind == Kind.FAST
        and layer.complete
        and (resample == "mean" or len(needed) == len(joined(records)))
    ):
        halvings = halvings if halvings <= _MOST_HALVINGS else _MOST_HALVINGS - (resample == "mean")
        if halvings < coders.fast.level_count(*sides):
            samples = coders.fast.decode(layer.coded, True, shape, halvings=halvings)
            planes = None if samples is None else samples.planes
    if planes is None:
        return None
    return reduced(picture_of(state.value_map, planes), None, None, reduce >> halvings, resample)[0]


def reduced(
    values: Values, is_hole: Mask | None, masked: Mask | None, reduce: int, resample: str
) -> tuple[Values, Mask | None]:
    """Return reduced values, and where they are masked."""
    if reduce == 1 or resample == "nearest":
        every = np.s_[..., ::reduce, ::reduce]
        return values[every], None if masked is None else masked[every]
    if masked is not None:
        masked = block_sums(~masked, reduce, np.int64) == 0
    return block_means(values, is_hole, reduce), masked


def _recentred(estimate: Estimate, reduce: int) -> Planes:
    """Move a picture from the corners of its blocks, where the pyramid has it, to their centres."""
    planes, taps = estimate.fractional(), _RECENTRING_TAPS[reduce]
    for _ in range(2):
        padded = np.pad(planes, ((0, 0), (0, 0), (1, 2), (0, 0)), mode="edge")
        total = np.full_like(planes, 1 << _TAP_BITS - 1)
        for row, tap in enumerate(taps):
            total += tap * padded[:, :, row : row + planes.shape[2]]
        planes = np.ascontiguousarray((total >> _TAP_BITS).swapaxes(2, 3))
    codes = Estimate(planes, FRACTION_BITS).rounded()
    lowest, highest = estimate.planes.min(), estimate.planes.max()
    return codes.clip(lowest >> estimate.fraction_bits, highest >> estimate.fraction_bits)


def block_means(values: Values, is_hole: NDArray[np.bool_] | None, reduce: int) -> Values:
    """Return the mean of the samples in each block; a block of holes keeps its first value."""
    is_sample = np.ones(values.shape[2:], bool) if is_hole is None else ~is_hole
    counts = block_sums(is_sample, reduce, np.int64)
    divisors = np.maximum(counts, 1)
    if values.dtype.kind == "f":
        with np.errstate(all="ignore"):
            shares = np.where(is_sample, values, 0).astype(np.float64) / reduce**2
            means = block_sums(shares, reduce, np.float64) / divisors * reduce**2
            means = means.astype(values.dtype)
    else:
        ordinals = to_ordinals(values) * is_sample
        # Sums of 64-bit values would overflow, so their lowest bits are summed apart.
        low_bits = 32 if values.itemsize == 8 else 0
        divisors = divisors.astype(np.uint64)
        whole, rest = np.divmod(block_sums(ordinals >> low_bits, reduce, np.uint64), divisors)
        rest = (rest << low_bits) + divisors // 2
        if low_bits:
            rest += block_sums(ordinals & (1 << low_bits) - 1, reduce, np.uint64)
        means = from_ordinals((whole << low_bits) + rest // divisors, values.dtype)
    return np.where(counts > 0, means, values[..., ::reduce, ::reduce])


def block_sums(array: NDArray[Any], reduce: int, dtype: type) -> NDArray[Any]:
    """Return the sums over square blocks of the last two axes, rows first."""
    total: NDArray[Any] = array[..., ::reduce, :].astype(dtype)
    for offset in range(1, min(reduce, array.shape[-2])):
        rows = array[..., offset::reduce, :]
        total[..., : rows.shape[-2], :] += rows
    result = total[..., ::reduce].copy()
    for offset in range(1, min(reduce, array.shape[-1])):
        columns = total[..., offset::reduce]
        result[..., : columns.shape[-1]] += columns
    return result
