"""What the kernels take from LLVM, Numba and the C library, for one lane of C."""

import math
from collections.abc import Callable
from functools import partial, reduce
from itertools import count
from typing import Any

import numpy as np
from numba.cpython.unsafe.tuple import tuple_setitem

from fastbcbf.design.filters.compiled.routine import run_routine
from fastbcbf.export.translation.control import map_leaves, subroutine
from fastbcbf.export.translation.memory import Array, Pointer, array_at
from fastbcbf.export.translation.values import FLAG, INT, REAL, Value, absolute, binary, cast, common_kind, libm, select
from fastbcbf.kernels import buffers, elementary, lanes, memory, series
from fastbcbf.kernels.records import field_kinds, is_record

# The sizes that the kernels import.
SIZES = {"WIDTH": 1, "WORD": 1, "STRIDE": 1}
_ELEMENTARY = "acos acosh asin asinh atan2 atanh cosh erf erfc exp log sinh tanh"


class UnknownIndexError(NotImplementedError):
    """A tuple is indexed by a loop's counter, so that loop must be written out."""


def _pick(name: str, comparison: str, *values: Any) -> Any:
    def body(a: Any, b: Any) -> Any:
        return select(binary(comparison, b, a), b, a)

    def of_two(a: Any, b: Any) -> Any:
        if common_kind(a, b) != REAL or not (isinstance(a, Value) or isinstance(b, Value)):
            return body(a, b)
        return subroutine(name, "It is the first if either is NaN.", body, {"a": cast(REAL, a), "b": cast(REAL, b)})

    return reduce(of_two, values)


def _splat(value: Any) -> Any:
    return cast(REAL, value)


def _where(mask: Any, chosen: Any, other: Any) -> Any:
    def leaf(_name: str, a: Any, b: Any) -> Any:
        return select(mask, a, b) if common_kind(a, b) == FLAG else select(mask, _splat(a), _splat(b))

    return map_leaves(leaf, "", chosen, other)


def _add_scaled(base: Any, factor: Any, addend: Any) -> Any:
    return map_leaves(lambda _, a, k, b: binary("add", _splat(a), binary("mul", k, b)), "", base, factor, addend)


def _scaled(factor: Any, value: Any) -> Any:
    return map_leaves(lambda _, k, a: binary("mul", k, _splat(a)), "", factor, value)


def _polynomial(c: tuple[float, ...], z: Any) -> Any:
    return reduce(lambda total, term: _add_scaled(term, z, total), reversed(c))


def _with_member(members: Any, index: Any, value: Any) -> Any:
    if isinstance(index, Value):
        raise UnknownIndexError
    changed = list(members)
    changed[index] = value
    return members._make(changed) if hasattr(members, "_fields") else tuple(changed)


def _blank(kind: Any) -> Any:
    return kind(*map(_blank, field_kinds(kind).values())) if is_record(kind) else 0.0


def _row(buffer: Array, index: Any) -> Pointer:
    return buffer.start + binary("mul", index, buffer.strides[0])


def _load(like: Any, buffer: Any, index: Any) -> Any:
    if not isinstance(buffer, Array):  # A record that is known stands in for its buffer.
        return buffer
    start = _row(buffer, index)
    places = count()
    return map_leaves(lambda *_: (start + next(places)).read(), "", _blank(like) if is_record(like) else like)


def _store(value: Any, buffer: Array, index: Any) -> None:
    start = _row(buffer, index)
    places = count()
    map_leaves(lambda _, leaf: (start + next(places)).write(leaf), "", value)


def _rounded(name: str) -> Callable[[Any], Any]:
    return partial(libm, name, fold=getattr(np, name))


_PRIMITIVES: dict[Any, Callable[..., Any]] = {
    abs: absolute,
    len: lambda sized: sized.shape[0] if isinstance(sized, Array) else len(sized),
    float: _splat,
    int: partial(cast, INT),
    min: partial(_pick, "min", "lt"),
    max: partial(_pick, "max", "gt"),
    math.ceil: lambda x: cast(INT, _rounded("ceil")(x)),
    math.floor: lambda x: cast(INT, _rounded("floor")(x)),
    math.isfinite: lambda x: binary("lt", absolute(x), math.inf),
    math.sqrt: _rounded("sqrt"),
    tuple_setitem: _with_member,
    lanes.add_scaled: _add_scaled,
    lanes.any_of: lambda mask: mask,
    lanes.ceil: _rounded("ceil"),
    lanes.copysign: _rounded("copysign"),
    lanes.floor: _rounded("floor"),
    lanes.lane: lambda value, _index: value,
    lanes.lane_numbers: lambda: 0.0,
    lanes.libm_cos: partial(libm, "cos"),
    lanes.libm_exp: partial(libm, "exp"),
    lanes.libm_sin: partial(libm, "sin"),
    lanes.maximum: lambda a, b: _pick("max", "gt", _splat(a), _splat(b)),
    lanes.minimum: lambda a, b: _pick("min", "lt", _splat(a), _splat(b)),
    lanes.rarely: lambda mask: mask,
    lanes.scaled: _scaled,
    lanes.splat: _splat,
    lanes.sqrt: _rounded("sqrt"),
    lanes.where: _where,
    series.polynomial: _polynomial,
    memory.at_most: lambda _leaves, value: value,
    memory.load: _load,
    memory.store: _store,
    buffers.array_at: array_at,
    buffers.get: lambda buffer, index: (buffer + index).read(),
    buffers.put: lambda buffer, index, value: (buffer + index).write(value),
    run_routine: lambda table, *arguments: table.run(*arguments),
    elementary.power: partial(libm, "pow"),
    **{getattr(elementary, name): partial(libm, name) for name in _ELEMENTARY.split()},
}
primitive_for = _PRIMITIVES.get
