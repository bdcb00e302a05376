"""A backup controller k_b and a backup set S_b = {x : h_b(x) >= 0}."""

import contextlib
import math
import time
from collections.abc import Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import sympy as sp
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.arguments import Expressions
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.symbolic.constraints import least, members
from fastbcbf.design.symbolic.formula import Floats, Formula
from fastbcbf.design.system import System
from fastbcbf.design.validity.autonomous import (
    BackupDynamics,
    Region,
    backup_dynamics,
    region_box,
    with_nominal_values,
    with_ranges,
)
from fastbcbf.design.validity.check import PairCheck, check_pair
from fastbcbf.design.validity.proof import Proof, prove_pair
from fastbcbf.design.validity.samples import Samples
from fastbcbf.errors import InputError, whole
from fastbcbf.terminal import stage

if TYPE_CHECKING:
    import pandas as pd

_TYPICAL_POINTS = 512
_TYPICAL_WIDTHS = 10


def clip(value: Expr, lower: float, upper: float) -> Expr:
    """Left unevaluated, since SymPy would try at length to decide which argument is the larger."""
    if value.is_number:
        return sp.Float(min(max(float(value), lower), upper))
    if math.isfinite(lower):
        value = sp.Max(value, sp.Float(lower), evaluate=False)
    return sp.Min(value, sp.Float(upper), evaluate=False) if math.isfinite(upper) else value


class BackupPair(arguments.Frozen):
    """A backup controller and a backup set that you wrote. `check` and `prove` tell whether they are valid.

    Parameters
    ----------
    k_b
        m expressions in the states. Flows and filters clip them to the input bounds, as an actuator would.
    h_b
        An expression in the states, or a list of them, each of which is at least zero in the backup set.
        Both may contain the system's parameters and time.

    Attributes
    ----------
    backup_constraints
        The members of `h_b`, which itself is the least of them.

    Raises
    ------
    InputError
        If a shape is wrong, or an expression has an undeclared symbol or a function for which there is no code.

    References
    ----------
    Gacsi, Kiss and Molnar, "Braking within Barriers", arXiv:2510.15797, Section II-B.

    Examples
    --------
    >>> import fastbcbf, sympy
    >>> x = sympy.Symbol("x")
    >>> system = fastbcbf.System([x], f=[x**3], g=[1], h=1 - x**2, u_min=-1, u_max=1)
    >>> fastbcbf.BackupPair(system, k_b=[-sympy.tanh(x)], h_b=[0.5 - x, 0.5 + x]).backup_constraints
    (0.5 - x, x + 0.5)
    """

    def __init__(self, system: System, *, k_b: Expressions, h_b: Expressions) -> None:
        arguments.instance("system", system, System, "from fastbcbf.System(...)")
        self.system = system
        self.k_b = sp.ImmutableMatrix(arguments.expressions("k_b", k_b, system.symbols, system.g.cols, "input"))
        given = arguments.barriers("h_b", h_b, system.symbols)
        self.h_b = least(given)
        self.backup_constraints = tuple(members(given, system.parameters))

    def __repr__(self) -> str:
        return f"BackupPair({self.system!r})"

    def check(self, *, region: Region | None = None, seed: int = 1) -> PairCheck:
        """Search for counterexamples to C1 (S_b lies in S), C2 (k_b keeps its bounds) and C3 (S_b is invariant).

        Every constraint and every face of S_b is searched, for every value of the uncertain parameters and the nominal
        one of the others. Finding nothing is no proof.

        Parameters
        ----------
        region
            (least, greatest) for each state, or a dict for some. Without an end, the search goes a thousand times the
            size of S_b, and at least 1000, or a million times if S_b goes on beyond that.

        Raises
        ------
        InputError
            If no point of S_b is found in the region.

        Examples
        --------
        >>> import fastbcbf, sympy
        >>> x = sympy.Symbol("x")
        >>> system = fastbcbf.System([x], f=[x**3], g=[1], h=1 - x**2, u_min=-1, u_max=1)
        >>> print(fastbcbf.BackupPair(system, k_b=[-sympy.tanh(x)], h_b=[0.5 + x, 1 - x]).check(region=[(-2, 2)]))
        C3 fails, the backup flow leaves the backup set: dh_b/dt is -0.238406 at x = [1].
        The search went from [-2] to [2].
        """
        box = self._box(region)
        seed = whole("seed", seed, 0, 2**63)
        with np.errstate(all="ignore"), stage("Searching for counterexamples"):
            return check_pair(self._dynamics, self._samples(box, seed))

    def prove(self, *, region: Region | None = None, seconds: float = 60) -> Proof:
        """Prove C1 to C3, or refute one, by interval branch and bound with outward rounding.

        The proof covers every value of the uncertain parameters, and the nominal one of the others. A synthesised pair
        must also keep S_b inside S_ns. What cannot be enclosed tightly enough stays undecided.

        Parameters
        ----------
        region
            (least, greatest) for each state, or a dict for some. An end that is missing lies a little beyond S_b.
        seconds
            The time after which the verdict is "undecided".

        Raises
        ------
        InputError
            If no state of the region lies in S_b.

        Warns
        -----
        InputWarning
            If S_b contains states that break what their symbols assume. The pair is then not proved.

        References
        ----------
        Gacsi, Kiss and Molnar, "Braking within Barriers", arXiv:2510.15797, Definition 2.

        Examples
        --------
        >>> import fastbcbf, sympy
        >>> x = sympy.Symbol("x")
        >>> system = fastbcbf.System([x], f=[x**3], g=[1], h=1 - x**2, u_min=-1, u_max=1)
        >>> print(fastbcbf.BackupPair(system, k_b=[-sympy.tanh(x)], h_b=0.5 - x**2).prove(region=[(-2, 2)]))
        Proved: C1, C2, C3 hold from [-2] to [2].
        S_b does not reach past the region.
        """
        box = self._box(region)
        until = time.monotonic() + arguments.positive("seconds", seconds)
        whole_space = self._box(None)
        found = np.zeros((0, box.shape[1]))
        with np.errstate(all="ignore"):
            if not np.isfinite(box).all():
                box = np.where(np.isfinite(box), box, self._samples(box, 1).surroundings())
            # Only a search can tell of a separate part of S_b outside the region. It may find no point.
            with contextlib.suppress(InputError):
                samples = self._samples(whole_space, 1)
                found = np.concatenate([samples.in_set(), samples.beyond])
            return prove_pair(
                self._dynamics, self._nominal_h_b, self._saturation_margins(), box, whole_space, found, until
            )

    def flow(self, x0: ArrayLike, *, t_max: float, dt: float = 0.01, threads: int | None = None) -> "pd.DataFrame":
        """The backup flow from `x0`, (n,) or (N, n). A row for each run and sample: run, t, states, inputs, h, h_b.

        Raises
        ------
        InputError
            If `x0` has the wrong shape, or the table would have more than 50 million rows.

        Examples
        --------
        >>> from fastbcbf.systems import scalar
        >>> scalar.pair().flow([0.5], t_max=1)["x"].round(3).iloc[[0, -1]].tolist()
        [0.5, 0.303]
        """
        from fastbcbf.design.scenario.runs import BackupRuns

        return BackupRuns(self.system, x0, t_max, dt, threads).trace(self._saturated_k_b, self.h_b)

    @cached_property
    def _saturated_k_b(self) -> list[Expr]:
        return list(map(clip, self.k_b, self.system.u_min, self.system.u_max))

    @cached_property
    def _dynamics(self) -> BackupDynamics:
        return backup_dynamics(self.system, list(self.k_b), self._saturated_k_b)

    @property
    def _nominal_h_b(self) -> list[Expr]:
        return [with_nominal_values(self.system, member) for member in self.backup_constraints]

    def _saturation_margins(self) -> list[Expr]:
        """The margins of S_ns, if the pair's design has S_b inside it."""
        return []

    def _box(self, region: Region | None) -> Floats:
        return with_ranges(self.system, region_box(self.system, region))

    def _samples(self, box: Floats, seed: int) -> Samples:
        system = self.system
        guess = np.concatenate([self._centre(), np.zeros(len(system.clock) + len(system.uncertain))])
        return Samples(self._nominal_h_b, self._dynamics.system.states, guess, box, seed, len(system.uncertain))

    def _typical_points(self) -> Floats:
        """Some hundred states of S_b and its boundary, each with its time, within a few of its widths of its centre."""
        with np.errstate(all="ignore"), contextlib.suppress(InputError):
            samples = self._samples(self._box(None), 1)
            points = samples.generator.permutation(samples.in_set())
            near = (abs(points - samples.centre) <= _TYPICAL_WIDTHS * samples.scale).all(axis=1)
            return points[near][:_TYPICAL_POINTS, self._dynamics.own_states]
        return np.zeros((0, self._dynamics.own_states.stop))

    def _backup_inputs(self, points: Floats) -> Floats:
        """k_b (N, m) at states that end with their time."""
        return Formula(self._dynamics.saturated, self._dynamics.system.states[self._dynamics.own_states])(points).T

    def _centre(self) -> Floats:
        """Where to begin looking for S_b."""
        return np.zeros(len(self.system.states))

    def _unsaturated(self) -> tuple[Sequence[Expr], Floats, Floats]:
        """S_ns is where these expressions lie between these bounds."""
        return list(self.k_b), self.system.u_min, self.system.u_max

    def _poles(self) -> np.ndarray:
        """The rates of the backup flow near the backup set, where they are known."""
        return np.zeros(0)
