"""From a kernel to LLVM bitcode that has ``int entry(Slot *)`` and needs nothing of numba's.

This leans on numba's internals. If they change, the build fails and the package uses numba itself.
"""

import json
import pkgutil
from typing import Any

from llvmlite import binding, ir
from numba import from_dtype, types

from shared_codec.kernels import jit
from shared_codec.kernels.library import Type, as_dtype
from tools.precompile.targets import ENTRY, MAX_BUFFERS, MAX_SLOTS, SIGNATURE

_SCALARS = {"none": types.none, "bool": types.boolean, "int": types.int64, "float": types.float64}
_WORD, _STATUS = ir.IntType(64), ir.IntType(32)


def lower(name: str, arguments: Type) -> bytes:
    """Return the optimised bitcode of the kernel of this dotted name."""
    dispatcher = jit.define(pkgutil.resolve_name(name).function, no_cpython_wrapper=True)
    signature = tuple(_numba_type(arguments))
    dispatcher.compile(signature)
    module = binding.parse_assembly(dispatcher.inspect_llvm(signature))
    entry = _entry_module(dispatcher.overloads[signature], arguments)
    module.link_in(binding.parse_assembly(str(entry)))
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and not value.name.startswith((ENTRY, "llvm.")):
            value.linkage = "internal"
    machine = binding.Target.from_default_triple().create_target_machine()
    passes = binding.create_new_module_pass_manager()
    passes.add_global_dead_code_eliminate_pass()
    passes.run(module, binding.create_pass_builder(machine, binding.PipelineTuningOptions()))
    # An address of this process would link, and crash later.
    if any("numba.dynamic" in variable.name for variable in module.global_variables):
        raise ValueError(f"{name} uses a global array that is over 1 MB or not contiguous")
    return module.as_bitcode()


def _numba_type(described: Type) -> types.Type:
    kind, *details = described
    if kind == "record":
        return from_dtype(as_dtype(details[0]))
    if kind == "array":
        dtype, axes, is_writable = details
        return types.Array(from_dtype(as_dtype(dtype)), axes, "C", readonly=not is_writable)
    if kind == "tuple":
        owner, members = details
        kinds = [_numba_type(member) for member in members.values()]
        return types.BaseTuple.from_types(kinds, owner and pkgutil.resolve_name(owner))
    return _SCALARS[kind]


def _describe_result(kind: types.Type) -> Type:
    if isinstance(kind, types.BaseTuple):
        return ["tuple", None, dict(enumerate(map(_describe_result, kind)))]
    for name, scalar in _SCALARS.items():
        if types.unliteral(kind) == scalar:
            return [name]
    raise TypeError(f"a kernel that Python calls cannot return {kind}")


class _Slots:
    """Generates the loads or stores of successive slots, as call.c lays them out."""

    def __init__(self, context: Any, builder: ir.IRBuilder) -> None:
        self._context, self._builder = context, builder
        self.used = self.buffers = 0

    def _next(self, stored: ir.Type) -> ir.Value:
        slot = self._builder.gep(self._builder.function.args[0], [_WORD(self.used)])
        self.used += 1
        return self._builder.bitcast(slot, stored.as_pointer())

    def load(self, kind: types.Type) -> ir.Value:
        self.buffers += isinstance(kind, types.Array | types.Record)
        if isinstance(kind, types.BaseTuple):
            return self._context.make_tuple(self._builder, kind, [self.load(each) for each in kind])
        if isinstance(kind, types.Array):
            return self._load_array(kind)
        if kind == types.boolean:
            return self._builder.trunc(self.load(types.int64), ir.IntType(1))
        return self._builder.load(self._next(self._context.get_value_type(kind)))

    def _load_array(self, kind: types.Array) -> ir.Value:
        context = self._context
        array = context.make_array(kind)(context, self._builder)
        data = self._builder.load(self._next(array.data.type))
        shape = [self.load(types.int64) for _ in range(kind.ndim)]
        strides = [_WORD(context.get_abi_sizeof(context.get_data_type(kind.dtype)))]
        for length in reversed(shape[1:]):
            strides.insert(0, self._builder.mul(strides[0], length))
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=strides[-1], meminfo=None
        )
        return array._getvalue()

    def store(self, kind: types.Type, value: ir.Value) -> None:
        if isinstance(kind, types.BaseTuple):
            for place, member in enumerate(kind):
                self.store(member, self._builder.extract_value(value, place))
        elif kind != types.none:
            value = self._builder.zext(value, _WORD) if isinstance(kind, types.Boolean) else value
            self._builder.store(value, self._next(value.type))


def _entry_module(compiled: Any, arguments: Type) -> ir.Module:
    """Return the entry, whose slots hold the arguments and then the result; and the signature."""
    context, signature = compiled.target_context, compiled.signature
    module = context.create_module(ENTRY)
    entry = ir.Function(module, ir.FunctionType(_STATUS, [_WORD.as_pointer()]), ENTRY)
    builder = ir.IRBuilder(entry.append_basic_block())
    slots = _Slots(context, builder)
    values = [slots.load(kind) for kind in signature.args]
    if slots.used > MAX_SLOTS or slots.buffers > MAX_BUFFERS:
        raise ValueError(f"{compiled.fndesc.qualname} has more arguments than call.c has room for")
    function = context.declare_function(module, compiled.fndesc)
    status, result = context.call_conv.call_function(
        builder, function, signature.return_type, signature.args, values
    )
    _Slots(context, builder).store(signature.return_type, result)
    builder.ret(builder.zext(status.is_error, _STATUS))

    text = json.dumps([arguments, _describe_result(signature.return_type)]).encode() + b"\0"
    constant = ir.Constant(ir.ArrayType(ir.IntType(8), len(text)), bytearray(text))
    variable = ir.GlobalVariable(module, constant.type, SIGNATURE)
    variable.initializer, variable.global_constant = constant, True
    return module
