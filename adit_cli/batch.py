"""Running many conversions at once, and telling how they went."""

import contextlib
import functools
import os
import queue
import sys
import threading
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from pathlib import Path

from adit_cli.cluster import on_cluster
from adit_cli.messages import describe_error, progress_bar, say
from adit_cli.outputs import COPIED, Convert, check_target, check_written, write_output
from adit_cli.planning import PIPE, Input, Job, Plan, located
from adit_formats.originals import Fate

_POLL_SECONDS = 0.1
_FATES = {
    Fate.IDENTICAL: "come back identical",
    Fate.SAME_CONTENT: "with the same content",
    Fate.LOST: "lost something",
}


def run(
    plan: Plan,
    convert: Convert,
    *,
    force: bool,
    strict: bool = False,
    verify: bool = False,
    workers: int | None = None,
    scheduler: str | None = None,
) -> int:
    """Run the jobs in parallel, and return the exit code. A failure stops only its own job.

    With `strict`, a warning is a failure, and so is a skipped file. With `verify`, each new file is
    read back.
    """
    jobs, sizes, fates = plan.jobs, {}, {}
    # Windows may spell a path otherwise while its folder is being made, so each is resolved once.
    identity = functools.cache(_identity)
    first_source = {identity(job.target): job.source for job in reversed(jobs)}
    sources = {identity(job.source) for job in jobs}
    fractions, stopped = dict.fromkeys(jobs, 0.0), threading.Event()

    def run_job(job: Job) -> list[str]:
        def report(fraction: float) -> None:
            if stopped.is_set():
                raise CancelledError
            fractions[job] = fraction
            show(sum(fractions.values()) / len(fractions))

        target = identity(job.target)
        if first_source[target] != job.source:
            raise ValueError(f"{job.target} is also the output of {first_source[target]}")
        if target in sources and target not in (PIPE, identity(job.source)):
            raise ValueError(f"its output {job.target} is another input; name a folder with -o")
        is_in_place = job.copy is not None and identity(job.copy) == identity(job.source)
        if not (is_in_place and job.target == job.copy):
            check_target(job.target, force)
        size = (
            job.source.stat().st_size
            if isinstance(job.source, Path) and job.source.is_file()
            else 0
        )
        result = convert(located(job.source), job, report)
        report(1)
        notes = list(dict.fromkeys(result.notes))
        if strict and notes:
            raise ValueError(f"{'; '.join(notes)}; without --strict, this is a warning")
        output = job.copy if result.fate == COPIED and job.copy else job.target
        if not (result.fate == COPIED and is_in_place):
            write_output(output, result.data, force)
        if verify and output != PIPE and output.is_file():
            check_written(output, result.data)
        fates[job] = result.fate
        sizes[job] = size, len(result.data)
        return notes

    failures = 0
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            convert, capacity = stack.enter_context(on_cluster(scheduler, convert))
            workers = workers or capacity
        show = stack.enter_context(progress_bar(f"{len(fractions)} file{'s' * (len(jobs) > 1)}"))
        pool = ThreadPoolExecutor(workers or os.cpu_count())
        stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(stopped.set)
        if len(fractions) == 1:  # In this thread, where Ctrl-C also ends a wait for a pipe.
            failures = _tell_outcome(jobs[0], lambda: run_job(jobs[0]))
        else:
            running = {pool.submit(run_job, job): job for job in fractions}
            for future in _as_completed(running):
                failures += _tell_outcome(running[future], future.result)
                fractions[running[future]] = 1
    if plan.is_batch:
        say(_summary(list(sizes.values()), Counter(fates.values()), failures, plan.skipped))
    return int(failures > 0 or (strict and bool(plan.skipped)))


def _as_completed(futures: Collection[Future[list[str]]]) -> Iterator[Future[list[str]]]:
    """Yield each once it is done. On Windows, Ctrl-C ends only a wait that has a time-out."""
    done: queue.SimpleQueue[Future[list[str]]] = queue.SimpleQueue()
    for future in futures:
        future.add_done_callback(done.put)
    left = len(futures)
    while left:
        with contextlib.suppress(queue.Empty):
            yield done.get(timeout=_POLL_SECONDS)
            left -= 1


def _summary(
    sizes: list[tuple[int, int]], fates: Counter[str | None], failures: int, skipped: list[Path]
) -> str:
    suffixes = Counter(path.suffix.lower() or "no suffix" for path in skipped).most_common()
    kinds = f" ({', '.join(f'{count} {suffix}' for suffix, count in suffixes)})" if skipped else ""
    before, after = (sum(pair[side] for pair in sizes) for side in (0, 1))
    copied = f", {fates[COPIED]} {COPIED}" * bool(fates[COPIED])
    restored = "; " + ", ".join(f"{fates[fate]} {words}" for fate, words in _FATES.items())
    return (
        f"{len(sizes) - fates[COPIED]} converted, {failures} failed, {len(skipped)} skipped{kinds}"
        f"{copied}; {before} bytes became {after}{restored * any(map(fates.get, _FATES))}"
    )


def _tell_outcome(job: Job, outcome: Callable[[], list[str]]) -> int:
    """Print a job's warnings or its error, and return 1 if it failed."""
    try:
        notes = outcome()
    except BrokenPipeError:
        raise
    except Exception as error:
        say(f"{job.source}: {describe_error(error, job.source)}")
        return 1
    for note in notes:
        say(f"{job.source}: warning: {note}")
    return 0


def _identity(file: Input) -> object:
    """Return what is equal for all spellings of a path."""
    if not isinstance(file, Path) or file == PIPE:
        return file
    path = os.path.normcase(os.path.realpath(file))
    return unicodedata.normalize("NFD", path).casefold() if sys.platform == "darwin" else path
