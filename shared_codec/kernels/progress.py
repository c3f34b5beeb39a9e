"""Counting finished work, for the user's `progress` and for Ctrl-C.

Long work calls `checkpoint` at least twice a second, from Python, between kernel calls. That is
where Ctrl-C gets through, and where a worker thread learns that it should stop. Nothing is passed
down for this: the `Meter` of a call is in a context variable, which its threads inherit.
"""

import contextlib
import threading
from collections.abc import Callable, Iterator, Sequence, Sized
from contextvars import ContextVar
from typing import TypeVar

Progress = Callable[[float], object]
Item = TypeVar("Item")

#: How many slices a part will take is unknown, so it counts as half done after this many.
_SLICES_TO_HALF = 24


class StoppedError(Exception):
    """Ends a job whose result is no longer wanted."""


class Meter:
    """The finished work of one call: whole parts, and slices of those under way.

    Parameters
    ----------
    callback : callable or None
        Is given fractions that never fall, on the thread that activates the meter.
    parts : int, optional
        How many parts the call has. By default, those of the first `expect`.
    """

    def __init__(self, callback: Progress | None, parts: int = 0) -> None:
        self._callback, self.parts = callback, parts
        self.parts_done = self.slices_done = 0
        self._thread, self._highest = 0, 0.0

    @contextlib.contextmanager
    def active(self) -> Iterator[None]:
        """Count the work that is done inside this block."""
        self._thread = threading.get_ident()
        token = _meter.set(self if self._callback else None)
        try:
            yield
        finally:
            _meter.reset(token)

    def report(self) -> None:
        """Tell the callback, unless this is a worker thread."""
        if self._callback and threading.get_ident() == self._thread:
            under_way = self.slices_done / (self.slices_done + _SLICES_TO_HALF)
            fraction = (self.parts_done + under_way) / max(self.parts, 1)
            self._highest = min(max(self._highest, fraction), 1.0)
            self._callback(self._highest)

    def finish(self) -> None:
        """Tell the callback that all is done."""
        if self._callback:
            self._callback(1.0)


_meter: ContextVar[Meter | None] = ContextVar("meter", default=None)
#: On a worker thread: the errors of its crew. Any error stops all of them.
crew_errors: ContextVar[Sized] = ContextVar("crew_errors", default=())


@contextlib.contextmanager
def reporting(callback: Progress | None) -> Iterator[None]:
    """Give a user's callback the progress of this block, and 1 at its end."""
    meter = Meter(callback)
    with meter.active():
        yield
    meter.finish()


def expect(parts: int) -> None:
    """Say how many times `part_done` will be called."""
    if meter := _meter.get():
        meter.parts = meter.parts or parts


def part_done() -> None:
    """Count a finished part."""
    if meter := _meter.get():
        meter.parts_done, meter.slices_done = meter.parts_done + 1, 0
    poll()


def checkpoint() -> None:
    """Count a slice of work. May raise, to stop the work."""
    if meter := _meter.get():
        meter.slices_done += 1
    poll()


def poll() -> None:
    """Report the progress so far. May raise, to stop the work."""
    if crew_errors.get():
        raise StoppedError
    if meter := _meter.get():
        meter.report()


def slices(count: int, size: int) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of ranges of `size` items (at least one) that cover `count`."""
    size = max(size, 1)
    for start in range(0, count, size):
        checkpoint()
        yield start, min(start + size, count)


def counted(items: Sequence[Item]) -> Iterator[Item]:
    """Yield the items of a call's work, each of which counts as a part."""
    expect(len(items))
    for item in items:
        yield item
        part_done()
