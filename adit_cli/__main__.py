"""``python -m adit_cli`` is the ``adit`` command."""

import sys

from adit_cli import main

sys.exit(main())
