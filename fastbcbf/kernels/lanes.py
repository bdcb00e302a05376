"""`Lanes`: a Numba type that holds one float64 for each of `WIDTH` cases, and is an LLVM vector underneath.

Arithmetic on `Lanes` reads like scalar code and is vector code on every CPU, with no loop for the compiler to
vectorise or fail to. Comparisons give a `Mask`, which `where` selects by and `any_of` branches on. Plain numbers mix
with lanes freely. No operation lets one lane's value reach another lane, so a case's result does not depend on its
neighbours, provided that code under `if any_of(mask)` changes only the lanes of that mask.
"""

import operator
from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, ClassVar

from llvmlite import ir
from numba import config, types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.core.typing.templates import AbstractTemplate, infer_global, signature
from numba.extending import intrinsic, lower_builtin, models, register_model

# One register of AVX-512 or of AVX2. With two, the flow spills registers and more often waits for its slowest lane.
WIDTH = 8 if "+avx512f" in (get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES) else 4
VECTOR = ir.VectorType(ir.DoubleType(), WIDTH)
_BITS = ir.VectorType(ir.IntType(1), WIDTH)

if TYPE_CHECKING:
    from numpy import bool_, float64
    from numpy.typing import NDArray

    Lanes = NDArray[float64]
    Mask = NDArray[bool_]
else:
    Lanes = Mask = Any


class _LanesType(types.Type):
    """Numba's view of `Lanes` and `Mask`."""


LANES = _LanesType("Lanes")
MASK = _LanesType("Mask")


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, VECTOR if numba_type == LANES else _BITS)


def _is_numeric(numba_type: Any) -> bool:
    return numba_type == LANES or isinstance(numba_type, types.Integer | types.Float)


def repeat(builder: Any, value: Any) -> Any:
    """An LLVM vector with `value` in every lane."""
    vector = ir.VectorType(value.type, WIDTH)(ir.Undefined)
    first = builder.insert_element(vector, value, cgutils.int32_t(0))
    return builder.shuffle_vector(first, vector, ir.VectorType(cgutils.int32_t, WIDTH)(None))


def _widen(context: Any, builder: Any, numba_type: Any, value: Any) -> Any:
    """The LLVM vector for a value, which a plain number or truth value fills whole."""
    if isinstance(numba_type, _LanesType):
        return value
    if isinstance(numba_type, types.Boolean):
        return repeat(builder, value)
    return repeat(builder, context.cast(builder, value, numba_type, types.float64))


def _lowering(emit: Callable[..., Any]) -> Callable[..., Any]:
    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return emit(builder, *(_widen(context, builder, *pair) for pair in zip(sig.args, values, strict=True)))

    return lower


def _define(function: Any, arity: int, operand: Any, result: Any, emit: Callable[..., Any]) -> None:
    """Teach Numba an operator or a built-in function for lanes."""

    class Typing(AbstractTemplate):
        metadata: ClassVar = {"target": "cpu"}  # Numba then tries it before its many generic ones.

        def generic(self, arguments: Any, _keywords: Any) -> Any:
            fits = all(kind == operand or (operand == LANES and _is_numeric(kind)) for kind in arguments)
            if len(arguments) == arity and operand in arguments and fits:
                return signature(result, *map(types.unliteral, arguments))
            return None

    infer_global(function)(Typing)
    forms = [(_LanesType,) * arity]
    if arity == 2:
        forms += [(_LanesType, types.Number), (types.Number, _LanesType)]
    for form in forms:
        lower_builtin(function, *form)(_lowering(emit))


def _llvm(name: str) -> Callable[..., Any]:
    def emit(builder: Any, *values: Any) -> Any:
        kind = ir.FunctionType(VECTOR, [VECTOR] * len(values))
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), values)

    return emit


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=("contract",))


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: (builder.fcmp_unordered if symbol == "!=" else builder.fcmp_ordered)(symbol, a, b)


def _pick(symbol: str) -> Callable[..., Any]:
    # As in Python, min(a, b) and max(a, b) give `a` where either is NaN.
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, b, a), b, a)


def _define_operators() -> None:
    for name, instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
        for prefix in ("", "i"):
            _define(getattr(operator, prefix + name), 2, LANES, LANES, _arithmetic(instruction))
    for name, symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}.items():
        _define(getattr(operator, name), 2, LANES, MASK, _comparison(symbol))
    _define(operator.neg, 1, LANES, LANES, lambda builder, a: builder.fneg(a))
    _define(min, 2, LANES, LANES, _pick("<"))
    _define(abs, 1, LANES, LANES, _llvm("fabs"))
    for function in (operator.and_, operator.iand):
        _define(function, 2, MASK, MASK, lambda builder, a, b: builder.and_(a, b))
    for function in (operator.or_, operator.ior):
        _define(function, 2, MASK, MASK, lambda builder, a, b: builder.or_(a, b))
    _define(operator.invert, 1, MASK, MASK, lambda builder, a: builder.not_(a))


_define_operators()


def _unary(emit: Callable[..., Any]) -> Any:
    return intrinsic(lambda _typing, x: (LANES(x), _lowering(emit)) if _is_numeric(x) else None)


def _binary(emit: Callable[..., Any]) -> Any:
    def typed(_typing: Any, a: Any, b: Any) -> Any:
        return (LANES(a, b), _lowering(emit)) if _is_numeric(a) and _is_numeric(b) else None

    return intrinsic(typed)


splat = _unary(lambda _builder, x: x)
sqrt = _unary(_llvm("sqrt"))
floor = _unary(_llvm("floor"))
ceil = _unary(_llvm("ceil"))
copysign = _binary(_llvm("copysign"))
minimum = _binary(_pick("<"))
maximum = _binary(_pick(">"))
# These call the C library once for each lane: keep them out of hot loops.
libm_exp = _unary(_llvm("exp"))
libm_sin = _unary(_llvm("sin"))
libm_cos = _unary(_llvm("cos"))


def map_leaves(context: Any, builder: Any, emit: Callable[..., Any], kinds: Any, values: Any) -> Any:
    """Apply `emit` to the matching leaves of equally nested tuples. A plain number stands for every leaf."""
    shape = next((kind for kind in kinds if isinstance(kind, types.BaseTuple)), None)
    if shape is None:
        return emit(*(_widen(context, builder, *pair) for pair in zip(kinds, values, strict=True)))
    members = []
    for index in range(len(shape)):
        parts = [
            (kind[index], builder.extract_value(value, index)) if isinstance(kind, types.BaseTuple) else (kind, value)
            for kind, value in zip(kinds, values, strict=True)
        ]
        members.append(map_leaves(context, builder, emit, *zip(*parts, strict=True)))
    return context.make_tuple(builder, shape, members)


@intrinsic
def where(_typing: Any, mask: Any, chosen: Any, other: Any) -> Any:
    """Lane by lane, `chosen` where the mask holds and `other` elsewhere: numbers, lanes, masks or tuples of them."""

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return map_leaves(context, builder, builder.select, sig.args, values)

    result = next((kind for kind in (chosen, other) if kind == MASK or isinstance(kind, types.BaseTuple)), LANES)
    return (result(mask, chosen, other), lower) if mask == MASK else None


@intrinsic
def add_scaled(_typing: Any, base: Any, factor: Any, addend: Any) -> Any:
    """`base + factor * addend`, leaf by leaf, for lanes or nested tuples of lanes."""

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return map_leaves(context, builder, lambda a, k, b: _llvm("fmuladd")(builder, k, b, a), sig.args, values)

    return base(base, factor, addend), lower


@intrinsic
def scaled(_typing: Any, factor: Any, value: Any) -> Any:
    """`factor * value`, leaf by leaf."""

    def lower(context: Any, builder: Any, sig: Any, values: Any) -> Any:
        return map_leaves(context, builder, partial(_arithmetic("fmul"), builder), sig.args, values)

    return value(factor, value), lower


def _any(builder: Any, mask: Any) -> Any:
    packed = builder.bitcast(mask, ir.IntType(WIDTH))
    return builder.icmp_unsigned("!=", packed, packed.type(0))


@intrinsic
def any_of(_typing: Any, mask: Any) -> Any:
    """Whether the mask holds in some lane."""
    return (types.boolean(mask), _lowering(_any)) if mask == MASK else None


@intrinsic
def rarely(_typing: Any, mask: Any) -> Any:
    """`any_of`, with a hint that it is seldom true, which keeps the registers for the common path."""

    def emit(builder: Any, bits: Any) -> Any:
        kind = ir.FunctionType(cgutils.bool_t, [cgutils.bool_t] * 2)
        expect = cgutils.get_or_insert_function(builder.module, kind, "llvm.expect.i1")
        return builder.call(expect, [_any(builder, bits), cgutils.false_bit])

    return (types.boolean(mask), _lowering(emit)) if mask == MASK else None


@intrinsic
def lane(_typing: Any, vector: Any, index: Any) -> Any:
    """One lane of `Lanes` as a float, or of a `Mask` as a bool."""

    def lower(_context: Any, builder: Any, _sig: Any, values: Any) -> Any:
        if vector == LANES:
            return builder.extract_element(*values)
        packed = builder.zext(builder.bitcast(values[0], ir.IntType(WIDTH)), values[1].type)
        return builder.trunc(builder.lshr(packed, values[1]), cgutils.bool_t)

    return (types.float64 if vector == LANES else types.boolean)(vector, types.intp), lower


@intrinsic
def lane_numbers(_typing: Any) -> Any:
    """0, 1, ... WIDTH - 1. With `where(lane_numbers() == i, value, lanes)` it sets one lane."""
    return LANES(), lambda *_: VECTOR([float(index) for index in range(WIDTH)])
