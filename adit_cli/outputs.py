"""The result of a conversion, and writing it without harm to a file or a terminal."""

import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import shared_codec as adit
from adit_cli import messages
from adit_cli.messages import printable
from adit_cli.planning import PIPE, Job
from adit_formats.content import pieces_of

COPIED = "copied as they are"


class Result(NamedTuple):
    """The bytes of a converted file, and warnings about what they lack."""

    data: bytes | adit.Spool
    notes: list[str]
    #: What comes back of the source; `COPIED` if these are its own bytes.
    fate: str | None = None


#: Takes the source, the job and a progress callback. On a cluster the source is its bytes.
Convert = Callable[[Any, Job, Callable[[float], None] | None], Result]


def check_written(target: Path, data: bytes | adit.Spool) -> None:
    """Read a new file back."""
    with target.open("rb") as stream:
        if any(stream.read(len(piece)) != piece for piece in pieces_of(data)) or stream.read(1):
            raise ValueError(f"{target} does not hold what was written to it")


def check_target(target: Path, force: bool) -> None:
    """Refuse to overwrite a file, unless forced."""
    if target != PIPE and target.is_file() and not force:
        raise FileExistsError(f"{target} exists; use --force to overwrite it")


def write_output(target: Path, data: bytes | adit.Spool, force: bool) -> None:
    """Write a file, whole or not at all, or else standard output."""
    if target == PIPE:
        if messages.is_terminal(sys.stdout):
            return _show_on_terminal(b"".join(pieces_of(data)))
        return messages.send(data)
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        adit.write_file(target, data, overwrite=force)
    except FileExistsError:  # It has appeared meanwhile.
        check_target(target, force)
        raise


def _show_on_terminal(data: bytes) -> None:
    text = data.decode(errors="replace")
    if "\0" in text or text.encode() != data:
        raise ValueError("binary data is not written to a terminal; redirect the output")
    lines = text.removesuffix("\n").split("\n")
    messages.show("\n".join("\t".join(map(printable, line.split("\t"))) for line in lines))
