"""Splitting long work into kernel calls, with a report between them."""

from collections.abc import Iterator

from shared_codec.progress import Report, portion


def slices(count: int, size: int, report: Report) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of ranges of `size` items (at least one) that cover `count`."""
    size = max(size, 1)
    for start in range(0, count, size):
        report(start / count)
        yield start, min(start + size, count)


def stages(count: int, report: Report) -> Iterator[Report]:
    """Yield the reports of `count` steps that take equally long."""
    return (portion(report, index / count, (index + 1) / count) for index in range(count))
