"""What a robust filter allows for: uncertain parameters, errors of the measured state, and a delay."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import sympy as sp

from fastbcbf.design import arguments
from fastbcbf.design.filters.compiled.filtering import FilterSettings
from fastbcbf.design.filters.compiled.generate import rates_under
from fastbcbf.design.filters.compiled.reachability.model import Sizes
from fastbcbf.design.filters.compiled.routine import Routine
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.symbolic.codegen import Expr, GeneratedCode
from fastbcbf.design.symbolic.trees import substitute
from fastbcbf.design.system import System
from fastbcbf.errors import InputError


def error_bounds(system: System, given: Any) -> dict[str, float]:
    """`state_error` by the states' names, without its zeros."""
    names = [state.name for state in system.states]
    if not isinstance(given, Mapping | None):
        raise InputError(f"state_error is {given!r}, but must map states to bounds, as in {{{names[0]!r}: 0.002}}.")
    bounds = {}
    for key, value in (given or {}).items():
        name = arguments.name_among("state in state_error", key, names)
        bounds[name] = arguments.positive(f"state_error[{name!r}]", value, or_zero=True)
    return {name: bounds[name] for name in names if bounds.get(name)}


class TubeRoutines:
    """Generates the routines of a robust filter, and lays out their parameters as `tubes` reads them."""

    def __init__(self, pair: BackupPair, state_error: Mapping[str, float], delay: int, timing: FilterSettings) -> None:
        system = pair.system
        substeps = 1
        if timing.guard_dt and timing.flow_dt:
            substeps = arguments.step_count("guard", timing.guard_dt, timing.flow_dt, "the flow's step")
        self.pair = pair
        self._held_steps = timing.guard_steps
        self.system = system
        self.state_error = state_error
        self.states = (*system.states, *system.clock)
        # The plant has the true value of an uncertain parameter, and the backup pair the one that it is told.
        self._true = {symbol: sp.Dummy(symbol.name, real=True) for symbol in system.uncertain}
        self._inputs = sp.symbols(f"u:{system.g.cols}", cls=sp.Dummy)
        self.sizes = Sizes(
            states=len(self.states),
            parameters=len(system.parameters),
            inputs=system.g.cols,
            uncertain=len(system.uncertain),
            has_state_error=bool(state_error),
            delay=delay,
            substeps=substeps,
            held_steps=0,
            slopes=0,
        )

    def parameter_sources(self, known: Collection[str]) -> list[str | float]:
        """The parameters between the system's own and the pending inputs. A `known` one has no range."""
        ranges = [(symbol.name, *ends) for symbol, ends in self.system.uncertain.items()]
        middles = [name if name in known else (lower + upper) / 2 for name, lower, upper in ranges]
        half_widths = [0.0 if name in known else (upper - lower) / 2 for name, lower, upper in ranges]
        errors = [self.state_error.get(state.name, 0.0) for state in self.states] if self.state_error else []
        return [*middles, *half_widths, *errors]

    def of_flow(self) -> dict[str, Routine]:
        system = self.system
        k_b = self.pair._saturated_k_b
        drift = self._in_truth(rates_under(system, [sp.S.Zero] * system.g.cols))
        gains = [self._in_truth(row) for row in system.g.col_join(sp.zeros(len(system.clock), system.g.cols)).tolist()]
        # The rows allow for any input within the bounds. Where it has none, they allow for the backup input.
        largest = [max(-lower, upper) for lower, upper in zip(*system.bounds, strict=True)]
        input_sizes = [
            sp.Float(size) if size < math.inf else sp.Abs(u, evaluate=False)
            for size, u in zip(largest, k_b, strict=True)
        ]
        barriers = self._in_truth(system.constraints)
        return {
            "begin": self._routine("begin", parts=(drift, gains, input_sizes), barriers=barriers),
            "predict": self._routine("predict", controller=k_b, barriers=barriers),
            "backup_input": self._routine("backup_input", controller=k_b),
        }

    def of_rows(
        self, alphas: Sequence[tuple[Expr, Expr]], backup_alphas: Sequence[tuple[Expr, Expr]], slopes: Sequence[Expr]
    ) -> dict[str, Routine]:
        return {
            "rows": self._rows(self._in_truth(self.system.constraints), alphas, slopes),
            "backup_rows": self._rows(self.pair.backup_constraints, backup_alphas, slopes),
        }

    def of_barriers(self) -> dict[str, Routine]:
        h = self._routine("least_since_start", barriers=self._in_truth(self.system.constraints))
        return {"h": h, "h_b": self.least(self.pair.backup_constraints)}

    def of_guard(self) -> dict[str, Routine]:
        return self.of_barriers() | {"advance": self._routine("trial_step"), "backup_steps": self._backup_steps()}

    def _backup_steps(self) -> Routine:
        barriers = self._in_truth(self.system.constraints)
        routine = self._routine("backup_steps", controller=self.pair._saturated_k_b, barriers=barriers)
        # The other routines do not depend on the horizon, and so need no new compilation for another.
        return replace(routine, sizes=tuple(self.sizes._replace(held_steps=self._held_steps)))

    def least(self, barriers: Sequence[Expr]) -> Routine:
        return self._routine("least", barriers=list(barriers))

    def _in_truth(self, expressions: Sequence[Expr]) -> list[Expr]:
        return [substitute(sp.sympify(expr), self._true) for expr in expressions]

    def _code(self, **functions: Any) -> GeneratedCode:
        parameters = (*self.system.parameters, *self._true.values())
        code = GeneratedCode()
        rates = self._in_truth(rates_under(self.system, self._inputs))
        code.define("function", rates, self.states, (*parameters, *self._inputs))
        for name, result in functions.items():
            code.define(name, result, self.states, parameters)
        return code

    def _routine(self, form: str, **functions: Any) -> Routine:
        code = self._code(**functions)
        return Routine(form, tuple(self.sizes), code.source, tuple(code.constants), "tubes")

    def _rows(self, barriers: Sequence[Expr], alphas: Sequence[tuple[Expr, Expr]], slopes: Sequence[Expr]) -> Routine:
        code = self._code(barriers=list(barriers))
        values = sp.symbols(f"h:{len(barriers)}", cls=sp.Dummy)
        results = [substitute(alpha, {symbol: h}) for h, (alpha, symbol) in zip(values, alphas, strict=True)]
        code.define("alpha", results, values, slopes)
        sizes = self.sizes._replace(slopes=len(slopes))
        return Routine("rows", tuple(sizes), code.source, tuple(code.constants), "tubes")
