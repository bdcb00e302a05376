"""Calling one piece of compiled code from another through its address, so that each is compiled on its own.

`call_at` calls the function at an address from `address_of`, in Numba's calling convention. Where the caller cannot
know the arguments, it calls a closure: the address of a function `(box, flag)`, and that of the box which holds them.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

from llvmlite import ir
from numba import typeof, types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic

from fastbcbf.kernels.jit import inline, kernel
from fastbcbf.kernels.lanes import WIDTH
from fastbcbf.kernels.memory import Floats, lane_buffer

_BOX_VECTORS = 512
_BOX_AND_FLAG = (types.int64, types.int64)


def address_of(function: Any, *examples: Any) -> int:
    """The address of a function that is compiled, or loaded, for arguments like the examples, or of these types."""
    kinds = tuple(each if isinstance(each, types.Type) else typeof(each) for each in examples)
    function.compile(kinds)
    compiled = function.overloads[kinds]
    return compiled.library.get_pointer_to_function(compiled.fndesc.llvm_func_name)


@intrinsic
def call_at(_typing: Any, _address: Any, arguments: Any) -> Any:
    """Call a kernel on a tuple of arguments. Nothing checks that their types are those given to `address_of`."""
    kinds = tuple(arguments)

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        function = builder.inttoptr(values[0], context.call_conv.get_function_type(types.none, kinds).as_pointer())
        context.call_conv.call_function(builder, function, types.none, kinds, cgutils.unpack_tuple(builder, values[1]))
        return context.get_dummy_value()

    return types.none(types.intp, arguments), lower


def empty_box() -> Floats:
    """Room for one value of any type. A value that does not fit is refused when the code is compiled."""
    return lane_buffer(_BOX_VECTORS)


def _slot(context: Any, builder: Any, kind: Any, box: Any, box_value: Any) -> Any:
    content = context.get_value_type(kind)
    if context.get_abi_sizeof(content) > 8 * WIDTH * _BOX_VECTORS:
        raise TypingError(f"{kind} does not fit in a box.")
    return builder.bitcast(context.make_array(box)(context, builder, box_value).data, content.as_pointer())


def _read(builder: Any, address: Any) -> Any:
    """Load what does not change during this call. Told so, LLVM reads each part where it is used, and spills none."""
    kind = address.type.pointee
    if not isinstance(kind, ir.Aggregate):
        value = builder.load(address)
        value.set_metadata("invariant.load", builder.module.add_metadata([]))
        return value
    value = kind(ir.Undefined)
    for index in range(len(kind.elements)):
        value = builder.insert_value(value, _read(builder, cgutils.gep_inbounds(builder, address, 0, index)), index)
    return value


@intrinsic
def pack(_typing: Any, value: Any, box: Any) -> Any:
    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        builder.store(values[0], _slot(context, builder, value, box, values[1]))
        return context.get_dummy_value()

    return types.none(value, box), lower


@intrinsic
def unpack(_typing: Any, like: Any, box: Any) -> Any:
    """What `pack` left in the box in an earlier call. Only the type of `like` counts, so its code is dropped."""

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        return _read(builder, _slot(context, builder, like, box, values[1]))

    return like(like, box), lower


@intrinsic
def close_over(typing: Any, function: Any, arguments: Any, box: Any) -> Any:
    """The closure that calls `function(arguments, flag)`. Python must keep the box, and every array in it, alive."""
    inner = function.get_call_type(typing, (arguments, types.int64), {})
    result = types.UniTuple(types.int64, 2)

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        slot = _slot(context, builder, arguments, box, values[2])
        builder.store(values[1], slot)
        compiled = function.dispatcher.overloads[inner.args]
        context.add_linking_libs([compiled.library])
        convention = context.call_conv
        kind = convention.get_function_type(types.none, _BOX_AND_FLAG)
        entry = ir.Function(builder.module, kind, builder.module.get_unique_name("closure"))
        entry.linkage = "internal"
        body = ir.IRBuilder(entry.append_basic_block())
        address, flag = convention.get_arguments(entry)
        given = [_read(body, body.inttoptr(address, slot.type)), flag]
        callee = context.declare_function(builder.module, compiled.fndesc)
        convention.call_function(body, callee, inner.return_type, inner.args, given)
        convention.return_native_none(body)
        return context.make_tuple(builder, result, [builder.ptrtoint(each, flag.type) for each in (entry, slot)])

    return result(function, arguments, box), lower


@inline
def call(closure: tuple[int, int], flag: int) -> None:
    call_at(closure[0], (closure[1], flag))


@kernel
def _call_for_python(function: int, box: int, flag: int) -> None:
    call_at(function, (box, flag))


def from_python(closure: tuple[int, int]) -> Callable[[int], None]:
    """`call` for Python, which spares the microseconds that Numba takes to find the types of tuples."""
    return partial(_call_for_python, *closure)
