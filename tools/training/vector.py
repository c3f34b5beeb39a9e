"""Train the vector coder's starting weights: ``python -m tools.training.vector FOLDER``.

The folder holds lossless photographs. Each round codes all of them, and moves the starting weights
towards what the coder has learnt. The result is part of the format: a released one never changes.
"""

import argparse
import math
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from shared_codec.coders import pyramid
from shared_codec.coders.planes import Planes
from shared_codec.coders.pyramid import stepping, vector
from shared_codec.coders.pyramid.payload import Transformed
from shared_codec.coders.pyramid.vector import work
from shared_codec.coders.pyramid.vector.layout import MEAN_TERMS, ROLES
from shared_codec.coders.pyramid.vector.schedule import KINDS

#: Of what is learnt, each round keeps this share. The low bands are small, so theirs counts more.
_SHARES, _LOW_BAND_BOOST = (0.5, 0.5, 0.3, 0.2, 0.1, 0.05), 6
_WEIGHT_UNIT, _CHANGE_UNIT, _MOST_WEIGHT = 1 << 14, 1 << 26, 1.9
_SCALES = (7, 14, 28)


def _first_weights() -> NDArray[np.float64]:
    weights = np.zeros((ROLES, KINDS, work.TERMS))
    weights[..., MEAN_TERMS:], weights[..., MEAN_TERMS : MEAN_TERMS + 4] = 0.1, 0.2
    weights[..., work.LEAN] = 1
    weights[..., work.SLOW] = 0.3, 0.35, 0.4, 0.4, 0.45, 0.8
    weights[..., work.QUICK] = 0.37, 0.22, 0.14, 0.14, 0.1, 0.1
    return weights


def _trained(frames: list[Transformed]) -> NDArray[np.int16]:
    weights, terms = _first_weights(), np.arange(work.TERMS)
    least = -_MOST_WEIGHT * ((terms < MEAN_TERMS) | (terms == work.BIAS))
    boost = np.where(np.arange(ROLES) % 4, 1, _LOW_BAND_BOOST)[:, np.newaxis, np.newaxis]
    for share in _SHARES:
        for frame in frames:
            starts = np.rint(weights * _WEIGHT_UNIT).astype(np.int16)
            own = work.new_weights(False)._replace(starts=starts, memory_of_kind=np.arange(KINDS))
            vector.encode_frame(frame, -math.inf, math.inf, own)
            weights += share * boost * own.changes.mean(axis=0) / _CHANGE_UNIT
            weights = weights.clip(least, _MOST_WEIGHT)
    return np.rint(weights * _WEIGHT_UNIT).astype(np.int16)


def _stepped(codes: Planes, scale: float) -> Transformed:
    geometry = pyramid.geometry_of(codes)._replace(has_colour=True, is_stepped=True)
    return stepping.Stepper(codes, geometry, stepping.steps_at(scale, geometry, 3)).transformed()


def main() -> None:
    """Write the weights of reversible frames, and then those of stepped ones."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    paths = sorted(parser.parse_args().folder.glob("*.png"))
    pixels = (np.asarray(Image.open(path).convert("RGB"), np.int32) for path in paths)
    pictures = [np.ascontiguousarray(each.transpose(2, 0, 1)) for each in pixels]
    exact = _trained([pyramid.transformed(codes) for codes in pictures])
    stepped = _trained([_stepped(codes, scale) for scale in _SCALES for codes in pictures])
    np.array([exact, stepped], "<i2").tofile(work.FILE)


if __name__ == "__main__":
    main()
