"""The two decorators that make numba code, with a cache that cannot be stale.

Compiled code here allocates nothing: Python makes the arrays. Without numba's reference counting,
a named tuple of arrays costs nothing to pass on, and compiling is much faster.
"""

import functools
import hashlib
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from llvmlite import binding
from numba.core import event
from numba.core.codegen import get_host_cpu_features

from shared_codec import sources

Function = TypeVar("Function", bound=Callable[..., Any])

_KEY_DIGITS = 12
_compile: Any = functools.partial(
    numba.njit, nogil=True, error_model="numpy", _nrt=False, no_cfunc_wrapper=True
)


def kernel(function: Function) -> Function:
    """Compile a function that Python calls, on first use, and keep the result on disk.

    Call it with one set of types only (writable, C-contiguous arrays of fixed dtypes): each
    further set is compiled anew.
    """
    digest = sources.digest(Path(function.__code__.co_filename))
    if digest is None:
        return _compile()(function)
    # numba names its cache files after the function but watches only the function's own file.
    function.__qualname__ += "_" + hashlib.sha256(digest + _target()).hexdigest()[:_KEY_DIGITS]
    try:
        return _compile(cache=True)(function)
    except RuntimeError:  # No cache directory is writable.
        return _compile()(function)


def inline(function: Function) -> Function:
    """Compile a function into the kernels that call it. Python must not call it."""
    return _compile(forceinline=True, no_cpython_wrapper=True)(function)


@functools.cache
def _target() -> bytes:
    """Return what the code is compiled for.

    numba ignores bounds checks in its cache. It does tell processors apart, but two that share a
    directory and compile at once can each be left with the other's code.
    """
    names = ("BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")
    settings = [getattr(numba.config, name, None) for name in names]
    return repr([*settings, binding.get_host_cpu_name(), get_host_cpu_features()]).encode()


class _CompileNotice(event.Listener):
    """Tells a person at a terminal why the first call is slow."""

    shown = False

    def on_start(self, started: event.Event) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith(f"{__package__}.")
        if ours and not self.shown and sys.stderr is not None and sys.stderr.isatty():
            self.shown = True
            print("adit: compiling the codec for this machine; this happens once.", file=sys.stderr)

    def on_end(self, ended: event.Event) -> None:
        """Do nothing: the notice is about the wait."""


event.register("numba:compile", _CompileNotice())
