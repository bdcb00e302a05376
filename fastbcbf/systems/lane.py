"""Lane keeping at 20 m/s with a limited steering rate. The odometer s goes on, and the driver drifts to one side."""

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.scenario.model import Scenario
from fastbcbf.design.synthesis.synthesize import synthesize
from fastbcbf.design.system import System

s, y, heading, steer, drift = sp.symbols("s y heading steer drift")
SPEED = 20
WHEELBASE = 2.8


def system() -> System:
    return System(
        states=[s, y, heading, steer],
        f=[SPEED * sp.cos(heading), SPEED * sp.sin(heading), SPEED / WHEELBASE * sp.tan(steer), 0],
        g=[0, 0, 0, 1],
        h={"left": 0.9 - y, "right": 0.9 + y},
        u_min=-0.3,
        u_max=0.3,
        parameters={drift: 0.01},
    )


def pair() -> BackupPair:
    """Driving along the centre line is a steady motion, and no equilibrium."""
    return synthesize(system(), output=[y], poles=[-3, -3, -3], x_star=[0, 0, 0, 0])


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=2, n_constraints=41, alpha=10, alpha_b=10, guard=0.02)


def scenario() -> Scenario:
    controllers = {"backup": backup_filter(), "unfiltered": None}
    return Scenario(system(), controllers=controllers, u_des=[5 * (drift - steer)], t_max=10, name="lane")
