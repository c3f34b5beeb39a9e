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
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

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
    failures = 0
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            convert, capacity = stack.enter_context(on_cluster(scheduler, convert))
            workers = workers or capacity
        jobs = list(dict.fromkeys(plan.jobs))
        show = stack.enter_context(progress_bar(f"{len(jobs)} file{'s' * (len(jobs) > 1)}"))
        batch = _Batch(jobs, convert, show, force, strict, verify)
        pool = ThreadPoolExecutor(workers or os.cpu_count())
        stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(batch.stopped.set)
        if len(jobs) == 1:  # In this thread, where Ctrl-C also ends a wait for a pipe.
            failures = _tell_outcome(jobs[0], lambda: batch.run(jobs[0]))
        else:
            running = {pool.submit(batch.run, job): job for job in jobs}
            for future in _as_completed(running):
                failures += _tell_outcome(running[future], future.result)
                batch.advance(running[future], 1)
    if plan.is_batch:
        say(_summary(batch.outcomes, failures, plan.skipped))
    return int(failures > 0 or (strict and bool(plan.skipped)))


class _Outcome(NamedTuple):
    fate: str | None
    size_before: int
    size_after: int


@dataclass
class _Batch:
    """The jobs of one run, which any thread may take, and how far they have come."""

    jobs: list[Job]
    convert: Convert
    show: Callable[[float], None]
    force: bool
    strict: bool
    verify: bool

    def __post_init__(self) -> None:
        self.outcomes: list[_Outcome] = []
        self.stopped = threading.Event()
        self._fractions = dict.fromkeys(self.jobs, 0.0)
        self._done, self._lock = 0.0, threading.Lock()
        # Windows may spell a path otherwise while its folder is being made, so it is resolved once.
        self._identity = identity = functools.cache(_identity)
        self._first_source = {identity(job.target): job.source for job in reversed(self.jobs)}
        self._sources = {identity(job.source) for job in self.jobs}

    def advance(self, job: Job, fraction: float) -> None:
        """Show that so much of a job is done."""
        if self.stopped.is_set():
            raise CancelledError
        with self._lock:
            self._done += fraction - self._fractions[job]
            self._fractions[job] = fraction
            self.show(self._done / len(self.jobs))

    def run(self, job: Job) -> list[str]:
        """Convert and write one file, and return the warnings."""
        self._check_unique(job)
        source = job.source
        is_in_place = job.copy is not None and self._identity(job.copy) == self._identity(source)
        if not (is_in_place and job.target == job.copy):
            check_target(job.target, self.force)
        size = source.stat().st_size if isinstance(source, Path) and source.is_file() else 0
        result = self.convert(located(source), job, functools.partial(self.advance, job))
        self.advance(job, 1)
        notes = list(dict.fromkeys(result.notes))
        if self.strict and notes:
            raise ValueError(f"{'; '.join(notes)}; without --strict, this is a warning")
        output = job.copy if result.fate == COPIED and job.copy else job.target
        if not (result.fate == COPIED and is_in_place):
            write_output(output, result.data, self.force)
        if self.verify and output != PIPE and output.is_file():
            check_written(output, result.data)
        self.outcomes.append(_Outcome(result.fate, size, len(result.data)))
        return notes

    def _check_unique(self, job: Job) -> None:
        target = self._identity(job.target)
        if (first := self._first_source[target]) != job.source:
            raise ValueError(f"{job.target} is also the output of {first}")
        if target in self._sources and target not in (PIPE, self._identity(job.source)):
            raise ValueError(f"its output {job.target} is another input; name a folder with -o")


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


def _summary(outcomes: list[_Outcome], failures: int, skipped: list[Path]) -> str:
    fates = Counter(each.fate for each in outcomes)
    suffixes = Counter(path.suffix.lower() or "no suffix" for path in skipped).most_common()
    kinds = f" ({', '.join(f'{count} {suffix}' for suffix, count in suffixes)})" if skipped else ""
    before = sum(each.size_before for each in outcomes)
    after = sum(each.size_after for each in outcomes)
    copied = f", {fates[COPIED]} {COPIED}" * bool(fates[COPIED])
    restored = "; " + ", ".join(f"{fates[fate]} {words}" for fate, words in _FATES.items())
    return (
        f"{len(outcomes) - fates[COPIED]} converted, {failures} failed, "
        f"{len(skipped)} skipped{kinds}{copied}"
        f"; {before} bytes became {after}{restored * any(map(fates.get, _FATES))}"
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
