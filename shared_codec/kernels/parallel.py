"""Independent jobs on a few threads. The kernels release the interpreter's lock."""

import os
from collections.abc import Callable, Sequence
from typing import TypeVar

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
    # Importing this takes longer than decoding a small picture.
    from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait

    fractions, stopping = [0.0] * count, False

    def work(number: int) -> Result:
        def note(fraction: float) -> None:
            if stopping:
                raise CancelledError
            fractions[number] = fraction

        result = job(items[number], note)
        note(1.0)
        return result

    # A pool for each call: one that outlived it would be dead in a forked child.
    pool = ThreadPoolExecutor(threads, "adit")
    try:
        futures = [pool.submit(work, number) for number in range(count)]
        waiting = set(futures)
        while waiting:
            done, waiting = wait(waiting, _POLL_SECONDS, FIRST_EXCEPTION)
            for future in done:
                future.result()
            report(sum(fractions) / count)
        return [future.result() for future in futures]
    finally:
        stopping = True
        pool.shutdown(cancel_futures=True)
