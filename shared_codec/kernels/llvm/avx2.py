"""AVX2 instructions that LLVM does not find by itself, each with a portable twin.

A generator uses `call`. Where the target lacks AVX2, that calls the twin. The library is optimised
once, for AVX2, so its build puts the twins in afterwards, by `with_twins`.
"""

from collections.abc import Callable
from typing import NamedTuple

from llvmlite import binding, ir
from numba.core import cgutils
from numba.core.base import BaseContext

#: The level of the library that has these instructions.
PROCESSOR = "x86-64-v3"
_LANES = 8
_VECTOR = ir.VectorType(ir.IntType(32), _LANES)


class Instruction(NamedTuple):
    """LLVM's name and type of an instruction, and a generator of the same result without it."""

    name: str
    kind: ir.FunctionType
    twin: Callable[..., ir.Value]


def _permute_singly(builder: ir.IRBuilder, values: ir.Value, order: ir.Value) -> ir.Value:
    order, result = builder.and_(order, _VECTOR([_LANES - 1] * _LANES)), _VECTOR(ir.Undefined)
    for lane in map(_VECTOR.element, range(_LANES)):
        value = builder.extract_element(values, builder.extract_element(order, lane))
        result = builder.insert_element(result, value, lane)
    return result


#: Lane n of the result is ``values[order[n] % 8]``.
PERMUTE = Instruction(
    "llvm.x86.avx2.permd", ir.FunctionType(_VECTOR, [_VECTOR, _VECTOR]), _permute_singly
)
_INSTRUCTIONS = (PERMUTE,)


def call(
    context: BaseContext, builder: ir.IRBuilder, instruction: Instruction, *arguments: ir.Value
) -> ir.Value:
    """Generate an instruction, or its twin."""
    _, processor, features = context.codegen().magic_tuple()  # type: ignore[attr-defined]
    if processor != PROCESSOR and "+avx2" not in features.split(","):
        return instruction.twin(builder, *arguments)
    function = cgutils.get_or_insert_function(builder.module, instruction.kind, instruction.name)
    return builder.call(function, arguments)


def with_twins(module: binding.ModuleRef) -> binding.ModuleRef:
    """Return a module that calls twins, marked to be inlined, in place of the instructions."""
    used = {function.name for function in module.functions}
    instructions = [instruction for instruction in _INSTRUCTIONS if instruction.name in used]
    if not instructions:
        return module
    text, twins = str(module), ir.Module()
    twins.triple, twins.data_layout = module.triple, module.data_layout
    for name, kind, twin in instructions:
        function = ir.Function(twins, kind, f"twin.{name}")
        function.attributes.add("alwaysinline")
        builder = ir.IRBuilder(function.append_basic_block())
        builder.ret(twin(builder, *function.args))
        text = text.replace(f"@{name}(", f"@{function.name}(")
    result = binding.parse_assembly(text)
    result.link_in(binding.parse_assembly(str(twins)))
    for instruction in instructions:
        result.get_function(f"twin.{instruction.name}").linkage = "internal"
    return result
