"""Which earlier samples predict a sample's value, and how much each of them counts.

Candidates are the samples joined to it in the Delaunay triangulation, and those across the far
sides of its triangles. Nothing here depends on values.
"""

import numpy as np

from shared_codec.coders.mesh.logarithm import OCTAVE, exp2, log2
from shared_codec.geometry.delaunay import (
    GHOST,
    NONE,
    Triangulation,
    first_spoke,
    next_edge,
    next_spoke,
    origin,
    position_of,
    previous_edge,
    target,
    twin,
)
from shared_codec.geometry.predicates import cross, squared_distance
from shared_codec.kernels.arithmetic import clamp
from shared_codec.kernels.decorators import inline, kernel
from shared_codec.kernels.structs import Int32, Struct, Structs

MAX_NEIGHBOURS = 4
#: The weights of a sample's neighbours add up to ``2**WEIGHT_BITS``.
WEIGHT_BITS = 12

_OFFSET_BITS = 12
_SLOPE_BITS = 24
_RIDGE_BITS = 10


class Neighbour(Struct):
    """An earlier sample. `weight` makes the neighbours' mean, and `lean` tilts that to a plane."""

    sample: Int32
    joined: Int32
    log_distance: Int32
    weight: Int32
    lean: Int32


class Surroundings(Struct):
    """`log_area` is of twice a sample's triangles; `log_leverage` grows with extrapolation."""

    count: Int32
    log_area: Int32
    log_leverage: Int32


@kernel
def find_neighbours(
    mesh: Triangulation,
    start: int,
    surroundings: Structs[Surroundings],
    neighbours: Structs[Neighbour],
) -> None:
    """Describe the samples from `start` on, one in each row of the two arrays."""
    for row in range(len(surroundings)):
        around, found = surroundings[row], neighbours[row]
        _gather(mesh, start + row, around, found)
        around.log_leverage = 0
        if around.count:
            _weigh(found, around.count)
            _fit_plane(mesh, start + row, around, found)


@inline
def _gather(
    mesh: Triangulation, sample: int, around: Surroundings, found: Structs[Neighbour]
) -> None:
    here, area, count = position_of(mesh, sample), 0, 0
    edge = first = first_spoke(mesh, sample)
    while edge != NONE:
        joined, following = target(mesh, edge), origin(mesh, previous_edge(edge))
        count = _offer(mesh, sample, joined, 1, found, count)
        if joined != GHOST and following != GHOST:
            area += cross(here, position_of(mesh, joined), position_of(mesh, following))
            beyond = origin(mesh, previous_edge(twin(mesh, next_edge(edge))))
            count = _offer(mesh, sample, beyond, 0, found, count)
        edge = next_spoke(mesh, edge)
        if edge == first:
            break
    if count == 0:
        count = _offer(mesh, sample, sample - 1, 0, found, count)
    around.count, around.log_area = count, log2(area + 1)


@inline
def _rank(joined: int, log_distance: int, sample: int) -> int:
    return ((1 - joined) << 14 | log_distance) << 32 | sample


@inline
def _offer(
    mesh: Triangulation, sample: int, other: int, joined: int, found: Structs[Neighbour], count: int
) -> int:
    """Put an earlier sample in its place among the best so far; return how many those are."""
    if not 0 <= other < sample:
        return count
    log_distance = log2(squared_distance(position_of(mesh, sample), position_of(mesh, other)))
    place = count
    for earlier in range(count):
        if found[earlier].sample == other:
            if not joined:
                return count
            place = earlier
    count = max(count, min(place + 1, MAX_NEIGHBOURS))
    rank = _rank(joined, log_distance, other)
    while place > 0:
        rival = found[np.uint64(place - 1)]
        if _rank(rival.joined, rival.log_distance, rival.sample) < rank:
            break
        if place < MAX_NEIGHBOURS:
            _set(found[np.uint64(place)], rival.sample, rival.joined, rival.log_distance)
        place -= 1
    if place < MAX_NEIGHBOURS:
        _set(found[np.uint64(place)], other, joined, log_distance)
    return count


@inline
def _set(neighbour: Neighbour, sample: int, joined: int, log_distance: int) -> None:
    neighbour.sample, neighbour.joined, neighbour.log_distance = sample, joined, log_distance


@inline
def _weigh(found: Structs[Neighbour], count: int) -> None:
    """Weigh by the inverse square of the distance, and by half if not joined."""
    total = 0
    for place in range(count):
        neighbour = found[place]
        closeness = found[0].log_distance - neighbour.log_distance + OCTAVE * neighbour.joined
        neighbour.weight = exp2(clamp(closeness + WEIGHT_BITS * OCTAVE, 0, 16 * OCTAVE))
        total += neighbour.weight
    scale, left = (1 << 2 * WEIGHT_BITS + 8) // total, 1 << WEIGHT_BITS
    for place in range(count):
        found[place].weight = found[place].weight * scale >> WEIGHT_BITS + 8
        left -= found[place].weight
    found[0].weight += left


@inline
def _offset(mesh: Triangulation, sample: int, other: int, bits: int) -> tuple[int, int]:
    """Return the way to another sample, scaled so that ``2**bits`` becomes ``2**_OFFSET_BITS``."""
    here, there = position_of(mesh, sample), position_of(mesh, other)
    return there[0] - here[0] << _OFFSET_BITS >> bits, there[1] - here[1] << _OFFSET_BITS >> bits


@inline
def _fit_plane(
    mesh: Triangulation, sample: int, around: Surroundings, found: Structs[Neighbour]
) -> None:
    """Find how the neighbours' weighted least-squares plane differs from their mean."""
    farthest = 0
    for place in range(around.count):
        farthest = max(farthest, found[place].log_distance)
    bits = farthest // (2 * OCTAVE) + 1
    mean_x = mean_y = xx = xy = yy = 0
    for place in range(around.count):
        x, y = _offset(mesh, sample, found[place].sample, bits)
        weight = found[place].weight
        mean_x, mean_y = mean_x + weight * x, mean_y + weight * y
        xx, xy, yy = xx + weight * x * x, xy + weight * x * y, yy + weight * y * y
    # The ridge keeps the plane level across neighbours that are nearly on one line.
    ridge = (xx + yy >> WEIGHT_BITS + _RIDGE_BITS) + 2
    xx = (xx - (mean_x * mean_x >> WEIGHT_BITS) >> WEIGHT_BITS) + ridge
    yy = (yy - (mean_y * mean_y >> WEIGHT_BITS) >> WEIGHT_BITS) + ridge
    xy = xy - (mean_x * mean_y >> WEIGHT_BITS) >> WEIGHT_BITS
    mean_x, mean_y = mean_x >> WEIGHT_BITS, mean_y >> WEIGHT_BITS
    determinant = max(xx * yy - xy * xy, 1)
    slope_x = (xy * mean_y - yy * mean_x << _SLOPE_BITS) // determinant
    slope_y = (xy * mean_x - xx * mean_y << _SLOPE_BITS) // determinant
    for place in range(around.count):
        x, y = _offset(mesh, sample, found[place].sample, bits)
        tilt = slope_x * (x - mean_x) + slope_y * (y - mean_y)
        found[place].lean = found[place].weight * tilt >> _SLOPE_BITS
    around.log_leverage = log2(max(-slope_x * mean_x - slope_y * mean_y, 1))
