"""Record the signature of each kernel that Python calls: ``python -m tools.precompile.signatures``.

Annotations lack the ranks of arrays and the dtypes of records, so the types are noted from calls.
They are committed, so that a build runs no kernel and can aim at a processor that it lacks.
`shared_codec.kernels.library` describes their form.
"""

import contextlib
import json
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

from shared_codec.compiling import run_exercises
from shared_codec.kernels.decorators import Kernel
from shared_codec.kernels.library import Type

FILE = Path(__file__).with_suffix(".json")
_SCALARS = {"bool": (bool, np.bool_), "int": (int, np.int64), "float": (float,)}


def read() -> dict[str, Type]:
    """Return the committed type of each kernel's arguments, by its dotted name."""
    return json.loads(FILE.read_text("ascii"))


def describe(value: Any, names: Iterable[object] | None = None) -> Type:
    """Return the type of a value; `names` are those of a tuple's members."""
    if isinstance(value, np.void):
        return ["record", _describe_dtype(value.dtype)]
    if isinstance(value, np.ndarray) and value.flags.c_contiguous and value.flags.aligned:
        return ["array", _describe_dtype(value.dtype), value.ndim, value.flags.writeable]
    if isinstance(value, tuple):
        kind = type(value)
        names = names or getattr(value, "_fields", range(len(value)))
        members = {str(name): describe(each) for name, each in zip(names, value, strict=False)}
        return ["tuple", None if kind is tuple else f"{kind.__module__}.{kind.__name__}", members]
    for name, kinds in _SCALARS.items():
        if isinstance(value, kinds):
            return [name]
    raise TypeError(f"a kernel cannot take this {type(value).__name__}: {value!r}")


def _describe_dtype(dtype: np.dtype[Any]) -> Any:
    if dtype.subdtype:
        return [_describe_dtype(dtype.base), list(dtype.shape)]
    if dtype.fields is None:
        return dtype.name if dtype.isnative else dtype.str
    return {
        "names": list(dtype.fields),
        "formats": [_describe_dtype(field[0]) for field in dtype.fields.values()],
        "offsets": [field[1] for field in dtype.fields.values()],
        "itemsize": dtype.itemsize,
        "aligned": dtype.isalignedstruct,
    }


@contextlib.contextmanager
def noting_calls() -> Iterator[dict[str, list[Type]]]:
    """Collect the different types of arguments with which Python calls each kernel."""
    found: dict[str, list[Type]] = defaultdict(list)
    call = Kernel.__call__

    def noted_call(kernel: Kernel, *arguments: Any) -> Any:
        described = describe(arguments, kernel.function.__code__.co_varnames)
        if described not in found[kernel.name]:
            found[kernel.name].append(described)
        return call(kernel, *arguments)

    with mock.patch.object(Kernel, "__call__", noted_call):
        yield found


def main() -> None:
    """Write the file anew."""
    with noting_calls() as found:
        run_exercises()
    if several := [name for name, types in found.items() if len(types) > 1]:
        raise SystemExit(f"called with more than one set of types: {', '.join(several)}")
    lines = [f"{json.dumps(name)}: {json.dumps(found[name][0])}" for name in sorted(found)]
    FILE.write_text("{\n" + ",\n".join(lines) + "\n}\n", "ascii", newline="\n")


if __name__ == "__main__":
    main()
