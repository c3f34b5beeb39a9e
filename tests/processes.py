"""Running Python in a process of its own."""

import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parent.parent
#: The fuzzer and the conformance files share these settings, and so one compilation.
CHECKED_AND_GENERIC = {"NUMBA_BOUNDSCHECK": "1", "NUMBA_CPU_NAME": "generic"}
#: Only a process that hangs takes this long.
PATIENCE_SECONDS = 900


def start_python(*arguments, folder=ROOT, stderr=subprocess.PIPE, **variables):
    """Start Python with the packages in `folder`. A variable that is None is unset."""
    environment = os.environ | {"PYTHONPATH": folder} | variables
    return subprocess.Popen(
        [sys.executable, *map(str, arguments)],
        cwd=folder,
        env={name: str(value) for name, value in environment.items() if value is not None},
        stdout=subprocess.PIPE,
        stderr=stderr,
        text=True,
    )


def output_of(process):
    """Wait for a process, which must succeed, and return what it printed."""
    with process:
        try:
            printed, complaints = process.communicate(timeout=PATIENCE_SECONDS)
        finally:
            process.kill()
    assert process.returncode == 0, f"{printed}\n{complaints}"
    return printed.strip()


def run_python(*arguments, **settings):
    return output_of(start_python(*arguments, **settings))
