"""Puts decimal coordinates on the integer lattice, exactly, and merges repeated positions."""

import decimal
import math
import statistics
from collections.abc import Callable, Sequence
from decimal import Decimal, InvalidOperation
from typing import NamedTuple

import shared_codec as adit

#: Wide enough for sums of any two doubles to be exact.
EXACT = decimal.Context(prec=2500)

MERGES: dict[str, Callable[[Sequence[Decimal]], Decimal]] = {
    "mean": statistics.mean,
    "median": statistics.median,
    "min": min,
    "max": max,
    "first": lambda values: values[0],
    "last": lambda values: values[-1],
}

# Whole numbers below this are taken as pixel positions, and are not shifted or scaled.
_LARGEST_PICTURE = 1 << 13
_REPEATS_TO_NAME = 6


class Lattice(NamedTuple):
    """Points at ``origin + step * (x, y)``. One step serves both axes, so shapes are kept."""

    x: list[int]
    y: list[int]
    origin: tuple[Decimal, Decimal]
    step: Decimal


def check_merge(merge: str | None) -> None:
    """Refuse an unknown way to merge."""
    if merge is not None and merge not in MERGES:
        raise ValueError(f"merge takes one of {', '.join(MERGES)}, not {merge!r}")


def parse_resolution(resolution: float | str | Decimal | None) -> Decimal | None:
    """Return the step that the option means."""
    if resolution is None:
        return None
    try:
        step = Decimal(str(resolution))
        if 0 < float(step) < float("inf"):
            return step
    except (InvalidOperation, ValueError):
        pass
    raise ValueError(f"resolution takes a positive number, not {resolution!r}")


def fit_lattice(x: list[Decimal], y: list[Decimal], resolution: Decimal | None) -> Lattice:
    """Return the coarsest lattice that holds the points, or the one of this resolution.

    Raises
    ------
    ValueError
        If the lattice has more steps on a side than the format allows.
    """
    with decimal.localcontext(EXACT):
        unit = resolution or Decimal(1).scaleb(min(0, *map(_exponent, {*x, *y})))
        axes = [[round(number / unit) for number in axis] for axis in (x, y)]
        lowest = [min(axis) for axis in axes]
        if unit == 1 and min(lowest) >= 0 and max(map(max, axes)) < _LARGEST_PICTURE:
            return Lattice(axes[0], axes[1], (Decimal(0), Decimal(0)), unit)

        axes = [[n - low for n in axis] for axis, low in zip(axes, lowest, strict=True)]
        stride = 1 if resolution else math.gcd(*axes[0], *axes[1]) or 1
        step, last = (unit * stride).normalize(), max(map(max, axes)) // stride
        if last >= adit.MAX_SIDE:
            enough = Decimal(1).scaleb((last * step / (adit.MAX_SIDE - 2)).adjusted() + 1)
            raise ValueError(
                adit.Message(
                    f"in steps of {step:g} the points span {Decimal(last):.3g} steps, "
                    f"and the limit is {adit.MAX_SIDE}; round them with --resolution {enough:f}",
                    adit.OnlyInPython(" (resolution= in Python)"),
                )
            )
        columns, rows = ([n // stride for n in axis] for axis in axes)
        return Lattice(columns, rows, (lowest[0] * unit, lowest[1] * unit), step)


def _exponent(number: Decimal) -> int:
    return int(number.normalize().as_tuple().exponent)


def merge_repeats(
    lattice: Lattice, channels: list[list[Decimal]], lines: Sequence[int], merge: str | None
) -> tuple[Lattice, list[list[Decimal]]]:
    """Return the points with one value in each channel for each position.

    Raises
    ------
    ValueError
        If a position repeats with other values and `merge` is None.
    """
    rows_at: dict[tuple[int, int], list[int]] = {}
    for row, position in enumerate(zip(lattice.x, lattice.y, strict=True)):
        rows_at.setdefault(position, []).append(row)
    if len(rows_at) == len(lines):
        return lattice, channels
    if merge is None:
        for position, rows in rows_at.items():
            distinct = (
                {
                    tuple(str(channel[row].normalize(EXACT)) for channel in channels): row
                    for row in reversed(rows)
                }
                if rows[1:]
                else {(): rows[0]}
            )
            rows_at[position] = sorted(distinct.values())
        if any(rows[1:] for rows in rows_at.values()):
            raise ValueError(_describe_repeats(lattice, rows_at, lines))

    def merged(channel: list[Decimal], rows: list[int]) -> Decimal:
        known = [channel[row] for row in rows if not channel[row].is_nan()] or [channel[rows[0]]]
        with decimal.localcontext(decimal.Context(traps=[])):  # The mean of both infinities is NaN.
            return MERGES[merge](known) if merge and known[1:] else known[0]

    x, y = map(list, zip(*rows_at, strict=True))
    values = [[merged(channel, rows) for rows in rows_at.values()] for channel in channels]
    return lattice._replace(x=x, y=y), values


def _describe_repeats(
    lattice: Lattice, rows_at: dict[tuple[int, int], list[int]], lines: Sequence[int]
) -> str:
    repeats = [(position, rows) for position, rows in rows_at.items() if len(rows) > 1]
    named = [
        f"({coordinate(lattice.origin[0], lattice.step, x)}, "
        f"{coordinate(lattice.origin[1], lattice.step, y)}) "
        f"in lines {lines[rows[0]]} and {lines[rows[1]]}"
        for (x, y), rows in repeats[:_REPEATS_TO_NAME]
    ]
    count = f"{len(repeats)} positions are" if len(repeats) > 1 else "a position is"
    return adit.Message(
        f"{count} repeated: {', '.join(named)}{', ...' * (len(repeats) > len(named))}; "
        f"merge them with --merge {'|'.join(MERGES)}",
        adit.OnlyInPython(" (merge= in Python)"),
    )


def coordinate(origin: Decimal, step: Decimal, position: int) -> str:
    """Return the exact coordinate of a lattice position, as plain digits."""
    return f"{EXACT.fma(step, position, origin).normalize(EXACT):f}"
