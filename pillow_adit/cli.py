"""The first release's name of `adit_cli`. ``python -m pillow_adit.cli`` is the command too."""

import sys

from adit_cli import main

__all__ = ["main"]

if __name__ == "__main__":
    sys.exit(main())
