"""The first release's name of `adit_cli`. ``python -m pillow_adit.cli`` is the command too."""

import sys

from adit_cli import commands, main

__all__ = ["main"]

sys.modules[f"{__name__}.commands"] = commands  # For programs that nest `adit_command` in theirs.

if __name__ == "__main__":
    sys.exit(main())
