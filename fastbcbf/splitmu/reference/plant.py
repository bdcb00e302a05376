"""The driver, the sensors and one step of the plant, for all samples of a run at once.

A motion has shape (6, N): vx, beta, omega, x, y, psi at the samples 0 ... N - 1. The brush plant's has two more
rows, the lagged accelerations that move its loads.
"""

from typing import Any

import numpy as np

from fastbcbf.splitmu.parameters import TRANSFER_LAG
from fastbcbf.splitmu.reference import brush
from fastbcbf.splitmu.reference.model import Array, f, g, linear_tyres, rk4, true_limits


def steering(p: Any, samples: Array, dt: float, since: Array, present: Array) -> Array:
    """The steering angle at the time `since` after each sample, when the motion is `present`."""
    times = dt * np.arange(samples.shape[1])
    beyond = since - p.driver_delay
    share = np.divide(beyond, since, out=np.ones_like(times), where=beyond > 0)
    y, psi = (
        np.where(beyond > 0, old + share * (new - old), np.interp(times + beyond, times, old, left=0))
        for old, new in zip(samples[4:6], present[4:6], strict=True)
    )
    return np.clip(-p.k_y * y - p.k_psi * psi, -p.steer_limit, p.steer_limit)


def philox(key: tuple[int, int], counter: Array) -> Array:
    """Philox4x32-10 of counters, which are 32-bit words in a uint64 array of shape (4, ...)."""
    a, b, c, d = counter
    for turn in range(10):
        (high0, low0), (high1, low1) = divmod(a * 0xD2511F53, 2**32), divmod(c * 0xCD9E8D57, 2**32)
        key0, key1 = (key[0] + turn * 0x9E3779B9) % 2**32, (key[1] + turn * 0xBB67AE85) % 2**32
        a, b, c, d = high1 ^ b ^ key0, low1, high0 ^ d ^ key1, low0
    return np.array([a, b, c, d])


def noise(seed: int, case_id: int, steps: int) -> Array:
    """Standard normal noise on beta, omega and delta, shape (3, steps)."""
    counter = np.array(np.broadcast_arrays(np.arange(steps), 0, case_id % 2**32, (case_id >> 32) % 2**32), np.uint64)
    a, b, c, d = (philox((seed % 2**32, seed >> 32), counter) + 0.5) / 2**32
    first, second = (np.sqrt(-2 * np.log(size)) * np.exp(2j * np.pi * turn) for size, turn in ((a, b), (c, d)))
    return np.array([first.real, first.imag, second.real])


def tyres(p: Any, x: Array, delta: Array, forces: Array) -> Array:
    """The lateral forces of the Fiala brush tyres."""
    linear = linear_tyres(p, x, delta)
    peak = np.sqrt(np.maximum((p.grip_ratio * true_limits(p)[:, None]) ** 2 - forces**2, 0))
    with np.errstate(divide="ignore", invalid="ignore"):
        z = abs(linear) / (3 * peak)
        return np.where(z < 1, linear * (1 - z + z**2 / 3), np.sign(linear) * peak)


def contact(p: Any, motion: Array, delta: Array, brakes: Array) -> tuple[Array, Array, Array]:
    """The longitudinal and the lateral forces, and what their sum is held against in the friction use."""
    if len(motion) > 6:
        return brush.tyres(p, motion[:3], delta, brakes, motion[6:])
    return brakes, tyres(p, motion[:3], delta, brakes), true_limits(p)[:, None]


def motion_rate(p: Any, motion: Array, delta: Array, brakes: Array) -> Array:
    x, (vx, beta, omega, _, _, psi) = motion[:3], motion[:6]
    along, across, _ = contact(p, motion, delta, brakes)
    state_rate = f(p, x, delta, across) + (g(p, x, delta) * along).sum(axis=1)
    vy = vx * np.tan(beta)
    rates = [*state_rate, vx * np.cos(psi) - vy * np.sin(psi), vx * np.sin(psi) + vy * np.cos(psi), omega]
    if len(motion) > 6:
        forces = along + 1j * across
        total = (forces[:2].sum(axis=0) * np.exp(1j * delta) + forces[2:].sum(axis=0)) / p.mass
        rates += [*(np.array([total.real, total.imag]) - motion[6:]) / TRANSFER_LAG]
    return np.array(rates)


def _substeps(p: Any, motion: Array, dt: float, v_stop: float) -> Array:
    """The rule of docs/numerics.md."""
    moment = 2 * (p.c_rear * p.a_rear - p.c_front * p.a_front)
    turning = 2 * (p.c_front * p.a_front**2 + p.c_rear * p.a_rear**2)
    matrix = np.array([[2 * (p.c_front + p.c_rear), moment], [moment, turning]]) / [[p.mass], [p.yaw_inertia]]
    braking = true_limits(p).sum() / p.mass
    driver = 2 * p.c_front * (p.k_y / p.mass + p.k_psi * p.a_front / p.yaw_inertia)
    damping = abs(np.linalg.eigvals(matrix)).max() + 2 * braking
    sway = (abs(moment) / p.yaw_inertia) ** 0.5 + driver**0.5
    if len(motion) > 6:
        lever = max(p.mu_left, p.mu_right) * p.cg_height
        damping *= 1 + lever / p.a_rear
        sway += (1 + lever / (p.a_front + p.a_rear) + lever / p.half_track) / TRANSFER_LAG
    rate = damping / np.maximum(motion[0] - braking * dt, v_stop / 2) + sway
    return np.nan_to_num(np.ceil(rate * dt / 1.5), nan=1).clip(1, 10_000)


def _gap_left(p: Any, step: Array) -> dict[float, Array]:
    """The share of the brakes' lag that is left at each RK4 stage. The first is set to give the exact impulse."""
    if p.brake_lag == 0:
        return dict.fromkeys((0.0, 0.5, 1.0), 0.0)
    spans = step / p.brake_lag
    mean, midway, end = -np.expm1(-spans) / spans, np.exp(-spans / 2), np.exp(-spans)
    return {0.0: 6 * mean - 4 * midway - end, 0.5: midway, 1.0: end}


def step(p: Any, samples: Array, applied: Array, command: Array, dt: float, v_stop: float) -> tuple[Array, Array]:
    """The motion and the applied forces one control step after each sample."""
    counts = _substeps(p, samples, dt, v_stop)
    length, motion = dt / counts, samples
    left = _gap_left(p, length)
    for done in range(int(counts.max())):

        def rate(share: float, y: Array, done: int = done, gap: Array = applied - command) -> Array:
            delta = steering(p, samples, dt, (done + share) * length, y)
            return motion_rate(p, y, delta, command + left[share] * gap)

        going = (done == 0) | ((done < counts) & (motion[0] > v_stop / 2))
        motion = np.where(going, rk4(rate, motion, length), motion)
        applied = np.where(going, command + left[1.0] * (applied - command), applied)
    return motion, applied
