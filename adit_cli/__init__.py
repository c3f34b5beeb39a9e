"""The ``adit`` command."""

import sys
import warnings
from collections.abc import Sequence

import click

from adit_cli.commands import adit_command
from adit_cli.messages import describe_error, say

_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code. Every error is one line."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            return adit_command.main(arguments, "adit", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            error.show(sys.stderr)
            return error.exit_code
        except click.ClickException as error:
            say(error.format_message())
            return error.exit_code
        except click.Abort:
            say("interrupted")
            return _INTERRUPTED
        except Exception as error:
            say(describe_error(error))
            return 1
