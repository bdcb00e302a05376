"""A unicycle that heads for a goal behind three round obstacles, two of which overlap. Its backup is to stop."""

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.scenario.model import Scenario
from fastbcbf.design.synthesis.synthesize import synthesize
from fastbcbf.design.system import System

x, y, heading, v = sp.symbols("x y heading v")
OBSTACLES = {"near": (3, -0.6, 1), "beside": (3.5, 0.9, 1), "far": (5, -2.5, 0.8)}  # Centre and radius.


def system() -> System:
    return System(
        states=[x, y, heading, v],
        f=[v * sp.cos(heading), v * sp.sin(heading), 0, 0],
        g=[[0, 0], [0, 0], [0, 1], [1, 0]],
        h={name: (x - a) ** 2 + (y - b) ** 2 - radius**2 for name, (a, b, radius) in OBSTACLES.items()},
        u_min=-1,
        u_max=1,
    )


def pair() -> BackupPair:
    """Brake, and come to rest wherever there is room."""
    return synthesize(system(), controller=[-2 * v, 0], lyapunov=v**2, x_star=[0, 0, 0, 0], anywhere=True)


def backup_filter() -> BackupFilter:
    """The weights make it steer rather than brake."""
    return BackupFilter(pair(), horizon=3, n_constraints=31, alpha=3, alpha_b=3, weights=[5, 1], guard=0.02)


def scenario() -> Scenario:
    turn = 2 * sp.sin(sp.atan2(-y, 8 - x) - heading)
    controllers = {"backup": backup_filter(), "unfiltered": None}
    return Scenario(system(), controllers=controllers, u_des=[1.5 - v, turn], t_max=10, name="unicycle")
