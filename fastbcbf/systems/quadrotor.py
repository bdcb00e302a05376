"""A planar quadrotor of 1 kg with two rotors. Its autopilot aims at a point below the floor and beyond the wall."""

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.scenario.model import Scenario
from fastbcbf.design.synthesis.synthesize import synthesize
from fastbcbf.design.system import System

x, z, tilt, vx, vz, rate = sp.symbols("x z tilt vx vz rate")
GRAVITY = 9.81


def system() -> System:
    return System(
        states=[x, z, tilt, vx, vz, rate],
        f=[vx, vz, rate, 0, -GRAVITY, 0],
        g=[[0, 0], [0, 0], [0, 0], [-sp.sin(tilt)] * 2, [sp.cos(tilt)] * 2, [10, -10]],
        h={"floor": z, "wall": 2 - x},
        u_min=0,
        u_max=10,
    )


def pair() -> BackupPair:
    return synthesize(system(), method="lqr", x_star=[0, 1, 0, 0, 0, 0])


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=3, n_constraints=61, flow_steps=120, alpha=5, alpha_b=5, guard=0.02)


def scenario() -> Scenario:
    thrust = (GRAVITY + 3 * (-0.5 - z) - 3 * vz) / 2
    twist = 2 * (0.1 * (x - 3) + 0.15 * vx - tilt) - 0.4 * rate
    controllers = {"backup": backup_filter(), "unfiltered": None}
    u_des = [thrust + twist, thrust - twist]
    return Scenario(system(), controllers=controllers, u_des=u_des, t_max=8, start={z: 1}, name="quadrotor")
