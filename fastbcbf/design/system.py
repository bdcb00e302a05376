"""A control-affine system with a constraint set and box bounds on its inputs:

dx/dt = f(x) + g(x) u,    u_min <= u <= u_max,    S = {x : h(x) >= 0}.
"""

import copy
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.arguments import Expressions, Scalar
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.constraints import least, members
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.design.symbolic.trees import substitute
from fastbcbf.errors import InputError


class System(arguments.Frozen):
    """A control-affine system of n states and m inputs, written in SymPy: dx/dt = f + g u.

    Parameters
    ----------
    states
        n symbols.
    f, g
        The drift (n,) and the input matrix (n, m), as lists or SymPy matrices.
    h
        The constraint function, which is at least zero in S. Several come as a list, or as a dict that names them.
        A Min, a -Max or a -Abs counts as the list of its members.
    u_min, u_max
        The input bounds (m,). They may be infinite.
    parameters
        Further symbols, each with its nominal value. Pairs and filters take that value, and a `Scenario` varies it.
    uncertain
        For some parameters, the range (least, greatest) in which each may lie, and change at any time. `synthesize`,
        `check`, `prove` and a `BackupFilter` allow for every value in it, wherever the parameter stands in `f`, `g` or
        `h`. A backup controller and a backup set cannot know it, and take the nominal value.
    time
        The symbol of the clock, if `f`, `g`, `h` or a controller depends on it.

    Attributes
    ----------
    constraints, constraint_names
        The members of `h`, and what results call them: their keys, or else "h[0]", "h[1]" and so on.
    h
        The least of the constraints, as one expression.

    Raises
    ------
    InputError
        If a shape or a range is wrong, or an expression has an undeclared symbol or a function without code.

    Notes
    -----
    Expressions are SymPy objects, and text is never parsed. Write `Piecewise` for `if`. They may use:

    - As vector instructions: arithmetic, whole and half powers, sin, cos, tan, sec, csc, cot, sinc, atan, acot, Abs,
      sign, Heaviside, floor, ceiling, frac, Mod, Min, Max and Piecewise.
    - State by state, which is slower: other powers, exp, log, asin, acos, asec, acsc, atan2, the hyperbolic functions,
      asinh, acosh, atanh, erf and erfc.

    A norm has the slope zero at zero. Logarithms and ratios of sums of exponentials, such as a soft minimum, are
    shifted so that they neither overflow nor underflow.

    Each member of `h` gets its own rows in the QP. A Min, -Max or -Abs is also split inside sums, increasing functions,
    Piecewise branches, and products whose other factor has a fixed sign. So `1 - Abs(x) - Abs(y)` has four members.

    References
    ----------
    Gacsi, Kiss and Molnar, "Braking within Barriers", arXiv:2510.15797, Section II.

    Examples
    --------
    >>> import fastbcbf, sympy
    >>> x, v, m = sympy.symbols("x v m")
    >>> cart = fastbcbf.System([x, v], f=[v, 0], g=[0, 1 / m], h=[1 - x, 1 + x], u_min=-1, u_max=1, parameters={m: 2})
    >>> cart.constraints
    (1 - x, x + 1)
    >>> float(cart.nominal.g[1])
    0.5
    """

    def __init__(
        self,
        states: Sequence[sp.Symbol] | sp.MatrixBase | sp.Symbol,
        f: Expressions,
        g: Expressions | Sequence[Expressions],
        h: Expressions | Mapping[str, Scalar],
        u_min: ArrayLike,
        u_max: ArrayLike,
        *,
        parameters: Mapping[sp.Symbol, float] | None = None,
        uncertain: Mapping[sp.Symbol | str, Sequence[float]] | None = None,
        time: sp.Symbol | None = None,
    ) -> None:
        self.states = _states(states)
        self.parameters = _parameters(parameters)
        self.uncertain = _ranges(uncertain, self.parameters)
        if not isinstance(time, sp.Symbol | None):
            raise InputError(f"time is {time!r}, but must be a SymPy symbol, as from sympy.Symbol('t').")
        self.time = time
        names = [symbol.name for symbol in self.symbols]
        if len(set(names)) < len(names):
            raise InputError(
                f"{max(names, key=names.count)!r} stands twice among states, parameters and time. "
                "Give each a name of its own."
            )
        self.f = sp.ImmutableMatrix(arguments.expressions("f", f, self.symbols, len(self.states), "state"))
        self.g = _input_matrix(g, self)
        self.h, self.constraints, self.constraint_names = _constraints(h, self)
        self.u_min = _bound("u_min", u_min, self.g.cols)
        self.u_max = _bound("u_max", u_max, self.g.cols)
        if not (self.u_min < self.u_max).all():
            raise InputError(
                f"u_min is {arguments.show(self.u_min)} and u_max is {arguments.show(self.u_max)}, "
                "but each lower bound must be below its upper bound."
            )

    def __repr__(self) -> str:
        parts = [f"states={list(self.states)}", f"u_min={self.u_min.tolist()}", f"u_max={self.u_max.tolist()}"]
        if self.parameters:
            parts.append(f"parameters={self.parameters}")
        if self.uncertain:
            parts.append(f"uncertain={self.uncertain}")
        if self.clock:
            parts.append(f"time={self.time}")
        return f"System({', '.join(parts)})"

    @property
    def clock(self) -> tuple[sp.Symbol, ...]:
        """The symbol of the time, if there is one."""
        return () if self.time is None else (self.time,)

    @property
    def symbols(self) -> tuple[sp.Symbol, ...]:
        """All that an expression may contain: the states, the time and the parameters."""
        return (*self.states, *self.clock, *self.parameters)

    @property
    def bounds(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """`u_min` and `u_max`, as plain numbers."""
        return tuple(self.u_min.tolist()), tuple(self.u_max.tolist())

    @cached_property
    def nominal(self) -> "System":
        """The system with the nominal values in place of the parameters. It keeps the time."""
        if not self.parameters:
            return self
        nominal = copy.copy(self)
        vars(nominal).update(
            parameters={},
            uncertain={},
            f=self.f.applyfunc(self.at_nominal),
            g=self.g.applyfunc(self.at_nominal),
            h=self.at_nominal(self.h),
            constraints=tuple(map(self.at_nominal, self.constraints)),
        )
        return nominal

    def at_nominal(self, expr: sp.Expr) -> sp.Expr:
        """An expression with the nominal values in place of the parameters."""
        return substitute(expr, {symbol: sp.Float(value) for symbol, value in self.parameters.items()})


def _parameters(value: Any) -> dict[Expr, float]:
    given = {} if value is None else value
    if not isinstance(given, Mapping) or not all(isinstance(symbol, sp.Symbol) for symbol in given):
        raise InputError(f"parameters is {value!r}, but must map SymPy symbols to nominal values, as in {{m: 1.5}}.")
    return {symbol: arguments.number(f"The nominal value of {symbol}", nominal) for symbol, nominal in given.items()}


def _ranges(value: Any, parameters: Mapping[Expr, float]) -> dict[Expr, tuple[float, float]]:
    """In the order of the parameters."""
    if not isinstance(value, Mapping | None):
        raise InputError(f"uncertain is {value!r}, but must map parameters to ranges, as in {{m: (0.8, 1.5)}}.")
    symbols = {symbol.name: symbol for symbol in parameters}
    ranges = {}
    for key, ends in (value or {}).items():
        if (name := getattr(key, "name", key)) not in symbols:
            raise InputError(f"uncertain holds {name!r}, which is no parameter. Give it a nominal value in parameters.")
        symbol = symbols[name]
        lower, upper = arguments.vector(f"uncertain[{name!r}]", ends, 2, "end").tolist()
        stated = f"uncertain takes {name} from {lower:g} to {upper:g}"
        if not lower < upper:
            raise InputError(f"{stated}, but the least must come first, and be below the greatest.")
        if not lower <= parameters[symbol] <= upper:
            raise InputError(f"{stated}, which leaves out its nominal value, {parameters[symbol]:g}.")
        # SymPy may have simplified the equations by what the symbol assumes, which must then hold between the ends too.
        values = [sp.Rational(lower), sp.Rational(upper), sp.S.Zero if lower < 0 < upper else sp.Rational(lower)]
        for fact in ("positive", "negative", "nonnegative", "nonpositive", "nonzero", "integer"):
            holds = fact != "integer" and all(getattr(each, f"is_{fact}") for each in values)
            if symbol.assumptions0.get(fact) and not holds:
                raise InputError(f"{stated}, but its symbol is declared {fact}. Declare it real=True.")
        ranges[symbol] = lower, upper
    return {symbol: ranges[symbol] for symbol in parameters if symbol in ranges}


def _constraints(h: Any, system: System) -> tuple[Expr, tuple[Expr, ...], tuple[str, ...]]:
    """The least of the constraints, their members, and the names of these."""
    if isinstance(h, Mapping):
        if not h or not all(isinstance(name, str) and name for name in h):
            raise InputError(f"The keys of h are {list(h)}, but must be one name or more, as in {{'floor': z}}.")
        given = [arguments.expression(f"h[{name!r}]", expr, system.symbols) for name, expr in h.items()]
    else:
        given = arguments.barriers("h", h, system.symbols)
    groups = [members(expr, system.parameters.keys() - system.uncertain.keys()) for expr in given]
    found = tuple(member for group in groups for member in group)
    if isinstance(h, Mapping):
        names = [name for name, group in zip(h, groups, strict=True) for _ in group]
    else:
        names = member_names("h", len(found))
    return least(given), found, tuple(names)


def member_names(name: str, count: int) -> list[str]:
    return [f"{name}[{k}]" for k in range(count)] if count > 1 else [name]


def _bound(name: str, value: Any, inputs: int) -> Floats:
    if not callable(value):
        arguments.refuse_foreign(name, value)
    symbols = {str(each) for entry in arguments.table(value).flat for each in getattr(entry, "free_symbols", ())}
    if symbols or (callable(value) and not isinstance(value, sp.Basic)):
        fault = f"depends on {', '.join(sorted(symbols))}" if symbols else "is a function"
        raise InputError(
            f"{name} {fault}, but must hold numbers. For low <= u <= high, write "
            "u = (high + low) / 2 + w * (high - low) / 2 in f and g, and take w as the input, with bounds -1 and 1."
        )
    return arguments.vector(name, value, inputs, "column of g", finite=False, repeat=True)


def _states(value: Any) -> tuple[Expr, ...]:
    arguments.refuse_foreign("states", value)
    states = tuple(arguments.table(value).flat)
    if not states or not all(isinstance(state, sp.Symbol) for state in states):
        raise InputError(f"states is {value!r}, but must be a list of SymPy symbols, as from sympy.symbols('x1 x2').")
    return states


def _input_matrix(value: Any, system: System) -> Any:
    arguments.refuse_foreign("g", value)
    given = arguments.table(value)
    states = system.states
    rows = given.reshape(-1, 1) if given.ndim < 2 else given
    if rows.ndim != 2 or len(rows) != len(states) or not rows.size:
        raise InputError(
            f"g has shape {given.shape}, but must have a row for each state and a column for each input: "
            f"({len(states)}, m)."
        )
    return sp.ImmutableMatrix([arguments.expressions(f"g[{i}]", row, system.symbols) for i, row in enumerate(rows)])


def field(system: System, u: Sequence[Expr]) -> list[Expr]:
    """f + g u. SymPy may cancel factors of g against those of u, unless each input is `opaque`."""
    return [sp.Add(system.f[i], *(system.g[i, j] * u[j] for j in range(len(u)))) for i in range(len(system.states))]
