"""The code of the functions that `shared_codec.kernels.intrinsics` describes."""

from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.extending import intrinsic

Values = Sequence[ir.Value]
#: What numba wants of an intrinsic, given the types of its arguments: a signature and a generator.
Definition = tuple[Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Values], Any]]

_ZERO_IS_DEFINED = ir.IntType(1)(0)


def plainly(signature: Signature, generate: Callable[..., ir.Value | None]) -> Definition:
    """Return the definition whose generator is ``generate(builder, *arguments)``."""
    return signature, lambda _context, builder, _signature, values: generate(builder, *values)


@intrinsic
def select(_: Any, condition: types.Type, if_true: types.Type, if_false: types.Type) -> Definition:
    """Mark the choice as unpredictable, or LLVM may turn it into a branch."""

    def generate(builder: ir.IRBuilder, *arguments: ir.Value) -> ir.Value:
        choice = builder.select(*arguments)
        choice.set_metadata("unpredictable", builder.module.add_metadata([]))
        return choice

    return plainly(types.int64(types.boolean, types.int64, types.int64), generate)


@intrinsic
def bit_length(_: Any, value: types.Type) -> Definition:
    """Count the leading zeros."""

    def generate(builder: ir.IRBuilder, word: ir.Value) -> ir.Value:
        return builder.sub(word.type(word.type.width), builder.ctlz(word, _ZERO_IS_DEFINED))

    return plainly(types.int64(types.int64), generate)


@intrinsic
def lowest_set_bit(_: Any, value: types.Type) -> Definition:
    """Count the trailing zeros."""
    signature = types.int64(types.int64)
    return plainly(signature, lambda builder, word: builder.cttz(word, _ZERO_IS_DEFINED))


@intrinsic
def short_loop(_: Any) -> Definition:
    """Emit empty assembly, which the vectoriser cannot see through."""

    def generate(builder: ir.IRBuilder) -> None:
        builder.asm(ir.FunctionType(ir.VoidType(), []), "", "", [], side_effect=True)

    return plainly(types.none(), generate)


@intrinsic
def prefetch(_: Any, array: types.Type, place: types.Type) -> Definition:
    """Call LLVM's own."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        data = context.make_array(array)(context, builder, values[0]).data
        address = builder.bitcast(builder.gep(data, [values[1]]), ir.IntType(8).as_pointer())
        word = ir.IntType(32)
        kind = ir.FunctionType(ir.VoidType(), [address.type, word, word, word])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        for_reading, keep_close, is_data = word(0), word(3), word(1)
        builder.call(function, [address, for_reading, keep_close, is_data])

    return types.none(array, types.int64), generate
