"""The way without the library: numba compiles on first use, into a cache that cannot be stale."""

import contextlib
import functools
import hashlib
import pickle
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from llvmlite import binding
from numba.core.caching import FunctionCache, NullCache
from numba.core.codegen import get_host_cpu_features
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from shared_codec.kernels import library, locks, sources

_KEY_DIGITS = 12
_OPTIONS = {"nogil": True, "error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}

locks.delay_forks_while_held(global_compiler_lock)


def define(function: Callable[..., Any], **options: Any) -> Any:
    """Return numba's dispatcher for a function, without a cache."""
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        raise RuntimeError(
            "NUMBA_DISABLE_JIT is set, but ADIT's kernels cannot run as plain Python, and "
            f"{library.current().reason or 'the library lacks this one'}; unset it"
        )
    options |= _OPTIONS
    return numba.njit(**options)(function)


def define_inline(function: Callable[..., Any]) -> Any:
    """Return the dispatcher of a function that becomes part of its callers."""
    return define(function, forceinline=True, no_cpython_wrapper=True)


def define_kernel(function: Callable[..., Any]) -> Any:
    """Return the dispatcher of a function that Python calls. It keeps its code on disk."""
    digest = sources.digest(Path(function.__code__.co_filename))
    cache: _NoCache | _DiskCache = _NoCache()
    if digest is not None:
        # numba names its cache files after the function but watches only the function's own file.
        key = hashlib.sha256(digest + _target()).hexdigest()[:_KEY_DIGITS]
        function.__qualname__ = f"{function.__name__}_{key}"
        with contextlib.suppress(RuntimeError, OSError):  # No cache directory is writable.
            cache = _DiskCache(function)
    dispatcher = define(function)
    dispatcher._cache = cache
    return dispatcher


def type_of(defined: Any) -> Any:
    """Return numba's type of a dispatcher or an intrinsic."""
    cpu_target.typing_context.refresh()  # It may have been registered during this compilation.
    cpu_target.target_context.refresh()
    return cpu_target.typing_context.resolve_value_type(defined)


@functools.cache
def _target() -> bytes:
    """Return what the code is compiled for.

    numba ignores bounds checks in its cache. It does tell processors apart, but two that share a
    directory and compile at once can each be left with the other's code.
    """
    names = ("BOUNDSCHECK", "CPU_NAME", "CPU_FEATURES", "ENABLE_AVX")
    settings = [getattr(numba.config, name, None) for name in names]
    return repr([*settings, binding.get_host_cpu_name(), get_host_cpu_features()]).encode()


@functools.cache
def _announce_wait() -> None:
    """Tell a person at a terminal, once, why the call is slow."""
    if sys.stderr is not None and sys.stderr.isatty():
        print("adit: compiling the codec for this machine; this happens once.", file=sys.stderr)


class _NoCache(NullCache):
    def load_overload(self, signature: Any, target_context: Any) -> None:
        _announce_wait()


class _DiskCache(FunctionCache):
    """numba's cache, for which a full disk or a spoilt file only costs the time to compile."""

    _FAULTS = (OSError, EOFError, pickle.UnpicklingError)

    def load_overload(self, signature: Any, target_context: Any) -> Any:
        with contextlib.suppress(*self._FAULTS):
            if (loaded := super().load_overload(signature, target_context)) is not None:
                return loaded
        return _announce_wait()

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(*self._FAULTS):
            try:
                super().save_overload(signature, compiled)
            except (EOFError, pickle.UnpicklingError):
                self.flush()
                super().save_overload(signature, compiled)
