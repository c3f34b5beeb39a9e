"""Which file becomes which, and running many conversions at once."""

import contextlib
import os
import sys
import threading
import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor, as_completed
from pathlib import Path
from typing import Any, NamedTuple

import click

import shared_codec as adit
from adit_cli.messages import describe_error, progress_bar, say

#: Stands for standard input or output.
PIPE = Path("-")

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.3


class Job(NamedTuple):
    """One file to convert."""

    source: Path
    target: Path


class Result(NamedTuple):
    """The bytes of a converted file, and warnings about what they lack."""

    data: bytes
    notes: list[str]


#: Takes the source's bytes, the job and a progress callback. It touches no file, so that it can
#: run on another machine.
Convert = Callable[[bytes, Job, Callable[[float], None] | None], Result]


def read_input(path: Path) -> bytes:
    """Return the bytes of a file, or of standard input."""
    return sys.stdin.buffer.read() if path == PIPE else path.read_bytes()


def find_files(paths: Sequence[str], suffixes: Collection[str]) -> list[tuple[Path, Path]]:
    """Return each file named or found in a named folder, and its name relative to that folder."""
    found = []
    for path in map(Path, paths):
        if not path.is_dir():
            found.append((path, Path(path.name)))
            continue
        inside = [file for file in sorted(path.rglob("*")) if file.suffix.lower() in suffixes]
        names = [file.relative_to(path) for file in inside if file.is_file()]
        names = [name for name in names if not any(part.startswith(".") for part in name.parts)]
        if not names:
            raise click.ClickException(f"{path}: this folder has no file to read")
        found += [(path / name, name) for name in names]
    return found


def plan(
    paths: Sequence[str],
    output: str | None,
    readable: Collection[str],
    new_suffix: Callable[[Path], str],
) -> list[Job]:
    """Pair each input with its output.

    Without `output`, the last of several paths is the output unless its suffix is `readable`.
    With no output at all, results go beside their sources.
    """
    if output is None and len(paths) > 1 and Path(paths[-1]).suffix.lower() not in readable:
        *paths, output = paths
    files = find_files(paths, readable)
    is_single = len(paths) == 1 and not Path(paths[0]).is_dir()
    names_folder = output is not None and (output.endswith(("/", os.sep)) or Path(output).is_dir())
    if is_single and not names_folder and (output or files[0][0] == PIPE):
        return [Job(files[0][0], Path(output or PIPE))]

    if any(source == PIPE for source, _ in files) or output == "-":
        raise click.UsageError("'-' stands for one file; it cannot be part of a batch")
    if output is not None and not names_folder and Path(output).suffix:
        raise click.UsageError(f"several files need a folder as their output; write {output}/")
    return [
        Job(source, (Path(output, name) if output else source).with_suffix(new_suffix(source)))
        for source, name in files
    ]


def run(
    jobs: list[Job],
    convert: Convert,
    *,
    force: bool,
    workers: int | None = None,
    scheduler: str | None = None,
) -> int:
    """Run the jobs in parallel, and return the exit code. A failure stops only its own job."""
    first_source = {job.target: job.source for job in reversed(jobs)}
    fractions, stopped = dict.fromkeys(jobs, 0.0), threading.Event()

    def run_job(job: Job) -> list[str]:
        def report(fraction: float) -> None:
            if stopped.is_set():
                raise CancelledError
            fractions[job] = fraction
            show(sum(fractions.values()) / len(fractions))

        if first_source[job.target] != job.source:
            raise ValueError(f"{job.target} is also the output of {first_source[job.target]}")
        _check_target(job.target, force)
        result = convert(read_input(job.source), job, report)
        report(1)
        _write_output(job.target, result.data)
        return result.notes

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
            return _tell_outcome(jobs[0], lambda: run_job(jobs[0]))
        running = {pool.submit(run_job, job): job for job in fractions}
        for future in as_completed(running):
            failures += _tell_outcome(running[future], future.result)
            fractions[running[future]] = 1
    if failures:
        say(f"{failures} of {len(fractions)} files failed")
    return int(failures > 0)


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


def _check_target(target: Path, force: bool) -> None:
    if target != PIPE and target.is_file() and not force:
        raise FileExistsError(f"{target} exists; use --force to overwrite it")


def _write_output(target: Path, data: bytes) -> None:
    if target == PIPE:
        if sys.stdout.isatty() and not data.isascii():
            raise ValueError("binary data is not written to a terminal; redirect the output")
        sys.stdout.buffer.write(data)
        sys.stdout.buffer.flush()
    else:
        target.parent.mkdir(parents=True, exist_ok=True)
        adit.write_file(target, data)


@contextlib.contextmanager
def _on_cluster(address: str, convert: Convert) -> Iterator[tuple[Convert, int]]:
    """Yield a `convert` that runs on a Dask cluster, and how many files keep the cluster busy."""
    try:
        import distributed
    except ImportError as error:
        raise ImportError('--scheduler needs Dask: pip install "pillow-adit[dask]"') from error
    warnings.filterwarnings("ignore", "Sending large graph")

    def convert_remotely(data: bytes, job: Job, report: Any) -> Result:
        future = client.submit(convert, data, job, None, pure=False)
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
