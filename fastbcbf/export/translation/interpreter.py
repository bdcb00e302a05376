"""Running a kernel's syntax tree, so that its branches and loops can depend on values that only the C code knows.

A function is pasted into its caller if Numba would paste it, and is else a C function. Each has one exit: a `return`
within a loop sets a flag and breaks.
"""

import ast
import builtins
import inspect
import textwrap
from collections.abc import Callable, Sequence
from functools import cache, partial
from types import FunctionType
from typing import Any, NamedTuple

from fastbcbf.export.translation import control
from fastbcbf.export.translation.memory import Array, Pointer, member
from fastbcbf.export.translation.primitives import SIZES, UnknownIndexError, primitive_for
from fastbcbf.export.translation.values import FLAG, INT, Statement, Value, binary, block, cast, negated, negative, unit
from fastbcbf.kernels import closures, trig

_OPERATORS: dict[Any, str] = {
    **{ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "truediv", ast.FloorDiv: "floordiv", ast.Mod: "mod"},
    **{ast.Lt: "lt", ast.LtE: "le", ast.Gt: "gt", ast.GtE: "ge", ast.Eq: "eq", ast.NotEq: "ne"},
    **{ast.BitAnd: "and", ast.BitOr: "or", ast.Pow: "pow"},
}
_NOTED = 6  # A comment names each function that has so many statements.
_NOT_PASTED = {trig.atan, trig.sincos, trig.tan, trig.wide_sincos, trig._widened}  # They are long, and used often.
_JUMPED = object()  # How a block ends that has left by `break` or `continue`.


class _Returned(NamedTuple):
    value: Any


def global_value(module: str, name: str, value: Any) -> Any:
    """What a kernel's global name stands for in the C code."""
    return SIZES.get(name, unit().precision.constants.get(f"{module}.{name}", value))


def with_globals(function: Any, **names: Any) -> Any:
    """A copy of a plain function for Python to run, in which some global names have other values."""
    return FunctionType(function.__code__, function.__globals__ | names, closure=function.__closure__)


@cache
def _tree(function: FunctionType) -> Any:
    return ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]


def call(function: Any, *arguments: Any) -> Any:
    """Translate a call of a kernel, of a piece of one, or of a plain function that is written like one."""
    if function is closures.call_at:  # In C the address is the function itself.
        return call(arguments[0], *arguments[1])
    if primitive := primitive_for(function):
        return primitive(*arguments)
    source = getattr(function, "py_func", function)
    if not isinstance(source, FunctionType):
        return function(*arguments)
    given = inspect.signature(source).bind(*arguments)
    given.apply_defaults()
    names = list(given.arguments)
    place = f"{source.__module__.removeprefix('fastbcbf.')}.{source.__name__}"

    def run(*values: Any) -> Any:
        return _Frame(function, source, dict(zip(names, values, strict=True))).result()

    is_pasted = source is function or (function.targetoptions.get("forceinline") and function not in _NOT_PASTED)
    if not is_pasted and any(isinstance(leaf, Value | Pointer) for leaf in control.leaves(arguments)):
        return control.subroutine(source.__name__.strip("_"), place, run, given.arguments)
    own = unit()
    outer = own.origin
    if sum(isinstance(node, ast.stmt) for node in ast.walk(_tree(source))) > _NOTED:
        own.origin = place
    try:
        return run(*given.arguments.values())
    finally:
        own.origin = outer


def _holds(statements: Sequence[ast.AST], kinds: Any, *, in_loops: bool = True) -> bool:
    return any(
        isinstance(node, kinds)
        or (
            (in_loops or not isinstance(node, ast.For | ast.While))
            and _holds(list(ast.iter_child_nodes(node)), kinds, in_loops=in_loops)
        )
        for node in statements
    )


class _Frame:
    """One call. A block's methods give None if it runs to its end, and else `_JUMPED` or what it has `_Returned`."""

    def __init__(self, function: Any, source: FunctionType, arguments: dict[str, Any]) -> None:
        self._function = function
        self._source = source
        self._locals = arguments
        self._loops: list[dict[str, Any]] = []  # The variables of each open loop.
        self._early: Any = None  # The variables for a return from within a loop: a flag, and the result.
        self._early_declarations: list[Statement] = []

    def result(self) -> Any:
        end = self._run(_tree(self._source).body)
        return end.value if end else None

    def _unsupported(self, node: Any) -> NotImplementedError:
        return NotImplementedError(f"{self._source.__qualname__} has no translation to C, at `{ast.unparse(node)}`.")

    def _look_up(self, name: str) -> Any:
        source = self._source
        if name in self._locals or name in source.__code__.co_varnames:
            return self._locals[name]
        if name in source.__code__.co_freevars:
            return (source.__closure__ or ())[source.__code__.co_freevars.index(name)].cell_contents
        if name in source.__globals__:
            return global_value(source.__module__, name, source.__globals__[name])
        return getattr(builtins, name)

    def _values(self, nodes: Sequence[ast.expr]) -> tuple[Any, ...]:
        values: list[Any] = []
        for node in nodes:
            values += self._value(node.value) if isinstance(node, ast.Starred) else [self._value(node)]
        return tuple(values)

    def _either(self, condition: Any, chosen: Callable[[], Any], other: Callable[[], Any]) -> Any:
        if not isinstance(condition, Value):
            return chosen() if condition else other()
        return (control.branch(condition, [lambda: {"t": chosen()}, lambda: {"t": other()}]) or {})["t"]

    def _short_circuit(self, is_and: bool, nodes: Sequence[ast.expr]) -> Any:
        first = self._value(nodes[0])
        if isinstance(first, Value):
            first = cast(FLAG, first)
        if len(nodes) == 1:
            return first
        rest = partial(self._short_circuit, is_and, nodes[1:])
        return self._either(first, rest, lambda: False) if is_and else self._either(first, lambda: True, rest)

    def _value(self, node: ast.expr | None) -> Any:
        match node:
            case None:
                return None
            case ast.Constant(value):
                return value
            case ast.Name(name):
                return self._look_up(name)
            case ast.Attribute(owner, name):
                return getattr(self._value(owner), name)
            case ast.Tuple(members):
                return self._values(members)
            case ast.Slice(lower, upper, step):
                return slice(*map(self._value, (lower, upper, step)))
            case ast.Subscript(owner, key):
                return _subscript(self._value(owner), self._value(key))
            case ast.BinOp(left, sign, right) | ast.Compare(left, [sign], [right]) if type(sign) in _OPERATORS:
                return binary(_OPERATORS[type(sign)], self._value(left), self._value(right))
            case ast.UnaryOp(ast.USub(), operand):
                return negative(self._value(operand))
            case ast.UnaryOp(ast.Not() | ast.Invert(), operand):
                return negated(self._value(operand))
            case ast.BoolOp(sign, operands):
                return self._short_circuit(isinstance(sign, ast.And), operands)
            case ast.IfExp(test, chosen, other):
                return self._either(self._value(test), partial(self._value, chosen), partial(self._value, other))
            case ast.Call(function, arguments, []):
                return call(self._value(function), *self._values(arguments))
            case ast.Call(function, arguments, keywords) if isinstance(record := self._value(function), type):
                return record(*self._values(arguments), **{str(each.arg): self._value(each.value) for each in keywords})
        raise self._unsupported(node)

    def _bind(self, target: ast.expr, value: Any) -> None:
        match target:
            case ast.Name(name):
                self._locals[name] = control.named(name, value)
            case ast.Tuple(members):
                for each, part in zip(members, value, strict=True):
                    self._bind(each, part)
            case ast.Subscript(owner, key) if isinstance(place := member(*self._values([owner, key])), Pointer):
                place.write(value)
            case _:
                raise self._unsupported(target)

    def _run(self, statements: Sequence[ast.stmt]) -> Any:
        for index, node in enumerate(statements):
            end = None
            match node:
                case ast.Expr(value):
                    self._value(value)
                case ast.Assign(targets, value):
                    result = self._value(value)
                    for target in targets:
                        self._bind(target, result)
                case ast.AugAssign(target, sign, value):
                    self._bind(target, binary(_OPERATORS[type(sign)], self._value(target), self._value(value)))
                case ast.If(test, body, orelse):
                    if not self._loops and _holds([node], ast.Return):
                        rest = statements[index + 1 :]
                        return self._if(self._value(test), [*body, *rest], [*orelse, *rest], ends=True)
                    end = self._if(self._value(test), body, orelse, ends=False)
                case ast.For(orelse=[]) | ast.While(orelse=[]):
                    self._loop(node)
                    if self._early and _holds([node], ast.Return):
                        return self._after_early_return(node, statements[index + 1 :])
                case ast.Break() | ast.Continue():
                    end = self._jump("break" if isinstance(node, ast.Break) else "continue")
                case ast.Return(value):
                    end = self._return(self._value(value))
                case _:
                    raise self._unsupported(node)
            if end:
                return end
        return None

    def _if(self, condition: Any, body: Sequence[ast.stmt], orelse: Sequence[ast.stmt], *, ends: bool) -> Any:
        """If it `ends` the function, only its result is needed afterwards."""
        if not isinstance(condition, Value):
            return self._run(body if condition else orelse)
        before = self._locals

        def arm(statements: Sequence[ast.stmt]) -> dict[str, Any] | None:
            self._locals = dict(before)
            end = self._run(statements)
            if ends:
                return {"result": end.value if end else None}
            return None if end else self._locals

        after = control.branch(condition, [partial(arm, body), partial(arm, orelse)])
        if after is None:
            return _JUMPED
        self._locals = after
        return _Returned(after["result"]) if ends else None

    def _carry(self) -> None:
        """Bring the innermost loop's variables up to date."""
        carried = self._loops[-1]
        control.assign(tuple(carried.values()), tuple(self._locals[name] for name in carried))

    def _jump(self, word: str) -> Any:
        self._carry()
        control.jump(word)
        return _JUMPED

    def _return(self, value: Any) -> Any:
        if not self._loops:
            return _Returned(value)
        if not self._early:
            flag = control.variables("returned", True, self._early_declarations)
            self._early = flag, control.variables("result", value, self._early_declarations)
        control.assign(self._early, (True, value))
        control.jump("break")
        return _JUMPED

    def _after_early_return(self, loop: Any, rest: Sequence[ast.stmt]) -> Any:
        returned, result = self._early
        if self._loops:
            control.jump("break", returned)
            return self._run(rest)
        self._early = None
        if isinstance(loop, ast.While) and not rest:
            return _Returned(result)
        return _Returned(self._either(returned, lambda: result, lambda: (self._run(rest) or _Returned(None)).value))

    def _loop(self, node: Any) -> None:
        if isinstance(node, ast.While):
            self._c_loop(node, 0, self._most_passes("while"), 1, None)
            return
        match node.iter:
            case ast.Call(ast.Name("range"), arguments):
                ends = self._values(arguments)
            case _:
                self._unroll(node, self._value(node.iter))
                return
        start, stop, step = (0, ends[0], 1) if len(ends) == 1 else (*ends, 1)[:3]
        if isinstance(start, Value) or isinstance(stop, Value):
            self._c_loop(node, start, stop, step, self._most_passes("for"))
            return
        passes = range(start, stop, step)
        if len(passes) <= 1 and not self._jumps(node):
            self._unroll(node, passes)
            return
        before = dict(self._locals)
        try:
            self._c_loop(node, start, stop, step, None)
        except UnknownIndexError:
            if self._jumps(node):
                raise
            self._locals = before
            self._unroll(node, passes)

    def _most_passes(self, word: str) -> int:
        bounds = unit().loop_bounds.get(self._function, {})
        if word not in bounds:
            raise NotImplementedError(f"The {word} loop of {self._source.__qualname__} needs a bound, to be exported.")
        return bounds[word]

    def _jumps(self, loop: Any) -> bool:
        return _holds(loop.body, ast.Return) or _holds(loop.body, ast.Break | ast.Continue, in_loops=False)

    def _unroll(self, node: ast.For, members: Any) -> None:
        if self._jumps(node):
            raise self._unsupported(node)
        for each in members:
            self._bind(node.target, each)
            self._run(node.body)

    def _c_loop(self, node: Any, start: Any, stop: Any, step: int, most: int | None) -> None:
        stored = [each.id for each in ast.walk(node) if isinstance(each, ast.Name) and isinstance(each.ctx, ast.Store)]
        changing = [name for name in self._locals if name in stored and name != "_"]
        carried = {name: control.variables(name, self._locals[name]) for name in changing}
        around = self._locals | carried
        self._locals = dict(around)
        counter = Value(INT, name="pass" if isinstance(node, ast.While) else node.target.id.strip("_") or "pass")
        self._loops.append(carried)
        try:
            with block() as body:
                if isinstance(node, ast.While):
                    control.jump("break", negated(self._value(node.test)))
                else:
                    self._bind(node.target, counter)
                if not self._run(node.body):
                    self._carry()
        finally:
            self._loops.pop()
        self._locals = around
        if not self._loops:
            unit().block.extend(self._early_declarations)
            self._early_declarations = []
        control.counted_loop(counter, start, stop, step, most, body)


def _subscript(owner: Any, key: Any) -> Any:
    if isinstance(owner, Array):
        part = member(owner, key)
        return part.read() if isinstance(part, Pointer) else part
    if isinstance(key, Value):
        raise UnknownIndexError
    return owner[key]
