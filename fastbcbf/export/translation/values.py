"""Values that only the C code will know, and the statements that operations on them add to it.

Known numbers stay Python's own, and are combined in double precision. Nothing is reordered or simplified in a way that
changes a result, so `0.0 * x` remains a test for a finite x.
"""

import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from fastbcbf.export.translation.precision import Precision

REAL = "real"
INT = "int"
FLAG = "flag"
POINTER = "pointer"

# How tightly an expression binds. In a form, `{0:7}` puts operand 0 in parentheses unless it binds at least so tightly.
CHOICE = 1
LOGIC = 3
COMPARISON = 5
SUM = 6
PRODUCT = 7
UNARY = 8
ATOM = 9


class Value:
    """An expression, as a `form` over its `operands`. One without a form is a variable or a parameter."""

    __array_ufunc__ = None  # NumPy's numbers then leave an operation to this class.

    def __init__(
        self, kind: str, form: str = "", operands: Sequence[Any] = (), binding: int = ATOM, name: str = ""
    ) -> None:
        self.kind = kind
        self.form = form
        self.operands = tuple(operands)
        self.binding = binding
        self.name = name

    def __repr__(self) -> str:
        return self.kind

    def __bool__(self) -> bool:
        raise TypeError("Only the C code will know this value.")


class Literal(Value):
    """A known number that passes for an unknown one."""

    def __init__(self, number: Any) -> None:
        super().__init__(FLAG if kind_of(number) == FLAG else REAL)
        self.number = cast(self.kind, number)


@dataclass(eq=False)
class Statement:
    """A line of C, or the head of a block. Without a `form` it defines its `target`."""

    form: str = ""
    operands: tuple[Any, ...] = ()
    target: Value | None = None  # It is dropped unless this is used,
    has_effect: bool = False  # or it has an effect.
    body: list["Statement"] | None = None
    otherwise: list["Statement"] = field(default_factory=list)
    origin: str = ""


@dataclass
class Unit:
    """The C file that is being written."""

    prefix: str
    precision: Precision
    loop_bounds: Mapping[Any, Mapping[str, int]]  # By kernel: the most passes of its "for" and "while" loops.
    functions: dict[Any, Any] = field(default_factory=dict)
    block: list[Statement] = field(default_factory=list)
    known: dict[Any, Value] = field(default_factory=dict)  # The expressions that are in scope.
    origin: str = ""  # The Python function that is being translated.

    @contextmanager
    def writing(self) -> Iterator[None]:
        token = _unit.set(self)
        try:
            with np.errstate(all="ignore"):
                yield
        finally:
            _unit.reset(token)


_unit: ContextVar[Unit] = ContextVar("export")
unit = _unit.get


def add(statement: Statement) -> None:
    statement.origin = unit().origin
    unit().block.append(statement)


@contextmanager
def block(*, inherits: bool = True) -> Iterator[list[Statement]]:
    """Collect statements in a scope of their own."""
    own = unit()
    outer = own.block, own.known
    own.block = []
    own.known = dict(own.known) if inherits else {}
    try:
        yield own.block
    finally:
        own.block, own.known = outer


def define(kind: str, form: str, operands: Sequence[Any], binding: int = ATOM, *, shared: bool = True) -> Any:
    """A new constant. It is not `shared` with equal expressions if it reads what may change."""
    plain = [each.number if isinstance(each, Literal) else each for each in operands]
    key = form, *(id(each) if isinstance(each, Value) else repr(each) for each in plain)
    if shared and key in unit().known:
        return unit().known[key]
    value = Value(kind, form, operands, binding)
    add(Statement(operands=value.operands, target=value))
    if shared:
        unit().known[key] = value
    return value


def kind_of(value: Any) -> str | None:
    if isinstance(value, Value):
        return value.kind
    if isinstance(value, bool | np.bool_):
        return FLAG
    if isinstance(value, int | np.integer):
        return INT
    return REAL if isinstance(value, float) else None


def common_kind(*values: Any) -> str:
    kinds = set(map(kind_of, values))
    return next(kind for kind in (POINTER, REAL, INT, FLAG) if kind in kinds)


def cast(kind: str, value: Any) -> Any:
    if not isinstance(value, Value):
        return {REAL: np.float64, INT: int, FLAG: np.bool_}[kind](value)
    if value.kind == kind or (value.kind, kind) == (FLAG, INT):
        return value
    if kind == FLAG:
        return binary("ne", value, 0)
    return define(kind, f"({unit().precision.real if kind == REAL else 'int'}){{0:9}}", [value], UNARY)


_ARITHMETIC = {"add": "+", "sub": "-", "mul": "*", "truediv": "/", "floordiv": "/", "mod": "%"}
_COMPARISONS = {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "==", "ne": "!="}
_LOGIC = {"and": "&&", "or": "||"}


def _is(value: Any, number: int) -> bool:
    return not isinstance(value, Value) and value == number


def _logic(name: str, a: Any, b: Any) -> Any:
    for known, other in ((a, b), (b, a)):
        if not isinstance(known, Value):
            return other if bool(known) == (name == "and") else known
    if a is b:
        return a
    sign = _LOGIC[name]
    chained = sign in a.form and a.binding == LOGIC
    return define(FLAG, f"{{0:{LOGIC if chained else COMPARISON}}} {sign} {{1:{COMPARISON}}}", [a, b], LOGIC)


def binary(name: str, a: Any, b: Any) -> Any:
    """The operation of this name in `operator`. Unknown integers are divided as in C, so must not be negative."""
    function = getattr(operator, f"__{name}__")
    if kind_of(a) is None or kind_of(b) is None:
        return function(a, b)
    kind = REAL if name == "truediv" else common_kind(a, b)
    if kind == FLAG and name not in _LOGIC:
        kind = INT
    a = cast(kind, a)
    b = cast(kind, b)
    if not isinstance(a, Value) and not isinstance(b, Value):
        return function(a, b)
    if name in _LOGIC and kind == FLAG:
        return _logic(name, a, b)
    if name in _COMPARISONS:
        return define(FLAG, f"{{0:{SUM}}} {_COMPARISONS[name]} {{1:{SUM}}}", [a, b], COMPARISON)
    if name == "mul" and not isinstance(a, Value) and abs(a) == 1:
        return b if a == 1 else negative(b)
    if (name in ("mul", "truediv") and _is(b, 1)) or (kind == INT and name in ("add", "sub") and _is(b, 0)):
        return a
    if kind == INT and name == "add" and _is(a, 0):
        return b
    if name not in _ARITHMETIC or (kind == REAL and name in ("floordiv", "mod")):
        raise NotImplementedError(f"{name} of {kind} values has no translation.")
    binding = SUM if name in ("add", "sub") else PRODUCT
    return define(kind, f"{{0:{binding}}} {_ARITHMETIC[name]} {{1:{binding + 1}}}", [a, b], binding)


def negative(value: Any) -> Any:
    return define(value.kind, "-{0:9}", [value], UNARY) if isinstance(value, Value) else -value


def negated(value: Any) -> Any:
    return define(FLAG, "!{0:9}", [cast(FLAG, value)], UNARY) if isinstance(value, Value) else np.bool_(not value)


def select(condition: Any, chosen: Any, other: Any) -> Any:
    kind = common_kind(chosen, other)
    chosen = cast(kind, chosen)
    other = cast(kind, other)
    if not isinstance(condition, Value) or chosen is other:
        return chosen if chosen is other or condition else other
    return define(kind, "{0:5} ? {1:5} : {2:5}", [condition, chosen, other], CHOICE)


def libm(name: str, *arguments: Any, fold: Callable[..., Any] | None = None) -> Any:
    """A function of math.h. `fold` is the same for known numbers."""
    numbers = [cast(REAL, each) for each in arguments]
    if fold and not any(isinstance(each, Value) for each in numbers):
        return fold(*numbers)
    return define(REAL, call_form(name + unit().precision.suffix, len(numbers)), numbers)


def call_form(function: str, count: int) -> str:
    return f"{function}({', '.join(f'{{{index}}}' for index in range(count))})"


def absolute(value: Any) -> Any:
    if kind_of(value) == INT:
        return select(binary("lt", value, 0), negative(value), value)
    return libm("fabs", value, fold=np.abs)


def _define_operators() -> None:
    """For generated routines, which Python runs as they are."""
    methods: dict[str, Callable[..., Any]] = {"neg": negative, "invert": negated, "abs": absolute}
    for name in (*_ARITHMETIC, *_COMPARISONS, *_LOGIC):
        methods[name] = partial(binary, name)
        methods[f"r{name}"] = lambda right, left, name=name: binary(name, left, right)
    for name, method in methods.items():
        setattr(Value, f"__{name}__", lambda *operands, method=method: method(*operands))


_define_operators()
