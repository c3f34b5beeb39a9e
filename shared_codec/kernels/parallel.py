"""Independent jobs on a few threads. The kernels release the interpreter's lock."""

import contextlib
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import Generic, TypeVar

from shared_codec.kernels.progress import Report, stages

Item = TypeVar("Item")
Result = TypeVar("Result")

#: Each thread holds a tile's working memory.
_MAX_DEFAULT_THREADS = 8
_POLL_SECONDS = 0.1


def default_threads() -> int:
    """Return how many threads to use when not told."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_DEFAULT_THREADS)


def run_all(
    job: Callable[[Item, Report], Result],
    items: Sequence[Item],
    threads: int | None,
    report: Report,
) -> list[Result]:
    """Return ``job(item, its report)`` for each item. `report` is called on this thread only."""
    count = len(items)
    if count == 1:
        return [job(items[0], report)]
    threads = min(threads or default_threads(), count)
    if threads <= 1:
        return [job(item, share) for item, share in zip(items, stages(count, report), strict=True)]
    return _Crew(job, items).run(threads, report)


class _StoppedError(Exception):
    """Ends a job whose result is no longer wanted."""


class _Crew(Generic[Item, Result]):
    """The threads of one call: any that outlived it would be dead in a forked child.

    They are plain threads, since `concurrent.futures` refuses work once the main thread has ended.
    """

    def __init__(self, job: Callable[[Item, Report], Result], items: Sequence[Item]) -> None:
        self._job, self._items = job, items
        self._waiting = deque(range(len(items)))
        self._fractions = [0.0] * len(items)
        self._results: dict[int, Result] = {}
        self._errors: list[BaseException] = []

    def run(self, count: int, report: Report) -> list[Result]:
        threads = []
        try:
            with contextlib.suppress(RuntimeError):  # At exit, or at a limit, none may start.
                for _ in range(count):
                    thread = threading.Thread(target=self._work, name="adit")
                    thread.start()
                    threads.append(thread)
            for thread in threads:
                while thread.is_alive():
                    thread.join(_POLL_SECONDS)
                    report(sum(self._fractions) / len(self._items))
            self._work()
        except BaseException as error:
            self._errors.append(error)
            raise
        finally:
            for thread in threads:
                thread.join()
        if self._errors:
            raise self._errors[0]
        return [self._results[number] for number in range(len(self._items))]

    def _work(self) -> None:
        while not self._errors:
            try:
                number = self._waiting.popleft()
            except IndexError:
                return
            try:
                self._results[number] = self._job(self._items[number], partial(self._note, number))
                self._fractions[number] = 1.0
            except BaseException as error:
                self._errors.append(error)

    def _note(self, number: int, fraction: float) -> None:
        if self._errors:
            raise _StoppedError
        self._fractions[number] = fraction
