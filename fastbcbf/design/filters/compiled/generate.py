"""From SymPy expressions to routines. The time is a state whose rate is one, so slopes include ∂/∂t."""

from collections.abc import Sequence
from typing import Any

import sympy as sp

from fastbcbf.design.filters.compiled.forms import Sizes
from fastbcbf.design.filters.compiled.routine import Routine
from fastbcbf.design.symbolic.codegen import Derivative, Expr, GeneratedCode
from fastbcbf.design.symbolic.rewrites import opaque
from fastbcbf.design.symbolic.trees import substitute
from fastbcbf.design.system import System, field


def _routine(
    form: str, system: System, result: Any, inputs: Sequence[Expr] = (), directions: int = 0, more: Sequence[Expr] = ()
) -> Routine:
    """`more` are parameters that follow the system's own."""
    states = (*system.states, *system.clock)
    parameters = (*system.parameters, *more)
    code = GeneratedCode()
    code.define("function", result, states, (*parameters, *inputs))
    sizes = Sizes(len(states), len(parameters), len(inputs), directions)
    return Routine(form, tuple(sizes), code.source, tuple(code.constants))


def rates_under(system: System, u: Sequence[Expr]) -> list[Expr]:
    return [*field(system, list(map(opaque, u))), *(sp.S.One for _ in system.clock)]


def values(system: System, expressions: Sequence[Expr], more: Sequence[Expr] = ()) -> Routine:
    return _routine("values", system, list(expressions), more=more)


def least(system: System, barriers: Sequence[Expr]) -> Routine:
    return _routine("least", system, list(barriers))


def begin(system: System) -> Routine:
    """The state, and the directions f and the columns of g."""
    drift = [*system.f, *(sp.S.One for _ in system.clock)]
    g = system.g.col_join(sp.zeros(len(system.clock), system.g.cols))
    return values(system, [*system.states, *system.clock, *drift, *g.T])


def rows(
    system: System, barriers: Sequence[Expr], alphas: Sequence[tuple[Expr, Expr]], slopes: Sequence[Expr] = ()
) -> Routine:
    """For each barrier: h, α(h), and the derivatives of h along Φ·f and the columns of Φ·g."""
    columns = range(1 + system.g.cols)
    result = [
        (h, substitute(alpha, {symbol: opaque(h)}), *(Derivative(h, column) for column in columns))
        for h, (alpha, symbol) in zip(barriers, alphas, strict=True)
    ]
    return _routine("rows", system, result, directions=len(columns), more=slopes)


def advance(system: System) -> Routine:
    """A step with the input held."""
    u = sp.symbols(f"u:{system.g.cols}", cls=sp.Dummy)
    return _routine("step", system, rates_under(system, u), u)


def flow(system: System, controller: Sequence[Expr], directions: int = 0) -> Routine:
    """A step under continuous feedback."""
    rates = rates_under(system, controller)
    slopes = [Derivative(rate, column) for column in range(directions) for rate in rates]
    return _routine("step", system, [*rates, *slopes], directions=directions)
