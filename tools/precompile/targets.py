"""The platforms that a library is built for, and how its objects are linked there."""

import importlib.resources
import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

#: Names one of `RELEASED` for the wheel to be built. Without it, the wheel is for this machine.
VARIABLE = "ADIT_TARGET"
#: What a kernel's bitcode exports.
ENTRY, SIGNATURE = "entry", "entry_signature"
#: The room in call.c for one call's values, and for those of them that are arrays or records.
MAX_SLOTS, MAX_BUFFERS = 512, 128

#: LLVM's processor for each level, the oldest first, and the name that users see.
_LEVELS = {
    "x86_64": {"x86-64": "x86-64", "x86-64-v3": "x86-64-v3"},
    "aarch64": {"generic": "aarch64"},
}
_MACHINES = {"x86_64": "x86_64", "amd64": "x86_64", "aarch64": "aarch64", "arm64": "aarch64"}
_SYSTEMS = {"linux": "unknown-linux-gnu", "darwin": "apple-macosx11.0", "win32": "pc-windows-gnu"}
#: A symbol that nothing defines must fail the build, and no library may name the build's folder.
_LINKER_OPTIONS = {
    "linux": ["-Wl,-z,defs", "-Wl,-z,noexecstack"],
    "darwin": ["-Wl,-install_name,library.bin"],
}
_ZIG, _FOLDER = [sys.executable, "-m", "ziglang"], Path(__file__).resolve().parent


class Target(NamedTuple):
    """A platform, and the tag of its wheels."""

    machine: str
    system: str
    tag: str
    zig_target: str | None = None  # None links for this machine.

    @property
    def triple(self) -> str:
        """LLVM's name of the platform."""
        return f"{self.machine}-{_SYSTEMS[self.system]}"

    @property
    def processors(self) -> list[str]:
        """LLVM's name of the processor of each level."""
        return list(_LEVELS[self.machine])

    @property
    def compiler(self) -> list[str] | None:
        """The system's C compiler, if that will do. It saves downloading zig."""
        command = shlex.split(os.environ.get("CC") or "cc")
        will_do = self.system == "linux" and not self.zig_target and shutil.which(command[0])
        return command if will_do else None

    @property
    def runs_here(self) -> bool:
        """Whether this Python can load the library."""
        host = this_machine()
        return host is not None and host[:2] == self[:2]


RELEASED = {
    machine: Target(machine, "linux", f"manylinux_2_17_{machine}", f"{machine}-linux-gnu.2.17")
    for machine in _LEVELS
} | {
    target.tag: target
    for target in (
        Target("x86_64", "darwin", "macosx_11_0_x86_64", "x86_64-macos.11.0"),
        Target("aarch64", "darwin", "macosx_11_0_arm64", "aarch64-macos.11.0"),
        Target("x86_64", "win32", "win_amd64", "x86_64-windows-gnu"),
    )
}


def this_machine() -> Target | None:
    """Return the platform of this Python, if a library can be tried on it."""
    machine = _MACHINES.get(platform.machine().lower())
    if machine is None or sys.platform not in _SYSTEMS or sys.maxsize < 1 << 32:
        return None
    tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    if sys.platform == "darwin":  # Python's own version of macOS may make no valid tag.
        tag = f"macosx_11_0_{platform.machine()}"
    return Target(machine, sys.platform, tag)


def chosen() -> Target | None:
    """Return the platform to build for."""
    name = os.environ.get(VARIABLE)
    if name and name not in RELEASED:
        raise ValueError(f"{VARIABLE} takes {' or '.join(RELEASED)}, not {name!r}")
    return RELEASED[name] if name else this_machine()


def link(target: Target, objects: Sequence[Path], library: Path) -> None:
    """Link the objects and the shim."""
    names = ",".join(f'"{name}"' for name in _LEVELS[target.machine].values())
    limits = {"MAX_SLOTS": MAX_SLOTS, "MAX_BUFFERS": MAX_BUFFERS, "LEVEL_NAMES": names}
    shim = ["-O2", *(f"-D{name}={value}" for name, value in limits.items()), _FOLDER / "call.c"]
    if (target.machine, target.system) == ("x86_64", "win32"):
        return _link_for_windows(target, shim, objects, library.resolve())
    command = target.compiler or [
        *_ZIG,
        "cc",
        "-mcpu=baseline",
        "-target",
        target.zig_target or "native",
    ]
    options = ["-s", "-fPIC", "-shared", *_LINKER_OPTIONS.get(target.system, ())]
    _run([*command, *options, "-o", library, *shim, *objects, "-lm"])


def _link_for_windows(
    target: Target, shim: list[Any], objects: Sequence[Path], library: Path
) -> None:
    """Link to the system's C library alone. `zig cc` would first compile MinGW's, for minutes."""
    headers = Path(str(importlib.resources.files("ziglang")), "lib", "include")
    clang = [*_ZIG, "clang", "-target", target.triple, "-c"]
    options = ["-dll", "-noentry", "-nodefaultlib", "-noimplib", "-brepro", f"-out:{library}"]
    with tempfile.TemporaryDirectory() as folder:
        # A command line of Windows is too short for their paths.
        Path(folder, "objects").write_text("\n".join(f'"{path}"' for path in objects), "utf-8")
        for step in (
            [*_ZIG, "dlltool", "-m", "i386:x86-64", "-d", _FOLDER / "ucrt.def", "-l", "ucrt.lib"],
            [*clang, _FOLDER / "stack_probe.s", "-o", "probe.o"],
            [*clang, "-ffreestanding", "-isystem", headers, *shim, "-o", "call.o"],
            [*_ZIG, "lld-link", *options, "call.o", "probe.o", "ucrt.lib", "@objects"],
        ):
            _run(step, folder)


def _run(command: list[Any], folder: str | None = None) -> None:
    if status := subprocess.call(command, cwd=folder):
        raise SystemExit(f"the C compiler ({command[0]}) failed with exit code {status}")
