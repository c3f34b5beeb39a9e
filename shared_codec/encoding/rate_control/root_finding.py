"""Finding where a costly, rising function reaches a target, in few calls."""

from collections.abc import Callable
from typing import NamedTuple

_MAX_CALLS = 24


class Search(NamedTuple):
    """Where to look, and how closely."""

    lowest: float
    guess: float
    highest: float
    slope: float  # Roughly how fast the function rises.
    slack: float  # A value this far over the target is close enough.
    resolution: float  # So is an argument this close to one that fails.


def first_reaching(excess: Callable[[float], float], search: Search) -> float | None:
    """Return about the least argument with ``excess(argument) >= 0``; None if there is none."""
    failing: tuple[float, float] | None = None
    passing: tuple[float, float] | None = None
    argument, streak = min(max(search.guess, search.lowest), search.highest), 0
    for _ in range(_MAX_CALLS):
        value = excess(argument)
        if value >= 0:
            if value <= search.slack or argument <= search.lowest:
                return argument
            passing, streak = (argument, value), max(streak, 0) + 1
        elif argument >= search.highest:
            return None
        else:
            failing, streak = (argument, value), min(streak, 0) - 1
        if failing and passing:
            if passing[0] - failing[0] <= search.resolution:
                break
            argument = _between(failing, passing, search.slack / 2, streak)
        else:
            # Steps grow until the target is enclosed.
            step = (search.slack / 2 - value) / search.slope * 2 ** (abs(streak) - 1)
            argument = min(max(argument + step, search.lowest), search.highest)
    if passing:
        return passing[0]
    return search.highest if excess(search.highest) >= 0 else None


def _between(
    failing: tuple[float, float], passing: tuple[float, float], aim: float, streak: int
) -> float:
    """Return the secant's root, or the middle when one side keeps winning."""
    share = (aim - failing[1]) / (passing[1] - failing[1]) if abs(streak) < 3 else 0.5
    return failing[0] + min(max(share, 0.02), 0.98) * (passing[0] - failing[0])
