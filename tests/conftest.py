import importlib.util
import os
import subprocess
import sys
from pathlib import Path

from hypothesis import HealthCheck, settings

BUILD = """
from pathlib import Path
from tools.precompile import build, signatures, targets
folder = Path("build")
build.build(targets.this_machine(), folder / "library.bin", signatures.read(), folder / "kernels")
"""

# No deadline: the first example pays for compiling.
settings.register_profile(
    "adit",
    derandomize=True,
    deadline=None,
    max_examples=40,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("adit")


def pytest_configure(config):
    """Compile a checkout's kernels once, for all processes. Later runs compile what has changed."""
    root, package = config.rootpath, Path(importlib.util.find_spec("shared_codec").origin).parent
    is_chosen = os.environ.get("ADIT_KERNELS") == "numba" or "ADIT_LIBRARY" in os.environ
    if package.parent == root and not is_chosen and not hasattr(config, "workerinput"):
        print("Compiling the kernels that have changed. The first time, this takes a minute.")
        if subprocess.call([sys.executable, "-c", BUILD], cwd=root) == 0:  # Or numba will.
            os.environ["ADIT_LIBRARY"] = str(root / "build" / "library.bin")


def pytest_addoption(parser):
    parser.addoption("--firefox", action="store_true", help="test the element in Firefox")
