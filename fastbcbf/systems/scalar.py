"""The paper's scalar example: keep dx/dt = x³ + u within [-1, 1], with -0.5 <= u <= 0.75."""

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.synthesis.result import SynthesizedPair
from fastbcbf.design.synthesis.synthesize import synthesize
from fastbcbf.design.system import System


def system() -> System:
    x = sp.Symbol("x")
    return System(states=[x], f=[x**3], g=[[1]], h=1 - x**2, u_min=[-0.5], u_max=[0.75])


def pair(*, gain: float = 0.5, c: float | None = 0.05) -> SynthesizedPair:
    """The full-state form, with A = -gain."""
    return synthesize(system(), A=[[-gain]], x_star=[0], c=c)


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=4, n_constraints=40, alpha=0.5, alpha_b=0.25)
