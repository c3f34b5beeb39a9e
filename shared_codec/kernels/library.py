"""Loads the precompiled kernels, which ``tools/precompile`` builds. Never imports numba.

Beside each kernel's entry, the library has its signature as JSON: a pair of *types*, that of the
tuple of arguments and that of the result. A type is one of::

    ["none"], ["bool"], ["int"], ["float"]
    ["record", dtype]
    ["array", dtype, number of axes, is writable]
    ["tuple", class or null, {field: type}]
"""

import ctypes
import functools
import json
import os
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

#: Names another file than the package's own, such as the one that the tests build.
FILE_VARIABLE = "ADIT_LIBRARY"
FILE = os.environ.get(FILE_VARIABLE) or os.path.join(os.path.dirname(__file__), "library.bin")
#: A build that could make no library leaves its reason here.
FAILURE_FILE = os.path.join(os.path.dirname(__file__), "no_library.txt")
#: "numba" goes without the library. "library" and "baseline", its oldest level, go without numba.
VARIABLE = "ADIT_KERNELS"

#: A type of a signature, as JSON has it.
Type = list[Any]

_KINDS = ("none", "bool", "int", "float", "record", "array", "tuple")  # As in call.c.
_WRITABLE, _C_CONTIGUOUS = 0x01, 0x38  # Flags of the buffer protocol.
#: The functions of Python's stable ABI that call.c uses, in the order of its `struct Python`.
_PYTHON_FUNCTIONS = (
    *("PyCFunction_NewEx", "PyObject_GetAttr", "PyObject_RichCompareBool", "Py_DecRef"),
    *("PyObject_GetBuffer", "PyBuffer_Release", "PyErr_SetObject", "PyErr_Occurred"),
    *("PyTuple_New", "PyTuple_Size", "PyTuple_GetItem", "PyTuple_SetItem"),
    *("Py_BuildValue", "PyBool_FromLong", "PyLong_AsLongLong", "PyFloat_AsDouble"),
    *("PyEval_SaveThread", "PyEval_RestoreThread"),
)


class MisfitError(TypeError):
    """A kernel was given other types than the library has it for. It has not run."""


_PYTHON_OBJECTS = ("dtype", MisfitError, RuntimeError)


class Library(NamedTuple):
    """The loaded library and the level of processor that it runs at, or why there is none."""

    handle: ctypes.PyDLL | None = None
    level: int = 0
    is_required: bool = False
    reason: str = ""

    def bind(self, name: str) -> Callable[..., Any] | None:
        """Return the kernel of this dotted name; None if numba must compile it."""
        if self.handle is None:
            return None
        try:
            entry = self.handle[symbol(name, self.level)]
        except AttributeError:
            if self.is_required and name.startswith("shared_codec."):
                raise RuntimeError(
                    f"the library lacks {name}; see Kernels in docs/architecture.md"
                ) from None
            return None
        text = ctypes.c_char.in_dll(self.handle, symbol(name, self.level) + "_signature")
        arguments, result = json.loads(ctypes.string_at(ctypes.addressof(text)))
        address = ctypes.cast(entry, ctypes.c_void_p).value
        failure = f"{name} raised an exception"
        return self.handle.adit_bind((address, _node(arguments, name), _node(result, ""), failure))

    def describe(self) -> str:
        """Say which way the kernels run, and why."""
        if self.handle is None:
            return f"compiled by numba on first use, because {self.reason}"
        return f"precompiled for {self.handle.adit_level_name(self.level).decode()}"


@functools.cache
def current() -> Library:
    """Return the library of this process."""
    choice = os.environ.get(VARIABLE, "")
    if choice not in ("", "numba", "library", "baseline"):
        raise ValueError(f"{VARIABLE} takes numba, library or baseline, not {choice!r}")
    if choice == "numba":
        return Library(reason=f"{VARIABLE}=numba is set")
    if os.environ.get("NUMBA_BOUNDSCHECK", "0") not in ("", "0"):
        return Library(reason="NUMBA_BOUNDSCHECK is set")
    try:
        handle = _open()
    except (OSError, AttributeError) as error:  # Only CPython has `pythonapi`.
        if choice:
            raise RuntimeError(f"{VARIABLE}={choice} is set, but {_why_not(error)}") from error
        return Library(reason=_why_not(error))
    return Library(handle, 0 if choice == "baseline" else handle.adit_level(), bool(choice))


def _open() -> ctypes.PyDLL:
    handle = ctypes.PyDLL(FILE)
    functions = [ctypes.pythonapi[name] for name in _PYTHON_FUNCTIONS]
    table = [ctypes.cast(function, ctypes.c_void_p).value for function in functions]
    table += map(id, _PYTHON_OBJECTS)
    handle.adit_start((ctypes.c_void_p * len(table))(*table))
    handle.adit_bind.argtypes = [ctypes.py_object]
    handle.adit_bind.restype = ctypes.py_object
    handle.adit_level_name.restype = ctypes.c_char_p
    return handle


def _why_not(error: Exception) -> str:
    if os.path.exists(FILE):
        return f"the precompiled library does not load: {error}"
    try:
        with open(FAILURE_FILE, encoding="utf-8") as note:
            return f"no library was built: {note.read().strip()}"
    except OSError:
        return "there is no precompiled library here, as in a checkout or an editable install"


def symbol(name: str, level: int) -> str:
    """Return the name of a kernel's entry in the library."""
    return f"adit{level}_{name.replace('.', '_')}"


def _node(described: Type, path: str) -> tuple[Any, ...]:
    """Return what call.c checks a value against; its `enum Field` names the fields."""
    kind, *details = described
    number = _KINDS.index(kind)
    if kind == "tuple":
        members = tuple(_node(each, f"{path}.{name}") for name, each in details[1].items())
        return number, f"{path} must be a tuple of {len(members)}", members
    if kind not in ("array", "record"):
        return number, f"{path} must be {kind}"
    dtype, (axes, is_writable) = as_dtype(details[0]), details[1:] or (0, False)
    traits = f"C-contiguous, aligned{', writable' * is_writable}"
    complaint = f"{path} must be a {traits} {axes}-D {kind} of {details[0]}"
    return number, complaint, dtype, axes, _C_CONTIGUOUS | _WRITABLE * is_writable, dtype.alignment


def as_dtype(described: Any) -> np.dtype[Any]:
    """Return the dtype of a signature: a name, a pair of a dtype and a shape, or numpy's dict."""
    if isinstance(described, str):
        return np.dtype(described)
    if isinstance(described, list):
        return np.dtype((as_dtype(described[0]), tuple(described[1])))
    return np.dtype(described | {"formats": [as_dtype(each) for each in described["formats"]]})
