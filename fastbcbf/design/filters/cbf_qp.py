"""The plain CBF-QP: the input nearest to a desired one for which every constraint has

∇h(x)·(f(x) + g(x) u) >= -α(h(x)).
"""

from collections.abc import Mapping

import numpy as np
from numpy.typing import ArrayLike

from fastbcbf.design import arguments
from fastbcbf.design.filters import diagnostics
from fastbcbf.design.filters.base import SafetyFilter
from fastbcbf.design.filters.class_k import ClassKs, class_ks
from fastbcbf.design.filters.compiled import generate
from fastbcbf.design.filters.compiled.filtering import CLIPPED, PLAIN, FilterSettings
from fastbcbf.design.filters.compiled.routine import Routine
from fastbcbf.design.symbolic.codegen import Expr
from fastbcbf.design.system import System
from fastbcbf.errors import InputError, warn


class CBFFilter(SafetyFilter):
    """The CBF-QP, which looks at the present state alone.

    Parameters
    ----------
    alpha
        The class-K function: its slope, or a SymPy expression in one symbol. A list or a dict gives each constraint
        its own.
    clipped
        Solve without the input bounds and then clip. The plain filter has the bounds in its QP, and returns the
        clipped input where that has no solution.
    weights
        A positive number for each input. The QP minimises Σ w_j (u_j - u_des_j)².

    Raises
    ------
    InputError
        If an option is out of range, or `alpha` is not of class K.

    Warns
    -----
    InputWarning
        If no input appears in a constraint's rate of change, or the system has uncertain parameters.

    References
    ----------
    Gacsi, Kiss and Molnar, "Braking within Barriers", arXiv:2510.15797, Section II-A.

    Examples
    --------
    >>> import fastbcbf, sympy
    >>> x = sympy.Symbol("x")
    >>> safety = fastbcbf.CBFFilter(fastbcbf.System([x], f=[0], g=[1], h=1 - x, u_min=-5, u_max=5), alpha=2)
    >>> safety([0.75], u_des=[3])
    Answer(u=array([0.5]), feasible=True, margin=0.25)
    """

    def __init__(self, system: System, *, alpha: ClassKs = 1, clipped: bool = False, weights: ArrayLike = 1) -> None:
        arguments.instance("system", system, System, "such as pair.system")
        if not isinstance(clipped, bool | np.bool_):
            raise InputError(f"clipped is {clipped!r}, but must be True or False.")
        super().__init__(system, weights, system.constraint_names)
        self.alpha = alpha
        self.clipped = bool(clipped)
        routines = {"begin": generate.begin(system), **self._row_routines({})}
        settings = FilterSettings(CLIPPED if clipped else PLAIN, len(system.constraints))
        self._code = self._code_of(settings, settings.constraints, routines)
        diagnostics.warn_of_rows_without_input(system)
        if system.uncertain:
            warn("A CBFFilter takes the nominal values, and does not allow for uncertain ones. A BackupFilter does.")

    def _row_routines(self, slopes: Mapping[str, Expr]) -> dict[str, Routine]:
        system = self.system
        alphas = class_ks("alpha", self.alpha, system.constraint_names, slopes)
        return {"rows": generate.rows(system, system.constraints, alphas, list(slopes.values()))}

    def __repr__(self) -> str:
        return f"CBFFilter({self.system!r}, {self._options('alpha', 'clipped')})"

    def _meaning(self) -> str:
        return "CBF-QP, solved without the bounds and clipped" if self.clipped else "CBF-QP within the input bounds"
