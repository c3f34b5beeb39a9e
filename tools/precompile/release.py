"""Build what a release publishes, in ``dist/``: ``python -m tools.precompile.release``."""

import os
import subprocess
import sys
from pathlib import Path

from tools.precompile import targets


def main() -> None:
    """Build the sdist, and from it a wheel for each released platform."""
    for name in targets.RELEASED:
        environment = os.environ | {targets.VARIABLE: name}
        command = [sys.executable, "-m", "build", str(Path(__file__).parents[2])]
        subprocess.run(command, env=environment, check=True)


if __name__ == "__main__":
    main()
