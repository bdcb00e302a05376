"""One step of the plant, for all samples of a run at once.

A motion has shape (6, N): vx, beta, omega, x, y, psi at the samples 0 ... N - 1, in the lane's coordinates.
A plant may add rows.
"""

from typing import Any

import numpy as np

from fastbcbf.splitmu.reference.driver import Driver
from fastbcbf.splitmu.reference.model import Array, f, g, rk4, true_limits
from fastbcbf.splitmu.reference.plants import ReferencePlant


def motion_rate(plant: ReferencePlant, p: Any, motion: Array, delta: Array, brakes: Array, mu: Array = None) -> Array:
    """The paper's plant needs no `mu`."""
    x = motion[:3]
    vx, beta, omega, _, y, psi = motion[:6]
    along, across, _ = plant.contact(p, motion, delta, brakes, mu)
    state_rate = f(p, x, delta, across) + (g(p, x, delta) * along).sum(axis=1)
    state_rate[1] += np.cos(beta) ** 2 / vx * p.side_acceleration
    vy = vx * np.tan(beta)
    progress = (vx * np.cos(psi) - vy * np.sin(psi)) / (1 - p.curvature * y)
    position_rate = [progress, vx * np.sin(psi) + vy * np.cos(psi), omega - p.curvature * progress]
    passed = plant.passed(p, motion, delta, brakes, mu, along)
    return np.array([*state_rate, *position_rate, *plant.own_rates(p, motion, delta, along, across, passed)])


def _substeps(plant: ReferencePlant, p: Any, motion: Array, dt: float, v_stop: float) -> Array:
    """Enough RK4 steps to keep each below 1.5 time constants of the fastest mode, the driver's included."""
    moment = 2 * (p.c_rear * p.a_rear - p.c_front * p.a_front)
    turning = 2 * (p.c_front * p.a_front**2 + p.c_rear * p.a_rear**2)
    matrix = np.array([[2 * (p.c_front + p.c_rear), moment], [moment, turning]]) / [[p.mass], [p.yaw_inertia]]
    braking = true_limits(p).sum() / p.mass
    driver = 2 * p.c_front * (p.k_y / p.mass + p.k_psi * p.a_front / p.yaw_inertia)
    damping = abs(np.linalg.eigvals(matrix)).max() + 2 * braking
    sway = (abs(moment) / p.yaw_inertia) ** 0.5 + driver**0.5
    damping, sway = plant.fastest_mode(p, damping, sway)
    rate = damping / np.maximum(motion[0] - braking * dt, v_stop / 2) + sway
    return np.nan_to_num(np.ceil(rate * dt / 1.5), nan=1).clip(1, 10_000)


def _gap_left(p: Any, step: Array) -> dict[float, Array]:
    """The share of the brakes' lag that is left at each RK4 stage. The first is set to give the exact impulse."""
    if p.brake_lag == 0:
        return dict.fromkeys((0.0, 0.5, 1.0), 0.0)
    spans = step / p.brake_lag
    mean = -np.expm1(-spans) / spans
    midway = np.exp(-spans / 2)
    end = np.exp(-spans)
    return {0.0: 6 * mean - 4 * midway - end, 0.5: midway, 1.0: end}


def step(
    plant: ReferencePlant, driver: Driver, samples: Array, applied: Array, command: Array, mu: Array, v_stop: float
) -> tuple[Array, Array, Array]:
    """The motion and the applied forces one control step after each sample, and the time that has passed."""
    p = driver.p
    dt = driver.dt
    counts = _substeps(plant, p, samples, dt, v_stop)
    length = dt / counts
    motion = samples
    duration = np.zeros_like(length)
    left = _gap_left(p, length)
    for done in range(int(counts.max())):

        def rate(share: float, y: Array, done: int = done, gap: Array = applied - command) -> Array:
            delta = driver.steering((done + share) * length, y)
            return motion_rate(plant, p, y, delta, command + left[share] * gap, mu)

        going = (done == 0) | ((done < counts) & (motion[0] > v_stop / 2))
        motion = np.where(going, rk4(rate, motion, length), motion)
        applied = np.where(going, command + left[1.0] * (applied - command), applied)
        duration += going * length
    return motion, applied, duration
