"""What refusing a hostile file costs, and how long Ctrl-C waits in long jobs."""

import functools
import io
import subprocess
import sys
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from PIL import Image
from skimage import data, transform

import pillow_adit  # noqa: F401
import shared_codec as adit
from benchmarks.common import argument_parser, print_table, require

_CONFORMANCE = Path(__file__).parent.parent / "tests" / "conformance"
_SHAPE = (3000, 4000)
_READERS: dict[str, Callable[[bytes], object]] = {
    "decode": adit.decode,
    "decode_samples": functools.partial(adit.decode_samples, index=0),
    "inspect": adit.inspect,
    "Image.open and load": lambda blob: Image.open(io.BytesIO(blob)).load(),
}
#: Prints the milliseconds and megabytes that the first call adds.
_FRESH = """
import io, psutil, sys, time, warnings
from PIL import Image
import pillow_adit, shared_codec as adit
warnings.simplefilter("ignore")
blob = open(sys.argv[1], "rb").read()
before, start = psutil.Process().memory_info().rss, time.perf_counter()
try:
    {call}
except (adit.AditError, Image.DecompressionBombError):
    seconds = time.perf_counter() - start
    peak = int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
    print(1e3 * seconds, (peak - before) / 1e6)
"""
_FRESH_CALLS = (
    "adit.decode(blob)",
    "adit.decode_samples(blob, index=0)",
    "adit.inspect(blob)",
    "Image.open(io.BytesIO(blob)).load()",
)


def is_refused(read: Callable[[bytes], object], blob: bytes) -> bool:
    """Tell whether reading a file ends in an error."""
    try:
        read(blob)
    except (adit.AditError, Image.DecompressionBombError):
        return True
    return False


def warm_milliseconds(read: Callable[[bytes], object], blob: bytes) -> float:
    """Return how long a refusal takes in this process."""
    start = time.perf_counter()
    is_refused(read, blob)
    return 1e3 * (time.perf_counter() - start)


def fresh_cost(call: str, path: Path) -> list[float]:
    """Return what `_FRESH` prints."""
    command = [sys.executable, "-c", _FRESH.format(call=call), path]
    return [float(word) for word in subprocess.check_output(command).split()]


def refusals() -> Iterator[tuple[object, ...]]:
    """Yield for each reader the worst costs over the files that claim too much."""
    files = {path: path.read_bytes() for path in sorted(_CONFORMANCE.glob("huge-*.adit"))}
    require(all(is_refused(adit.decode, blob) for blob in files.values()), "all are refused")
    for (name, read), call in zip(_READERS.items(), _FRESH_CALLS, strict=True):
        refused = [path for path, blob in files.items() if is_refused(read, blob)]
        warm = max(warm_milliseconds(read, files[path]) for path in refused)
        fresh, memory = np.max([fresh_cost(call, path) for path in refused], axis=0)
        yield name, f"{len(refused)} of {len(files)}", warm, fresh, memory


class Stopwatch:
    """A progress callback that keeps the longest wait between its calls."""

    def __init__(self) -> None:
        self.start = self.last = time.perf_counter()
        self.longest, self.place, self._previous = 0.0, "", "the start"

    def __call__(self, fraction: float) -> None:
        """Note the time, and which function reports."""
        now = time.perf_counter()
        callers = (frame.f_code for frame, _ in traceback.walk_stack(sys._getframe(1)))
        code = next(code for code in callers if Path(code.co_filename).stem != "progress")
        caller = f"{Path(code.co_filename).stem}.{code.co_name}"
        if now - self.last > self.longest:
            self.longest, self.place = now - self.last, f"{self._previous} to {caller}"
        self.last, self._previous = now, caller

    def row(self, name: str) -> tuple[object, ...]:
        """Return the job's name, its seconds, its longest wait and where that was."""
        return name, self.last - self.start, self.longest, self.place


def long_jobs() -> Iterator[tuple[str, Any, dict[str, Any], dict[str, Any]]]:
    """Yield a name, the data, and the options for encoding and for decoding."""
    random = np.random.default_rng(0)
    enlarged = transform.resize(data.astronaut(), _SHAPE, order=1, preserve_range=True)
    colour = np.clip(enlarged + random.normal(0, 2, enlarged.shape), 0, 255).astype(np.uint8)
    grey: NDArray[Any] = np.ascontiguousarray(colour[..., 1])
    chosen = random.random(_SHAPE) < 0.1
    y, x = np.nonzero(chosen)
    depth = (grey.astype(np.uint16) + 1) * chosen
    crop = grey[1000:2000, 1500:2500]
    clip = np.stack([grey[step:, 2 * step :][:600, :680] for step in range(17)])
    yield "lossless", colour, {}, {}
    yield "quality", colour, {"quality": 75}, {"reduce": 2}
    yield "ssim", grey, {"ssim": 0.95}, {}
    yield "max_error", colour, {"max_error": (4, 1)}, {"reduce": 2}
    yield "floats", enlarged[..., 0] + random.random(_SHAPE), {}, {}
    yield "bi-level", grey > 128, {}, {}
    yield "sparse, filled", depth, {"nodata": 0}, {"fill": True}
    yield "stack, 7 MP", clip, {}, {}
    for method in ("tree", "mesh"):
        yield (
            f"{method} of samples",
            adit.Samples(x, y, colour[y, x], _SHAPE),
            {"method": method},
            {},
        )
        yield (
            f"{method} by density, 1 MP",
            crop,
            {"method": method, "density": 0.01, "effort": 1},
            {},
        )
    yield "mesh by max_error, 1 MP", crop, {"method": "mesh", "max_error": 12, "effort": 1}, {}
    yield "mesh by max_bytes", colour, {"method": "mesh", "max_bytes": 4000}, {}
    yield "grid", grey, {"method": "grid", "max_bytes": 100_000}, {}


def waits(only: str) -> Iterator[tuple[object, ...]]:
    """Yield the longest wait of each job whose name has `only` in it."""
    adit.warmup()
    for name, source, encoding, decoding in long_jobs():
        if only in name:
            blob = adit.encode(source, threads=1, progress=(watch := Stopwatch()), **encoding)
            yield watch.row(f"encode {name}")
            adit.decode(blob, threads=1, progress=(watch := Stopwatch()), **decoding)
            yield watch.row(f"decode {name}")


def main() -> None:
    """Run the benchmark."""
    parser = argument_parser(__doc__)
    parser.add_argument("--only", default="", help="'refusals', or part of the name of a job")
    only = parser.parse_args().only
    warnings.simplefilter("ignore", Image.DecompressionBombWarning)
    if only in ("", "refusals"):
        columns = ("Warm, ms", "Fresh process, ms", "Fresh process, MB")
        title = "The dearest refusal of a file under 100 bytes"
        print_table(title, ("Call", "Refuses", *columns), refusals())
    if only != "refusals":
        title = "The longest wait between calls of progress, on 12 megapixels unless told"
        print_table(title, ("Job", "Seconds", "Longest wait", "Where"), waits(only))


if __name__ == "__main__":
    main()
