"""What all filters do: answer for states, and close the loop."""

import pkgutil
from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.filters.answer import Answer, answer_of
from fastbcbf.design.filters.compiled.filter_code import FilterCode
from fastbcbf.design.filters.compiled.filtering import FilterSettings
from fastbcbf.design.filters.compiled.routine import Routine
from fastbcbf.design.filters.tables import (
    BySymbol,
    Desired,
    Source,
    States,
    given_parameters,
    input_rows,
    parameter_sources,
    pending_rows,
    resting_input,
    source_table,
    state_rows,
    time_rows,
)
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.formula import Floats
from fastbcbf.design.system import System
from fastbcbf.errors import InputError
from fastbcbf.kernels.threads import thread_count
from fastbcbf.study.files import PathLike

if TYPE_CHECKING:
    import pandas as pd

_START = np.zeros((1, 1))


class SafetyFilter(arguments.Frozen, ABC):
    """A `CBFFilter` or a `BackupFilter`."""

    guard: float | None = None
    delay: int = 0
    _code: FilterCode

    def __init__(self, system: System, weights: ArrayLike, names: Sequence[str]) -> None:
        self.system = system
        self._names = tuple(names)
        self.weights = arguments.vector("weights", weights, system.g.cols, "input", repeat=True)
        if not (self.weights > 1e-12 * self.weights.max()).all():
            raise InputError(
                f"weights is {arguments.show(self.weights)}, but each must be above 0 and within 1e12 of the greatest."
            )

    def _code_of(self, settings: FilterSettings, rows: int, routines: Mapping[str, Routine]) -> FilterCode:
        system = self.system
        weights = tuple((self.weights / self.weights.max()).tolist())
        parameters = len(self._parameter_sources(()))
        return FilterCode(settings, len(system.states), parameters, rows, system.bounds, weights, routines)

    def _parameter_sources(self, known: Collection[str]) -> list[Source]:
        """Of the parameters that its routines read. They end with the pending inputs, as they are at the start."""
        return parameter_sources(self.system, known)

    @cached_property
    def _nominal_parameters(self) -> Floats:
        return source_table(self._parameter_sources(()), {}, 1)

    def _parameter_rows(self, parameters: Any, pending: Any, count: int) -> Floats:
        """With `count` rows or one."""
        q = self._nominal_parameters
        if parameters is not None:
            given = given_parameters(self.system, parameters, count)
            rows = count if any(len(column) != 1 for column in given.values()) else 1
            q = source_table(self._parameter_sources(given), given, rows)
        if self.delay:
            inputs = pending_rows(self.system, self.delay, pending, count)
            q = q.repeat(len(inputs), axis=0) if len(q) == 1 else q.copy()
            q[:, self._code.settings.first_pending :] = inputs
        elif pending is not None and np.size(pending):
            raise InputError("pending is given, but the filter has no delay. Make it with BackupFilter(delay=).")
        return q

    @property
    def _resting_pending(self) -> Floats:
        return np.tile(resting_input(self.system), (self.delay, 1))

    def _with_slopes_by_case(self) -> tuple[FilterCode, dict[str, float]]:
        """Code whose last parameters are the slopes of `alpha` and `alpha_b`, and their values. Each is one number."""
        own = {name: getattr(self, name, None) for name in ("alpha", "alpha_b")}
        slopes = {name: float(value) for name, value in own.items() if isinstance(value, Real)}
        routines = {**self._code.routines, **self._row_routines({name: sp.Dummy(name) for name in slopes})}
        return replace(self._code, parameters=self._code.parameters + len(slopes), routines=routines), slopes

    @abstractmethod
    def _row_routines(self, slopes: Mapping[str, Expr]) -> dict[str, Routine]:
        """The routines that write the QP's rows. A class-K function named in `slopes` has that symbol as its slope."""

    @abstractmethod
    def _meaning(self) -> str:
        """One line for a study's report."""

    def _options(self, *names: str) -> str:
        options = [f"{name}={getattr(self, name)}" for name in names]
        if (self.weights != 1).any():
            options.append(f"weights={self.weights.tolist()}")
        return ", ".join(options)

    def __call__(
        self,
        x: States,
        u_des: ArrayLike,
        *,
        t: ArrayLike | None = None,
        parameters: BySymbol | None = None,
        pending: ArrayLike | None = None,
        threads: int | None = None,
    ) -> Answer:
        """Filter `u_des`, (m,) or (N, m), at the states `x`, (n,) or (N, n).

        Parameters
        ----------
        t
            The time, one or (N,). A system with a clock needs it.
        parameters
            Values in place of the nominal ones, by symbol or name: each one number or (N,). An uncertain parameter
            that is given here counts as known, and loses its range.
        pending
            With a `delay`, the inputs that have yet to act, oldest first: (delay, m) or (delay, N, m).

        Raises
        ------
        InputError
            If a shape is wrong, a number is not finite, a parameter is unknown, or the time or `pending` is missing.

        Examples
        --------
        >>> from fastbcbf.systems import pendulum
        >>> u, feasible, margin = pendulum.backup_filter()([[0.0, 0.0], [1.3, 1.0]], u_des=[0.25])
        >>> u.tolist(), feasible.tolist()
        ([[0.25], [-0.75]], [True, False])
        """
        system = self.system
        states, single = state_rows(system, "x", x, copy=False)
        if t is None and system.time is not None:
            raise InputError(f"The system has the clock {system.time}, so the filter needs the time. Give t.")
        results = self._code.filter(
            states,
            _START if t is None else time_rows(t, len(states)),
            self._parameter_rows(parameters, pending, len(states)),
            input_rows(system, "u_des", u_des, len(states)),
            None if threads is None else thread_count(threads),
        )
        return answer_of(results, self._names, single)

    def simulate(
        self, x0: States, u_des: Desired, *, t_max: float, dt: float | None = None, threads: int | None = None
    ) -> "pd.DataFrame":
        """Closed loops of the nominal system from `x0`, (n,) or (N, n), at the time zero, with the filter's `delay`.

        Parameters
        ----------
        u_des
            Numbers, (m,) or (N, m); m expressions in the system's symbols; or a Python function of the time and all
            states (N, n) that returns (N, m).
        dt
            The filter runs every `dt`, and its input is held meanwhile. By default the guard's, or else 0.01.

        Returns
        -------
        pandas.DataFrame
            A row for each run and sample: run, t, the states, the inputs, h, feasible and margin. Several constraints
            add least_constraint, and a guard adds guarded.

        Raises
        ------
        InputError
            If a shape is wrong, or the table would have more than 50 million rows.

        Examples
        --------
        >>> from fastbcbf.systems import pendulum
        >>> trace = pendulum.backup_filter().simulate([0.0, 0.0], u_des=[1.25], t_max=2)
        >>> len(trace), bool(trace.h.min() >= 0)
        (201, True)
        """
        from fastbcbf.design.scenario.runs import FilteredRuns

        return FilteredRuns(self.system, self._code, self._nominal_parameters, x0, u_des, t_max, dt, threads).trace()

    def evaluate(
        self, x0: States, u_des: Desired, *, t_max: float, dt: float | None = None, threads: int | None = None
    ) -> "pd.DataFrame":
        """The closed loops of `simulate`, with a row for each run. To vary parameters, use a `Scenario`.

        Returns
        -------
        pandas.DataFrame
            run, the initial state and its margin, safe, min_h, first_unsafe_time, infeasible_steps and steps. Several
            constraints add least_constraint, and a guard adds guarded_steps.

        Raises
        ------
        InputError
            If a shape is wrong, or `t_max` or `dt` is out of range.

        Examples
        --------
        >>> from fastbcbf.systems import pendulum
        >>> pendulum.backup_filter().evaluate([[0.0, 0.0], [1.3, 1.0]], u_des=[1.25], t_max=2).safe.tolist()
        [True, False]
        """
        from fastbcbf.design.scenario.runs import FilteredRuns

        return FilteredRuns(self.system, self._code, self._nominal_parameters, x0, u_des, t_max, dt, threads).summary()

    def export(self, out: PathLike, *, name: str = "shield", precision: str = "double", fmu: bool = False) -> Path:
        """Write the filter as C99 into the folder `out`, which it returns, with a header, an example and a self-test.

        Parameters
        ----------
        name
            Of the files, and the prefix of every symbol.
        precision
            "double" or "single".
        fmu
            Whether to build an FMU too, which takes FMPy and a C compiler.

        Raises
        ------
        InputError
            If `name` is no C identifier, the folder holds anything but an earlier export, or an FMU cannot be built.
        """
        return pkgutil.resolve_name("fastbcbf.export.filters:export")(self, out, name, precision, fmu)
