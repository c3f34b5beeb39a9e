"""The command, run in an empty folder."""

from tests.adit_cli.conftest import folder, run

__all__ = ["folder", "run"]
