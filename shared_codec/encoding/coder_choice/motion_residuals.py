"""Which frames of a group are coded as residuals after motion compensation."""

import math
from typing import NamedTuple

import numpy as np

from shared_codec import coders
from shared_codec.coders.planes import Planes
from shared_codec.container.assembly import Layer, plain
from shared_codec.container.records import Kind
from shared_codec.kernels.progress import checkpoint

#: A frame is coded as a difference if that looks this much smaller, so never at a loss.
_MIN_LINK_SAVING = 0.03


class MotionResiduals(NamedTuple):
    """A group's frames less their likenesses, and what that is worth."""

    layers: list[Layer]
    residuals: Planes
    frame_keys: list[int]
    saving: float = 0  # The estimated share of an exact pyramid.
    is_related: bool = False


def uncompensated(codes: Planes) -> MotionResiduals:
    """Return frames that are each coded alone."""
    return MotionResiduals([], codes, [0] * len(codes))


def compensate_motion(codes: Planes, is_exact: bool) -> MotionResiduals:
    """Predict the frames of a group from each other, wherever that pays."""
    if len(codes) == 1 or min(codes.shape[2:]) < 8:
        return uncompensated(codes)
    residuals, links, related = codes.copy(), [], 0
    # Frames that only share their coarse shapes gain from each other only in lossy files.
    shift = 0 if is_exact else max(0, int(np.ptp(codes)).bit_length() - 6)
    alone = np.array([coders.pyramid.roughness(frame >> shift) for frame in codes])
    linked = alone.copy()
    for link in coders.motion.estimate(codes, list(coders.motion.by_halving(len(codes)))):
        frame = codes[link.frame]
        residual = frame - coders.motion.predict(codes, link)
        bits = coders.pyramid.roughness(
            residual + (1 << shift >> 1) >> shift
        ) + coders.motion.rough_bits(link)
        related += np.abs(residual).mean() < np.abs(frame[..., 4:] - frame[..., :-4]).mean()
        if bits < (1 - _MIN_LINK_SAVING) * alone[link.frame]:
            residuals[link.frame], linked[link.frame] = residual, bits
            links.append(link)
        checkpoint()
    keys = [
        round(coders.pyramid.key_of(math.sqrt(energy)))
        for energy in coders.motion.influences(links, len(codes))
    ]
    layers = [plain(Kind.MOTION, coders.motion.encode(links))] if links else []
    saving = 1 - linked.sum() / max(alone.sum(), 1)
    return MotionResiduals(layers, residuals, keys, saving, 2 * related >= len(codes))
