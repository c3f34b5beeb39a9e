"""Headless Firefox by WebDriver BiDi. Playwright drives only a build of its own."""

import base64
import contextlib
import itertools
import json
import re
import shutil
import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from websockets.sync.client import ClientConnection, connect

_TIMEOUT, _PAUSE = 120, 0.02
#: As in Playwright, a script is an expression, statements, or a function of one argument.
_EVALUATE = """async (script, argument) => {
  const found = (0, eval)(script);
  const result = await (typeof found === "function" ? found(JSON.parse(argument)) : found);
  return JSON.stringify(result ?? null);
}"""


def find_firefox() -> str | None:
    """Return the program, if it is on the path."""
    return shutil.which("firefox-esr") or shutil.which("firefox")


class Page:
    """A tab, with those methods of Playwright's page that the element's tests use."""

    def __init__(self, connection: ClientConnection) -> None:
        self._connection, self._numbers = connection, itertools.count()
        self._ask("session.new", capabilities={})
        self._tab = self._ask("browsingContext.getTree")["contexts"][0]["context"]
        size = {"width": 900, "height": 600}
        self._ask("browsingContext.setViewport", context=self._tab, viewport=size)

    def _ask(self, method: str, **parameters: Any) -> Any:
        request = {"id": next(self._numbers), "method": method, "params": parameters}
        self._connection.send(json.dumps(request))
        answer = json.loads(self._connection.recv(_TIMEOUT))
        if answer["type"] == "error" or answer["result"].get("type") == "exception":
            raise RuntimeError(
                answer.get("message") or answer["result"]["exceptionDetails"]["text"]
            )
        return answer["result"]

    def goto(self, url: str) -> None:
        """Load a page."""
        self._ask("browsingContext.navigate", context=self._tab, url=url, wait="complete")

    def evaluate(self, script: str, arg: Any = None) -> Any:
        """Return what a script gives, by way of JSON."""
        answer = self._ask(
            "script.callFunction",
            functionDeclaration=_EVALUATE,
            arguments=[{"type": "string", "value": each} for each in (script, json.dumps(arg))],
            target={"context": self._tab},
            awaitPromise=True,
        )
        return json.loads(answer["result"]["value"])

    def wait_for_function(self, script: str, arg: Any = None) -> None:
        """Wait until a script gives something true."""
        deadline = time.monotonic() + _TIMEOUT
        while not self.evaluate(script, arg):
            if time.monotonic() > deadline:
                raise TimeoutError(script)
            time.sleep(_PAUSE)

    def screenshot(self) -> bytes:
        """Return the window as a PNG file."""
        return base64.b64decode(
            self._ask("browsingContext.captureScreenshot", context=self._tab)["data"]
        )


@contextlib.contextmanager
def firefox() -> Iterator[Page]:
    """Yield the only tab of a new Firefox."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as profile:
        command = [find_firefox() or "firefox", "--headless", "--no-remote", "--profile", profile]
        log = Path(profile, "log")
        with (
            log.open("w") as output,
            subprocess.Popen(
                [*command, "--remote-debugging-port", "0"], stdout=output, stderr=output
            ) as process,
        ):
            try:
                while not (address := re.search(r"listening on (ws://\S+)\n", log.read_text())):
                    if process.poll() is not None:
                        raise RuntimeError(f"Firefox has ended: {log.read_text()}")
                    time.sleep(_PAUSE)
                with connect(
                    f"{address[1]}/session", max_size=None, proxy=None, ping_interval=None
                ) as connection:
                    yield Page(connection)
            finally:
                process.terminate()
