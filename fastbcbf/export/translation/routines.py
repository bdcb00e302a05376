"""A filter's routines as C functions: Python runs their forms with `Value` in place of `tracing.Traced`.

Constants are `Literal`, so the forms know no more of them than they do when they are traced for LLVM.
"""

import builtins
import inspect
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from functools import partial
from importlib import import_module
from types import ModuleType, SimpleNamespace
from typing import Any

from fastbcbf.design.filters.compiled.routine import Routine
from fastbcbf.export.translation import control
from fastbcbf.export.translation.interpreter import call, global_value
from fastbcbf.export.translation.memory import Buffer, Pointer, pointer_in
from fastbcbf.export.translation.values import INT, Literal, Value, binary, block, select
from fastbcbf.kernels import tracing

_FORMS = Routine.__module__.rpartition(".")[0]


def _opaque(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_opaque, value))
    return value if isinstance(value, Value) else Literal(value)


def _emit(function: Any, *operands: Any) -> Any:
    return _opaque(call(function, *operands))


@contextmanager
def _loop(count: int, carried: list[Any]) -> Iterator[Callable[[Sequence[Any]], Any]]:
    variables = control.variables("carried", _opaque(tuple(carried)))
    counter = Value(INT, name="stage")

    def pick(values: Sequence[Any]) -> Any:
        chosen = values[0]
        for index, value in enumerate(values[1:], 1):
            if value is not values[index - 1]:
                chosen = select(binary("ge", counter, index), value, chosen)
        return _opaque(chosen)

    with block() as body:
        carried[:] = variables
        yield pick
        control.assign(variables, tuple(carried))
    control.counted_loop(counter, 0, count, 1, None, body)
    carried[:] = variables


def _in_c(member: Any) -> Any:
    """What stands for a member of `tracing`."""
    if isinstance(member, partial) and member.func is tracing.emit:
        return partial(_emit, *member.args)
    if callable(member):
        return {tracing.emit: _emit, tracing.splat: _opaque, tracing.loop: _loop}.get(member, member)
    return member


class RoutineTable:
    """It takes the place of the table from `link`."""

    def __init__(self, routines: Mapping[str, Routine], order: Sequence[str]) -> None:
        self._routines = routines
        self._order = order
        self._modules: dict[str, Any] = {
            tracing.__name__: SimpleNamespace(**{name: _in_c(member) for name, member in vars(tracing).items()})
        }

    def _import(self, name: str, *arguments: Any) -> Any:
        """A module of forms is run anew, so that its imports from `tracing` give those for C."""
        if name not in self._modules and not name.startswith(f"{_FORMS}."):
            return builtins.__import__(name, *arguments)
        if name not in self._modules:
            names = vars(module := ModuleType(name))
            names["__builtins__"] = vars(builtins) | {"__import__": self._import}
            exec(inspect.getsource(import_module(name)), names)
            names |= {key: global_value(name, key, value) for key, value in names.items()}
            self._modules[name] = module
        return self._modules[name]

    def run(self, index: int, *arguments: Any) -> None:
        name = self._order[index]
        routine = self._routines[name]

        def body(x: Any, q: Any, u: Any, out: Any, dt: Any) -> None:
            forms = self._import(f"{_FORMS}.{routine.module}")
            names = {key: _in_c(member) for key, member in tracing.NAMES.items()}
            exec(routine.function, names)
            buffers: list[Any] = [Buffer(each) for each in (x, q, u, out)]
            given = tracing.TracedArguments(*buffers, _opaque(routine.constants), dt)  # type: ignore[call-arg]
            getattr(forms, routine.form)(forms.Sizes(*routine.sizes), names["function"], given)

        # As parameters, so that one function serves all callers.
        passed = [pointer_in(each.as_value()) if isinstance(each, Pointer) else each for each in arguments]
        remark = f"The routine {name}: {routine.module}.{routine.form} around the design's equations."
        control.subroutine(
            f"routine_{name}", remark, body, dict(zip(("x", "q", "u", "result", "dt"), passed, strict=True))
        )
