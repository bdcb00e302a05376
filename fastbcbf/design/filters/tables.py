"""States, inputs, times and parameters as the arrays that kernels take, and as the columns of tables."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias, Union

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.design.system import System
from fastbcbf.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

States: TypeAlias = Union[ArrayLike, "pd.DataFrame"]
BySymbol: TypeAlias = Mapping[sp.Symbol | str, ArrayLike]
Desired: TypeAlias = arguments.Expressions | Sequence[Sequence[float]] | Callable[[float, Floats], ArrayLike]
# Where a column of a table of parameters comes from: a name among the given columns, or a number for all rows.
Source: TypeAlias = str | float

# The columns that tables have beside the states and the inputs.
_RESERVED = (
    *("run", "t", "h", "h_b", "feasible", "margin", "safe", "min_h", "first_unsafe_time", "infeasible_steps", "steps"),
    *("in_safe", "in_backup", "in_unsaturated", "in_invariant", "reach_time"),
    *("least_constraint", "guarded", "guarded_steps", "held_margin", "intervention"),
)


def input_names(system: System) -> list[str]:
    return [f"u{j + 1}" for j in range(system.g.cols)]


def state_names(system: System) -> list[str]:
    """The states' columns in tables. A state whose name is taken gets the prefix `state_`."""
    names = [state.name for state in system.states]
    for index, name in enumerate(names):
        if name in (*_RESERVED, *input_names(system)):
            while name in names:
                name = f"state_{name}"
            names[index] = name
    return names


def state_rows(system: System, name: str, value: Any, *, copy: bool = True) -> tuple[Floats, bool]:
    """States as an array (N, n), and whether a single one was given. A DataFrame is read by its column names."""
    n = len(system.states)
    if hasattr(value, "columns"):
        if missing := [column for column in state_names(system) if column not in value.columns]:
            raise InputError(f"{name} has no column {missing[0]!r}. A DataFrame needs one for each state.")
        value = value[state_names(system)]
    x = arguments.numbers(name, value, copy=copy)
    if x.ndim < 2 and x.size == n:
        return x.reshape(1, n), True
    if x.ndim != 2 or x.shape[1] != n:
        raise InputError(f"{name} has shape {x.shape}, but must have shape ({n},) for one state or (N, {n}) for N.")
    return x, False


def input_rows(system: System, name: str, value: Any, count: int, *, finite: bool = True) -> Floats:
    """Inputs as an array (count, m), or as one row that serves all."""
    m = system.g.cols
    u = arguments.numbers(name, value, finite=finite, copy=False)
    is_table = u.shape == (count, m)
    is_row_or_column = u.ndim < 2 and u.size == count * m and 1 in (count, m)
    if is_table or is_row_or_column:
        return u.reshape(count, m)
    if u.shape not in ((), (m,), (1, m)):
        raise InputError(f"{name} has shape {u.shape}, but must have shape ({m},) or, state by state, ({count}, {m}).")
    return np.full((1, m), u)


def _column(name: str, value: Any, count: int) -> Floats:
    column = arguments.numbers(name, value)
    if column.shape not in ((), (1,), (count,)):
        raise InputError(f"{name} has shape {column.shape}, but must be a number, or one for each state: ({count},).")
    return column.reshape(-1)


def time_rows(value: Any, count: int) -> Floats:
    return _column("t", value, count).reshape(-1, 1)


def given_parameters(system: System, given: Any, count: int) -> dict[str, Floats]:
    """By name, each with `count` values or one."""
    if not isinstance(given, Mapping | None):
        raise InputError(f"parameters is {given!r}, but must map symbols or their names to values.")
    return {
        parameter_name(system, key): _column(f"parameters[{str(key)!r}]", value, count)
        for key, value in (given or {}).items()
    }


def source_table(sources: Sequence[Source], columns: Mapping[str, Floats], count: int) -> Floats:
    """A table of `count` rows, with a column for each source."""
    table = np.empty((count, len(sources)))
    for column, source in zip(table.T, sources, strict=True):
        column[:] = columns[source] if isinstance(source, str) else source
    return table


def parameter_sources(system: System, known: Collection[str]) -> list[Source]:
    """The parameters in their order. Those that are not `known` are nominal."""
    return [symbol.name if symbol.name in known else nominal for symbol, nominal in system.parameters.items()]


def resting_input(system: System) -> Floats:
    """What acts while a delay holds back the first inputs: zero, or the nearest within the bounds."""
    return np.clip(0.0, system.u_min, system.u_max)


def pending_rows(system: System, delay: int, value: Any, count: int) -> Floats:
    """The inputs that have yet to act, side by side, with `count` rows or one."""
    m = system.g.cols
    if value is None:
        raise InputError(
            f"The filter has a delay of {delay}, so it needs pending: the inputs that have yet to act, oldest first, "
            f"of shape ({delay}, {m}). At the start, give those that the actuator holds."
        )
    pending = arguments.numbers("pending", value)
    if pending.shape in ((delay, m), (delay, 1, m)) or (m == 1 and pending.shape == (delay,)):
        return pending.reshape(1, -1)
    if pending.shape != (delay, count, m):
        raise InputError(
            f"pending has shape {pending.shape}, but must have an input for each step of the delay, oldest first: "
            f"({delay}, {m}) or, state by state, ({delay}, {count}, {m})."
        )
    return pending.transpose(1, 0, 2).reshape(count, -1)


def parameter_name(system: System, key: Any) -> str:
    if not system.parameters:
        raise InputError(f"Unknown parameter {str(key)!r}. The system has none: declare them with System(parameters=).")
    return arguments.name_among("parameter", key, [symbol.name for symbol in system.parameters])


def points(system: System, x: Floats, t: Floats | float, q: Floats) -> Floats:
    """The values of `system.symbols`, with a row for each state."""
    parts = [x, np.reshape(t, (-1, 1)), q] if system.clock else [x, q]
    return np.hstack([np.broadcast_to(part, (len(x), part.shape[1])) for part in parts])
