"""``python -m pillow_adit.cli`` is the ``adit`` command."""

import sys

from pillow_adit.cli import main

sys.exit(main())
