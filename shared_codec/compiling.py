"""The state of the kernels: whether they are precompiled, and compiling them if not."""

from shared_codec import encoding
from shared_codec.kernels import library
from shared_codec.kernels.progress import Progress
from shared_codec.meshing import krige, triangulate
from shared_codec.reading import decode
from shared_codec.samples import Samples
from shared_codec.table import Table
from shared_codec.tables import decode_table
from shared_codec.writing import encode


def kernel_status() -> str:
    """Say whether the kernels are precompiled or left to numba, and why; as ``adit --version``."""
    return library.current().describe()


def warmup(progress: Progress | None = None) -> None:
    """Compile every kernel and keep the result on disk, so that no later call has to wait.

    If the kernels are precompiled, this returns at once.

    Parameters
    ----------
    progress : callable, optional
        Is given the finished fraction, from 0 to 1.
    """
    if library.current().handle is None:
        run_exercises(progress)
    if progress:
        progress(1.0)


def run_exercises(progress: Progress | None = None) -> None:
    """Call every kernel."""
    exercises = list(encoding.exercises.jobs())
    for done, (data, options) in enumerate(exercises):
        if progress:
            progress(done / len(exercises))
        blob = encode(data, **options)
        decode(blob, fill=True)
        decode(blob[: len(blob) * 3 // 4], partial=True)
        if isinstance(data, Samples):
            triangulate(data)
        elif isinstance(data, Table):
            decode_table(blob)
    krige([(0, 0), (1, 2)], [0, 1], (4, 4))
