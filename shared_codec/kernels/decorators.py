"""The decorators that declare compiled code. Nothing is compiled or loaded until it is used.

Compiled code allocates nothing: Python makes the arrays. Without numba's reference counting, a
named tuple of arrays costs nothing to pass on, and compiling is much faster.
"""

from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

from shared_codec.kernels import library

Function = TypeVar("Function", bound=Callable[..., Any])


def _jit() -> Any:
    from shared_codec.kernels import jit

    return jit


class Compiled:
    """A function for compiled code to call. numba is imported when a compiler asks for its type."""

    def __init__(self, function: Callable[..., Any], define: Callable[[], Any]) -> None:
        self.function, self.__doc__ = function, function.__doc__
        self.name = f"{function.__module__}.{function.__name__}"
        self._define = define
        self._defined: Any = None

    @property
    def for_numba(self) -> Any:
        """The dispatcher or intrinsic that numba knows this function as."""
        # No lock: a thread that holds numba's may ask, and two definitions do no harm.
        if self._defined is None:
            self._defined = self._define()
        return self._defined

    @property
    def _numba_type_(self) -> Any:
        return _jit().type_of(self.for_numba)


class Kernel(Compiled):
    """A function that Python calls too: in the library if that has it, or else through numba."""

    _entry: Callable[..., Any] | None = None
    _is_looked_up = False

    def __call__(self, *arguments: Any) -> Any:
        """Run the kernel without the interpreter's lock."""
        if not self._is_looked_up:
            self._entry, self._is_looked_up = library.current().bind(self.name), True
        if self._entry is not None:
            try:
                return self._entry(*arguments)
            except library.MisfitError:
                if library.current().is_required:
                    raise
        return self.for_numba(*arguments)


def kernel(function: Function) -> Function:
    """Declare a function that Python calls, with positional arguments.

    Call it with one set of types only (C-contiguous arrays of fixed dtypes, always writable or
    never): the library has one, and numba would compile each further set anew.
    """
    return cast(Function, Kernel(function, lambda: _jit().define_kernel(function)))


def inline(function: Function) -> Function:
    """Declare a function that is compiled into the kernels that call it. Python cannot call it."""
    return cast(Function, Compiled(function, lambda: _jit().define_inline(function)))


def intrinsics_from(load: Callable[[], ModuleType]) -> Callable[[Function], Function]:
    """Return a decorator for functions whose code a namesake in the module ``load()`` generates."""

    def intrinsic(stub: Function) -> Function:
        return cast(Function, Compiled(stub, lambda: getattr(load(), stub.__name__)))

    return intrinsic
