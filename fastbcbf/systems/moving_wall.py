"""A cart that is pushed at full force towards a wall, which swings to and fro."""

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.scenario.model import Scenario
from fastbcbf.design.synthesis.synthesize import synthesize
from fastbcbf.design.system import System

x, v, t = sp.symbols("x v t")
SWING = sp.sin(t) / 2


def system() -> System:
    return System(states=[x, v], f=[v, 0], g=[0, 1], h=3 + SWING - x, u_min=-1, u_max=1, time=t)


def pair() -> BackupPair:
    """Follow the wall at a distance of one."""
    return synthesize(system(), output=[x - SWING], poles=[-1, -2], x_star=[2, 0.5])


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=6, n_constraints=61, alpha=5, alpha_b=5, guard=0.02)


def scenario() -> Scenario:
    controllers = {"backup": backup_filter(), "unfiltered": None}
    return Scenario(system(), controllers=controllers, u_des=[1], t_max=15, start={x: 1}, name="moving_wall")
