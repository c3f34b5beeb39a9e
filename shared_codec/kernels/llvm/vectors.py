"""The type, the operators and the functions that `shared_codec.kernels.lanes` describes."""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Signature
from numba.core.typing.templates import AbstractTemplate, infer_global
from numba.extending import intrinsic, lower_builtin, models, register_model

from shared_codec.kernels.llvm import avx2
from shared_codec.kernels.llvm.scalars import Definition, Values, plainly

_LANE, _WORD = ir.IntType(32), ir.IntType(64)
Generator = Callable[..., ir.Value]


class LanesType(types.Type):
    """numba's type of a vector."""

    def __init__(self, count: int, bits: int = _LANE.width) -> None:
        self.count, self.vector = count, ir.VectorType(ir.IntType(bits), count)
        super().__init__(f"Lanes({count}x{bits})")


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, kind.vector)


_NARROW, _WIDE, _SHORTS = LanesType(8), LanesType(32), LanesType(16, 16)


def _spread(builder: ir.IRBuilder, value: ir.Value, vector: ir.VectorType) -> ir.Value:
    """Return a vector as it is, and a 64-bit integer in each lane."""
    if value.type == vector:
        return value
    first = builder.insert_element(vector(None), builder.trunc(value, vector.element), _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, vector.count)(None))


def _lanewise(generate: Generator, *given: types.Type) -> Definition:
    """Define ``generate(builder, *vectors)`` for arguments that are vectors or integers."""
    kind = next((each for each in given if isinstance(each, LanesType)), _NARROW)
    signature = kind(*(kind if isinstance(each, LanesType) else types.int64 for each in given))
    return plainly(
        signature,
        lambda builder, *values: generate(
            builder, *(_spread(builder, value, kind.vector) for value in values)
        ),
    )


def _comparison(symbol: str) -> Generator:
    return lambda builder, first, second: builder.sext(
        builder.icmp_signed(symbol, first, second), first.type
    )


def _choice(symbol: str) -> Generator:
    return lambda builder, first, second: builder.select(
        builder.icmp_signed(symbol, first, second), first, second
    )


def _negate(builder: ir.IRBuilder, value: ir.Value) -> ir.Value:
    return builder.sub(value.type(None), value)


def _holds(builder: ir.IRBuilder, condition: ir.Value) -> ir.Value:
    return builder.icmp_signed("<", condition, condition.type(None))


def _define_operator(function: Any, generate: Generator, operands: int = 2) -> None:
    @infer_global(function)
    class Template(AbstractTemplate):
        def generic(self, given: tuple[types.Type, ...], _: Any) -> Signature | None:
            has_lanes = any(isinstance(each, LanesType) for each in given)
            return _lanewise(generate, *given)[0] if has_lanes else None

    def lower(context: BaseContext, builder: ir.IRBuilder, signature: Any, values: Values) -> Any:
        return _lanewise(generate, *signature.args)[1](context, builder, signature, values)

    lower_builtin(function, *[LanesType] * operands)(lower)
    if operands == 2:
        lower_builtin(function, LanesType, types.Integer)(lower)
        lower_builtin(function, types.Integer, LanesType)(lower)


_INSTRUCTIONS = {"add": "add", "sub": "sub", "mul": "mul", "and": "and_", "or": "or_", "xor": "xor"}
for _name, _instruction in (_INSTRUCTIONS | {"lshift": "shl", "rshift": "ashr"}).items():
    for _form in (f"__{_name}__", f"__i{_name}__"):
        _define_operator(getattr(operator, _form), getattr(ir.IRBuilder, _instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">="}.items():
    _define_operator(getattr(operator, _name), _comparison(_symbol))
_define_operator(operator.neg, _negate, 1)
_define_operator(
    abs, lambda builder, value: _choice(">")(builder, value, _negate(builder, value)), 1
)


def _address(
    context: Any, builder: ir.IRBuilder, kind: types.Type, values: Values, count: int
) -> tuple[ir.Value, ir.VectorType]:
    """Return the address of some elements of an array, and their type as a vector."""
    array, place = context.make_array(kind)(context, builder, values[0]), values[1]
    if context.enable_boundscheck:
        for end in (place, builder.add(place, _WORD(count - 1))):
            cgutils.do_boundscheck(context, builder, end, array.nitems)
    vector = ir.VectorType(context.get_data_type(kind.dtype), count)  # type: ignore[attr-defined]
    return builder.bitcast(builder.gep(array.data, [place]), vector.as_pointer()), vector


def _loading(kind: LanesType, array: Any) -> Definition:
    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> Any:
        address, vector = _address(context, builder, array, values, kind.count)
        extend = builder.sext if getattr(array.dtype, "signed", False) else builder.zext
        return extend(builder.load(address, align=1, typ=vector), kind.vector)

    return kind(array, types.int64), generate


@intrinsic
def load(_: Any, array: types.Type, place: types.Type) -> Definition:
    """Load without regard to alignment."""
    return _loading(_NARROW, array)


@intrinsic
def load_wide(_: Any, array: types.Type, place: types.Type) -> Definition:
    """Load a vector that LLVM splits among registers."""
    return _loading(_WIDE, array)


@intrinsic
def load_shorts(_: Any, array: types.Type, place: types.Type) -> Definition:
    """Load 16-bit lanes."""
    return _loading(_SHORTS, array)


@intrinsic
def broadcast_short(_: Any, value: types.Type) -> Definition:
    """Spread over 16-bit lanes."""
    signature = _SHORTS(types.int64)
    return plainly(signature, lambda builder, number: _spread(builder, number, _SHORTS.vector))


@intrinsic
def as_shorts(_: Any, lanes: types.Type) -> Definition:
    """Reinterpret."""
    return plainly(_SHORTS(_NARROW), lambda builder, bits: builder.bitcast(bits, _SHORTS.vector))


@intrinsic
def as_lanes(_: Any, shorts: types.Type) -> Definition:
    """Reinterpret."""
    return plainly(_NARROW(_SHORTS), lambda builder, bits: builder.bitcast(bits, _NARROW.vector))


@intrinsic
def times(_: Any, first: types.Type, second: types.Type) -> Definition:
    """Use AVX2's instruction, or its twin."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> Any:
        factors = (_spread(builder, value, _SHORTS.vector) for value in values)
        return avx2.call(context, builder, avx2.TIMES, *factors)

    return _SHORTS(_SHORTS, second if second == _SHORTS else types.int64), generate


@intrinsic
def store(_: Any, array: types.Type, place: types.Type, lanes: LanesType) -> Definition:
    """Truncate and store."""

    def generate(context: BaseContext, builder: ir.IRBuilder, _: Signature, values: Values) -> None:
        address, vector = _address(context, builder, array, values, lanes.count)
        builder.store(builder.trunc(values[2], vector), address, align=1)

    return types.none(array, types.int64, lanes), generate


@intrinsic
def broadcast(_: Any, value: types.Type) -> Definition:
    """Do only what `_lanewise` does to every argument."""
    return _lanewise(lambda _builder, lanes: lanes, value)


@intrinsic
def with_lane(_: Any, lanes: LanesType, lane: types.Type, value: types.Type) -> Definition:
    """Insert an element, which is fast where the lane is a constant after unrolling."""
    return plainly(
        lanes(lanes, types.int64, types.int32),
        lambda builder, vector, place, element: builder.insert_element(vector, element, place),
    )


@intrinsic
def equal(_: Any, first: types.Type, second: types.Type) -> Definition:
    """Compare."""
    return _lanewise(_comparison("=="), first, second)


@intrinsic
def where(_: Any, condition: types.Type, if_true: types.Type, if_false: types.Type) -> Definition:
    """Select by the sign."""

    def generate(builder: ir.IRBuilder, signs: ir.Value, *options: ir.Value) -> ir.Value:
        return builder.select(_holds(builder, signs), *options)

    return _lanewise(generate, condition, if_true, if_false)


@intrinsic
def minimum(_: Any, first: types.Type, second: types.Type) -> Definition:
    """Compare and select."""
    return _lanewise(_choice("<"), first, second)


@intrinsic
def maximum(_: Any, first: types.Type, second: types.Type) -> Definition:
    """Compare and select."""
    return _lanewise(_choice(">"), first, second)


@intrinsic
def shift_unsigned(_: Any, lanes: types.Type, count: types.Type) -> Definition:
    """Shift logically."""
    return _lanewise(ir.IRBuilder.lshr, lanes, count)


@intrinsic
def divide(_: Any, dividend: types.Type, divisor: types.Type) -> Definition:
    """Divide as doubles: no processor divides integer vectors, and truncating this is exact."""

    def generate(builder: ir.IRBuilder, above: ir.Value, below: ir.Value) -> ir.Value:
        doubles = ir.VectorType(ir.DoubleType(), above.type.count)
        quotient = builder.fdiv(builder.uitofp(above, doubles), builder.sitofp(below, doubles))
        return builder.fptosi(quotient, above.type)

    return _lanewise(generate, dividend, divisor)


@intrinsic
def float_bits(_: Any, lanes: LanesType) -> Definition:
    """Convert and reinterpret."""
    floats = ir.VectorType(ir.FloatType(), lanes.count)
    return _lanewise(
        lambda builder, value: builder.bitcast(builder.sitofp(value, floats), lanes.vector), lanes
    )


@intrinsic
def permute(_: Any, lanes: types.Type, order: types.Type) -> Definition:
    """Use AVX2's instruction, or its twin."""
    return _NARROW(_NARROW, _NARROW), lambda context, builder, _, values: avx2.call(
        context, builder, avx2.PERMUTE, *values
    )


def _sign_bits(builder: ir.IRBuilder, condition: ir.Value) -> ir.Value:
    bits = builder.bitcast(_holds(builder, condition), ir.IntType(condition.type.count))
    return builder.zext(bits, _WORD)


@intrinsic
def true_lanes(_: Any, condition: types.Type) -> Definition:
    """Collect the signs."""
    return plainly(types.int64(condition), _sign_bits)


@intrinsic
def count_true(_: Any, condition: types.Type) -> Definition:
    """Count the signs."""
    signature = types.int64(condition)
    return plainly(signature, lambda builder, signs: builder.ctpop(_sign_bits(builder, signs)))


@intrinsic
def lane_sum(_: Any, lanes: LanesType) -> Definition:
    """Call LLVM's reduction."""

    def generate(builder: ir.IRBuilder, vector: ir.Value) -> ir.Value:
        kind = ir.FunctionType(_LANE, [vector.type])
        name = f"llvm.vector.reduce.add.v{lanes.count}i32"
        function = cgutils.get_or_insert_function(builder.module, kind, name)
        return builder.sext(builder.call(function, [vector]), _WORD)

    return plainly(types.int64(lanes), generate)
