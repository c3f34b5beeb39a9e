"""Which of the surfaces around it a sample lies on.

At an edge, or where two scans overlap, a sample resembles some of its neighbours and not their
mean. A neighbour that is unlike all nearer leaders leads a surface, and the sample names one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.coders.sparse.measures import GRADES, grade, half_octaves
from shared_codec.coders.sparse.neighbours import NEIGHBOURS, Neighbour
from shared_codec.entropy.context_sum import ContextSum, Table, code_summed_bit, new_context_sum
from shared_codec.entropy.range_coder import RangeCoder
from shared_codec.kernels.decorators import inline
from shared_codec.kernels.intrinsics import bit_length
from shared_codec.kernels.structs import Structs

_MAX_SURFACES = 4
_TABLES = (
    Table(_MAX_SURFACES * GRADES * GRADES * GRADES, 256),
    Table(_MAX_SURFACES * NEIGHBOURS * GRADES * 4, 128),
)


class SurfaceModel(NamedTuple):
    """Room for one sample's leaders, and what has been learnt about choosing among them."""

    leaders: NDArray[np.uint64]  # Places among the neighbours.
    choice: ContextSum


def new_surface_model(least_variance: int) -> SurfaceModel:
    """Return a model that knows nothing yet."""
    leaders = np.zeros(_MAX_SURFACES, np.uint64)
    return SurfaceModel(leaders, new_context_sum(_TABLES, least_variance))


@inline
def code_surface(
    coder: RangeCoder, model: SurfaceModel, found: Structs[Neighbour], tolerance: int, value: int
) -> int:
    """Code the surface of a sample with this `value`; return its leader's place in `found`."""
    leaders = model.leaders
    count = _find_leaders(found, tolerance, leaders)
    chosen = 0 if coder.state.decoding else _closest(found, leaders, count, value)
    roughness = grade(bit_length(tolerance) >> 1)
    for surface in range(count - 1):
        this, rival = found[leaders[surface]], found[leaders[surface + 1]]
        further = grade(half_octaves(rival.distance) - half_octaves(this.distance))
        gap = grade(bit_length(abs(rival.value - this.value)) - bit_length(tolerance))
        pair = surface * NEIGHBOURS + np.int64(leaders[surface + 1])
        contexts = (
            ((surface * GRADES + further) * GRADES + gap) * GRADES + remoteness(this),
            (pair * GRADES + roughness) * 4
            + 2 * (count - surface > 2)
            + (rival.value > this.value),
        )
        if code_summed_bit(coder, model.choice, contexts, int(chosen == surface)):
            return int(np.int64(leaders[surface]))
    return int(np.int64(leaders[count - 1]))


@inline
def remoteness(neighbour: Neighbour) -> int:
    """Grade a neighbour's distance."""
    return grade(bit_length(neighbour.distance) - 3)


@inline
def _find_leaders(found: Structs[Neighbour], tolerance: int, leaders: NDArray[np.uint64]) -> int:
    """List the neighbours not within `tolerance` of an earlier leader; return their number."""
    count, waiting = 0, (1 << NEIGHBOURS) - 1
    while waiting and count < _MAX_SURFACES:
        leaders[count] = bit_length(waiting & -waiting) - 1
        value = found[leaders[count]].value
        for place in range(NEIGHBOURS):
            waiting &= ~(int(abs(found[place].value - value) <= tolerance) << place)
        count += 1
    return count


@inline
def _closest(found: Structs[Neighbour], leaders: NDArray[np.uint64], count: int, value: int) -> int:
    """Return the surface for a value. A later one costs more to name, so must be much closer."""
    best = 0
    for surface in range(1, count):
        if 2 * abs(value - found[leaders[surface]].value) < abs(value - found[leaders[best]].value):
            best = surface
    return best
