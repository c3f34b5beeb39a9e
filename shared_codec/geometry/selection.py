"""Choosing the samples that stand for a picture.

Everywhere, `picture` is int32 of shape (h, w, channels), and `valid` is bool of shape (h, w) or
None for all. Invalid pixels are never chosen and count no error. A `count` beyond the number of
valid pixels gives them all.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from shared_codec.container.limits import MAX_CODE
from shared_codec.geometry.bounded import bounded_mesh
from shared_codec.geometry.fitting import Fitting
from shared_codec.geometry.importance import importance_order
from shared_codec.geometry.points import Points
from shared_codec.geometry.region import Region

__all__ = ["bound_error", "importance_order", "optimise", "thin_picture"]


class _Schedule(NamedTuple):
    surplus: float  # The mesh grows by this share beyond the count before it is first thinned.
    rounds: int
    trials: int
    last_passes: int


_SCHEDULES = {1: _Schedule(0, 0, 2, 1), 2: _Schedule(1, 4, 10, 1), 3: _Schedule(2, 20, 12, 3)}
_PRUNINGS = {1: 3, 2: 12, 3: 48}
_EXCHANGE_SHARE = 0.1  # Each round adds this share of vertices, and removes as many.
_FIRST_HEAT = 0.5  # In squared errors for each vertex.
_TRIANGLE = 3


def thin_picture(
    picture: NDArray[np.int32], count: int, valid: NDArray[np.bool_] | None = None
) -> Points:
    """Return `count` pixels with their own codes, chosen by greedy removal from all of them."""
    region = Region(picture, valid)
    if not _needs_mesh(region, count):
        return region.evenly_spaced(count)
    start = region.all_pixels()
    if len(region.frame(count).x) < len(region.corners.x):
        start = region.pixels_within(region.frame(count))
    fitting = Fitting(region.picture, region.valid, start)
    fitting.thin(count + region.extra)
    return region.topped_up(fitting.points(), count)


def optimise(
    picture: NDArray[np.int32], count: int, effort: int = 2, valid: NDArray[np.bool_] | None = None
) -> Points:
    """Return `count` points whose positions and codes are chosen for the least squared error.

    One mesh serves all channels, and its codes stay within each channel's range. `effort` is 1, 2
    or 3.
    """
    region = Region(picture, valid)
    if not _needs_mesh(region, count):
        return region.evenly_spaced(count, averaged=True)
    schedule, vertices = _SCHEDULES[effort], count + region.extra
    fitting = Fitting(region.picture, region.valid, region.frame(count))
    fitting.refine(round(vertices * (1 + schedule.surplus)))
    _thin_and_fit(fitting, vertices)
    for remaining in range(schedule.rounds, 0, -1):
        heat = _FIRST_HEAT * remaining / schedule.rounds * fitting.squared_error() / vertices
        fitting.relocate(schedule.trials, heat)
        fitting.refine(vertices + 1 + int(_EXCHANGE_SHARE * vertices))
        fitting.relocate(schedule.trials, heat)
        _thin_and_fit(fitting, vertices)
    for _ in range(schedule.last_passes):
        fitting.relocate(schedule.trials, 0)
        fitting.fit_values()
    return region.topped_up(fitting.points(), count)


def bound_error(
    picture: NDArray[np.int32],
    max_error: int,
    valid: NDArray[np.bool_] | None = None,
    effort: int = 2,
) -> Points:
    """Return few points whose `render` is within `max_error` of every valid pixel."""
    region = Region(picture, valid)
    if region.size <= 2:
        return region.evenly_spaced(region.size)
    max_error = min(int(max_error), MAX_CODE)
    return region.restore(bounded_mesh(region, max_error, _PRUNINGS[effort]))


def _needs_mesh(region: Region, count: int) -> bool:
    if count < 1:
        raise ValueError(f"count is {count}, but at least one sample is needed")
    return count + region.extra >= _TRIANGLE and count < region.size


def _thin_and_fit(fitting: Fitting, count: int) -> None:
    if fitting.count > count:
        fitting.thin(count)
    fitting.fit_values()
