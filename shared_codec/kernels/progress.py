"""How long work reports its progress.

Long work calls its `Report` at least twice a second, from Python, between kernel calls. That is
also where Ctrl-C gets through, and where a worker thread learns that it should stop.
"""

from collections.abc import Callable, Iterator

#: Takes the finished fraction of the work, from 0 to 1. May raise, to stop the work.
Report = Callable[[float], None]


def silent(fraction: float) -> None:
    """Report to nobody."""


def portion(report: Report, start: float, end: float) -> Report:
    """Return the report for a step that spans `start` to `end` of the whole."""
    if report is silent:
        return silent
    return lambda fraction: report(start + (end - start) * fraction)


def stages(count: int, report: Report) -> Iterator[Report]:
    """Yield the reports of `count` steps that take equally long."""
    return (portion(report, index / count, (index + 1) / count) for index in range(count))


def slices(count: int, size: int, report: Report) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of ranges of `size` items (at least one) that cover `count`."""
    size = max(size, 1)
    for start in range(0, count, size):
        report(start / count)
        yield start, min(start + size, count)


def at_end(report: Report) -> Report:
    """Return the report for work that comes after the whole was thought done."""
    return portion(report, 1, 1)


def at_start(report: Report) -> Report:
    """Return the report for work too short to count, before the rest."""
    return portion(report, 0, 0)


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
