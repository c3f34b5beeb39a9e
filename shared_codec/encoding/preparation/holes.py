"""Finding the samples that are no part of the picture, and bridging the gaps that they leave."""

from typing import cast

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.masks import Holes, Mask, Role, simplified
from shared_codec.coders.planes import Planes
from shared_codec.container.header import Scalar
from shared_codec.options import Options
from shared_codec.pictures.holes import evident_marker
from shared_codec.values.lattices import distinct
from shared_codec.values.ordinals import Values, bits_of, has_bits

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
        has_two_forms = marker == 0 and values.dtype.kind == "f"
        for form in (marker, -marker) if has_two_forms else (marker,):
            # Even where there is no hole, the decoder must keep lossy samples off this value.
            add(Role.NO_SAMPLE, form, has_bits(values, form), not options.is_lossless)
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
    # A reader of a masked array could not tell a guess from its `nodata`.
    may_guess = not holes and options.nodata is None and masked is None
    if may_guess and (marker := evident_marker(values)) is not None:
        add(Role.NO_SAMPLE, marker, has_bits(values, marker))
    return holes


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
