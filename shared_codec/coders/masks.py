"""Masks over whole parts: holes, regions and bi-level pictures, by either coder of masks."""

import enum
import functools
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec import coders
from shared_codec.coders.planes import Shape
from shared_codec.container.fields import FieldReader, OutOfBytesError, varint
from shared_codec.container.header import Scalar, read_value, write_value

#: Of shape (frames, channels, h, w), where either of the first two may be 1 for "all alike".
Mask = NDArray[np.bool_]

Coded = bytes | memoryview

_BY_FRAME, _BY_CHANNEL = 1, 2
#: For a smaller mask the mask coder is quick enough.
_LEAST_CONTOURED = 1 << 14


class Role(enum.IntEnum):
    """Why samples are left out of the picture."""

    NO_SAMPLE = 0
    MASKED = 1
    SET_ASIDE = 2  # Real samples that no lattice holds, such as infinities.


class Holes(NamedTuple):
    """The samples that have one value, and take no part in the picture."""

    role: Role
    value: Scalar
    mask: Mask


def simplified(mask: Mask) -> Mask:
    """Return a mask without the frames and channels that only repeat the first."""
    if mask.shape[1] > 1 and (mask == mask[:, :1]).all():
        mask = mask[:, :1]
    return mask[:1] if len(mask) > 1 and (mask == mask[:1]).all() else mask


def suits_contours(mask: Mask) -> bool:
    """Tell whether the contour coder would save time."""
    return mask.size >= _LEAST_CONTOURED and bool(mask.any()) and not mask.all()


def _coder(by_contours: bool) -> ModuleType:
    return coders.contours if by_contours else coders.mask


def encode_mask(mask: Mask, by_contours: bool = False) -> bytes:
    """Return the planes of a mask, one under the other."""
    flags = _BY_FRAME * (mask.shape[0] > 1) + _BY_CHANNEL * (mask.shape[1] > 1)
    rows = np.array(mask, order="C").reshape(-1, mask.shape[-1])
    return varint(flags) + _coder(by_contours).encode(rows)


def decode_mask(payload: Coded, complete: bool, shape: Shape, by_contours: bool = False) -> Mask:
    """Undo `encode_mask`; what a cut payload lacks is false."""
    reader = FieldReader(payload if complete else payload or b"\0")
    flags = reader.varint("a mask's flags", _BY_FRAME | _BY_CHANNEL) if complete else reader.byte()
    frames, channels, height, width = shape
    frames, channels = frames if flags & _BY_FRAME else 1, channels if flags & _BY_CHANNEL else 1
    rows, known = _coder(by_contours).decode(
        reader.rest(), complete, (frames * channels * height, width)
    )
    rows[known:] = False
    return rows.reshape(frames, channels, height, width)


def encode_holes(holes: Holes, dtype: np.dtype[Any], by_contours: bool) -> bytes:
    """Return the payload of a holes record."""
    return announce_holes(holes, dtype) + encode_mask(~holes.mask, by_contours)


def announce_holes(holes: Holes, dtype: np.dtype[Any]) -> bytes:
    """Return the shortest prefix of `encode_holes` that hides all samples."""
    return varint(holes.role) + write_value(holes.value, dtype)


def decode_holes(
    payload: Coded, complete: bool, shape: Shape, dtype: np.dtype[Any], by_contours: bool
) -> Holes | None:
    """Undo `encode_holes`. Where the payload is cut, all is a hole, as no sample is known yet."""
    reader = FieldReader(payload)
    try:
        role = Role(reader.varint("the role of holes", max(Role)))
        value = read_value(reader, dtype)
    except OutOfBytesError:
        if complete:
            raise
        return None
    if not complete:
        return Holes(role, value, np.broadcast_to(True, (1, 1, *shape[2:])))
    present = decode_mask(reader.rest(), True, shape, by_contours)
    return Holes(role, value, np.logical_not(present, out=present))


def first_gaps(all_holes: list[Holes]) -> Holes:
    """Return the holes that best stand for a missing sample: no infinity, if there are others."""
    return min(all_holes, key=lambda holes: holes.role == Role.SET_ASIDE)


def union(all_holes: list[Holes]) -> Mask | None:
    """Return where any of these holes are; None if there are none."""
    masks = [holes.mask for holes in all_holes]
    return simplified(functools.reduce(np.logical_or, masks)) if masks else None
