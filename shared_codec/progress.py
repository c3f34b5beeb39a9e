"""How long work reports its progress.

Long work calls its `Report` at least twice a second, from Python, between kernel calls. That is
also where Ctrl-C gets through, and where a worker thread learns that it should stop.
"""

from collections.abc import Callable

#: Takes the finished fraction of the work, from 0 to 1. May raise, to stop the work.
Report = Callable[[float], None]


def silent(fraction: float) -> None:
    """Report to nobody."""


def portion(report: Report, start: float, end: float) -> Report:
    """Return the report for a step that spans `start` to `end` of the whole."""
    return lambda fraction: report(start + (end - start) * fraction)


def to_user(callback: Callable[[float], object] | None) -> Report:
    """Return a report that gives a user's callback fractions that never fall."""
    if callback is None:
        return silent
    highest = 0.0

    def report(fraction: float) -> None:
        nonlocal highest
        highest = max(highest, min(float(fraction), 1.0))
        callback(highest)

    return report
