"""The paper's inverted pendulum: keep the angle x1 above the horizontal, with a torque of -0.75 <= u <= 1.25."""

from collections.abc import Sequence

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.synthesis.result import SynthesizedPair
from fastbcbf.design.synthesis.synthesize import synthesize
from fastbcbf.design.system import System


def system() -> System:
    x1, x2 = sp.symbols("x1 x2")
    k = 0.15
    mu = (1 - k**2) / 2
    h = (sp.pi / 2) ** 2 - x1**2 - (x2 + k * x1) ** 2 / (2 * mu)
    return System(states=[x1, x2], f=[x2, sp.sin(x1)], g=[[0], [1]], h=h, u_min=[-0.75], u_max=[1.25])


def pair(*, gains: Sequence[float] = (1, 1), c: float | None = 0.1) -> SynthesizedPair:
    """The output form, with the angle as the output."""
    pendulum = system()
    return synthesize(pendulum, output=[pendulum.states[0]], gains=gains, x_star=[0, 0], c=c)


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=5, n_constraints=51, alpha=1, alpha_b=1)
