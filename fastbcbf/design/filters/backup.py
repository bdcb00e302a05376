"""The backup CBF-QP: the input nearest to a desired one for which every constraint has

    ∇h(φ(θ))·Φ(θ)·(f(x) + g(x) u) >= -α(h(φ(θ)))            at n_constraints instants θ of [0, T],
    ∇h_b(φ(T))·Φ(T)·(f(x) + g(x) u) >= -α_b(h_b(φ(T)))

where φ is the backup flow from x, and Φ its sensitivity to x.
"""

import math
from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.filters import diagnostics
from fastbcbf.design.filters.base import SafetyFilter
from fastbcbf.design.filters.class_k import ClassKs, class_ks
from fastbcbf.design.filters.compiled import generate
from fastbcbf.design.filters.compiled.filter_code import FilterCode
from fastbcbf.design.filters.compiled.filtering import BACKUP, FilterSettings
from fastbcbf.design.filters.compiled.routine import Routine
from fastbcbf.design.filters.tables import BySymbol, Source, States, state_rows, time_rows
from fastbcbf.design.filters.uncertainty import TubeRoutines, error_bounds
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.system import member_names
from fastbcbf.errors import InputError, whole
from fastbcbf.kernels.threads import thread_count
from fastbcbf.terminal import stage

if TYPE_CHECKING:
    import pandas as pd

LONGEST_DELAY = 50


class BackupFilter(SafetyFilter):
    """The backup CBF-QP. Where it has no solution, the answer is the backup input with `feasible` false.

    Parameters
    ----------
    horizon
        The time T over which the backup flow is predicted.
    n_constraints
        The number of equally spaced instants of [0, T], both ends included, at which each member of h gives a row.
    alpha, alpha_b
        The class-K functions of h and h_b: each a slope, or a SymPy expression in one symbol. A list or a dict gives
        each member its own.
    flow_steps
        RK4 steps over the whole horizon, rounded up to the same number between any two instants. By default one.
    weights
        A positive number for each input. The QP minimises Σ w_j (u_j - u_des_j)².
    guard
        The time for which each input is held. The QP's solution is then passed on only if one step under it, and then
        the backup controller over the horizon, held likewise, stay in S and end in S_b. Otherwise the answer is the
        backup input, with `guarded` true. Give it whenever the filter runs at a fixed rate.
    state_error
        By state, the most by which its measurement may be wrong.
    delay
        How many control steps pass before an input acts. It needs a `guard`, whose time is that of a step.

    Raises
    ------
    InputError
        If an option is out of range, an `alpha` is not of class K, or the RK4 steps are too long for the pair's poles.

    Warns
    -----
    InputWarning
        If no input acts on a constraint, or if `state_error` or `delay` may keep the backup controller out of S_b.

    Notes
    -----
    With uncertain parameters, a `state_error` or a `delay`, the filter is robust. In place of the backup flow it
    follows a tube of ellipsoids that contains every state which the system can then reach. Rows, margins and the guard
    take the least h on each slice, and each row also the rates that lower h most. With a delay the tube begins under
    the pending inputs, and the backup input is k_b of the state predicted across them.

    The guard's tube takes RK4 steps no longer than the flow's. If S_I is much smaller than you expect, lengthen
    the horizon, or try a gentler backup controller: a tube widens where it spans a saturation.

    References
    ----------
    Gacsi, Kiss and Molnar, "Braking within Barriers", arXiv:2510.15797, Section II-B.

    van Wijk and others, arXiv:2409.07700, tighten the same rows by a tube from a Lipschitz constant.

    Examples
    --------
    >>> import fastbcbf
    >>> from fastbcbf.systems import pendulum
    >>> safety = fastbcbf.BackupFilter(pendulum.pair(), horizon=5, n_constraints=51, guard=0.01)
    >>> answer = safety([0.11, 0.606], u_des=[1.0])
    >>> answer.u.round(3), answer.feasible, answer.guarded
    (array([-0.369]), True, False)
    """

    def __init__(
        self,
        pair: BackupPair,
        *,
        horizon: float,
        n_constraints: int,
        alpha: ClassKs = 1,
        alpha_b: ClassKs = 1,
        flow_steps: int | None = None,
        weights: ArrayLike = 1,
        guard: float | None = None,
        state_error: Mapping[sp.Symbol | str, float] | None = None,
        delay: int = 0,
    ) -> None:
        arguments.instance("pair", pair, BackupPair, "from fastbcbf.synthesize(...) or fastbcbf.BackupPair(...)")
        system = pair.system
        members = pair.backup_constraints
        backup_names = member_names("h_b", len(members))
        super().__init__(system, weights, (*system.constraint_names, *backup_names))
        self.pair = pair
        self.alpha = alpha
        self.alpha_b = alpha_b
        self.horizon = arguments.positive("horizon", horizon, or_zero=True)
        self.n_constraints = whole("n_constraints", n_constraints, 2, 100_000)
        gaps = self.n_constraints - 1
        substeps = 1 if flow_steps is None else math.ceil(whole("flow_steps", flow_steps, gaps, 10**7) / gaps)
        self.flow_steps = substeps * gaps
        diagnostics.require_stable_steps(pair._poles(), self.horizon, self.flow_steps)
        self.guard = None if guard is None else arguments.positive("guard", guard)
        self.state_error = error_bounds(system, state_error)
        self.delay = whole("delay", delay, 0, LONGEST_DELAY)
        if self.delay and not self.guard:
            raise InputError("delay counts control steps, so it needs guard, the time for which each input is held.")

        flow_dt = self.horizon / self.flow_steps
        settings = FilterSettings(BACKUP, len(system.constraints), self.flow_steps, substeps, flow_dt)
        if self.guard:
            guard_steps = arguments.step_count("horizon", self.horizon, self.guard, "guard")
            settings = settings._replace(guard_steps=guard_steps, guard_dt=self.guard)
        is_robust = system.uncertain or self.state_error or self.delay
        self._tube = TubeRoutines(pair, self.state_error, self.delay, settings) if is_robust else None
        if self._tube:
            first_pending = len(self._parameter_sources(())) - self._resting_pending.size
            settings = settings._replace(tube_size=self._tube.sizes.flow, delay=self.delay, first_pending=first_pending)
        with stage("Deriving the filter's equations"):
            routines = self._routines()
        self._code = self._code_of(settings, self.n_constraints * settings.constraints + len(members), routines)
        if self.horizon:
            diagnostics.warn_of_constraints_out_of_reach(system, pair._saturated_k_b)
        else:
            diagnostics.warn_of_rows_without_input(system)
        if self._tube and self.guard and self.horizon:
            self._warn_unless_backup_set_is_kept(self._tube)

    def __repr__(self) -> str:
        names = ["horizon", "n_constraints", "alpha", "alpha_b", "flow_steps"]
        names += [name for name in ("guard", "state_error", "delay") if getattr(self, name)]
        return f"BackupFilter({self.pair!r}, {self._options(*names)})"

    def _meaning(self) -> str:
        kind = "Robust backup" if self._tube else "Backup"
        guard = f"a guard for {self.guard:g} s" if self.guard else "no guard"
        return f"{kind} CBF-QP with a horizon of {self.horizon:g} s, {self.n_constraints} instants and {guard}"

    def _routines(self) -> dict[str, Routine]:
        rows = self._row_routines({})
        if self._tube:
            return rows | self._tube.of_flow() | (self._tube.of_guard() if self.guard else {})
        system = self.system
        # Stored fingerprints have the routines in this order.
        routines = {
            "begin": generate.begin(system),
            "rows": rows["rows"],
            "predict": generate.flow(system, self.pair._saturated_k_b, 1 + system.g.cols),
            "backup_rows": rows["backup_rows"],
            "backup_input": generate.values(system, self.pair._saturated_k_b),
        }
        if self.guard:
            routines |= self._barriers() | {"advance": generate.advance(system)}
        return routines

    def _row_routines(self, slopes: Mapping[str, Expr]) -> dict[str, Routine]:
        system = self.system
        count = len(system.constraints)
        alphas = class_ks("alpha", self.alpha, self._names[:count], slopes)
        backup_alphas = class_ks("alpha_b", self.alpha_b, self._names[count:], slopes)
        symbols = list(slopes.values())
        if self._tube:
            return self._tube.of_rows(alphas, backup_alphas, symbols)
        return {
            "rows": generate.rows(system, system.constraints, alphas, symbols),
            "backup_rows": generate.rows(system, self.pair.backup_constraints, backup_alphas, symbols),
        }

    def _parameter_sources(self, known: Collection[str]) -> list[Source]:
        ranges_and_errors = self._tube.parameter_sources(known) if self._tube else []
        return [*super()._parameter_sources(known), *ranges_and_errors, *self._resting_pending.ravel().tolist()]

    def _warn_unless_backup_set_is_kept(self, tube: TubeRoutines) -> None:
        """`check` and `prove` know neither errors nor held inputs, so the guard's tube is followed from S_b itself."""
        points = self.pair._typical_points()
        n = len(self.system.states)
        times = points[:, n:] if self.system.clock else np.zeros((1, 1))
        at_the_end = replace(self._map_code, routines={**self._map_code.routines, "h": tube.least([sp.S.One])})
        q = self._nominal_parameters.repeat(len(points), axis=0)
        backup_inputs = self.pair._backup_inputs(points)
        q[:, self._code.settings.first_pending :] = np.tile(backup_inputs, self.delay)
        ends = at_the_end.map(np.ascontiguousarray(points[:, :n]), np.ascontiguousarray(times), q, None).held_margin
        diagnostics.warn_of_lost_backup_set(points, ends >= 0)

    def set_map(
        self,
        points: States | None = None,
        *,
        grid: BySymbol | None = None,
        t: ArrayLike = 0,
        parameters: BySymbol | None = None,
        pending: ArrayLike | None = None,
        threads: int | None = None,
    ) -> "pd.DataFrame":
        """The sets that contain each of `points` (N, n), or each point of a `grid` that maps every state to its values.

        Parameters
        ----------
        t, parameters
            The time, and values in place of the nominal ones: each a number, or one for each point.
        pending
            With a `delay`, as a call takes it. By default zero within the bounds, as at the start of a run.

        Returns
        -------
        pandas.DataFrame
            The states, in_safe, in_backup, in_unsaturated, in_invariant, reach_time, h, h_b and margin. Several
            constraints add least_constraint. A guard adds held_margin, the margin of the backup flow with held inputs,
            and in_invariant then needs both margins.

        Raises
        ------
        InputError
            Unless exactly one of `points` and `grid` is given, with finite values for every state.

        Examples
        --------
        >>> from fastbcbf.systems import pendulum
        >>> pendulum.backup_filter().set_map(grid={"x1": [0.0, 0.5, 1.5], "x2": 0}).in_invariant.tolist()
        [True, True, False]
        """
        from fastbcbf.design.filters.membership import grid_points, membership

        if (points is None) == (grid is None):
            raise InputError("Give either points, of shape (N, n), or grid, which maps each state to its values.")
        x = state_rows(self.system, "points", points)[0] if grid is None else grid_points(self.system, grid)
        times = time_rows(t, len(x))
        q = self._parameter_rows(parameters, self._resting_pending if pending is None else pending, len(x))
        flows = self._map_code.map(x, times, q, thread_count(threads))
        told = q[:, : len(self.system.parameters)]
        return membership(self.pair, (x, times, told), flows, self._names, bool(self.guard))

    def _barriers(self) -> dict[str, Routine]:
        system = self.system
        members = self.pair.backup_constraints
        return {"h": generate.least(system, system.constraints), "h_b": generate.least(system, members)}

    @cached_property
    def _map_code(self) -> FilterCode:
        own = self._code.routines
        if self._tube:
            routines = self._tube.of_barriers() | {"flow": own["predict"]}
            shared = ["begin", "backup_steps"]
        else:
            routines = self._barriers() | {"flow": generate.flow(self.system, self.pair._saturated_k_b)}
            shared = ["backup_input", "advance"] if self.guard else []
        return replace(self._code, rows=0, routines=routines | {name: own[name] for name in shared if name in own})
