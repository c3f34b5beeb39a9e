"""AVX2 instructions that LLVM does not find by itself, each with a portable twin and one for NEON.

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
_SHORTS = ir.VectorType(ir.IntType(16), 2 * _LANES)
_BYTES = ir.VectorType(ir.IntType(8), 4 * _LANES)


class Instruction(NamedTuple):
    """LLVM's name and type of an instruction, and generators of the same result without it."""

    name: str
    kind: ir.FunctionType
    portable_twin: Callable[..., ir.Value]
    neon_twin: Callable[..., ir.Value]

    def twin(self, triple: str) -> Callable[..., ir.Value]:
        """Return the generator for a platform that lacks the instruction."""
        return self.neon_twin if triple.startswith(("aarch64", "arm64")) else self.portable_twin


def _permute_singly(builder: ir.IRBuilder, values: ir.Value, order: ir.Value) -> ir.Value:
    order = builder.and_(order, _VECTOR([_LANES - 1] * _LANES))
    result = _VECTOR(ir.Undefined)
    for lane in map(_VECTOR.element, range(_LANES)):
        value = builder.extract_element(values, builder.extract_element(order, lane))
        result = builder.insert_element(result, value, lane)
    return result


def _places(start: int, stop: int) -> ir.Constant:
    return ir.VectorType(_VECTOR.element, stop - start)(list(range(start, stop)))


def _halves(builder: ir.IRBuilder, vector: ir.Value) -> list[ir.Value]:
    """Return a vector as two of NEON's registers."""
    half = vector.type.count // 2
    return [builder.shuffle_vector(vector, vector, _places(n, n + half)) for n in (0, half)]


def _by_halves(builder: ir.IRBuilder, name: str, *arguments: list[ir.Value]) -> ir.Value:
    """Call an instruction of NEON with each of two lists of arguments, and join the results."""
    half = arguments[0][0].type
    kind = ir.FunctionType(half, [half] * len(arguments[0]))
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.aarch64.neon.{name}")
    low, high = (builder.call(function, each) for each in arguments)
    return builder.shuffle_vector(low, high, _places(0, 2 * half.count))


def _permute_by_table(builder: ir.IRBuilder, values: ir.Value, order: ir.Value) -> ir.Value:
    lanes = builder.and_(order, _VECTOR([_LANES - 1] * _LANES))
    first_bytes = builder.mul(lanes, _VECTOR([0x04040404] * _LANES))
    places = builder.bitcast(builder.add(first_bytes, _VECTOR([0x03020100] * _LANES)), _BYTES)
    table = _halves(builder, builder.bitcast(values, _BYTES))
    lookups = ([*table, half] for half in _halves(builder, places))
    return builder.bitcast(_by_halves(builder, "tbl2.v16i8", *lookups), _VECTOR)


def _times_widely(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
    wide = ir.VectorType(_VECTOR.element, _SHORTS.count)
    product = builder.mul(builder.sext(first, wide), builder.sext(second, wide))
    rounded = builder.add(product, wide([1 << 14] * wide.count))
    return builder.trunc(builder.ashr(rounded, wide([15] * wide.count)), _SHORTS)


def _times_doubling(builder: ir.IRBuilder, first: ir.Value, second: ir.Value) -> ir.Value:
    pairs = zip(_halves(builder, first), _halves(builder, second), strict=True)
    return _by_halves(builder, "sqrdmulh.v8i16", *map(list, pairs))


#: Lane n of the result is ``values[order[n] % 8]``.
PERMUTE = Instruction(
    "llvm.x86.avx2.permd",
    ir.FunctionType(_VECTOR, [_VECTOR] * 2),
    _permute_singly,
    _permute_by_table,
)
#: The rounded product in Q15. The twins differ where both factors are -32768.
TIMES = Instruction(
    "llvm.x86.avx2.pmul.hr.sw",
    ir.FunctionType(_SHORTS, [_SHORTS] * 2),
    _times_widely,
    _times_doubling,
)
_INSTRUCTIONS = (PERMUTE, TIMES)


def call(
    context: BaseContext, builder: ir.IRBuilder, instruction: Instruction, *arguments: ir.Value
) -> ir.Value:
    """Generate an instruction, or its twin."""
    triple, processor, features = context.codegen().magic_tuple()  # type: ignore[attr-defined]
    if processor != PROCESSOR and "+avx2" not in features.split(","):
        return instruction.twin(triple)(builder, *arguments)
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
    for instruction in instructions:
        name = instruction.name
        kind = instruction.kind
        twin = instruction.twin(module.triple)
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
