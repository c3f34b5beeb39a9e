"""Importing a package's modules on first use, so that a process loads only the kernels it runs."""

import importlib
import threading
from collections.abc import Callable, Collection
from types import ModuleType

from shared_codec.kernels.locks import delay_forks_while_held

#: A child that is forked amid an import would wait for ever for that module.
_IMPORTING = threading.RLock()
delay_forks_while_held(_IMPORTING)


def on_first_use(package: str, modules: Collection[str]) -> Callable[[str], ModuleType]:
    """Return the ``__getattr__`` of a package, with which these modules are its attributes.

    The package imports them under ``TYPE_CHECKING`` too: for mypy, and for tools that freeze
    programs. numba's cache does not see such an import, so kernels must use ordinary ones.
    """

    def load(name: str) -> ModuleType:
        if name not in modules:
            raise AttributeError(f"module {package!r} has no attribute {name!r}")
        with _IMPORTING:
            return importlib.import_module(f"{package}.{name}")

    return load
