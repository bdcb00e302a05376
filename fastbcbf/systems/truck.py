"""The paper's truck on a split-μ road, with the steering angle as a parameter. Its inputs are the four braking forces.

Studies of it use the built-in vehicle, which is faster. This is the same filter, by the way that any system takes.
"""

import sympy as sp

from fastbcbf.design.filters import BackupFilter
from fastbcbf.design.pair import BackupPair
from fastbcbf.design.system import System

vx, beta, omega, delta = sp.symbols("vx beta omega delta")
MASS, INERTIA, HALF_TRACK, A_FRONT, A_REAR, C_FRONT, C_REAR = 8850, 36950, 1.5, 1.4, 1.6, 130e3, 175e3
LIMITS = (12e3, 4e3, 6e3, 2e3)  # Front left, front right, rear left, rear right.


def system() -> System:
    sin, cos, vy = sp.sin, sp.cos, vx * sp.tan(beta)
    speeds = vx - HALF_TRACK * omega, vx + HALF_TRACK * omega
    fl, fr = (C_FRONT * (delta - sp.atan((vy + A_FRONT * omega) / speed)) for speed in speeds)
    rear = sum(-C_REAR * sp.atan((vy - A_REAR * omega) / speed) for speed in speeds)
    slip, lever = cos(beta) / (MASS * vx), A_FRONT * sin(delta)
    f = [
        omega * vy - sin(delta) * (fl + fr) / MASS,
        slip * ((fl + fr) * cos(delta - beta) + rear * cos(beta)) - omega,
        ((fl - fr) * HALF_TRACK * sin(delta) + (fl + fr) * A_FRONT * cos(delta) - rear * A_REAR) / INERTIA,
    ]
    g = [
        sp.Matrix([[cos(delta), cos(delta), 1, 1]]) / MASS,
        sp.Matrix([[sin(delta - beta), sin(delta - beta), -sin(beta), -sin(beta)]]) * slip,
        sp.Matrix([[lever - HALF_TRACK * cos(delta), lever + HALF_TRACK * cos(delta), -HALF_TRACK, HALF_TRACK]])
        / INERTIA,
    ]
    h = 1 - (beta / 0.04) ** 2 - (omega / 0.08) ** 2
    return System([vx, beta, omega], f, sp.Matrix.vstack(*g), h, [-limit for limit in LIMITS], 0, parameters={delta: 0})


def pair(*, beta_d: float = 0.016, k_omega: float = 1.0, c: float = 5e-5) -> BackupPair:
    """Feedback linearisation of the deceleration and the yaw rate. Each rear wheel follows its front wheel."""
    truck = system()
    spread = sp.Matrix([[1, 0], [0, 1], [LIMITS[2] / LIMITS[0], 0], [0, LIMITS[3] / LIMITS[1]]])
    steering = (A_FRONT + A_REAR) / (1 / C_FRONT + 1 / C_REAR) * abs(delta)
    deceleration = 2 / (MASS * HALF_TRACK) * (steering + (C_REAR * A_REAR - C_FRONT * A_FRONT) * beta_d)
    decoupling = truck.g[[0, 2], :] * spread
    wanted = sp.Matrix([-truck.f[0] - deceleration, -truck.f[2] - k_omega * omega])
    front = decoupling.adjugate(method="laplace") * wanted / decoupling.det(method="laplace")
    beta_star = C_FRONT / (C_FRONT + C_REAR) * delta
    return BackupPair(truck, k_b=spread * front, h_b=c - (beta - beta_star) ** 2 - omega**2 / (2 * k_omega))


def backup_filter() -> BackupFilter:
    return BackupFilter(pair(), horizon=0.1, n_constraints=200, alpha=8, alpha_b=25)
