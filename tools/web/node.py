"""Ask the JavaScript decoder the questions of the conformance manifest."""

import json
import subprocess
import threading
from pathlib import Path
from typing import Any, Self

SCRIPT = Path(__file__).with_name("answer.js")


class Node:
    """A Node process that answers questions, and is started anew if one of them ends it.

    Parameters
    ----------
    max_seconds : float
        The process is killed if an answer takes longer.
    *flags : str
        Options of Node itself.
    """

    def __init__(self, max_seconds: float = 300, *flags: str) -> None:
        self._max_seconds, self._command = max_seconds, ["node", *flags, str(SCRIPT)]
        self._start()

    def _start(self) -> None:
        pipe = subprocess.PIPE
        self.process: Any = subprocess.Popen(
            self._command, stdin=pipe, stdout=pipe, encoding="utf-8"
        )

    def answer(self, path: Path, question: str, **options: Any) -> str:
        """Return the answer. Anything but a result or an AditError starts with ``fault``."""
        watchdog = threading.Timer(self._max_seconds, self.process.kill)
        watchdog.start()
        print(json.dumps([str(path), question, options]), file=self.process.stdin, flush=True)
        line = self.process.stdout.readline()
        watchdog.cancel()
        if not line:
            self.process.communicate()
            line = f"fault: Node ended with {self.process.returncode}"
            self._start()
        return line.strip()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.process.communicate()
