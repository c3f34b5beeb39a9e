"""What all benchmarks share: the command line, test images, timing and tables."""

import argparse
import math
import os
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import imageio.v3 as iio
import numpy as np
from numpy.typing import NDArray

_PEAK = "print(next(line.split()[1] for line in open('/proc/self/status') if 'VmHWM' in line))"


class Process(NamedTuple):
    """What a process took, at its peak of memory, and printed."""

    seconds: float
    megabytes: int
    printed: str


def run_program(program: str, folder: Path, **variables: str) -> Process:
    """Run Python in `folder`, on Linux, with these additions to its environment."""
    command, start = [sys.executable, "-c", f"{program}\n{_PEAK}"], time.perf_counter()
    output = subprocess.check_output(command, cwd=folder, env=os.environ | variables, text=True)
    printed, _, kilobytes = output.strip().rpartition("\n")
    return Process(time.perf_counter() - start, round(int(kilobytes) * 1024 / 1e6), printed)


def argument_parser(description: str | None) -> argparse.ArgumentParser:
    """Return a parser with the options that every benchmark takes."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--corpus", type=Path, help="test data; default: scikit-image's own")
    parser.add_argument("--output", type=Path, default=Path("output"), help="folder for plots")
    return parser


def load_images(
    corpus: Path | None, folder: str, bundled: dict[str, Callable[[], NDArray[Any]]]
) -> dict[str, NDArray[Any]]:
    """Return the images of ``corpus/folder``, else of `corpus` itself, else the bundled ones."""
    if corpus is None:
        return {name: load() for name, load in bundled.items()}
    directory = corpus / folder if (corpus / folder).is_dir() else corpus
    paths = sorted(path for path in directory.glob("*") if path.suffix in (".png", ".tif", ".tiff"))
    return {path.stem: iio.imread(path) for path in paths}


def best_time(
    job: Callable[[], object], repeats: int = 5, clock: Callable[[], float] = time.perf_counter
) -> float:
    """Return the shortest of several runs in seconds, after one run that warms up."""
    job()
    times = []
    for _ in range(repeats):
        start = clock()
        job()
        times.append(clock() - start)
    return min(times)


def psnr(original: NDArray[Any], decoded: NDArray[Any], peak: float = 255) -> float:
    """Return the peak signal-to-noise ratio in dB, over all channels."""
    error = np.mean(np.square(original.astype(np.float64) - decoded))
    return 10 * math.log10(peak**2 / error) if error else math.inf


def require(holds: Any, claim: str) -> None:
    """Stop the benchmark unless `claim` holds: a wrong result has no size or speed."""
    if not holds:
        raise SystemExit(f"verification failed: {claim}")


def print_table(title: str, columns: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """Print a Markdown table; floats get two decimals."""
    print(f"\n### {title}\n")
    for row in (columns, ["---"] * len(columns), *rows):
        cells = (f"{cell:.2f}" if isinstance(cell, float) else str(cell) for cell in row)
        print("| " + " | ".join(cells) + " |", flush=True)
