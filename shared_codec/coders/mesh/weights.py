"""The weights that the models start with. ``tools/training/mesh.py`` makes their file."""

import functools
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.mesh import mixture, positions
from shared_codec.coders.mesh.values import LEARNING_RATE, SET_SIZE, SETS
from shared_codec.entropy.context_sum import ContextSum, new_context_sum
from shared_codec.kernels.structs import Structs

#: Little-endian int16 of shape (2, n, 2): for exact and for fitted values, the position weights
#: (logit, exponent of the variance), then the value weights (gate, width).
FILE = Path(__file__).with_name("starting_weights.bin")
#: Logits, gates and widths are stored without this many low bits.
DROPPED_BITS = 10


class Weights(NamedTuple):
    """All that the models learn."""

    positions: ContextSum
    values: Structs[mixture.BumpWeights]
    rate: int = LEARNING_RATE


def untrained_weights() -> Weights:
    """Return weights that know nothing."""
    return Weights(
        new_context_sum(positions.TABLES, positions.LEAST_VARIANCE),
        mixture.BumpWeights.zeros(SETS * SET_SIZE),
    )


def starting_weights(fitted: bool) -> Weights:
    """Return a fresh copy of the trained weights for exact or for `fitted` values."""
    weights, pairs = untrained_weights(), _stored()[int(fitted)]
    of_positions, of_values = np.split(pairs, [len(weights.positions.weights)])
    weights.positions.weights["logit"] = of_positions[:, 0] << DROPPED_BITS
    weights.positions.weights["variance"] = 1 << of_positions[:, 1]
    weights.values["gate"], weights.values["width"] = of_values.T << DROPPED_BITS
    return weights


@functools.cache
def _stored() -> NDArray[np.int32]:
    return np.fromfile(FILE, "<i2").astype(np.int32).reshape(2, -1, 2)
