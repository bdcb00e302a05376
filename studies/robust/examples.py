"""The systems, each with a robust filter or, for comparison, the same filter told nothing of the mismatch."""

import math
from collections.abc import Callable

import numpy as np
import sympy as sp

import fastbcbf

x, v, m, d, d1, d2 = sp.symbols("x v m d d1 d2")
TWO_DISTURBANCES = 0.0566
PENDULUM_NOISE = {x: 0.002, v: 0.01}
PENDULUM_DISTURBANCE = 0.3
PENDULUM_LIMIT = 0.3
PENDULUM_DT = 0.05
SLOPES = {"alpha": 10, "alpha_b": 10}


def double_integrator(size: float) -> fastbcbf.BackupFilter:
    """Full braking keeps x <= 0 against every disturbance exactly where x + max(v, 0)² / (2 (1 - size)) <= 0."""
    system = fastbcbf.System([x, v], [v, d], [0, 1], -x, -1, 1, parameters={d: 0}, uncertain={d: (-size, size)})
    pair = fastbcbf.BackupPair(system, k_b=[-1], h_b=[-x, -v])
    return fastbcbf.BackupFilter(pair, horizon=4, n_constraints=81, guard=0.05, **SLOPES)


def two_disturbances(*, robust: bool = True) -> fastbcbf.BackupFilter:
    """The example of van Wijk and others, arXiv:2409.07700. At rest d1 would still push x on, so S_b backs away."""
    size = TWO_DISTURBANCES
    ranges = dict.fromkeys((d1, d2), (-size, size)) if robust else None
    system = fastbcbf.System([x, v], [v + d1, d2], [0, 1], -x, -1, 1, parameters={d1: 0, d2: 0}, uncertain=ranges)
    pair = fastbcbf.BackupPair(system, k_b=[-1], h_b=[-x, -v - 1.01 * size if robust else -v])
    return fastbcbf.BackupFilter(pair, horizon=2, n_constraints=41, guard=0.02, **SLOPES)


def cart(*, robust: bool = True) -> fastbcbf.BackupFilter:
    ranges = {m: (0.8, 1.5)} if robust else None
    system = fastbcbf.System([x, v], [v, 0], [0, 1 / m], [1 - x, 1 + x], -1, 1, parameters={m: 1}, uncertain=ranges)
    pair = fastbcbf.synthesize(system, method="lqr", x_star=[0, 0], Q=10)
    return fastbcbf.BackupFilter(pair, horizon=3, n_constraints=31, guard=0.02, **SLOPES)


def _upright(f: list, g: list, ranges: dict, *, robust: bool, **options: object) -> fastbcbf.BackupFilter:
    parameters = dict.fromkeys(ranges, 0)
    uncertain = {symbol: (-size, size) for symbol, size in ranges.items()} if robust else None
    system = fastbcbf.System([x, v], f, g, PENDULUM_LIMIT - abs(x), -2, 2, parameters=parameters, uncertain=uncertain)
    pair = fastbcbf.synthesize(system, method="lqr", x_star=[0, 0])
    options = options if robust else {}
    return fastbcbf.BackupFilter(pair, horizon=1.5, n_constraints=31, guard=PENDULUM_DT, **SLOPES, **options)


def pendulum(*, robust: bool = True) -> fastbcbf.BackupFilter:
    f = [v, 15 * sp.sin(x) + d]
    return _upright(f, [0, 3], {d: PENDULUM_DISTURBANCE}, robust=robust, state_error=PENDULUM_NOISE, delay=1)


def gym_pendulum(*, robust: bool = True) -> fastbcbf.BackupFilter:
    """Pendulum-v1 takes semi-implicit Euler steps. `lead` gives their first-order effect, d1 and d2 the rest."""
    lead = PENDULUM_DT / 2 if robust else 0
    f = [v + lead * 15 * sp.sin(x) + d1, 15 * sp.sin(x) - lead * 15 * v + d2]
    return _upright(f, [3 * lead, 3], {d1: 0.04, d2: 0.15}, robust=robust)


def angle_and_rate(observation: np.ndarray) -> list[float]:
    return [math.atan2(observation[1], observation[0]), observation[2]]


def network(inputs: int, seed: int = 0) -> Callable[[np.ndarray], np.ndarray]:
    """An untrained network with two hidden layers of 64, whose output spans the pendulum's torque."""
    generator = np.random.default_rng(seed)
    first = generator.normal(size=(inputs, 64))
    second = generator.normal(size=(64, 64)) / 4
    last = generator.normal(size=(64, 1)) / 2
    bias = generator.normal(size=64) / 2
    return lambda seen: 2 * np.tanh(np.tanh(np.tanh(seen @ first + bias) @ second) @ last)
