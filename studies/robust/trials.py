"""Closed loops of the examples. The tests run them small, and `python -m studies.robust` at full size."""

import itertools
import warnings

import numpy as np
import pandas as pd
import sympy as sp

import fastbcbf
from studies.robust import examples
from studies.robust.examples import d, d1, d2, m, v, x


def starts_in_set(safety: fastbcbf.BackupFilter, reach: list[float], count: int, seed: int) -> pd.DataFrame:
    """Uniform over the part of S_I within ± `reach`, in the columns that a scenario reads."""
    generator = np.random.default_rng(seed)
    found = []
    while sum(map(len, found)) < count:
        sets = safety.set_map(generator.uniform(-1, 1, (count, len(reach))) * reach)
        found.append(sets.loc[sets.in_invariant, ["x", "v"]])
    return pd.concat(found, ignore_index=True).head(count).add_prefix("start_")


def covered_share(size: float) -> tuple[float, int]:
    """Of the double integrator's largest safe set, on a grid, and the points of S_I that lie outside that."""
    sets = examples.double_integrator(size).set_map(grid={x: np.linspace(-2, 0.1, 211), v: np.linspace(-2, 2, 401)})
    largest = sets.x + sets.v.clip(lower=0) ** 2 / (2 * (1 - size)) <= 0
    return (sets.in_invariant & largest).sum() / largest.sum(), (sets.in_invariant & ~largest).sum()


def least_h_under_two_disturbances(safety: fastbcbf.BackupFilter) -> float:
    model = fastbcbf.Scenario(safety.system, controllers={"filter": safety}, u_des=1, t_max=10, start={x: -1.5})
    case = pd.DataFrame(dict.fromkeys((d1.name, d2.name), (examples.TWO_DISTURBANCES,)))
    return fastbcbf.evaluate(case, model=model).min_h.item()


def cart_runs(safety: fastbcbf.BackupFilter, count: int, seed: int, masses: tuple = (0.8, 1.5)) -> pd.DataFrame:
    """From the robust filter's S_I, whichever filter runs."""
    cases = starts_in_set(examples.cart(), [1, 2], count, seed)
    cases[m.name] = np.random.default_rng([seed, 1]).uniform(*masses, count)
    model = fastbcbf.Scenario(safety.system, controllers={"filter": safety}, u_des=[5 * (0.9 - x) - 2 * v], t_max=5)
    return fastbcbf.evaluate(cases, model=model)


def pendulum_runs(
    safety: fastbcbf.BackupFilter, count: int, seed: int, *, scale: float = 1, delay: int = 1
) -> pd.DataFrame:
    """The desired input presses outward, or swings the pendulum. `scale` multiplies noise and disturbance."""
    push, swing = sp.symbols("push swing")
    system = safety.system
    parameters = {d: 0, push: 2, swing: 0}
    plant = fastbcbf.System([x, v], system.f, system.g, system.constraints, -2, 2, parameters=parameters)
    model = fastbcbf.Scenario(
        plant,
        controllers={"filter": safety},
        u_des=[push + swing * sp.sign(v)],
        t_max=10,
        noise={state: scale * size for state, size in examples.PENDULUM_NOISE.items()},
        disturbances={d: scale * examples.PENDULUM_DISTURBANCE - abs(d)},
        delay=delay,
    )
    generator = np.random.default_rng([seed, 1])
    cases = starts_in_set(examples.pendulum(), [examples.PENDULUM_LIMIT, 2.5], count, seed)
    # A third of the runs each have a disturbance that is all noise, all constant, or both.
    cases["d"] = scale * examples.PENDULUM_DISTURBANCE * generator.choice([0, 0, -1, 1, -0.5, 0.5], count)
    cases["swing"] = generator.choice([0, 2], count)
    cases["push"] = np.where(cases.swing, 0, generator.choice([-2, 2], count))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*allows for a delay")
        return fastbcbf.evaluate(cases, model=model, seed=seed)


def _pendulum_step(state: np.ndarray, u: np.ndarray, disturbance: np.ndarray | float) -> np.ndarray:
    """By the leapfrog method, which shares nothing with the kernels."""
    angle, rate = state.T
    dt = examples.PENDULUM_DT / 20
    for _ in range(20):
        angle = angle + dt / 2 * rate
        rate = rate + dt * (15 * np.sin(angle) + 3 * u + disturbance)
        angle = angle + dt / 2 * rate
    return np.column_stack([angle, rate])


def largest_angles_against_adversary(safety: fastbcbf.BackupFilter, count: int, seed: int) -> np.ndarray:
    """At each step it tries every corner of noise, disturbance and desired input, and takes the one that tips most."""
    state = starts_in_set(examples.pendulum(), [examples.PENDULUM_LIMIT, 2.5], count, seed).to_numpy()
    acting = np.zeros(count)
    largest = abs(state[:, 0])
    runs = np.arange(count)
    errors = [
        np.multiply(signs, list(examples.PENDULUM_NOISE.values())) for signs in itertools.product((-1, 1), repeat=2)
    ]
    disturbances = (-examples.PENDULUM_DISTURBANCE, examples.PENDULUM_DISTURBANCE)
    for _ in range(200):
        pending = {"pending": acting[None, :, None]} if safety.delay else {}
        answers = [safety(state + error, [u_des], **pending).u[:, 0] for error in errors for u_des in (-2, 2)]
        moved = [_pendulum_step(state, acting, each) for each in disturbances]
        choices = [
            (then, u, _pendulum_step(then, u, each))
            for then, each in zip(moved, disturbances, strict=True)
            for u in answers
        ]
        next_states, inputs, later = map(np.array, zip(*choices, strict=True))
        # The unstable mode, which the torque must hold back.
        worst = abs(later[..., 0] + later[..., 1] / np.sqrt(15)).argmax(axis=0)
        state = next_states[worst, runs]
        acting = inputs[worst, runs]
        largest = np.maximum(largest, abs(state[:, 0]))
    return largest


def largest_angles_in_gymnasium(safety: fastbcbf.BackupFilter, episodes: int) -> np.ndarray:
    """A new network for each episode, which begins near the top."""
    import gymnasium

    env = fastbcbf.gym.Shielded(gymnasium.make("Pendulum-v1"), safety, state=examples.angle_and_rate)
    largest = np.zeros(episodes)
    for episode in range(episodes):
        policy = examples.network(3, episode)
        observation, _ = env.reset(seed=episode, options={"x_init": 0.1, "y_init": 0.3})
        truncated = False
        while not truncated:
            observation, _, _, truncated, _ = env.step(policy(observation))
            largest[episode] = max(largest[episode], abs(examples.angle_and_rate(observation)[0]))
    return largest
