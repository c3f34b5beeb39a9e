"""A hint to the compiler."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic


@intrinsic
def _opaque_instruction(_: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)
        return context.get_dummy_value()

    return types.none(), generate


#: Call this in a loop of a few turns. It does nothing, but keeps the loop from being vectorised,
#: which would make it slower to run and much slower to compile.
short_loop: Any = _opaque_instruction
