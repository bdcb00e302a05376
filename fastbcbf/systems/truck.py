"""The paper's truck on a split-μ road, with the steering angle as a parameter. Its inputs are the four braking forces.

Studies of it use the built-in vehicle, which is faster. This is the same filter, by the way that any system takes.
"""

from types import SimpleNamespace

import sympy as sp

from fastbcbf.design.filters.backup import BackupFilter
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.system import System
from fastbcbf.systems import _truck

vx, beta, omega, delta = sp.symbols("vx beta omega delta")
MASS = 8850
INERTIA = 36950
HALF_TRACK = 1.5
A_FRONT = 1.4
A_REAR = 1.6
C_FRONT = 130e3
C_REAR = 175e3
LIMITS = (12e3, 4e3, 6e3, 2e3)  # Front left, front right, rear left, rear right.


def _parameters(**design: float) -> SimpleNamespace:
    body = {"mass": MASS, "yaw_inertia": INERTIA, "half_track": HALF_TRACK, "a_front": A_FRONT, "a_rear": A_REAR}
    return SimpleNamespace(**body, c_front=C_FRONT, c_rear=C_REAR, beta_cr=0.04, omega_cr=0.08, p_beta=1, **design)


def system() -> System:
    p = _parameters()
    f, g = _truck.dynamics(p, vx, beta, omega, delta)
    h = _truck.safety(p, beta, omega)
    return System([vx, beta, omega], f, g, h, [-limit for limit in LIMITS], 0, parameters={delta: 0})


def pair(*, beta_d: float = 0.016, k_omega: float = 1.0, c: float = 5e-5) -> BackupPair:
    """Feedback linearisation of the deceleration and the yaw rate. Each rear wheel follows its front wheel."""
    truck = system()
    p = _parameters(beta_d=beta_d, k_omega=k_omega, c=c)
    k_b = _truck.spread(LIMITS) * _truck.front_forces(p, truck.f, truck.g, LIMITS, omega, delta)
    return BackupPair(truck, k_b=k_b, h_b=_truck.backup_safety(p, beta - _truck.beta_star(p, delta), omega))


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=0.1, n_constraints=200, alpha=8, alpha_b=25)
