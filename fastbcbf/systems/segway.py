"""A segway with limits on its position, tilt, speed and tilt rate. A rider leans on the throttle."""

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.scenario.model import Scenario
from fastbcbf.design.synthesis.synthesize import synthesize
from fastbcbf.design.system import System

x, tilt, v, rate, throttle = sp.symbols("x tilt v rate throttle")


def system() -> System:
    inertia = sp.Matrix([[50, 7.5 * sp.cos(tilt)], [7.5 * sp.cos(tilt), 5]])
    inverse = inertia.adjugate() / inertia.det()
    drift = inverse * sp.Matrix([7.5 * sp.sin(tilt) * rate**2, 7.5 * 9.81 * sp.sin(tilt)])
    return System(
        states=[x, tilt, v, rate],
        f=[v, rate, *drift],
        g=[0, 0, *(inverse * sp.Matrix([12.5, -2.5]))],
        h={"position": 1 - (x / 3) ** 2, "tilt": 1 - (tilt / 0.3) ** 2, "speed": 1 - v**2, "tilt_rate": 1 - rate**2},
        u_min=-20,
        u_max=20,
        parameters={throttle: 5},
    )


def pair() -> BackupPair:
    """The segway has one input and is not minimum phase, so the LQR serves where an output would not."""
    return synthesize(system(), method="lqr", x_star=[0, 0, 0, 0], Q=10, R=0.1)


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=4, n_constraints=81, flow_steps=160, alpha=5, alpha_b=5, guard=0.02)


def scenario() -> Scenario:
    controllers = {"backup": backup_filter(), "unfiltered": None}
    return Scenario(system(), controllers=controllers, u_des=[throttle], t_max=10, name="segway")
