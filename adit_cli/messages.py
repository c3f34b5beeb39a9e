"""What the command says on standard error: errors, warnings and progress."""

import contextlib
import errno
import os
import re
import sys
from collections.abc import Callable, Iterator
from typing import TextIO

import click

import shared_codec as adit

_STEPS = 1000
_CLEAR_LINE = "\r\033[K"
#: Control characters, those that reorder text, and the halves that stand for undecodable bytes.
_CONTROLS = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def say(message: str) -> None:
    """Print one line on standard error, over the progress bar if there is one."""
    start = _CLEAR_LINE if is_terminal(sys.stderr) else ""
    click.echo(f"{start}adit: {printable(' '.join(message.split()))}", err=True)


def show(text: str) -> None:
    """Print lines on standard output, whatever its encoding."""
    data = f"{text}\n".replace("\n", os.linesep).encode(sys.stdout.encoding, "backslashreplace")
    send(data)


def send(data: bytes | adit.Spool) -> None:
    """Write bytes to standard output."""
    try:
        adit.write_file(sys.stdout.buffer, data)
    except OSError as error:
        if error.errno == errno.EINVAL and sys.platform == "win32":  # So it calls a closed pipe.
            raise BrokenPipeError(errno.EPIPE, os.strerror(errno.EPIPE)) from error
        raise


def is_terminal(stream: TextIO) -> bool:
    """Tell whether a person sees this stream. Windows says that of NUL too, which has no size."""
    try:
        return stream.isatty() and (
            sys.platform != "win32" or bool(os.get_terminal_size(stream.fileno()))
        )
    except OSError:
        return False


def printable(text: str) -> str:
    """Return text from a file, with what a terminal would obey written out as JSON writes it."""
    return _CONTROLS.sub(lambda control: f"\\u{ord(control[0]):04x}", text)


def describe_error(error: BaseException, subject: object = None) -> str:
    """Return the cause of an error in the command's terms, without naming `subject` again."""
    if isinstance(error, OSError) and error.strerror:
        is_named = error.filename in (None, str(subject))
        return error.strerror if is_named else f"{error.filename}: {error.strerror}"
    if not isinstance(error, OSError | ValueError | ImportError):
        return f"{type(error).__name__}: {error}"
    message = error.args[0] if len(error.args) == 1 else None
    return _in_flags(message) if isinstance(message, adit.Message) else str(error)


def _in_flags(piece: str | adit.Option | adit.OnlyInPython) -> str:
    """Return a message, or a piece of one, with the command's flags for the library's options."""
    if isinstance(piece, adit.Message):
        return "".join(map(_in_flags, piece.pieces))
    if isinstance(piece, adit.Option):
        flag = "--" + piece.name.replace("_", "-")
        return flag if piece.value is None or piece.value is True else f"{flag} {piece.value}"
    return "" if isinstance(piece, adit.OnlyInPython) else piece


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None]]:
    """Show a bar on a terminal, and yield a function that takes the fraction done."""
    hidden = not is_terminal(sys.stderr)
    with click.progressbar(length=_STEPS, label=label, file=sys.stderr, hidden=hidden) as bar:

        def advance(fraction: float) -> None:
            bar.update(max(round(fraction * _STEPS) - bar.pos, 0))

        yield advance
