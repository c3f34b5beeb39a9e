"""Reducing a part from its pyramid, wherever that comes close to the means of its blocks."""

from collections.abc import Sequence

import numpy as np

from shared_codec import coders
from shared_codec.coders.planes import FRACTION_BITS, Estimate, Planes
from shared_codec.container.previews import read_preview
from shared_codec.container.records import Kind, Record
from shared_codec.decoding.part import read_records
from shared_codec.decoding.state import PartState, avoid
from shared_codec.decoding.streams import joined
from shared_codec.pictures.colours import Look
from shared_codec.pictures.reduction import Absent, Reduced, reduced
from shared_codec.values.lookup import picture_of
from shared_codec.values.mapping import ValueMap

#: Skipping levels may cost a root mean square error of this share of the part's range. A prefix
#: may cost less, as it serves the deep reductions, which have little contrast.
_TOLERANCE, _PREFIX_TOLERANCE = 0.015, 0.005
#: The error of a block's mean, times the block's side: over the threshold that a prefix has
#: reached, and over the roughness of the level at which decoding stops.
_ERROR_OF_THRESHOLD, _ERROR_OF_ROUGHNESS = 0.5, 0.11
#: Cubic interpolation, (reduce - 1) / (2 * reduce) of the way to the next pixel.
_RECENTRING_TAPS = {2: (-2, 27, 8, -1), 4: (-3, 23, 14, -2), 8: (-3, 21, 17, -3)}
_TAP_BITS = 5
_MOST_HALVINGS = {"mean": 2, "smooth": 3}


def sufficient_start(
    state: PartState, records: Sequence[Record], reduce: int
) -> list[Record] | None:
    """Return the first records of a part, if their pyramid is fine enough for this reduction."""
    kinds = [record.kind for record in records]
    if Kind.AS_CHANNELS in kinds:
        return None
    if Kind.PREVIEW in kinds:
        start = list(records[: kinds.index(Kind.PREVIEW) + 1])
        own, is_tall, _ = read_preview(start[-1])
        return start if not is_tall and sufficient_start(state, own, reduce) else None
    pyramids = [place for place, kind in enumerate(kinds) if kind.is_pyramid]
    if not pyramids:
        return None
    start = list(records[: pyramids[0] + 1])
    if not all(record.complete for record in start[:-1]):
        return None
    read_records(state, [record for record in start if record.kind.is_values])
    threshold = coders.pyramid.uncertainty(start[-1], state.code_shape)
    # The errors of the coarsest level do not average out.
    side = min(reduce, 1 << coders.pyramid.most_levels(*state.shape[2:]))
    is_fine = _ERROR_OF_THRESHOLD * threshold / side <= _PREFIX_TOLERANCE
    return start if is_fine and _is_linear(state.value_map) else None


def from_coarse_levels(
    state: PartState, records: Sequence[Record], reduce: int, resample: str
) -> Reduced | None:
    """Reduce a part without transparency by skipping levels; None if that would not do."""
    # A level lies on the corners of its blocks. The next finer one is needed to tell their means.
    halvings = min(reduce.bit_length() - 1 - (resample == "mean"), _MOST_HALVINGS[resample])
    if not halvings:
        return None
    needed = [record for record in joined(records) if not record.kind.is_correction]
    if not needed or not needed[-1].kind.is_pyramid:
        return None
    *side_information, layer = needed
    if not all(each.kind.is_values or each.kind.is_holes for each in side_information):
        return None
    read_records(state, side_information)
    if state.skip is not None or not _is_linear(state.value_map):
        return None
    level = coders.pyramid.decode_level(layer, state.code_shape, halvings)
    if level is None or (resample == "mean" and _is_rough(level, reduce >> halvings)):
        return None
    looks = [Look()] * len(level.planes)
    centred = _recentred(level.planes, 1 << halvings)
    means = reduced(centred, reduce, looks, Absent(), 1 << halvings)
    codes = Estimate(means.values.astype(np.int32, copy=False), FRACTION_BITS).rounded()
    values = picture_of(state.value_map, codes.clip(level.lowest, level.highest, out=codes))
    for marker in state.markers:
        avoid(values, marker)
    return means._replace(values=values)


def _is_linear(value_map: ValueMap) -> bool:
    """Tell whether a mean of codes stands for the mean of their values, without any correction."""
    top = min(each.top for each in value_map.channels or [value_map])
    is_alike = top == value_map.top  # The errors are estimated against the range of all channels.
    return is_alike and top * _TOLERANCE >= 1 and value_map.unevenness() <= _TOLERANCE / 2


def _is_rough(level: "coders.pyramid.Level", factor: int) -> bool:
    """Tell whether a level varies so much that the finer ones would show in its block means."""
    lines = (level.planes[:, :, ::4], level.planes[..., ::4].swapaxes(2, 3))
    bends = (np.diff(each.astype(np.float32), 2) for each in lines)
    roughness = max(float(np.sqrt(np.mean(np.square(each), dtype=np.float64))) for each in bends)
    allowed = max(_TOLERANCE * (level.highest - level.lowest), 0.5)  # Rounding costs as much.
    return _ERROR_OF_ROUGHNESS * roughness / factor > allowed * (1 << FRACTION_BITS)


def _recentred(planes: Planes, reduce: int) -> Planes:
    """Move a picture from the corners of its blocks, where the pyramid has it, to their centres."""
    for _ in range(2):
        padded = np.pad(planes, ((0, 0), (0, 0), (1, 2), (0, 0)), mode="edge")
        total = np.full_like(planes, 1 << _TAP_BITS - 1)
        for row, tap in enumerate(_RECENTRING_TAPS[reduce]):
            total += tap * padded[:, :, row : row + planes.shape[2]]
        planes = np.ascontiguousarray((total >> _TAP_BITS).swapaxes(2, 3))
    return planes
