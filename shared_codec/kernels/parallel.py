"""Independent jobs on a few threads. The kernels release the interpreter's lock."""

import contextlib
import contextvars
import os
import threading
from collections import deque
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from shared_codec.kernels import progress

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
    job: Callable[[Item], Result], items: Sequence[Item], threads: int | None
) -> list[Result]:
    """Return ``job(item)`` for each item."""
    threads = min(threads or default_threads(), len(items)) if len(items) > 1 else 1
    return _Crew(job, items).run(threads) if threads > 1 else [job(item) for item in items]


def run_parts(
    job: Callable[[Item], Result], items: Sequence[Item], threads: int | None
) -> list[Result]:
    """Do as `run_all` for the parts of a call, which its progress counts."""

    def counted(item: Item) -> Result:
        result = job(item)
        progress.part_done()
        return result

    progress.expect(len(items))
    progress.poll()
    return run_all(counted, items, threads)


class _Crew(Generic[Item, Result]):
    """The threads of one call: any that outlived it would be dead in a forked child.

    They are plain threads, since `concurrent.futures` refuses work once the main thread has ended.
    """

    def __init__(self, job: Callable[[Item], Result], items: Sequence[Item]) -> None:
        self._job, self._items = job, items
        self._waiting = deque(range(len(items)))
        self._results: dict[int, Result] = {}
        self._errors: list[BaseException] = []

    def run(self, count: int) -> list[Result]:
        threads = []
        try:
            with contextlib.suppress(RuntimeError):  # At exit, or at a limit, none may start.
                for _ in range(count):
                    context = contextvars.copy_context()
                    context.run(progress.crew_errors.set, self._errors)
                    thread = threading.Thread(target=context.run, args=[self._work], name="adit")
                    thread.start()
                    threads.append(thread)
            for thread in threads:
                while thread.is_alive():
                    thread.join(_POLL_SECONDS)
                    progress.poll()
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
                self._results[number] = self._job(self._items[number])
            except BaseException as error:
                self._errors.append(error)
