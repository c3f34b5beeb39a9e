"""Pieces of a picture that are small enough to work on in wide numbers."""

from collections.abc import Iterator, Sequence

#: A strip has about so many samples.
STRIP_SAMPLES = 1 << 19


def strips(
    shape: Sequence[int], channels: int, unit: int = 1, samples: int = STRIP_SAMPLES
) -> Iterator[tuple[slice, slice]]:
    """Yield the rows and columns of each strip, in whole squares of `unit` pixels a side.

    Those are the last two axes of `shape`.
    """
    height, width = shape[-2:]
    squares = max(samples // (channels * min(unit, height) * unit), 1)
    columns = min(squares, -(-width // unit)) * unit
    rows = squares * unit // columns * unit
    for top in range(0, height, rows):
        for left in range(0, width, columns):
            yield slice(top, min(top + rows, height)), slice(left, min(left + columns, width))


def reduced_area(area: Sequence[slice | range], factor: int) -> tuple[slice, slice]:
    """Return where a strip lies once the picture is reduced."""
    rows, columns = (slice(span.start // factor, -(-span.stop // factor)) for span in area)
    return rows, columns
