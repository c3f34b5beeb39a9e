"""The ``adit`` command."""

import contextlib
import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence

import click

from adit_cli.commands import adit_command
from adit_cli.messages import describe_error, say
from adit_cli.planning import expanded

#: As a shell has it, the exit code after a signal is this and the signal's number.
_SIGNALLED = 128


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command and return its exit code. Every error is one line."""
    with warnings.catch_warnings(), _tidy_on_termination():
        warnings.showwarning = lambda message, *_, **__: say(f"warning: {message}")
        try:
            return (
                adit_command.main(
                    _own_arguments() if arguments is None else arguments,
                    "adit",
                    standalone_mode=False,
                )
                or 0
            )
        except click.exceptions.NoArgsIsHelpError as error:
            error.show(sys.stderr)
            return error.exit_code
        except click.ClickException as error:
            say(error.format_message())
            return error.exit_code
        except click.Abort:
            say("interrupted")
            return _SIGNALLED + signal.SIGINT
        except Exception as error:
            say(describe_error(error))
            return 1


def _own_arguments() -> list[str]:
    """Return those of this process. On Windows no shell has expanded their patterns."""
    return expanded(sys.argv[1:]) if sys.platform == "win32" else sys.argv[1:]


@contextlib.contextmanager
def _tidy_on_termination() -> Iterator[None]:
    """Let the signals that end a process unwind it, so that no half-written file stays behind."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    with contextlib.ExitStack() as stack:
        for number in numbers if threading.current_thread() is threading.main_thread() else ():
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, lambda number, _: sys.exit(_SIGNALLED + number))
                stack.callback(signal.signal, number, signal.SIG_DFL)
        yield
