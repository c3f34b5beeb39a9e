"""Running many conversions at once, and telling how they went."""

import contextlib
import os
import sys
import threading
import warnings
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import shared_codec as adit
from adit_cli import messages
from adit_cli.messages import describe_error, printable, progress_bar, say
from adit_cli.planning import PIPE, Input, Job, Plan, located

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.3


class Result(NamedTuple):
    """The bytes of a converted file, and warnings about what they lack."""

    data: bytes
    notes: list[str]


#: Takes the source, the job and a progress callback. On a cluster the source is its bytes.
Convert = Callable[[Any, Job, Callable[[float], None] | None], Result]


def read_input(source: Input) -> bytes:
    """Return the bytes of a file, of a URL or of standard input."""
    return adit.fetch(located(source))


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
    jobs, sizes = plan.jobs, {}
    first_source = {_identity(job.target): job.source for job in reversed(jobs)}
    sources = {_identity(job.source) for job in jobs}
    fractions, stopped = dict.fromkeys(jobs, 0.0), threading.Event()

    def run_job(job: Job) -> list[str]:
        def report(fraction: float) -> None:
            if stopped.is_set():
                raise CancelledError
            fractions[job] = fraction
            show(sum(fractions.values()) / len(fractions))

        target = _identity(job.target)
        if first_source[target] != job.source:
            raise ValueError(f"{job.target} is also the output of {first_source[target]}")
        if target in sources and target not in (PIPE, _identity(job.source)):
            raise ValueError(f"its output {job.target} is another input; name a folder with -o")
        _check_target(job.target, force)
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
        _write_output(job.target, result.data, force)
        if (
            verify
            and job.target != PIPE
            and job.target.is_file()
            and job.target.read_bytes() != result.data
        ):
            raise ValueError(f"{job.target} does not hold what was written to it")
        sizes[job] = size, len(result.data)
        return notes

    failures = 0
    with contextlib.ExitStack() as stack:
        if scheduler is not None:
            convert, capacity = stack.enter_context(_on_cluster(scheduler, convert))
            workers = workers or capacity
        show = stack.enter_context(progress_bar(f"{len(fractions)} file{'s' * (len(jobs) > 1)}"))
        pool = ThreadPoolExecutor(workers or os.cpu_count())
        stack.callback(pool.shutdown, cancel_futures=True)
        stack.callback(stopped.set)
        if len(fractions) == 1:  # In this thread, where Ctrl-C also ends a wait for a pipe.
            failures = _tell_outcome(jobs[0], lambda: run_job(jobs[0]))
        else:
            running = {pool.submit(run_job, job): job for job in fractions}
            for future in as_completed(running):
                failures += _tell_outcome(running[future], future.result)
                fractions[running[future]] = 1
    if plan.is_batch:
        say(_summary(list(sizes.values()), failures, plan.skipped))
    return int(failures > 0 or (strict and bool(plan.skipped)))


def _summary(sizes: list[tuple[int, int]], failures: int, skipped: list[Path]) -> str:
    suffixes = Counter(path.suffix.lower() or "no suffix" for path in skipped).most_common()
    kinds = f" ({', '.join(f'{count} {suffix}' for suffix, count in suffixes)})" if skipped else ""
    before, after = (sum(pair[side] for pair in sizes) for side in (0, 1))
    return (
        f"{len(sizes)} converted, {failures} failed, {len(skipped)} skipped{kinds}; "
        f"{before} bytes became {after}"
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
    return (
        os.path.normcase(os.path.realpath(file))
        if isinstance(file, Path) and file != PIPE
        else file
    )


def _check_target(target: Path, force: bool) -> None:
    if target != PIPE and target.is_file() and not force:
        raise FileExistsError(f"{target} exists; use --force to overwrite it")


def _write_output(target: Path, data: bytes, force: bool) -> None:
    if target == PIPE:
        if sys.stdout.isatty():
            return _show_on_terminal(data)
        return adit.write_file(sys.stdout.buffer, data)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        adit.write_file(target, data, overwrite=force)
    except FileExistsError:  # It has appeared meanwhile.
        _check_target(target, force)
        raise


def _show_on_terminal(data: bytes) -> None:
    text = data.decode(errors="replace")
    if "\0" in text or text.encode() != data:
        raise ValueError("binary data is not written to a terminal; redirect the output")
    lines = text.removesuffix("\n").split("\n")
    messages.show("\n".join("\t".join(map(printable, line.split("\t"))) for line in lines))


@contextlib.contextmanager
def _on_cluster(address: str, convert: Convert) -> Iterator[tuple[Convert, int]]:
    """Yield a `convert` that runs on a Dask cluster, and how many files keep the cluster busy."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError('--scheduler needs Dask: pip install "pillow-adit[dask]"') from error
    warnings.filterwarnings("ignore", "Sending large graph")

    def convert_remotely(source: Any, job: Job, report: Any) -> Result:
        future = client.submit(convert, adit.fetch(source), job, None, pure=False)
        finished = threading.Event()
        future.add_done_callback(lambda _: finished.set())
        while not finished.wait(_POLL_SECONDS):
            report(0)  # Raises after Ctrl-C.
        return future.result()

    with distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False) as client:
        threads = sum(client.nthreads().values())
        if not threads:
            say(f"warning: {address} has no workers yet; waiting for one")
        yield convert_remotely, 2 * max(threads, 1)
