"""Moving lanes between registers and C-contiguous float64 arrays. Nothing here checks bounds.

The loads take a `like`, which gives the shape of what they return: a value (lanes, or nested tuples of lanes) or a
named tuple class, each leaf of which then becomes one `Lanes`. Leaves lie in memory in the order of their fields,
so no caller knows an offset.
"""

from collections.abc import Callable
from itertools import count
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.errors import TypingError
from numba.extending import intrinsic
from numpy.typing import NDArray

from fastbcbf.kernels.jit import inline
from fastbcbf.kernels.lanes import LANES, VECTOR, WIDTH, map_leaves
from fastbcbf.kernels.records import field_kinds, is_record

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


def lane_buffer(*shape: int) -> Floats:
    """An uninitialised array of shape `(*shape, WIDTH)` that starts on a cache line."""
    size = int(np.prod(shape)) * WIDTH
    raw = np.empty(size + 8)
    start = -raw.ctypes.data % 64 // 8
    return raw[start : start + size].reshape(*shape, WIDTH)


def _is_plain(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float64


def _type_of(kind: Any) -> Any:
    if not is_record(kind):
        return LANES
    return types.BaseTuple.from_types([_type_of(each) for each in field_kinds(kind).values()], kind)


def _shape_of(like: Any) -> Any:
    return _type_of(like.instance_class) if isinstance(like, types.NamedTupleClass) else like


def _slice_start(context: Any, builder: Any, kind: Any, value: Any, index: Any) -> Any:
    """The address of `array[index]`."""
    array = context.make_array(kind)(context, builder, value)
    for extent in cgutils.unpack_tuple(builder, array.shape)[1:]:
        index = builder.mul(index, extent)
    return builder.gep(array.data, [index])


def _each_leaf(context: Any, builder: Any, shape: Any, value: Any, emit: Callable[[int, Any], Any]) -> Any:
    numbers = count()
    return map_leaves(context, builder, lambda leaf: emit(next(numbers), leaf), [shape], [value])


def _vector_at(builder: Any, start: Any, number: int) -> Any:
    return builder.bitcast(builder.gep(start, [cgutils.intp_t(number * WIDTH)]), VECTOR.as_pointer())


@intrinsic
def load(_typing: Any, like: Any, buffer: Any, index: Any) -> Any:
    """The lanes in `buffer[index]`, which has shape (WIDTH,) or (leaves, WIDTH). A 1-D buffer is read from `index`."""
    shape = _shape_of(like)

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        start = _slice_start(context, builder, buffer, values[1], values[2])
        blank = context.get_constant_undef(shape)
        return _each_leaf(
            context, builder, shape, blank, lambda n, _: builder.load(_vector_at(builder, start, n), align=8)
        )

    return (shape(like, buffer, types.intp), lower) if _is_plain(buffer) else None


@intrinsic
def store(_typing: Any, value: Any, buffer: Any, index: Any) -> Any:
    """The reverse of `load`."""

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        start = _slice_start(context, builder, buffer, values[1], values[2])

        def write(number: int, leaf: Any) -> Any:
            builder.store(leaf, _vector_at(builder, start, number), align=8)
            return leaf

        _each_leaf(context, builder, value, values[0], write)
        return context.get_dummy_value()

    return (types.none(value, buffer, types.intp), lower) if _is_plain(buffer) else None


def leaves_in(kind: Any) -> int:
    return sum(map(leaves_in, kind)) if isinstance(kind, types.BaseTuple) else 1


@intrinsic(prefer_literal=True)
def at_most(_typing: Any, leaves: Any, value: Any) -> Any:
    """`value`, for a buffer that Python made with room for so many leaves. One that outgrows it does not compile."""
    if not isinstance(leaves, types.IntegerLiteral):
        return None
    if leaves_in(value) > leaves.literal_value:
        raise TypingError(f"{value} has {leaves_in(value)} leaves, but there is room for {leaves.literal_value}.")
    return value(leaves, value), lambda _context, _builder, _sig, values: values[1]


@intrinsic
def write_lane(_typing: Any, value: Any, lane: Any, table: Any, row: Any) -> Any:
    """Write one lane of every leaf of `value` to `table[row, :]`."""

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        start = _slice_start(context, builder, table, values[2], values[3])

        def write(number: int, leaf: Any) -> Any:
            builder.store(builder.extract_element(leaf, values[1]), builder.gep(start, [cgutils.intp_t(number)]))
            return leaf

        _each_leaf(context, builder, value, values[0], write)
        return context.get_dummy_value()

    return (types.none(value, types.intp, table, types.intp), lower) if _is_plain(table) else None


@intrinsic
def read_lane(_typing: Any, like: Any, buffer: Any, lane: Any) -> Any:
    """One lane of a buffer of shape (fields, WIDTH), as the named tuple class `like` of plain floats."""
    shape = types.NamedUniTuple(types.float64, len(like.instance_class._fields), like.instance_class)

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        start = builder.gep(context.make_array(buffer)(context, builder, values[1]).data, [values[2]])
        fields = [builder.load(builder.gep(start, [cgutils.intp_t(field * WIDTH)])) for field in range(len(shape))]
        return context.make_tuple(builder, shape, fields)

    return (shape(like, buffer, types.intp), lower) if _is_plain(buffer) else None


@inline
def store_columns(values: Any, columns: Floats, start: int) -> None:
    """Write the k-th of a flat tuple of lanes to `columns[k, start : start + WIDTH]`."""
    for k in range(len(values)):
        store(values[k], columns[k], start)


@intrinsic
def take_ticket(_typing: Any, counter: Any) -> Any:
    """Add one to the int64 `counter[0]` atomically, and return what it was: how threads share out work."""

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        address = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", address, ir.IntType(64)(1), "monotonic")

    return types.int64(counter), lower


@intrinsic
def is_raised(_typing: Any, flag: Any) -> Any:
    """Whether another thread has set the int64 `flag[0]`. Unlike a plain read, it is never hoisted out of a loop."""

    def lower(context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        value = builder.load_atomic(context.make_array(flag)(context, builder, values[0]).data, "monotonic", 8)
        return builder.icmp_unsigned("!=", value, value.type(0))

    return types.boolean(flag), lower
