"""The platforms that a library is built for, and how its objects are linked there."""

import os
import platform
import shlex
import shutil
import subprocess
import sys
import sysconfig
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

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
}


def this_machine() -> Target | None:
    """Return the platform of this Python, if a library can be tried on it."""
    machine = _MACHINES.get(platform.machine().lower())
    if machine is None or sys.platform not in _SYSTEMS or sys.maxsize < 1 << 32:
        return None
    tag = sysconfig.get_platform().replace("-", "_").replace(".", "_")
    return Target(machine, sys.platform, tag.replace("universal2", platform.machine()))


def chosen() -> Target | None:
    """Return the platform to build for."""
    name = os.environ.get(VARIABLE)
    if name and name not in RELEASED:
        raise ValueError(f"{VARIABLE} takes {' or '.join(RELEASED)}, not {name!r}")
    return RELEASED[name] if name else this_machine()


def link(target: Target, objects: Sequence[Path], library: Path) -> None:
    """Link the objects and the shim."""
    zig = [sys.executable, "-m", "ziglang", "cc", "-mcpu=baseline"]
    command = target.compiler or [*zig, "-target", target.zig_target or "native"]
    names = ",".join(f'"{name}"' for name in _LEVELS[target.machine].values())
    command += [
        f"-DMAX_SLOTS={MAX_SLOTS}",
        f"-DMAX_BUFFERS={MAX_BUFFERS}",
        f"-DLEVEL_NAMES={names}",
    ]
    if target.system == "linux":  # A symbol that nothing defines fails the build, not a call.
        command += ["-Wl,-z,defs", "-Wl,-z,noexecstack"]
    sources = [Path(__file__).with_name("call.c"), *objects]
    options = ["-O2", "-s", "-fPIC", "-shared", "-o", str(library)]
    if status := subprocess.call([*command, *options, *sources, "-lm"]):
        raise SystemExit(f"the C compiler ({command[0]}) failed with exit code {status}")
