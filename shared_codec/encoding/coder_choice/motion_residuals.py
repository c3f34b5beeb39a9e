"""Which frames of a group are coded as residuals after motion compensation."""

import math
from typing import NamedTuple

import numpy as np

from shared_codec import coders
from shared_codec.coders.motion import Motion
from shared_codec.coders.planes import Planes
from shared_codec.container.assembly import Layer, plain
from shared_codec.container.records import Kind
from shared_codec.kernels.progress import checkpoint

#: A frame is coded as a difference if that looks this much smaller, so never at a loss.
_MIN_LINK_SAVING = 0.03
_PROBE_ROWS = 32


class MotionResiduals(NamedTuple):
    """A group's frames less their likenesses."""

    layers: list[Layer]
    residuals: Planes
    frame_keys: list[int]
    links: Motion


def uncompensated(codes: Planes) -> MotionResiduals:
    """Return frames that are each coded alone."""
    return MotionResiduals([], codes, [0] * len(codes), [])


def compensate_motion(codes: Planes, is_exact: bool) -> MotionResiduals:
    """Predict the frames of a group from each other, wherever that pays."""
    if len(codes) == 1 or min(codes.shape[2:]) < 8:
        return uncompensated(codes)
    residuals, links = codes.copy(), []
    # Frames that only share their coarse shapes gain from each other only in lossy files.
    shift = 0 if is_exact else max(0, int(np.ptp(codes)).bit_length() - 6)
    for link in coders.motion.estimate(codes, list(coders.motion.by_halving(len(codes)))):
        frame = codes[link.frame]
        residual = frame - coders.motion.predict(codes, link)
        bits = _rough_bits(residual, shift) + coders.motion.rough_bits(link)
        if bits < (1 - _MIN_LINK_SAVING) * _rough_bits(frame, shift):
            residuals[link.frame] = residual
            links.append(link)
        checkpoint()
    keys = [
        round(coders.pyramid.key_of(math.sqrt(energy)))
        for energy in coders.motion.influences(links, len(codes))
    ]
    layers = [plain(Kind.MOTION, coders.motion.encode(links))] if links else []
    return MotionResiduals(layers, residuals, keys, links)


def _rough_bits(frame: Planes, shift: int) -> float:
    """Return about how many bits a frame (channels, h, w) takes, with so many low bits dropped."""
    step = max(frame.shape[1] // _PROBE_ROWS, 1)
    rows, above = frame[:, 1::step], frame[:, :-1:step]
    details = 2 * rows[..., 1:] - rows[..., :-1] - above[..., 1:]
    if len(frame) >= 3:  # Colours count by their differences.
        details[[0, 2]] -= details[1]
    return step * float(np.log2(1 + np.abs(details) / 2**shift).sum())
