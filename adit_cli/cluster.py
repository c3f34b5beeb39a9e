"""Running conversions on a Dask cluster."""

import contextlib
import threading
import warnings
from collections.abc import Iterator
from typing import Any

import shared_codec as adit
from adit_cli.messages import say
from adit_cli.outputs import Convert, Result
from adit_cli.planning import Job

_CONNECT_SECONDS = 10
_POLL_SECONDS = 0.3


@contextlib.contextmanager
def on_cluster(address: str, convert: Convert) -> Iterator[tuple[Convert, int]]:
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
