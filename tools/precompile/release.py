"""Build what a release publishes, in ``dist/``: ``python -m tools.precompile.release``."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from tools.precompile import targets
from tools.precompile.build import CACHE_VARIABLE


def main() -> None:
    """Build the sdist, and from it a wheel for each platform that is named, or for all."""
    root = Path(__file__).resolve().parents[2]
    with tempfile.TemporaryDirectory() as folder:
        for name in sys.argv[1:] or targets.RELEASED:
            given = {CACHE_VARIABLE: folder} | os.environ | {targets.VARIABLE: name}
            subprocess.run([sys.executable, "-m", "build", root], env=given, check=True)


if __name__ == "__main__":
    main()
