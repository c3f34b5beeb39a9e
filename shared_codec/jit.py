"""The two decorators that make numba code, with a cache that cannot be stale.

Compiled code here allocates nothing: Python makes the arrays. Without numba's reference counting,
a named tuple of arrays costs nothing to pass on, and compiling is much faster.
"""

import functools
import hashlib
import re
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.core import event

Function = TypeVar("Function", bound=Callable[..., Any])

_PACKAGE = Path(__file__).parent
_IMPORT = re.compile(rb"^from shared_codec([\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)
_compile: Any = functools.partial(
    numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True
)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the result on disk.

    Call it with one set of types only (writable, C-contiguous arrays of fixed dtypes): each
    further set is compiled anew.
    """
    # numba names its cache files after the function but watches only the function's own file.
    function.__qualname__ += "_" + _digest(Path(function.__code__.co_filename))
    try:
        return _compile(cache=True)(function)
    except RuntimeError:  # No cache directory is writable.
        return _compile()(function)


def inline(function: Function) -> Function:
    """Compile a function into the kernels that call it. Python must not call it."""
    return _compile(forceinline=True, no_cpython_wrapper=True)(function)


@functools.cache
def _digest(source: Path) -> str:
    """Return a digest of a source file and of all that it imports from this package."""
    found, waiting = {source}, [source]
    while waiting:
        new = _read(waiting.pop())[1] - found
        found |= new
        waiting += new
    contents = sorted(_read(path)[0] for path in found)
    bounds_checks = repr(getattr(numba.config, "BOUNDSCHECK", None)).encode()
    return hashlib.sha256(b"".join(contents) + bounds_checks).hexdigest()[:12]


@functools.cache
def _read(source: Path) -> tuple[bytes, frozenset[Path]]:
    """Return the text of a source file, and the files of this package that it imports."""
    text = source.read_bytes() if source.is_file() else b""
    candidates = []
    for module, names in _IMPORT.findall(text):
        path = _PACKAGE.joinpath(*module.decode().split("."))
        candidates += [path.with_suffix(".py"), path / "__init__.py"] if module else []
        if path.is_dir():
            candidates += [path / f"{name}.py" for name in re.findall(r"\w+", names.decode())]
    return text, frozenset(path for path in candidates if path.is_file())


class _CompileNotice(event.Listener):
    """Tells a person at a terminal why the first call is slow."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(_PACKAGE.name)
        if ours and not self.shown and sys.stderr is not None and sys.stderr.isatty():
            self.shown = True
            print("adit: compiling the codec for this machine; this happens once.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Do nothing: the notice is about the wait."""


event.register("numba:compile", _CompileNotice())
