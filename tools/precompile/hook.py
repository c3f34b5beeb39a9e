"""Puts the library into a wheel or, if there is none to be had, the reason."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

from tools.precompile import targets

_FOLDER = "shared_codec/kernels"
_PATIENCE_SECONDS = 3600


class LibraryHook(BuildHookInterface):
    """Builds in a process of its own, so that not even a crash can fail an install."""

    _work: tempfile.TemporaryDirectory[str] | None = None

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        """Add the file. An editable install has none, so it cannot go stale."""
        if version == "editable":
            return
        self._work = tempfile.TemporaryDirectory()
        added, target = Path(self._work.name, "library.bin"), targets.chosen()
        failure = self._build(added)
        if target and not failure:
            build_data.update(pure_python=False, tag=f"py3-none-{target.tag}")
        elif target in targets.RELEASED.values():
            raise RuntimeError(f"a wheel for a release must have its library: {failure}")
        else:
            self.app.display_warning(f"numba will compile the kernels on first use: {failure}")
            added = added.with_name("no_library.txt")
            added.write_text(failure, "utf-8")
        build_data["force_include"][str(added)] = f"{_FOLDER}/{added.name}"

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        """Remove the file, which is in the wheel by now."""
        if self._work:
            self._work.cleanup()

    def _build(self, library: Path) -> str:
        """Return why there is no library, or nothing if there is one."""
        if os.environ.get("ADIT_KERNELS") == "numba":
            return "ADIT_KERNELS=numba was set"
        if targets.chosen() is None:
            return "there is no recipe for this kind of machine"
        command = [sys.executable, "-B", "-m", "tools.precompile.build", library]
        try:
            done = subprocess.run(
                command,
                cwd=self.root,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                text=True,
                errors="replace",
                timeout=_PATIENCE_SECONDS,
            )
        except (OSError, subprocess.TimeoutExpired) as error:
            return str(error)
        self.app.display_info(done.stdout)
        last_lines = done.stdout.strip().splitlines() or [f"the build ended with {done.returncode}"]
        return last_lines[-1] if done.returncode else ""
