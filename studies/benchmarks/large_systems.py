"""Two large systems, each with the keywords that `synthesize` needs for it. They use only what every release has."""

from typing import Any

import sympy as sp

import fastbcbf

GRAVITY = 9.81


def quadrotor() -> tuple[fastbcbf.System, dict[str, Any]]:
    """Twelve states and four rotor thrusts. It must stay above a floor and below a tilt of 0.7 rad."""
    states = sp.symbols("x y z roll pitch yaw vx vy vz p q r")
    z, roll, pitch, yaw = states[2:6]
    spin, inertia = sp.Matrix(states[9:]), sp.diag(0.01, 0.012, 0.02)
    up = sp.rot_ccw_axis3(yaw) * sp.rot_ccw_axis2(pitch) * sp.rot_ccw_axis1(roll)[:, 2]
    turn = spin[1] * sp.sin(roll) + spin[2] * sp.cos(roll)
    euler = [spin[0] + turn * sp.tan(pitch), spin[1] * sp.cos(roll) - spin[2] * sp.sin(roll), turn / sp.cos(pitch)]
    torques = sp.Matrix([[0, 0.2, 0, -0.2], [-0.2, 0, 0.2, 0], [0.02, -0.02, 0.02, -0.02]])
    system = fastbcbf.System(
        states=states,
        f=[*states[6:9], *euler, 0, 0, -GRAVITY, *(-inertia.inv() * spin.cross(inertia * spin))],
        g=sp.Matrix.vstack(sp.zeros(6, 4), up * sp.ones(1, 4), inertia.inv() * torques),
        h=sp.Min(z, 0.49 - roll**2 - pitch**2),
        u_min=0,
        u_max=5,
    )
    return system, {"output": [z, roll, pitch, yaw], "poles": [-2, -3], "x_star": [0, 0, 1, *[0] * 9]}


def arm() -> tuple[fastbcbf.System, dict[str, Any]]:
    """Three hanging links of 1 m with 1 kg at each end. The tip must keep away from a wall 1.2 m to the side."""
    q, w = sp.Matrix(sp.symbols("q1:4")), sp.Matrix(sp.symbols("w1:4"))
    links, sums = range(3), sp.Matrix(3, 3, lambda i, j: 1 if j <= i else 0)
    angle, rate = sums * q, sums * w  # Of each link against the vertical.
    inertia = sums.T * sp.Matrix(3, 3, lambda i, j: (3 - max(i, j)) * sp.cos(angle[i] - angle[j])) * sums
    swing = [sum((3 - max(i, j)) * sp.sin(angle[i] - angle[j]) * rate[j] ** 2 for j in links) for i in links]
    bias = sums.T * sp.Matrix([swing[i] + (3 - i) * GRAVITY * sp.sin(angle[i]) for i in links])
    inverse = inertia.adjugate(method="laplace") / inertia.det(method="laplace")
    system = fastbcbf.System(
        states=[*q, *w],
        f=[*w, *(-inverse * bias)],
        g=sp.zeros(3, 3).col_join(inverse),
        h=1.2 - sum(sp.sin(angle[i]) + 0.2 * sp.cos(angle[i]) * rate[i] for i in links),
        u_min=[-40, -20, -8],
        u_max=[40, 20, 8],
    )
    return system, {"output": list(q), "poles": [-2, -3], "x_star": [0] * 6}
